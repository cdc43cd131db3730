"""The steps that a fill and a fit share: sort, screen, scale and fit."""

from typing import Any

import numpy as np

from ...adjust import spikes
from ...caching import cached_property
from ...fit.lines.search import fit_lines
from ...model.lines import Covariance, LineModel, Lines, Terms, usual_step
from ...sample.lines import Posterior
from . import guiding
from .scales import Scales, without_wild
from .stamps import Stamps
from .task import LineBatch, LineJob

_ROUNDS = ((2.0, 0.1), (2.5, 0.1), (3.0, 0.5), (3.5, 1.0))
"""For each round of screening, the limit on a residual in robust stds, and the least such std over the model's.
Outliers widen the first fits, so those are strict, and the later ones take back what was sound. The last limit is
Iglewicz and Hoaglin's."""


class Varying:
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
            if self._job.subject.noise == "stated":
                errors = np.square(np.sqrt(errors, dtype=float) * self.scales.slopes(self.values))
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
        residuals, departures = np.empty(hidden.shape), np.empty(hidden.shape)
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

    @property
    def temperatures(self) -> np.ndarray:
        """For all lines, that of a chain of bonds with the same energy between adjacent dates; 0 if constant."""
        found = np.where(np.isnan(self.scales.low), np.nan, 0.0)
        if self.rows.size:
            found[self.rows] = 2 * self.energies([1])[:, 0]
        return found


def prepare(job: LineJob, batch: LineBatch) -> tuple[Varying, np.ndarray, np.ndarray]:
    """The lines to fit, which dates count as observed, and which are outliers."""
    seen = np.isfinite(batch.values) if batch.domain is None else np.isfinite(batch.values) & batch.domain
    values, replaced = np.where(seen, batch.values, np.nan), np.zeros(seen.shape, bool)
    if job.sides:
        positive = np.where(values > 0, values, np.nan) if job.subject.transform == "log" else values
        if (first := Varying(job, batch, positive)).rows.size:
            replaced[first.rows] = first.outliers()
        replaced &= True if batch.errors is None else batch.errors > 0
        values[replaced] = np.nan
    return Varying(job, batch, without_wild(job.subject, values, batch.numbers)), seen & ~replaced, replaced


def in_order(job: LineJob, batch: LineBatch) -> tuple[LineBatch, np.ndarray | None]:
    """The batch with rising dates, and the way back unless it had them."""
    if (np.diff(job.dates) >= 0).all():
        return batch, None
    order = np.argsort(job.dates, kind="stable")
    return batch.taken(order), np.argsort(order)
