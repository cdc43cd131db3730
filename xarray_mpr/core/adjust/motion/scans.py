"""The dates of a series on one box, and what each is expected to be when the others are carried to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...caching import cached_property
from ...grid.couplings import Parameters
from ...grid.grids import AREA, Level
from ...grid.reach.chamfer import chamfer
from ...grid.tiles import BLOCK, rising
from ...watch import check
from .filters import Extension, block_means, enlarged, slopes, smoothed, spread
from .flow import Flow, refined
from .innovation import Innovation
from .persistence import Persistence, kriging, pair_sums, weighted_sum
from .solving import GapSolver
from .warping import warp

_NEIGHBOURS = 2
"""So many dates on either side are carried. On radar scans, one alone costs 2% in error."""
_SWEEPS = ((1.2, 1, 0.1), (1.2, 2, 0.1), (1.0, 2, 0.01))
"""Each fills every date given the others, with this over-relaxation, so many neighbours on either side, and this
energy left in each gap. On radar scans, six full sweeps gain under 1%."""
_TRUSTED, _OWN = 3, 0.3
"""In the start of the sweeps, a rough fill counts half at this distance from data, and a date's own counts this much
beside that of the next date. They only set how soon the sweeps settle."""
_FIRST_OCTAVES = 5
"""The first, rough fill looks about 2 ** this many cells into a gap."""
_LEVEL_OCTAVES = (4, 3)
"""The local level of an innovation is its mean over the first number of octaves of blocks, or the second."""
_NEAR, _FAR = 12, 32
"""Between these distances from the nearest carried observation, the fill gives way to the one without motion."""
TERMS = 5
"""Of the variance."""


class Setting(NamedTuple):
    """What is known of a series before it is followed."""

    roughness: float
    """Its usual squared slope."""
    reach: float
    """Nothing is carried farther than so many cells."""
    couplings: Parameters


class Dynamics(NamedTuple):
    """How a series changes along its flow."""

    persistence: Persistence
    innovation: Innovation


def neighbours(dates: np.ndarray, date: float, count: int = _NEIGHBOURS) -> np.ndarray:
    """The places of so many of the `dates` before one, and so many after it."""
    return np.r_[np.flatnonzero(dates < date)[-count:], np.flatnonzero(dates > date)[:count]]


@dataclass(frozen=True)
class Carried:
    """The dates around one date, moved to it."""

    lags: np.ndarray
    images: np.ndarray
    marks: np.ndarray
    """1 more than the distance from the date's own observations; 0 from outside the domain, or from too far."""

    @cached_property
    def known(self) -> np.ndarray:
        return self.marks > 0

    @cached_property
    def distances(self) -> np.ndarray:
        return np.where(self.known, self.marks - 1, np.float32(_FAR))

    @property
    def weights(self) -> np.ndarray:
        """By the inverse squared lag."""
        return self.known / np.square(self.lags, dtype=np.float32)[:, None, None]


class Estimate(NamedTuple):
    """A date's cells, as motion has them."""

    mean: np.ndarray
    support: np.ndarray
    """From 1 where observations are carried near to a cell, to 0 where none are."""
    terms: np.ndarray
    """The variance is a weighted sum of these."""


