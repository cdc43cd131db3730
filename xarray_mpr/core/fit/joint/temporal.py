"""The covariance of a series in time. It ties in the dates that have too little data to be fitted, or none.

It is a sum of variance components: a nugget, and exponential and Matérn correlations with many ranges. Their
weights maximise the likelihood of the fitted slices. So it has a sill, and a long break returns to the mean.
"""

from typing import NamedTuple

import numpy as np

_RANGES = 7
"""From half a step to the whole series, in ratios of about two for a full window."""
_ROUNDS = 40
"""Of the minorise-maximise update of Zhou and others (2019). More change the kriging variance by under 1%."""
_JITTER = 1e-7
"""Of the variance, as the slices are held in float32."""
_UNTIED = 0.1
"""Sets of dates that share less than this of a date's cells with all the others say little of their offset."""


def without_footprints(levels: np.ndarray, dates: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The `levels` of a series, less the offsets between sets of dates that never see the same cells, as swaths do.

    Those are the offsets that make the levels smoothest in time, shrunk by what chance would give (James and Stein).
    """
    cells = seen.reshape(len(seen), -1).astype(np.float32)
    shared = (cells @ cells.T).astype(float) / max(cells.sum() / len(cells), 1)
    ties, sets = np.linalg.eigh(np.diag(shared.sum(axis=1)) - shared)
    sets, steps = sets[:, ties < _UNTIED], np.diff(np.eye(len(dates)), axis=0) / np.sqrt(np.diff(dates))[:, None]
    free = sets.shape[1] - 1  # a common offset is not
    if not 0 < free < len(steps) / 2:
        return levels
    offsets = sets @ np.linalg.lstsq(steps @ sets, steps @ levels, rcond=1e-6)[0]
    explained, rest = np.sum((steps @ offsets) ** 2), np.sum((steps @ (levels - offsets)) ** 2)
    return levels - max(1 - 2 * free * rest / ((len(steps) - free) * explained + 1e-300), 0) * offsets


def _components(lags: np.ndarray, ranges: np.ndarray, constant: bool) -> np.ndarray:
    scaled = abs(lags) / ranges[:, None, None]
    decay = np.exp(-scaled)
    return np.concatenate([decay, (1 + scaled) * decay, np.ones((int(constant), *lags.shape))])


class Kriged(NamedTuple):
    """Some dates, given others."""

    weights: np.ndarray
    covariance: np.ndarray


class TimeCovariance(NamedTuple):
    ranges: np.ndarray
    constant: bool
    """Whether each cell has a mean of its own to be found. With seasons, that is known."""
    variances: np.ndarray
    """Of the nugget, and then of each component."""

    @classmethod
    def fit(cls, dates: np.ndarray, moments: np.ndarray, constant: bool) -> "TimeCovariance":
        """`moments` holds the mean product of every pair of slices, about the prior mean."""
        longest = max(np.ptp(dates), 2.0) * (2 if constant else 0.5)
        ranges, size = np.geomspace(0.5, longest, _RANGES), np.trace(moments) / len(dates) + 1e-30
        parts = np.concatenate([np.eye(len(dates))[None], _components(dates - dates[:, None], ranges, constant)])
        flat, variances = parts.reshape(len(parts), -1), np.full(len(parts), 1 / len(parts))
        for _ in range(_ROUNDS):
            variances[0] = max(variances[0], _JITTER)
            inverse = np.linalg.inv(np.tensordot(variances, parts, 1))
            seen, expected = flat @ (inverse @ (moments / size) @ inverse).ravel(), flat @ inverse.ravel()
            variances *= np.clip(seen / expected, 1e-2, 1e2) ** 0.75
        variances[0] = max(variances[0], _JITTER)
        return cls(ranges, constant, size * variances)

    @property
    def sill(self) -> float:
        """The variance in time."""
        return float(self.variances[: 1 + 2 * _RANGES].sum())

    def _between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.tensordot(self.variances[1:], _components(a[:, None] - b, self.ranges, self.constant), 1)

    def _among(self, dates: np.ndarray) -> np.ndarray:
        return self._between(dates, dates) + self.variances[0] * np.eye(len(dates))

    def krige(self, wanted: np.ndarray, known: np.ndarray, errors: np.ndarray | float = 0.0) -> Kriged:
        """The `wanted` dates given the `known` ones, which may have `errors` of these variances."""
        between = self._between(wanted, known)
        weights = np.linalg.solve(self._among(known) + errors * np.eye(len(known)), between.T).T
        return Kriged(weights, self._among(wanted) - weights @ between.T)

    def innovations(self, dates: np.ndarray) -> np.ndarray:
        """The rows that give each date's standardised residual from all the others."""
        inverse = np.linalg.inv(self._among(dates))
        return inverse / np.sqrt(np.diag(inverse))[:, None]
