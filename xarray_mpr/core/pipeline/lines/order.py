"""The steps for a batch of lines: sort, screen, scale, fit, krige and write."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...adjust import spikes
from ...fit.lines.search import fit_lines
from ...kernels.noise import make_key
from ...model.lines import Covariance, LineModel, Lines, Terms, quantile, usual_error, usual_step
from ...model.scale import Scale
from ...model.variogram import DIRECTIONS, LAGS
from ...sample.lines import Posterior
from ...watch import check
from ..flagging import FILLED, OBSERVED, REPLACED
from ..tile_writing import make_units, write_observed
from . import guiding
from .flags import flag_lines
from .scales import Scales, without_wild
from .stamps import Stamps
from .task import LineBatch, LineJob

_ROUNDS = ((2.0, 0.1), (2.5, 0.1), (3.0, 0.5), (3.5, 1.0))
"""For each round of screening, the limit on a residual in robust stds, and the least such std over the model's.
Outliers widen the first fits, so those are strict, and the later ones take back what was sound. The last limit is
Iglewicz and Hoaglin's."""


class _Varying:
    """The lines of a batch whose values vary, as the model sees them. `values` is NaN where none is to be used."""

    def __init__(self, job: LineJob, batch: LineBatch, values: np.ndarray) -> None:
        self._job, self.stamps = job, Stamps(np.sort(job.dates))
        self.scales = Scales(job.subject.transform, values)
        self.rows = np.flatnonzero(self.scales.varies)
        self._batch, self.values = batch, self._own(values)

    def _own(self, array: Any) -> Any:
        return array if array is None or self.rows.size == len(array) else array[self.rows]

    @cached_property
    def positions(self) -> np.ndarray:
        return self.scales.encode(self.values)

    @cached_property
    def guided(self) -> Lines:
        batch, errors = self._batch, self._own(self._batch.errors)
        if errors is not None:
            errors = errors * self.scales.slopes(self.values) ** 2 if self._job.subject.noise == "stated" else errors
            errors = np.where(np.isnan(errors), np.inf, errors).astype(float)
        guides = np.empty((self.rows.size, 0, self.values.shape[1]))
        if batch.guides:
            guides = guiding.standardised(np.stack([self._own(each) for each in batch.guides], axis=1))
        return self.stamps.lines(self.positions, errors, self._own(batch.domain), guides)

    @property
    def lines(self) -> Lines:
        return self.guided._replace(guides=self.guided.guides[:, :0])

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.lines, self._job.cycles)

    def fit(self, lines: Lines) -> LineModel:
        return fit_lines(lines, self.terms, self._job.subject.noise, self._job.periods, self._job.fixed)

    @cached_property
    def model(self) -> LineModel:
        if self._batch.given is None:
            return self.fit(self.lines)
        given, size = np.array(self._own(self._batch.given), float), len(Covariance._fields)
        if (anew := np.isnan(given).any(axis=1)).any():
            found = self.fit(self.lines.only(anew))
            given[anew] = np.column_stack([*found.covariance, found.kept[:, :-1]])
        return LineModel(Covariance(*given.T[:size].copy()), np.pad(given[:, size:] > 0, ((0, 0), (0, 1))))

    def outliers(self) -> np.ndarray:
        """By stamp. A line is fitted again for as long as its outliers change."""
        lines, job = self.lines, self._job
        hidden, again = np.zeros(lines.values.shape, bool), np.ones(self.rows.size, bool)
        residuals, departures = np.empty((2, *hidden.shape))
        for limit, least in _ROUNDS:
            if again.any():
                own = lines.without(hidden).only(again)
                posterior = Posterior(own, self.terms, self.fit(own), job.subject.noise)
                residuals[again] = posterior.residuals(lines.values[again])
                departures[again] = lines.values[again] - posterior.terms
            found = spikes.find_spikes(departures, spikes.robust_scores(residuals, least), limit, job.sides)
            again, hidden = (found != hidden).any(axis=1), found
        return self.stamps.by_stamp(hidden) & ~np.isnan(self.values)

    def energies(self, lags: Any) -> np.ndarray:
        """The model's half mean squared difference of angles, so many usual steps apart."""
        covariance = self.model.covariance.of(np.s_[:, None])
        step = usual_step(np.diff(self.stamps.dates))
        return (covariance.variogram(step * np.array(lags)) + covariance.nugget) * self._job.subject.half**2


