"""The coarse solution: a slice's ground state and std on a grid eight times as coarse.

Tiles take their start and their boundary from it. Far from all data, they take the view itself: there
the data's detail has faded, and tiles that share one answer cannot show an edge.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import AREA, MEMBER, WEIGHT, Level, dense
from ..grid.tiles import BLOCK, rising
from ..grid.transfer import prolong, restrict
from .ground import settle

LEAST_REACH = 8
SLOPING_BOUNDARY = BLOCK + 1
"""A guess levels off in the outer block of its window. A boundary that is to carry the view's slope must be wider."""


class CoarseView(NamedTuple):
    levels: list[Level]
    """The pyramid of the whole slice, from the coarse grid up."""
    ground: np.ndarray
    reach: int | None
    """How many of its cells from data the ground state is wholly the view's. None if it is only a
    guess, which will do for a single tile."""

    def cut(self, field: np.ndarray, levels: list[Level]) -> np.ndarray:
        """The part of a field on the coarse grid that covers the last of a window's `levels`."""
        return dense(levels[-1].box.take(field, self.levels[0].box))

    def _from_data(self, box: Box, far: int) -> np.ndarray:
        """The distance to data over a box of the view, up to `far`; 0 outside the domain."""
        around = self.levels[0].window(box.grown(far))
        return (_distance(around.grid[WEIGHT] > 0, far) * (around.grid[AREA] > 0))[box.within(around.box)]

    def near_wide_gap(self, box: Box, deep: int, far: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Over a box of the view, the distances to data and, up to `far`, to the cells `deep` from all data.

        None if no such cell is that near.
        """
        around = box.grown(far)
        if self.reach is None or not any(each.window(around.coarser(2)).has_empty_cell() for each in self.levels[2:3]):
            return None
        from_data, own = self._from_data(around, deep), box.within(around)
        from_middle = _distance(from_data >= deep, far)[own]
        return (from_data[own], from_middle) if from_middle.min() < far else None

    def remoteness(self, levels: list[Level]) -> np.ndarray | None:
        """For each cell of a window, the view's share in the std; None if it has none anywhere."""
        return spread_share(rising(2 * self._from_data(levels[-1].box, LEAST_REACH) / LEAST_REACH - 1), levels)

    def _share(self, levels: list[Level]) -> np.ndarray | None:
        """The same for the ground state. Tiles agree by themselves in a gap that has no cell beyond `reach`."""
        width = (self.reach or 0) // 2
        found = self.near_wide_gap(levels[-1].box, self.reach or 0, width)
        return (
            None if found is None else spread_share(rising(1 - found[1] / width) * (levels[-1].grid[AREA] > 0), levels)
        )

    def fade(
        self, own: np.ndarray, field: np.ndarray, share: np.ndarray, levels: list[Level], part: tuple[slice, ...]
    ) -> None:
        """Move `own`, which covers `part` of the window, toward a field on the coarse grid by `share`."""
        change = (enlarged(self.cut(field, levels), levels)[part] - own) * share[part]
        np.add(own, change, out=own, where=~np.isnan(change))

    def guess(self, levels: list[Level], values: np.ndarray) -> np.ndarray:
        """A start for a window's ground state, given its pyramid up to the coarse grid."""
        return first_guess(levels, values, self.cut(self.ground, levels))

    def ground_state(
        self,
        levels: list[Level],
        values: np.ndarray,
        model: Parameters,
        guess: np.ndarray | None = None,
        force: np.ndarray | None = None,
        unseen: np.ndarray | None = None,
    ) -> tuple[np.ndarray, bool]:
        """A window's ground state, and whether it converged. The view has no share in what is `unseen`."""
        state = self.guess(levels, values) if guess is None else guess
        share = self._share(levels)
        if share is not None and unseen is not None:
            share *= 1 - unseen
        if share is not None and share.min() == 1:
            return state, True
        roomy = (self.reach or 0) > LEAST_REACH and levels[-1].has_empty_cell()
        state, converged = settle(levels, values, state, model, force, SLOPING_BOUNDARY if roomy else 2)
        if share is not None:
            self.fade(state, self.ground, share, levels, np.s_[:, :])
        return state, converged


def _distance(cells: np.ndarray, far: int) -> np.ndarray:
    if cells.all() or not cells.any():
        return np.where(cells, 0.0, far)
    return np.minimum(ndimage.distance_transform_edt(~cells), far)


def spread_share(share: np.ndarray, levels: list[Level]) -> np.ndarray | None:
    """A share on the coarse grid, over the cells of a window; None if it is 0 everywhere."""
    if not share.any():
        return None
    share = dense(share)
    for level, coarse in reversed(list(pairwise(levels))):  # the view knows nothing of cells that it leaves out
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
