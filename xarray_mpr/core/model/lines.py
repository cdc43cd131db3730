"""The Gaussian model of one cell's series in time.

A series is a mean made of terms (a level, harmonics, covariates), a stationary process, and a nugget. The process
has the precision mass + bond L + stiffness L² in continuous time, so its covariance is a sum of two exponentials:

    C(τ) = sill · (range · exp(−τ/range) − smoothness · exp(−τ/smoothness)) / (range − smoothness)

Arrays have a row for each line. No row's numbers depend on another's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .harmonics import Cycle, waves

TINY = 1e-14
"""The least variance of values that span 2: the rounding of float32."""
_ABSENT = 1e-30
"""The prior variance of a term that is left out."""


class Covariance(NamedTuple):
    """Lengths are in the units of the dates."""

    range: np.ndarray
    smoothness: np.ndarray
    """Slopes carry about this far. It is below the range."""
    sill: np.ndarray
    nugget: np.ndarray
    """The variance of all that is independent from date to date, at a line's usual error."""

    def of(self, index: Any) -> "Covariance":
        return Covariance(*(each[index] for each in self))

    @property
    def amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the slow exponential and of the fast one."""
        share = self.sill / (self.range - self.smoothness)
        return share * self.range, -share * self.smoothness

    def variogram(self, lag: Any) -> np.ndarray:
        """Half the mean squared difference of the process, without the nugget."""
        slow, fast = self.amplitudes
        return -slow * np.expm1(-lag / self.range) - fast * np.expm1(-lag / self.smoothness)


class Lines(NamedTuple):
    """Series on the same rising dates."""

    dates: np.ndarray
    values: np.ndarray
    """NaN in the gaps."""
    errors: np.ndarray | None
    """The variance of each observation's error, as stated or up to a factor; None if all are exact."""
    pieces: np.ndarray | None
    """It changes where the domain is broken, and the process starts afresh."""
    guides: np.ndarray
    """By line, covariate and date, with mean 0 and variance 1."""

    def only(self, chosen: np.ndarray) -> "Lines":
        if chosen.dtype == bool and chosen.all():
            return self
        errors, pieces = (None if each is None else each[chosen] for each in (self.errors, self.pieces))
        return Lines(self.dates, self.values[chosen], errors, pieces, self.guides[chosen])

    def without(self, hidden: np.ndarray) -> "Lines":
        return self._replace(values=np.where(hidden, np.nan, self.values))


class Terms(NamedTuple):
    """The columns of the mean. After the level they come in groups, each kept or left out whole: the cycles, and
    then all covariates."""

    shared: np.ndarray
    """By date: 1, and the harmonics."""
    groups: np.ndarray
    """Of each column but the level."""
    shares: np.ndarray
    """The prior variance of each of their coefficients, over the line's variance."""

    @classmethod
    def of(cls, lines: Lines, cycles: Sequence[Cycle]) -> "Terms":
        """A cycle that is continuous but has corners has harmonics whose variances fall as 1/k²."""
        orders = [np.repeat(np.arange(1.0, cycle.harmonics + 1), 2) for cycle in cycles]
        orders.append(np.ones(lines.guides.shape[1]))
        groups = np.concatenate([np.full(each.size, k) for k, each in enumerate(orders)])
        shared = np.ones((lines.dates.size, 1))
        shared = np.hstack([shared, waves(lines.dates, cycles)]) if cycles else shared
        return cls(shared, groups, 1 / np.concatenate(orders) ** 2)

    def only(self, kept: np.ndarray) -> "Terms":
        """With these groups."""
        chosen = kept[self.groups]
        columns = np.r_[True, chosen[: self.shared.shape[1] - 1]]
        return Terms(np.ascontiguousarray(self.shared[:, columns]), self.groups[chosen], self.shares[chosen])

    def priors(self, variance: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        """The prior variances for lines of this `variance`, which keep these groups."""
        priors = variance[:, None] * self.shares
        return priors if kept is None else np.where(kept[:, self.groups], priors, _ABSENT)


class LineModel(NamedTuple):
    covariance: Covariance
    kept: np.ndarray
    """Which groups of terms."""

    def of(self, index: Any) -> "LineModel":
        return LineModel(self.covariance.of(index), self.kept[index])


def moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance along the last axis, without the gaps; 0 for an empty row."""
    seen = ~np.isnan(values)
    count = np.maximum(seen.sum(axis=-1), 1)
    mean = np.where(seen, values, 0).sum(axis=-1) / count
    return mean, np.square(np.where(seen, values - mean[..., None], 0)).sum(axis=-1) / count


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """The same for an order statistic; NaN for an empty row."""
    ranks = (share * np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0) + 0.5).astype(int)
    return np.take_along_axis(np.sort(values, axis=1), ranks[:, None], axis=1)[:, 0]


def usual_error(lines: Lines) -> np.ndarray:
    """That of a line's better observations, which carry most of what is known: the lower quartile."""
    if lines.errors is None:
        return np.zeros(len(lines.values))
    return quantile(np.where(np.isnan(lines.values), np.nan, lines.errors), 0.25)


def usual_step(steps: np.ndarray) -> float:
    """The square of the mean root. Unlike the median it ignores neither stamps seconds apart nor long breaks."""
    return float(np.sqrt(steps).mean() ** 2) if steps.size else 1.0


def beside(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each date, the last marked one up to it and the first from it on; −1 and the line's length for none."""
    index = np.arange(marked.shape[1], dtype=np.result_type(np.int32, np.min_scalar_type(marked.shape[1])))
    before = np.maximum.accumulate(np.where(marked, index, -1), axis=1)
    return before, np.minimum.accumulate(np.where(marked, index, index.size)[:, ::-1], axis=1)[:, ::-1]


def spread(lines: Lines) -> np.ndarray:
    """The variance of each line, which scales the priors of its terms."""
    return np.maximum(moments(lines.values)[1], TINY)