def _prepare(job: LineJob, batch: LineBatch) -> tuple[_Varying, np.ndarray, np.ndarray]:
    """The lines to fit, which dates count as observed, and which are outliers."""
    seen = np.isfinite(batch.values) if batch.domain is None else np.isfinite(batch.values) & batch.domain
    values, replaced = np.where(seen, batch.values, np.nan), np.zeros(seen.shape, bool)
    if job.sides:
        positive = np.where(values > 0, values, np.nan) if job.subject.transform == "log" else values
        if (first := _Varying(job, batch, positive)).rows.size:
            replaced[first.rows] = first.outliers()
        replaced &= True if batch.errors is None else batch.errors > 0
        values[replaced] = np.nan
    return _Varying(job, batch, without_wild(job.subject, values)), seen & ~replaced, replaced


class _Law:
    """That of the positions at each stamp."""

    def __init__(self, job: LineJob, varying: _Varying) -> None:
        self._stamps = stamps = varying.stamps
        self._plain = Posterior(varying.lines, varying.terms, varying.model, job.subject.noise)
        self._guided = guiding.guide(job, varying.guided, self._plain.variance) if varying.guided.guides.size else []
        self._terms = varying.terms.groups.size + varying.guided.guides.shape[1]
        self._scatter: Any = 0.0
        if stamps.repeat and job.subject.noise is None:
            self._scatter = stamps.scatter(varying.positions, varying.model.covariance.nugget)
        self.mean = self._best(lambda posterior, rows: posterior.mean)
        self.variance = self._best(lambda posterior, rows: posterior.variance) + self._scatter

    def _best(self, layer: Any) -> np.ndarray:
        found = layer(self._plain, slice(None))
        found = found.copy() if self._guided else found
        for rows, posterior, better in self._guided:
            found[rows] = np.where(better, layer(posterior, rows), found[rows])
        return self._stamps.by_stamp(found)

    def draw(self, generators: list[np.random.Generator]) -> np.ndarray:
        dates, stamps = self._stamps.dates.size, self.mean.shape[1]
        numbers = np.array([each.standard_normal(3 * dates + stamps + self._terms) for each in generators])
        *normals, own, for_terms = np.split(numbers, np.cumsum([dates, dates, dates, stamps]), axis=1)
        found = self._best(lambda posterior, rows: posterior.draw(np.array(normals)[:, rows], for_terms[rows]))
        return found + np.sqrt(self._scatter) * own


