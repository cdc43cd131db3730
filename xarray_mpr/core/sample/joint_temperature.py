"""The local temperature of slices that are filled together."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..grid.grids import AREA, Level, pyramid, repeated, stackable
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
        self._pyramids: dict[int, list[Level]] = {}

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

    def _sums(self, sign: Callable[[int], np.ndarray], usual: np.ndarray, slices: np.ndarray) -> np.ndarray:
        sums = np.zeros((2, *self._level.box.shape), np.float32)
        for k in slices[usual[slices] > 0].tolist():
            squares, count = sign(k)
            sums[0] += squares / float(usual[k])
            sums[1] += count
        return sums

    def _maps(
        self, sign: Callable[[int], np.ndarray], usual: np.ndarray, scenes: Sequence[np.ndarray], under: Any = 1.0
    ) -> np.ndarray:
        """One for each set of slices, which sharpens the map `under` them."""
        if len(scenes) not in self._pyramids:
            self._pyramids[len(scenes)] = pyramid(repeated(self._level, len(scenes)), _HEAT_DEPTH)
        levels, sums = self._pyramids[len(scenes)], np.stack([self._sums(sign, usual, own) for own in scenes], axis=1)
        sums[0] /= under
        stack = restrict_sums(sums.reshape(2, *levels[0].box.shape), levels)
        return under * descend(stack, levels, np.ones(levels[-1].box.shape, np.float32), _RELATIVE).reshape(
            sums[0].shape
        )

    def maps(self, usual: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
        """The slices of each scene that has a `wanted` one, and their map."""
        step = stackable(self._level)
        for source in self._sources:
            shared = self._maps(self._unexplained, usual[0], [source])
            scenes = gather(self._members, lambda member: member.scene, source)
            chosen = [scene for scene in scenes if wanted[scene].any()]
            for some in (chosen[start : start + step] for start in range(0, len(chosen), step)):
                own = self._maps(self._unexplained, usual[0], some, shared) if len(scenes) > 1 else shared
                excess = np.maximum(self._maps(self._rough, usual[1], some) - own, 0)
                yield from zip((scene.tolist() for scene in some), own + _ROUGH_SHARE * excess, strict=True)
