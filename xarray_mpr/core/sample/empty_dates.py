"""Dates without any data. Each cell is kriged in time from the dates that were solved."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..caching import cached_property
from ..grid.couplings import Parameters

_NEGLIGIBLE = 0.02
"""A date with less weight adds under a thousandth of its variance."""
_NEAR = 2
"""So many dates on either side show how lively a place is at the time."""
_PRIOR = 4.0
"""How many squared residuals the wider estimate counts for. With fewer, their own scatter costs over 2% of coverage."""
_ORDINARY = 2
"""A normal variable lies within so many stds of its mean on 95% of the dates."""
_SMOOTHING = 5
"""The side of the square of cells over which they are pooled."""


class Bridge(NamedTuple):
    """The empty dates of one series, in angles about the plane and the seasons."""

    sources: np.ndarray
    """The solved slices of the series."""
    following: np.ndarray
    """For each empty date, the place among those of the next one."""
    centre: float
    weights: np.ndarray
    covariance: np.ndarray
    """Between the empty dates, given the sources."""
    sill: float
    residuals: np.ndarray
    """The rows that give each source's standardised residual from the others."""
    level_share: float
    """Of that covariance, the share that all cells have in common."""
    shape: Parameters
    """The model of the rest in space."""

    @property
    def leaned_on(self) -> np.ndarray:
        """The sources whose own doubt matters."""
        return self.sources[(abs(self.weights) > _NEGLIGIBLE).any(axis=0)]


def _shrunk(sums: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    return (sums[0] + _PRIOR * prior) / (sums[1] + _PRIOR)


class EmptyDates:
    """Over a box, from the sources' `means`. `seen` marks their observed cells."""

    def __init__(self, bridge: Bridge, means: np.ndarray, seen: np.ndarray) -> None:
        self._bridge, self._seen, self._about = bridge, seen, np.nan_to_num(means - np.float32(bridge.centre))
        self._weights, self._sides = bridge.weights.astype(np.float32), (-1, np.ones(0), np.ones(0))

    def mean(self, date: int) -> np.ndarray:
        return np.float32(self._bridge.centre) + self.carried(date, self._about)

    def carried(self, date: int, fields: np.ndarray) -> np.ndarray:
        """What some fields of the sources become on an empty date."""
        return np.tensordot(self._weights[date], fields, 1)

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.tensordot(self._bridge.residuals.astype(np.float32), self._about, 1) ** 2 * self._seen

    def _sums(self, start: int, stop: int) -> np.ndarray:
        """Over some sources and the cells nearby: the squared residuals, and their count."""
        dates = np.s_[max(start, 0) : stop]
        sums = np.array([self._squares[dates].sum(axis=0), self._seen[dates].sum(axis=0)], np.float32)
        return np.maximum(ndimage.uniform_filter(sums, (1, _SMOOTHING, _SMOOTHING)), 0)

    @cached_property
    def _usual(self) -> np.ndarray:
        return _shrunk(self._sums(0, len(self._seen)), 1.0)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        variance = self._about.var(axis=0)
        return self._about.mean(axis=0), np.maximum(variance, variance.mean() + np.float32(1e-30))

    def _extremeness(self, date: int) -> np.ndarray:
        """The proportional effect: what lies far from a cell's mean, as a downpour does, also changes fast."""
        mean, variance = self._moments
        return ((self.carried(date, self._about) - mean) ** 2 / (_ORDINARY**2 * variance)) ** 2

    def local_temperature(self, date: int) -> np.ndarray:
        """From each cell's residuals: those of the dates that it leans on, and of all dates as a break grows long."""
        bridge, following, weights = self._bridge, int(self._bridge.following[date]), abs(self._weights[date])
        if self._sides[0] != following:
            self._sides = following, self._sums(following - _NEAR, following), self._sums(following, following + _NEAR)
        after = weights[following:].sum() / (weights.sum() + np.float32(1e-30))
        near = _shrunk(2 * ((1 - after) * self._sides[1] + after * self._sides[2]), self._usual)
        near = np.maximum(near, self._usual * self._extremeness(date))
        return near + np.float32(min(bridge.covariance[date, date] / bridge.sill, 1)) * np.maximum(
            self._usual - near, 0
        )

    def inherited_variance(self, date: int, std: Callable[[int], np.ndarray]) -> np.ndarray | float:
        """What the sources' own errors add. They agree in a gap that lasts and are independent in others."""
        terms = [
            weight * std(int(source))
            for weight, source in zip(self._weights[date], self._bridge.sources, strict=True)
            if abs(weight) > _NEGLIGIBLE
        ]
        return (sum(terms) ** 2 + sum(term * term for term in terms)) / 2

    def innovations(self, patterns: Iterator[np.ndarray], levels: np.ndarray) -> np.ndarray:
        """A draw for all empty dates, from standard normal `patterns` in space and `levels`, one for each date."""
        share = self._bridge.level_share
        values, vectors = np.linalg.eigh(self._bridge.covariance)
        white = [(1 - share) ** 0.5 * next(patterns) + np.float32(share**0.5 * level) for level in levels]
        return np.tensordot(((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.float32), white, 1)