def _layers(job: LineJob, batch: LineBatch, varying: _Varying, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Each layer of the result, at these flat places among the varying lines."""
    law, sampling, dtype = _Law(job, varying), job.sampling, batch.values.dtype
    rows, mean = cells // job.dates.size, law.mean.take(cells)
    if not sampling.samples:
        yield varying.scales.decode(rows, mean, sampling.bounds, dtype)
        return
    yield from varying.scales.summary(rows, mean, np.sqrt(law.variance.take(cells)), sampling, dtype)
    if batch.numbers is not None:
        keys = (make_key(sampling.seed, sampling.stream, "line", number) for number in batch.numbers[varying.rows, 0])
        generators = [np.random.default_rng(key) for key in keys]
        for _ in range(sampling.realizations):
            check()
            yield varying.scales.decode(rows, law.draw(generators).take(cells), sampling.bounds, dtype)


def _write_constant(job: LineJob, batch: LineBatch, level: np.ndarray, wanted: np.ndarray, layers: np.ndarray) -> None:
    """A line of one value is that value throughout. Only errors that were stated leave a doubt."""
    rows, dates = np.nonzero(wanted)
    bounds = make_units(Scale("linear", level, level), 1.0, job.sampling.bounds, layers.dtype).bounds
    layers[:, rows, dates] = np.clip(level, *bounds)[rows]
    doubt = np.zeros(len(level))
    if job.subject.noise == "stated" and batch.errors is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            doubt = np.where(np.isfinite(batch.values), 1 / batch.errors, 0).sum(axis=1, dtype=float) ** -0.5
    layers[1:2, rows, dates] = doubt[rows]


def _in_order(job: LineJob, batch: LineBatch) -> tuple[LineBatch, np.ndarray | None]:
    """The batch with rising dates, and the way back unless it had them."""
    if (np.diff(job.dates) >= 0).all():
        return batch, None
    order = np.argsort(job.dates, kind="stable")
    return batch.taken(order), np.argsort(order)


def _temperatures(varying: _Varying) -> np.ndarray:
    """That of a chain of bonds with the model's energy between adjacent dates; 0 for a constant line."""
    found = np.where(np.isnan(varying.scales.low), np.nan, 0.0)
    if varying.rows.size:
        found[varying.rows] = 2 * varying.energies([1])[:, 0]
    return found


def fill(job: LineJob, batch: LineBatch) -> dict[str, np.ndarray]:
    """The result's variables, each with a row for each line."""
    batch, back = _in_order(job, batch)
    varying, seen, replaced = _prepare(job, batch)
    flag = flag_lines(job.limits, seen, batch.domain)
    wanted = flag == FILLED if batch.errors is None else (flag == FILLED) | ((flag == OBSERVED) & (batch.errors > 0))
    layers = np.empty((job.sampling.layers, *flag.shape), batch.values.dtype)
    write_observed(np.where(replaced, np.nan, batch.values) if job.sides else batch.values, layers)
    if not varying.scales.varies.all():
        _write_constant(job, batch, varying.scales.low, wanted & ~varying.scales.varies[:, None], layers)
    if (cells := np.flatnonzero(wanted[varying.rows])).size:
        targets = np.flatnonzero(wanted & varying.scales.varies[:, None])
        for layer, found in zip(layers, _layers(job, batch, varying, cells), strict=True):
            layer.put(targets, found)
    flag[replaced & wanted] = REPLACED
    if back is not None:
        layers, flag = layers.take(back, axis=-1), flag.take(back, axis=-1)
    variables = {name: layers.transpose(1, 0, 2)[:, own] for name, own in job.sampling.variables.items()}
    return variables | {"flag": flag, "temperature": _temperatures(varying)}


def fill_shapes(job: LineJob, dtype: np.dtype) -> dict[str, tuple[tuple[int, ...], Any]]:
    """For one line, the shape and the type of each array that `fill` gives."""
    layers, dates = np.empty(job.sampling.layers), job.dates.size
    own = {name: ((*np.shape(layers[part]), dates), dtype) for name, part in job.sampling.variables.items()}
    return own | {"flag": ((dates,), np.uint8), "temperature": ((), float)}


def fit_shapes(job: LineJob) -> dict[str, tuple[tuple[int, ...], Any]]:
    """The same for `fit`."""
    energies = dict.fromkeys(("sample_energy", "model_energy"), ((len(LAGS), len(DIRECTIONS)), float))
    numbers = dict.fromkeys((*Covariance._fields, "temperature", "stiffness", "obs_std"), ((), float))
    return numbers | energies | {"kept": ((len(job.cycles),), bool)}


def fit(job: LineJob, batch: LineBatch) -> dict[str, np.ndarray]:
    """Each line's model. Energies are known along the line alone, which is the first direction."""
    varying = _prepare(job, _in_order(job, batch)[0])[0]
    count, rows = len(batch.values), varying.rows
    out = {
        name: np.full((count, *own), np.nan if kind is float else 0, kind)
        for name, (own, kind) in fit_shapes(job).items()
    }
    out["temperature"], out["stiffness"][:] = _temperatures(varying), 0
    if not rows.size:
        return out
    (covariance, kept), lines = varying.model, varying.lines
    for name, found in covariance._asdict().items():
        out[name][rows] = found
    out["kept"][rows], out["model_energy"][rows, :, 0] = kept[:, :-1], varying.energies(LAGS)
    out["stiffness"][rows] = (covariance.smoothness / usual_step(np.diff(lines.dates))) ** 2
    for k, lag in enumerate(LAGS):
        squares = (job.subject.half * (lines.values[:, lag:] - lines.values[:, :-lag])) ** 2 / 2
        with np.errstate(invalid="ignore"):
            out["sample_energy"][rows, k, 0] = np.nansum(squares, axis=1) / (~np.isnan(squares)).sum(axis=1)
    if job.subject.noise == "fitted":
        slope = varying.scales.slopes(quantile(varying.values, 0.5)[:, None])[:, 0]
        out["obs_std"][rows] = np.sqrt(covariance.nugget / usual_error(lines)) / slope
    return out
