"""The coarse solution: the conditional mean of whole slices, on a grid eight times as coarse.

Tiles take their start and their boundary values from it. Far from all data, they take the coarse solution
itself: there the data's detail has faded, and tiles that share one answer cannot show an edge.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.boxes import Box
from ..grid.grids import AREA, MEMBER, WEIGHT, Level, dense
from ..grid.tiles import rising
from ..grid.transfer import prolong, restrict
from ..model.precision import Precision
from .solver import Subproblem

LEAST_REACH = 8
"""In coarse cells. At that distance from data their detail has faded below the sampling noise of the std."""

Slices = Iterable[tuple[list[Level], np.ndarray]]
"""For each slice, its pyramid over a box up to the coarse grid, and its departures from the prior mean."""


class CoarseSolution(NamedTuple):
    precision: Precision
    blocks: Sequence[np.ndarray]
    """The sets of slices that may well share their gaps."""
    pyramids: list[list[Level]]
    """Of each whole slice, from the coarse grid up."""
    levels: list[Level]
    """The same with the greatest data weight that any slice has."""
    mean: np.ndarray
    """For each slice, about its prior mean."""
    reach: int | None = None
    """How many of its cells from data a tile takes it wholly. None if it is only a guess, as will do for one tile."""

    @property
    def roomy(self) -> bool:
        """Whether the tiles' halo is wide."""
        return (self.reach or 0) > LEAST_REACH

    def cut(self, field: np.ndarray, levels: list[Level]) -> np.ndarray:
        """The part of a field on the coarse grid that covers the last of a box's `levels`."""
        return dense(levels[-1].box.take(field, self.levels[0].box))

    def under(self, index: int, levels: list[Level]) -> list[Level]:
        """A slice's pyramid over a box, with the whole slice's coarse grid in place of its own last one."""
        return [*levels[:-1], self.pyramids[index][0].window(levels[-1].box)]

    def from_data(self, box: Box, far: int) -> np.ndarray:
        """Over a box of the coarse grid, the distance to the data of any slice, up to `far`; 0 outside the domain."""
        around = self.levels[0].window(box.grown(far))
        return (_distance(around.grid[WEIGHT] > 0, far) * (around.grid[AREA] > 0))[box.within(around.box)]

    def near_wide_gap(self, box: Box, deep: int, far: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Over a box of the coarse grid, the distances to data and, up to `far`, to the cells `deep` from all data.

        None if no such cell is that near.
        """
        around = box.grown(far)
        if self.reach is None or not any(each.window(around.coarser(2)).has_empty_cell() for each in self.levels[2:3]):
            return None
        from_data, own = self.from_data(around, deep), box.within(around)
        from_middle = _distance(from_data >= deep, far)[own]
        return (from_data[own], from_middle) if from_middle.min() < far else None

    def remoteness(self, levels: list[Level]) -> np.ndarray | None:
        """For each cell of a box, the coarse grid's share in the std; None if it has none anywhere."""
        return spread_share(rising(2 * self.from_data(levels[-1].box, LEAST_REACH) / LEAST_REACH - 1), levels)

    def _share(self, levels: list[Level]) -> np.ndarray | None:
        """The same for the mean. Tiles agree by themselves in a gap that has no cell beyond `reach`."""
        width = (self.reach or 0) // 2
        if (found := self.near_wide_gap(levels[-1].box, self.reach or 0, width)) is None:
            return None
        return spread_share(rising(1 - found[1] / width) * (levels[-1].grid[AREA] > 0), levels)

    def fade(
        self, own: np.ndarray, field: np.ndarray, share: np.ndarray, levels: list[Level], part: tuple[slice, ...]
    ) -> None:
        """Move `own`, which covers `part` of a box, toward a field on the coarse grid by `share`."""
        change = (enlarged(self.cut(field, levels), levels)[part] - own) * share[part]
        np.add(own, change, out=own, where=~np.isnan(change))

    def subproblem(self, slices: Slices) -> Subproblem:
        """The problem within a box, which starts from the coarse solution."""

        def started(index: int, levels: list[Level], data: np.ndarray) -> tuple[list[Level], np.ndarray, np.ndarray]:
            levels = self.under(index, levels)
            return levels, data, first_guess(levels, data, self.cut(self.mean[index], levels))

        return Subproblem((started(k, *each) for k, each in enumerate(slices)), self.precision, self.blocks, self.roomy)

    def solve(
        self, problem: Subproblem, force: np.ndarray | None = None, unseen: np.ndarray | None = None
    ) -> tuple[np.ndarray, bool]:
        """A box's conditional mean, and whether it converged. The coarse grid has no share in what is `unseen`."""
        levels, share = problem.levels, self._share(problem.levels)
        if share is not None and unseen is not None:
            share *= 1 - unseen
        if share is not None and share.min() == 1:
            return problem.guess, True
        state, converged = problem.iterate(force, share is not None or levels[0].depth > 0)
        if share is not None:
            for own, coarse in zip(state, self.mean, strict=True):
                self.fade(own, coarse, share, levels, np.s_[:, :])
        return state, converged


def _distance(cells: np.ndarray, far: int) -> np.ndarray:
    if cells.all() or not cells.any():
        return np.where(cells, 0.0, far)
    return np.minimum(ndimage.distance_transform_edt(~cells), far)


def spread_share(share: np.ndarray, levels: list[Level]) -> np.ndarray | None:
    """A share on the coarse grid, over the cells of a box; None if it is 0 everywhere."""
    if not share.any():
        return None
    share = dense(share)
    for level, coarse in reversed(list(pairwise(levels))):  # the coarse grid knows nothing of cells that it leaves out
        share = np.fmax(prolong(share, coarse, level), 0) * level.grid[MEMBER]
    return share


def enlarged(field: np.ndarray, levels: list[Level]) -> np.ndarray:
    for level, coarse in reversed(list(pairwise(levels))):
        field = prolong(field, coarse, level)
    return field


def first_guess(levels: list[Level], values: np.ndarray, coarsest: np.ndarray | None) -> np.ndarray:
    """Fill the gaps of `values` with the means of ever larger blocks, and last from the `coarsest` state."""
    means = [values]
    for level in levels[: -1 if coarsest is None else -2]:
        means.append(restrict(means[-1], level, average=True))
    state = means[-1] if coarsest is None else coarsest
    for level, coarse, mean in reversed([*zip(levels, levels[1:], means, strict=False)]):
        state = prolong(state, coarse, level, mean)
    return state
