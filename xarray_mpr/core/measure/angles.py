"""The map between a slice's values and its angles, from summaries that merge across tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

KNOTS = 257
"""The most knots that a normal-score table has."""
_SKETCH = ndtr(np.linspace(-5.5, 5.5, 2561))
_SENTINELS = (
    -999999,
    -99999,
    -32768,
    -32767,
    -9999,
    -999,
    -999.9,
    -99.99,
    -99.9,
    -99,
    9999,
    32767,
    65535,
    99999,
    999999,
)
_WIDE_SENTINELS = (-1e10, -1e9, -1e6, 1e10, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)


class Extent(NamedTuple):
    """The observed values of one tile."""

    low: float
    high: float
    plausible: tuple[float, float]
    """The range without the values that look like a code for "missing"."""
    sketch: np.ndarray | None
    """Order statistics, and how many values each stands for."""


def _suspicious(value: float) -> bool:
    return abs(value) >= 1e18 or any(abs(value / code - 1) < 1e-7 for code in _SENTINELS + _WIDE_SENTINELS)


def _range(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None, initial=np.inf)), float(np.fmax.reduce(values, None, initial=-np.inf))


def extent(values: np.ndarray, transform: str) -> Extent | None:
    """Summarise a tile that is NaN where not observed; None if all of it is."""
    low, high = plausible = _range(values)
    if low > high:
        return None
    codes = [end for end in (low, high) if _suspicious(end)]
    if codes:
        plausible = _range(values[~np.isin(values, codes)])
    sketch = None
    if transform == "normal_score":
        ordered = np.sort(values[~np.isnan(values)])
        ranks = np.arange(ordered.size)
        if ordered.size > _SKETCH.size:
            ranks = np.unique(np.rint(_SKETCH * ranks[-1]).astype(int))
        edges = np.r_[-0.5, (ranks[1:] + ranks[:-1]) / 2, ordered.size - 0.5]
        sketch = np.array([ordered[ranks], np.diff(edges)], float)
    return Extent(low, high, plausible, sketch)


def likely_sentinel(extents: Sequence[Extent]) -> float | None:
    """A usual code for "missing" that lies farther from the other values than they do from each other."""
    low, high = min(e.plausible[0] for e in extents), max(e.plausible[1] for e in extents)
    if low <= high:
        for value in (min(e.low for e in extents), max(e.high for e in extents)):
            if max(low - value, value - high) > max(high - low, abs(value) / 2):
                return value
    return None


class Scale(NamedTuple):
    """Maps a slice's observed range onto [−1, 1]. `low` and `high` are NaN if nothing is observed."""

    transform: str
    low: float
    high: float
    knots: np.ndarray | None = None
    """For normal scores: values, and the positions that they map to."""
    length: float | None = None
    """The true length that counts as one cell, if the cells differ."""

    @classmethod
    def merged(cls, extents: Sequence[Extent], transform: str) -> "Scale":
        if not extents:
            return cls(transform, np.nan, np.nan)
        low, high = min(e.low for e in extents), max(e.high for e in extents)
        if transform != "normal_score" or low == high:
            return cls(transform, low, high)
        points, weights = np.concatenate([e.sketch for e in extents if e.sketch is not None], axis=1)
        values, group = np.unique(points, return_inverse=True)
        weights = np.bincount(group, weights)
        scores = ndtri((np.cumsum(weights) - weights / 2) / weights.sum())  # ties share their middle rank
        positions = 2 * (scores - scores[0]) / (scores[-1] - scores[0]) - 1
        if values.size > KNOTS:
            keep = np.unique(np.searchsorted(positions, np.linspace(-1, 1, KNOTS)))
            values, positions = values[keep], positions[keep]
        return cls(transform, low, high, np.array([values, positions]))

    @property
    def varies(self) -> bool:
        return self.low < self.high

    @property
    def radius(self) -> float:
        return self.high / 2 - self.low / 2

    @property
    def centre(self) -> float:
        return self.low / 2 + self.high / 2

    def _logarithmic(self) -> "Scale":
        return Scale("linear", np.log(self.low), np.log(self.high))

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Values to positions, as float64."""
        if self.knots is not None:
            return np.interp(np.asarray(values, float), *self.knots)
        if self.transform == "log":
            with np.errstate(divide="ignore"):
                return self._logarithmic().encode(np.log(np.maximum(values, 0), dtype=float))
        shifted = np.subtract(values, self.centre, dtype=float)
        with np.errstate(over="ignore"):  # an open bound is the largest float
            shifted /= self.radius or 1.0
        return shifted

    def decode(self, positions: np.ndarray) -> np.ndarray:
        """Positions to values, as float64."""
        if self.knots is not None:
            return np.interp(positions, *self.knots[::-1])
        if self.transform == "log" and self.varies:
            return np.exp(np.minimum(self._logarithmic().decode(positions), 700))
        return np.multiply(positions, self.radius, dtype=float) + self.centre

    def describe(self) -> dict[str, np.ndarray | float]:
        """The range; and as `row`, the stored form: the range, then the knots, padded with NaN."""
        knots = np.full((2, KNOTS if self.transform == "normal_score" else 0), np.nan)
        if self.knots is not None:
            knots[:, : self.knots.shape[1]] = self.knots
        return {"low": self.low, "high": self.high, "row": np.r_[self.low, self.high, knots.ravel()]}

    @staticmethod
    def shapes(transform: str) -> dict[str, tuple[int, ...]]:
        """The shape of each entry that `describe` gives."""
        return {"low": (), "high": (), "row": (2 + 2 * KNOTS * (transform == "normal_score"),)}

    @classmethod
    def from_row(cls, row: np.ndarray, transform: str) -> "Scale":
        knots = row[2:].reshape(2, -1)
        knots = knots[:, ~np.isnan(knots[0])]
        return cls(transform, row[0], row[1], knots if knots.size else None)
