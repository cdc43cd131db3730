"""The local temperature of slices that are filled together."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..grid.grids import AREA, WEIGHT, Level, with_weight
from ..model.local_temperature import Usual, contrasts, descend, restrict_sums
from ..model.members import Member, gather, targets
from ..solve.operator import Operator
from .spread import expected_squares

_HEAT_DEPTH = 5
"""The local temperature looks no farther than the cells of this grid, which a tile's halo covers."""
_ROUGH_SHARE = 0.3
"""How much of the fill's excess roughness counts. It gave the least CRPS on the real stacks of benchmarks/stacks.py."""
_RELATIVE = Usual(contrast=1.0, doubt=0.0, steepness=np.zeros(2, np.float32))


class LocalTemperature:
    """The factor on the variance, from two signs of trouble, each relative to what is usual.

    One is what the model leaves unexplained where all around is observed; a map that all dates share
    is sharpened for each. The other is the roughness of the fill itself, which shows a front or a shower
    that the other slices put into a gap. It can only add, since a fill is also smooth where nothing is
    known. The bands of a scene share one factor, so that what holds between them holds in a realization.
    """

    def __init__(
        self,
        level: Level,
        operator: Operator,
        state: np.ndarray,
        centred: bool,
        gaps: np.ndarray,
        members: Sequence[Member],
    ) -> None:
        """`gaps` marks all cells that are not known exactly."""
        self._level, self._members, self._mean = level, members, operator.cells(state)
        self._outside = np.where(level.grid[AREA] > 0, np.float32(0), np.float32(np.nan))
        inner = ~gaps & (level.grid[AREA] > 0) & ~level.box.boundary(2)
        for a, b in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :, 1:], np.s_[:, :, :-1])):
            inner[a] &= ~gaps[b]
            inner[b] &= ~gaps[a]
        self._squares, self._inner = np.zeros(gaps.shape, np.float32), inner
        if inner.any():
            expected = expected_squares(operator.precision, gaps)
            np.divide(operator.squared_residuals(state, centred), expected, out=self._squares, where=inner)
        self._sources = gather(members, lambda member: member.source, targets(members))

    def _unexplained(self, index: int) -> np.ndarray:
        return np.array([self._squares[index], self._inner[index]])

    def _rough(self, index: int) -> np.ndarray:
        return contrasts(self._mean[index] + self._outside)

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

    def maps(self, usual: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
        """The slices of each scene that has a `wanted` one, and their map."""
        for source in self._sources:
            shared = self._map(self._unexplained, usual[0], source)
            scenes = gather(self._members, lambda member: member.scene, source)
            for scene in (scene for scene in scenes if wanted[scene].any()):
                own = self._map(self._unexplained, usual[0], scene, shared) if len(scenes) > 1 else shared
                rough = self._map(self._rough, usual[1], scene)
                yield scene.tolist(), own + _ROUGH_SHARE * np.maximum(rough - own, 0)
