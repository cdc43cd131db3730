"""Fills a batch of lines: kriges them, and writes their layers and flags."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...kernels.noise import make_key
from ...model.scale import Scale
from ...sample.lines import Posterior
from ...watch import check
from ..flagging import FILLED, OBSERVED, REPLACED
from ..tile_writing import make_units, write_observed
from . import guiding
from .flags import flag_lines
from .preparing import Varying, in_order, prepare
from .task import LineBatch, LineJob


class _AtStamps:
    """That of the positions at each stamp."""

    def __init__(self, job: LineJob, varying: Varying) -> None:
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


def _layers(job: LineJob, batch: LineBatch, varying: Varying, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Each layer of the result, at these flat places among the varying lines."""
    law, sampling, dtype = _AtStamps(job, varying), job.sampling, batch.values.dtype
    rows, mean = cells // job.dates.size, law.mean.take(cells)
    if not sampling.samples:
        yield varying.scales.decode(rows, mean, sampling.bounds, dtype)
        return
    yield from varying.scales.summary(rows, mean, np.sqrt(law.variance.take(cells)), sampling, dtype)
    if sampling.realizations:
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


def fill(job: LineJob, batch: LineBatch) -> dict[str, np.ndarray]:
    """The result's variables, each with a row for each line."""
    batch, back = in_order(job, batch)
    varying, seen, replaced = prepare(job, batch)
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
    return variables | {"flag": flag, "temperature": varying.temperatures}


def fill_shapes(job: LineJob, dtype: np.dtype) -> dict[str, tuple[tuple[int, ...], Any]]:
    """For one line, the shape and the type of each array that `fill` gives."""
    layers, dates = np.empty(job.sampling.layers), job.dates.size
    own = {name: ((*np.shape(layers[part]), dates), dtype) for name, part in job.sampling.variables.items()}
    return own | {"flag": ((dates,), np.uint8), "temperature": ((), float)}
