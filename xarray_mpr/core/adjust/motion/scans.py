"""The dates of a series on one box, and what each is expected to be when the others are carried to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
_RELAXATION = (1.2, 1.2, 1.0)
"""For each sweep, which fills every date given the others. On radar scans, three more gain under 0.5%."""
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


class Carried(NamedTuple):
    """The dates around one date, moved to it."""

    lags: np.ndarray
    images: np.ndarray
    distances: np.ndarray
    """From each date's own observations, up to `_FAR`."""
    known: np.ndarray
    """False where a cell would come from outside the domain, or from too far."""

    @property
    def spans(self) -> np.ndarray:
        """The squared lags, to divide images by."""
        return np.square(self.lags, dtype=np.float32)[:, None, None]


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
        self.images, self._distances = np.nan_to_num(values), np.zeros(values.shape, np.float32)
        for k in self._gappy:
            self.images[k] = spread(self.images[k], self.seen[k], _FIRST_OCTAVES)
            self._distances[k] = ~self.seen[k] * _FAR
            chamfer(self._distances[k])
        self.flow = refined(coarse, self._extend(self.images), self.seen, setting.roughness)
        self._paths: dict[tuple[float, int], np.ndarray] = {}
        for k in self._gappy:
            self._borrow(k)

    def _borrow(self, k: int) -> None:
        """Start a date's gaps from a mean of it and the carried dates, by inverse squared distances from data."""
        image, carried = self.images[k], self._around(self.dates[k])
        weights = carried.known / carried.spans / (1 + (carried.distances / _TRUSTED) ** 2)
        own = _OWN / (1 + (self._distances[k] / _TRUSTED) ** 2)
        change = (weights * (carried.images - image)).sum(axis=0) / (weights.sum(axis=0) + own)
        image += change * ~self.seen[k]
        self._extend(image)

    def _carry(self, k: int, date: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Date `k` as it would lie on another: the three planes that `Carried` holds."""
        if (date, k) not in self._paths:
            self._paths[date, k] = self.flow.path(date, self.dates[k])
        shift = self._paths[date, k]
        image, marks = warp(self.images[k], (self._distances[k] + 1) * self._inside, shift, BLOCK)
        known = (marks > 0) & self._inside
        if abs(shift).max() > self._setting.reach:
            known &= enlarged(abs(shift).max(axis=0), BLOCK, known.shape) <= self._setting.reach
        return image, np.where(known, marks - 1, np.float32(_FAR)), known

    def _around(self, date: float) -> Carried:
        check()
        near = np.r_[np.flatnonzero(self.dates < date)[-_NEIGHBOURS:], np.flatnonzero(self.dates > date)[:_NEIGHBOURS]]
        planes = zip(*(self._carry(k, date) for k in near.tolist()), strict=True)
        return Carried(self.dates[near] - date, *map(np.array, planes))

    def pairs(self, starts: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The lags and `pair_sums` of some dates with those that follow."""
        for k in starts.tolist():
            for other in range(k + 1, min(k + 1 + _NEIGHBOURS, len(self.dates))):
                image, distance, _ = self._carry(other, self.dates[k])
                both = smoothed((self.seen[k] & (distance == 0)).astype(np.float32), 1) ** 4
                yield self.dates[other] - self.dates[k], pair_sums(self.images[k], image, both)

    def _expected(self, carried: Carried, persistence: Persistence, own: np.ndarray | None) -> np.ndarray:
        """Kriging in time, band by band. Where a date cannot be carried, the `own` fill or the others stand in."""
        if own is None:
            weights = carried.known / carried.spans
            own = (weights * carried.images).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
        images = self._extend(np.where(carried.known, carried.images, own))
        return weighted_sum(kriging(persistence, tuple(carried.lags))[0], images)

    def innovations(self, k: int, persistence: Persistence) -> np.ndarray:
        """What the others do not explain of a date, where it is observed and they can be carried."""
        carried = self._around(self.dates[k])
        found = self.images[k] - self._expected(carried, persistence, self.images[k])
        return np.where(self.seen[k] & carried.known.any(axis=0), found, np.float32(np.nan))

    def _correction(self, k: int, dynamics: Dynamics, solver: GapSolver) -> np.ndarray:
        """What turns a date's fill into what is expected plus its innovation, spread from the observations around."""
        image, seen = self.images[k], self.seen[k]
        new = image - self._expected(self._around(self.dates[k]), dynamics.persistence, image)
        sums, weights = block_means(np.array([new * seen, seen], np.float32), BLOCK)
        new -= enlarged(spread(sums / np.maximum(weights, 1e-9), weights, *_LEVEL_OCTAVES), BLOCK, image.shape)
        return np.where(seen | ~self._inside, 0, solver(new, seen) - new)

    def fill(self, dynamics: Dynamics) -> None:
        """Fill the gaps by successive over-relaxation, a date at a time."""
        solver = GapSolver(self._level, dynamics.innovation, self._setting.couplings)
        for factor in _RELAXATION:
            for k in self._gappy:
                self.images[k] += factor * self._correction(k, dynamics, solver)
                self._extend(self.images[k])

    def estimate(self, date: float, dynamics: Dynamics) -> Estimate:
        """For one of the dates, once they are filled, or for any other time."""
        carried, held = self._around(date), np.flatnonzero(self.dates == date)
        mean = self.images[held[0]] if held.size else self._expected(carried, dynamics.persistence, None)
        terms = self._variance_terms(carried, dynamics)
        if held.size:
            terms *= dynamics.innovation.unknown(self._distances[held[0]])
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
