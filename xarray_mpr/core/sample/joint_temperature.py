"""A group's slices on one grid: the law of their gaps, its local temperature, and its std."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import AREA, WEIGHT, Level, pyramid
from ..grid.tiles import VIEW_DEPTH
from ..model.precision import JointModel, Member, gather, targets
from ..solve.solver import Conditional
from .local_temperature import Usual, contrasts, descend, restrict_sums
from .multiscale import Cascade
from .spread import expected_surprise

_HEAT_DEPTH = 5
"""The local temperature looks no farther than the cells of this grid."""
_ROUGH_SHARE = 0.3
_RELATIVE = Usual(contrast=1.0, doubt=0.0, steepness=np.zeros(2, np.float32))
_MARGIN = 8


def with_weight(level: Level, weight: np.ndarray, steps: int | None = VIEW_DEPTH) -> list[Level]:
    """The pyramid on the grid of `level`, with other data weights."""
    grid = level.grid.copy()
    grid[WEIGHT] = weight
    return pyramid(level._replace(grid=grid), steps)


def conditional(
    level: Level, weights: Sequence[np.ndarray], model: JointModel, members: Sequence[Member]
) -> Conditional:
    """The law of the cells of `level` that `weights` leave free."""
    dates = gather(members, lambda member: member.scene[1], targets(members))
    blocks = [targets(members), *(dates if len(dates) > 1 else [])]
    outside = level.grid[AREA] == 0
    weights = [np.maximum(weight, outside, dtype=np.float32) for weight in weights] if outside.any() else weights
    least = np.minimum.reduce(weights) * ~outside
    return Conditional(with_weight(level, least, 0), weights, model, blocks)


def own_std(
    levels: list[Level], whole: list[Level], box: Box, model: Parameters, effort: tuple[int, int], key: np.uint64
) -> np.ndarray:
    """Over `box`, the std of a slice whose grids are `levels` nearby and `whole` beyond. `effort` is the
    sampler's sweeps and batches."""
    chains = Cascade(levels[:VIEW_DEPTH], whole, box, model, effort[0], key)
    wider = box.grown(_MARGIN).clipped(chains.box.inner(2))
    return np.float32(model.temperature**0.5) * chains.smooth_std(chains.std(effort[1]), wider)[box.within(wider)]


class LocalTemperature:
    """The factor on the variance, from two signs of trouble, each relative to what is usual.

    One is what the model leaves unexplained where all around is observed; a map that all dates share
    is refined for each. The other is the roughness of the fill itself, which shows a front or a shower
    that the other slices put into a gap. It can only add, since a fill is also smooth where nothing is
    known. The bands of a scene share one factor, so that what holds between them holds in a realization.
    """

    def __init__(
        self,
        level: Level,
        law: Conditional,
        state: np.ndarray,
        centred: bool,
        gaps: np.ndarray,
        members: Sequence[Member],
    ) -> None:
        self._level, self._members, self._ground = level, members, law.cells(state)
        self._outside = np.where(level.grid[AREA] > 0, np.float32(0), np.float32(np.nan))
        inner = ~gaps & (level.grid[AREA] > 0) & ~level.box.boundary(2)
        for a, b in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :, 1:], np.s_[:, :, :-1])):
            inner[a] &= ~gaps[b]
            inner[b] &= ~gaps[a]
        self._surprise, self._inner = expected_surprise(law.model, gaps), inner
        np.divide(law.surprise(state, centred), self._surprise, out=self._surprise)
        self._surprise *= inner
        self._sources = gather(members, lambda member: member.source, targets(members))

    def _unexplained(self, index: int) -> np.ndarray:
        return np.array([self._surprise[index], self._inner[index]])

    def _rough(self, index: int) -> np.ndarray:
        return contrasts(self._ground[index] + self._outside)

    def usual(self) -> np.ndarray:
        """For both signs and each slice, the mean over its series; 0 if nothing tells."""
        found = np.zeros((2, len(self._members)))
        for own in gather(self._members, lambda member: member.series, targets(self._members)):
            for row, sign in zip(found, (self._unexplained, self._rough), strict=True):
                squares, count = np.sum([sign(k).sum(axis=(1, 2), dtype=float) for k in own], axis=0)
                row[own] = squares / max(count, 1)
        return found

    @cached_property
    def _levels(self) -> list[Level]:
        return with_weight(self._level, self._level.grid[WEIGHT], _HEAT_DEPTH)

    def _map(
        self, sign: Callable[[int], np.ndarray], usual: np.ndarray, slices: np.ndarray, under: np.ndarray | float = 1.0
    ) -> np.ndarray:
        sums = np.zeros((2, *self._level.box.shape), np.float32)
        for k in slices[usual[slices] > 0]:
            sums += sign(k) * np.array([1 / usual[k], 1], np.float32)[:, None, None]
        sums[0] /= under
        coarsest = np.ones(self._levels[-1].box.shape, np.float32)
        return under * descend(restrict_sums(sums, self._levels), self._levels, coarsest, _RELATIVE)

    def maps(self, usual: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
        """The slices of each scene to be filled, and their map."""
        for source in self._sources:
            shared = self._map(self._unexplained, usual[0], source)
            scenes = gather(self._members, lambda member: member.scene, source)
            for scene in scenes:
                own = self._map(self._unexplained, usual[0], scene, shared) if len(scenes) > 1 else shared
                rough = self._map(self._rough, usual[1], scene)
                yield scene.tolist(), own + _ROUGH_SHARE * np.maximum(rough - own, 0)