class Scans:
    """`values` holds the dates that have data, about the series' mean, with NaN in gaps and outside the domain."""

    def __init__(self, level: Level, values: np.ndarray, coarse: Flow, setting: Setting) -> None:
        self._level, self._inside, self._setting = level, level.grid[AREA] > 0, setting
        self._extend = Extension(self._inside)
        self.dates, self.seen = coarse.dates, ~np.isnan(values) & self._inside
        self._gappy = np.flatnonzero((self._inside & ~self.seen).any(axis=(1, 2))).tolist()
        self.images, self._marks = np.nan_to_num(values), np.zeros(values.shape, np.float32)
        for k in self._gappy:
            self.images[k] = spread(self.images[k], self.seen[k], _FIRST_OCTAVES)
            self._marks[k] = ~self.seen[k] * _FAR
            chamfer(self._marks[k])
        self._marks += 1
        self._marks *= self._inside
        self.flow = refined(coarse, self._extend(self.images), self.seen, setting.roughness)
        self._paths: dict[tuple[float, int], np.ndarray] = {}
        for k in self._gappy:
            self._borrow(k)

    def _borrow(self, k: int) -> None:
        """Start a date's gaps from a mean of it and the carried dates, by inverse squared distances from data."""
        image, carried = self.images[k], self._around(self.dates[k])
        weights = carried.weights / (1 + (carried.distances / _TRUSTED) ** 2)
        own = _OWN / (1 + (self._marks[k] / _TRUSTED) ** 2)
        change = (weights * (carried.images - image)).sum(axis=0) / (weights.sum(axis=0) + own)
        image += change * ~self.seen[k]
        self._extend(image)

    def _carry(self, k: int, date: float, out: np.ndarray) -> None:
        """Write the image and the marks of date `k`, as they would lie on another."""
        if (date, k) not in self._paths:
            self._paths[date, k] = self.flow.path(date, self.dates[k])
        shift = self._paths[date, k]
        marks = warp(self.images[k], self._marks[k], shift, BLOCK, out)[1]
        marks *= self._inside
        if abs(shift).max() > self._setting.reach:
            marks *= enlarged(abs(shift).max(axis=0), BLOCK, marks.shape) <= self._setting.reach

    def _carried(self, chosen: np.ndarray, date: float) -> Carried:
        check()
        planes = np.empty((len(chosen), 2, *self._inside.shape), np.float32)
        for k, out in zip(chosen.tolist(), planes, strict=True):
            self._carry(k, date, out)
        return Carried(self.dates[chosen] - date, planes[:, 0], planes[:, 1])

    def _around(self, date: float, count: int = _NEIGHBOURS) -> Carried:
        return self._carried(neighbours(self.dates, date, count), date)

    def pairs(self, starts: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The lags and `pair_sums` of some dates with those that follow."""
        for k in starts.tolist():
            later = self._carried(np.arange(k + 1, len(self.dates))[:_NEIGHBOURS], self.dates[k])
            for lag, image, marks in zip(later.lags, later.images, later.marks, strict=True):
                both = smoothed((self.seen[k] & (marks == 1)).astype(np.float32), 1) ** 4
                yield lag, pair_sums(self.images[k], image, both)

    def _expected(self, carried: Carried, persistence: Persistence, own: np.ndarray | None) -> np.ndarray:
        """Kriging in time, band by band. Where a date cannot be carried, the `own` fill or the others stand in."""
        if own is None:
            weights = carried.weights
            own = (weights * carried.images).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
        images = self._extend(np.where(carried.known, carried.images, own))
        return weighted_sum(kriging(persistence, tuple(carried.lags))[0], images)

    def innovations(self, k: int, persistence: Persistence) -> np.ndarray:
        """What the others do not explain of a date, where it is observed and they can be carried."""
        carried = self._around(self.dates[k])
        found = self.images[k] - self._expected(carried, persistence, self.images[k])
        return np.where(self.seen[k] & carried.known.any(axis=0), found, np.float32(np.nan))

    def _new(self, k: int, persistence: Persistence, count: int) -> np.ndarray:
        """A date's innovation as it is filled so far, about the local level of that where it is observed."""
        image, seen = self.images[k], self.seen[k]
        new = image - self._expected(self._around(self.dates[k], count), persistence, image)
        sums, weights = block_means(new * seen, BLOCK), block_means(seen, BLOCK)
        return new - enlarged(spread(sums / np.maximum(weights, 1e-9), weights, *_LEVEL_OCTAVES), BLOCK, image.shape)

    def fill(self, dynamics: Dynamics) -> None:
        """Fill the gaps by successive over-relaxation: each date's innovation is spread from its observations."""
        if not self._gappy:
            return
        solver = GapSolver(self._level, dynamics.innovation, self._setting.couplings)
        for (factor, count, excess), k in product(_SWEEPS, self._gappy):
            new = self._new(k, dynamics.persistence, count)
            self.images[k] += factor * (solver(new, self.seen[k], excess) - new)
            self._extend(self.images[k])

    def estimate(self, date: float, dynamics: Dynamics) -> Estimate:
        """For one of the dates, once they are filled, or for any other time."""
        carried, held = self._around(date), np.flatnonzero(self.dates == date)
        mean = self.images[held[0]] if held.size else self._expected(carried, dynamics.persistence, None)
        terms = self._variance_terms(carried, dynamics)
        if held.size:
            terms *= dynamics.innovation.unknown(np.maximum(self._marks[held[0]] - 1, 0))
        near = rising((_FAR - carried.distances.min(axis=0)) / (_FAR - _NEAR))
        return Estimate(mean, np.minimum(near, smoothed(self._extend(near), 1)), terms)

    def _variance_terms(self, carried: Carried, dynamics: Dynamics) -> np.ndarray:
        weights, variance = kriging(dynamics.persistence, tuple(carried.lags))
        first, second = np.argsort(-weights[-1])[:2] if len(carried.lags) > 1 else (0, 0)
        usual = kriging(dynamics.persistence, (carried.lags[first] - carried.lags[second],))[1]
        shares = np.maximum(weights[-1], 0) / np.maximum(weights[-1], 0).sum()
        steep = np.square(slopes(np.einsum("k,kij->ij", shares, carried.images))).sum(axis=0)
        both = carried.known[first] & carried.known[second]
        apart = np.where(both, (carried.images[first] - carried.images[second]) ** 2 / np.float32(usual + 1e-30), 1)
        steep, apart = smoothed(self._extend(np.array([steep / np.float32(self._setting.roughness), apart])), 3)
        unseen = np.einsum("k,kij->ij", weights[-1] ** 2, dynamics.innovation.unknown(carried.distances))
        unseen = smoothed(self._extend(unseen), 1) * dynamics.innovation.variance
        return np.array([np.full_like(steep, variance), variance * steep, variance * apart, unseen, unseen * steep])
