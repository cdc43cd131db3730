"""The map between a slice's values and its angles, from summaries that merge across tiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .outliers import HIGHEST, LOWEST, Outliers, Rankings, all_ranked_values, rank, ranked_values, tame_range

KNOTS = 257
"""The most knots that a normal-score table has."""
_SECANT = 24
"""The slope of normal scores is taken over so many knots on either side, about half a std, since they are noisy."""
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
_MANY, _VARIED = 8, 5
"""An ordinary number passes for a code if so many cells hold it, and the others hold more than a few classes."""


class Extent(NamedTuple):
    """The observed values of one tile."""

    low: float
    high: float
    inner: tuple[float, float]
    """The least value above `low`, and the greatest below `high`; infinite if there is none."""
    rankings: Rankings
    sketch: np.ndarray | None
    """Order statistics, and how many values each stands for."""


def _suspicious(value: float) -> bool:
    return abs(value) >= 1e18 or any(abs(value / code - 1) < 1e-7 for code in _SENTINELS + _WIDE_SENTINELS)


def _next_value(values: np.ndarray, ranked: np.ndarray, nearest: np.ufunc, none: float) -> float:
    """The first value after an end of the range. Only a tie among all the `ranked` ones calls for a search."""
    if ranked[0] != ranked[-1]:
        return float(ranked[np.argmax(ranked != ranked[0])])
    return float(nearest.reduce(np.where(values == ranked[0], none, values), None, initial=none))


def extent(values: np.ndarray, transform: str, corner: tuple[int, int] = (0, 0)) -> Extent | None:
    """Summarise a tile that starts at `corner` and is NaN where not observed; None if all of it is."""
    rankings = rank(values, corner)
    if not rankings.observed:
        return None
    lowest, highest = ranked_values(rankings, LOWEST), ranked_values(rankings, HIGHEST)
    inner = _next_value(values, lowest, np.fmin, np.inf), _next_value(values, highest, np.fmax, -np.inf)
    sketch = None
    if transform == "normal_score":
        ordered = np.sort(values[~np.isnan(values)])
        ranks = np.arange(ordered.size)
        if ordered.size > _SKETCH.size:
            ranks = np.unique(np.rint(_SKETCH * ranks[-1]).astype(int))
        edges = np.r_[-0.5, (ranks[1:] + ranks[:-1]) / 2, ordered.size - 0.5]
        sketch = np.array([ordered[ranks], np.diff(edges)], float)
    return Extent(float(lowest[0]), float(highest[0]), inner, rankings, sketch)


def likely_sentinel(extents: Sequence[Extent]) -> float | None:
    """An end of the range that lies farther from the other values than they do from each other.

    It must be a usual code for "missing", or else fill many cells, as land that is stored as 0 K does.
    """
    low, high = min(e.low for e in extents), max(e.high for e in extents)
    above = min(e.low if e.low > low else e.inner[0] for e in extents)
    below = max(e.high if e.high < high else e.inner[1] for e in extents)
    ends = (LOWEST, low, above, below, high), (HIGHEST, high, below, above, low)
    for which, value, near, inner, other in ends if low < high else ():
        if abs(near - value) > max(abs((inner if _suspicious(other) else other) - near), abs(value) / 2):
            ties = sum(np.count_nonzero(ranked_values(e.rankings, which) == value) for e in extents)
            levels = np.unique(np.concatenate([ranked_values(e.rankings, HIGHEST + LOWEST - which) for e in extents]))
            if _suspicious(value) or (ties >= _MANY and np.count_nonzero(levels != value) >= _VARIED):
                return value
    return None


def _next_values(values: np.ndarray, ranked: np.ndarray, nearest: np.ufunc, none: float) -> np.ndarray:
    """`_next_value` for many slices."""
    found = nearest.reduce(np.where((ranked == ranked[:, :1]) | np.isinf(ranked), none, ranked), axis=1)
    tied = np.isinf(found)
    found[tied] = nearest.reduce(np.where(values[tied] == ranked[tied, :1, None], none, values[tied]), axis=(1, 2))
    return found


def may_hold_sentinel(values: np.ndarray, rankings: Rankings) -> np.ndarray:
    """For each of many slices of one tile, False if `likely_sentinel` is sure to find nothing."""
    lowest, highest = (all_ranked_values(rankings, which) for which in (LOWEST, HIGHEST))
    above, below = _next_values(values, lowest, np.fmin, np.inf), _next_values(values, highest, np.fmax, -np.inf)
    with np.errstate(over="ignore"):
        return np.maximum(above - lowest[:, 0], highest[:, 0] - below) > below - above


class Scale(NamedTuple):
    """Maps a slice's observed range onto [−1, 1]. `low` and `high` are NaN if nothing is observed.

    For many slices, without normal scores, they are arrays that broadcast against the values.
    """

    transform: str
    low: Any
    high: Any
    knots: np.ndarray | None = None
    """For normal scores: values, and the positions that they map to."""
    length: float | None = None
    """The true length that counts as one cell, if the cells differ."""
    outliers: Outliers | None = None
    """Cells that the range leaves out, and that count as gaps until the result is written."""

    @classmethod
    def merged(cls, extents: Sequence[Extent], transform: str, outliers: Outliers | None = None) -> "Scale":
        if not extents:
            return cls(transform, np.nan, np.nan)
        low, high = min(e.low for e in extents), max(e.high for e in extents)
        if outliers is not None:
            low, high = tame_range([e.rankings for e in extents], outliers)
        if transform != "normal_score" or low == high:
            return cls(transform, low, high, outliers=outliers)
        points, weights = np.concatenate([e.sketch for e in extents if e.sketch is not None], axis=1)
        values, group = np.unique(np.clip(points, low, high), return_inverse=True)
        weights = np.bincount(group, weights)
        scores = ndtri((np.cumsum(weights) - weights / 2) / weights.sum())  # ties share their middle rank
        positions = 2 * (scores - scores[0]) / (scores[-1] - scores[0]) - 1
        if values.size > KNOTS:
            keep = np.unique(np.searchsorted(positions, np.linspace(-1, 1, KNOTS)))
            values, positions = values[keep], positions[keep]
        return cls(transform, low, high, np.array([values, positions]), outliers=outliers)

    def of(self, slices: Any) -> "Scale":
        """Index the scale of many slices."""
        return Scale(self.transform, self.low[slices], self.high[slices])

    @property
    def varies(self) -> Any:
        return self.low < self.high

    @property
    def radius(self) -> float:
        return self.high / 2 - self.low / 2

    @property
    def centre(self) -> float:
        return self.low / 2 + self.high / 2

    def logarithmic(self) -> "Scale":
        return Scale("linear", np.log(self.low), np.log(self.high))

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Values to positions, as float64."""
        if self.knots is not None:
            return np.interp(np.asarray(values, float), *self.knots)
        if self.transform == "log":
            with np.errstate(divide="ignore"):
                return self.logarithmic().encode(np.log(np.maximum(values, 0), dtype=float))
        shifted = np.subtract(values, self.centre, dtype=float)
        with np.errstate(over="ignore"):  # an open bound is the largest float
            shifted /= self.radius + (self.radius == 0)
        return shifted

    def angles(self, values: np.ndarray, half: float) -> np.ndarray:
        """Values to positions times `half`, as float32."""
        with np.errstate(over="ignore"):  # an outlier may lie far beyond the range
            if self.transform != "linear" or values.dtype != np.float32:
                return (self.encode(values) * half).astype(np.float32, order="C")
            # A copy in float64 would take several times as long. The centre goes in two parts, to keep its digits.
            rounded = np.float32(self.centre)
            out = np.subtract(values, rounded, order="C")
            out -= np.float32(self.centre - rounded.astype(float))
            out /= np.maximum(np.float32(self.radius), np.finfo(np.float32).smallest_subnormal)
            out *= np.float32(half)
        return out

    def slope(self, values: np.ndarray) -> np.ndarray | float:
        """The change of position for a unit of value, at these values."""
        if self.knots is not None:
            places = np.arange(self.knots.shape[1]) + np.array([[-_SECANT], [_SECANT]])
            run, rise = np.diff(self.knots.take(places, axis=1, mode="clip"), axis=1)[:, 0]
            return np.interp(np.asarray(values, float), self.knots[0], rise / run)
        if self.transform == "log":
            return self.logarithmic().slope(values) / np.maximum(values, self.low, dtype=float)
        return 1 / (self.radius or 1.0)

    def line(self) -> tuple[float, float]:
        """The transformed value at position 0, and its change up to position 1."""
        if not self.varies or self.transform == "normal_score":
            return 0.0, 1.0
        linear = self.logarithmic() if self.transform == "log" else self
        return linear.centre, linear.radius

    def decode(self, positions: np.ndarray) -> np.ndarray:
        """Positions to values, as float64."""
        if self.knots is not None:
            return np.interp(positions, *self.knots[::-1])
        if self.transform == "log" and np.all(self.varies):
            return np.exp(np.minimum(self.logarithmic().decode(positions), 700))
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
