"""The coarse view: a slice's ground state and std on a grid eight times as coarse.

Tiles take their start and their rim from it. Far from all data, they take the view itself: there
the data's detail has faded, and tiles that share one answer cannot show an edge.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..lattice.couplings import Parameters
from ..lattice.grids import AREA, HOLD, MEMBER, Level, dense
from ..lattice.tiles import BLOCK, VIEW_DEPTH, Tiling, rising
from ..lattice.transfer import collect, refine
from .ground import settle

_LEAST_FADE = 8


class CoarseView(NamedTuple):
    levels: list[Level]
    """The pyramid of the whole slice, from the view's grid up."""
    ground: np.ndarray
    reach: int | None
    """How many of its cells from data the ground state is wholly the view's. None if it is only a
    guess, which will do for a single tile."""

    def cut(self, field: np.ndarray, levels: list[Level]) -> np.ndarray:
        """The part of a field on the view's grid that covers the last of a window's `levels`."""
        return dense(levels[-1].box.take(field, self.levels[0].box))

    def remoteness(self, levels: list[Level], far: int = _LEAST_FADE) -> np.ndarray | None:
        """For each cell of a window, the view's share in the answer; None if it has none anywhere.

        The share rises from 0 at half of `far`, in the view's cells from data, to 1 at `far`.
        """
        box = levels[-1].box
        around = self.levels[0].window(box.grown(far))
        empty = around.grid[HOLD] == 0
        if not empty.any():
            return None
        distance = np.full(empty.shape, far) if empty.all() else ndimage.distance_transform_edt(empty)
        share = dense((rising(2 * distance / far - 1) * (around.grid[AREA] > 0))[box.within(around.box)])
        if not share.any():
            return None
        for level, coarse in reversed(list(pairwise(levels))):  # the view knows nothing of cells that it leaves out
            share = np.fmax(refine(share, coarse, level), 0) * level.grid[MEMBER]
        return share

    def fade(
        self, own: np.ndarray, field: np.ndarray, share: np.ndarray, levels: list[Level], part: tuple[slice, ...]
    ) -> None:
        """Move `own`, which covers `part` of the window, toward a field on the view's grid by `share`."""
        change = (enlarged(self.cut(field, levels), levels)[part] - own) * share[part]
        np.add(own, change, out=own, where=~np.isnan(change))

    def guess(self, levels: list[Level], values: np.ndarray) -> np.ndarray:
        """A start for a window's ground state, given its pyramid up to the view's grid."""
        return first_guess(levels, values, self.cut(self.ground, levels))

    def ground_state(
        self, levels: list[Level], values: np.ndarray, model: Parameters, guess: np.ndarray | None = None
    ) -> tuple[np.ndarray, bool]:
        """A window's ground state, and whether it converged."""
        state = self.guess(levels, values) if guess is None else guess
        share = None if self.reach is None else self.remoteness(levels, self.reach)
        if share is not None and share.min() == 1:
            return state, True
        state, converged = settle(levels, values, state, model)
        if share is not None:
            self.fade(state, self.ground, share, levels, np.s_[:, :])
        return state, converged


def enlarged(field: np.ndarray, levels: list[Level]) -> np.ndarray:
    for level, coarse in reversed(list(pairwise(levels))):
        field = refine(field, coarse, level)
    return field


def first_guess(levels: list[Level], values: np.ndarray, coarsest: np.ndarray | None) -> np.ndarray:
    """Fill the gaps of `values` with the means of ever larger blocks, and last from the `coarsest` state."""
    means = [values]
    for level in levels[: -1 if coarsest is None else -2]:
        means.append(collect(means[-1], level, average=True))
    state = means[-1] if coarsest is None else coarsest
    for level, coarse, mean in reversed([*zip(levels, levels[1:], means, strict=False)]):
        state = refine(state, coarse, level, mean)
    return state


def make_view(levels: list[Level], means: np.ndarray, model: Parameters, below: Tiling) -> CoarseView:
    """The view for the tiles `below`. It is itself solved a tile at a time, under a still coarser view."""
    if len(levels) == 1 or (len(below.tiles) == 1 and not below.periodic):
        return CoarseView(levels, first_guess(levels, means, None), None)
    steps, tiling = min(VIEW_DEPTH, len(levels) - 1), Tiling.of(levels[0].box)
    coarser = means
    for level in levels[:steps]:
        coarser = collect(coarser, level, average=True)
    above = make_view(levels[steps:], coarser, model, tiling)
    ground = np.zeros_like(means)
    for tile in tiling.tiles:
        kept, box = tiling.kept(tiling.core(tile)), tiling.with_halo(tiling.core(tile))
        near = [level.window(box.coarser(k)) for k, level in enumerate(levels[: steps + 1])]
        state = above.ground_state(near, dense(box.take(means, tiling.whole)), model)[0][kept.within(box)]
        state = state * tiling.shares(tile)
        inside = tiling.shape[1] - kept.cols.start  # the rest has gone round the circle
        ground[kept.within(tiling.whole)] += state[:, :inside]
        ground[kept.within(tiling.whole)[0], : state[:, inside:].shape[1]] += state[:, inside:]
    return CoarseView(levels, ground, max(below.halo // BLOCK, _LEAST_FADE))
