"""Solves the coarse solution. That is itself done a tile at a time, under a still coarser view."""

from collections.abc import Sequence

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import WEIGHT, Level, dense
from ..grid.tiles import BLOCK, VIEW_DEPTH, Tiling
from ..grid.transfer import restrict
from .coarse import LEAST_REACH, CoarseView, first_guess
from .tau import Defect, Window, find_defect


def has_rims(tiling: Tiling) -> bool:
    """Whether tiles take anything but their start from the view."""
    return tiling.periodic or tiling.counts != (1, 1)


def _add(field: np.ndarray, box: Box, part: np.ndarray) -> None:
    """Add to the cells of a box, which may go round the circle."""
    for start in range(0, box.cols.length, box.cols.size):
        turn = slice(start, start + box.cols.size)
        field[box.rows.start : box.rows.stop, box.cols.cells[turn]] += part[:, turn]


def make_view(
    levels: list[Level], means: np.ndarray, model: Parameters, below: Tiling, force: np.ndarray | None = None
) -> CoarseView:
    """The view for the tiles `below`."""
    if len(levels) == 1 or not has_rims(below):
        return CoarseView(levels, first_guess(levels, means, None), None)
    steps, tiling = min(VIEW_DEPTH, len(levels) - 1), Tiling.of(levels[0].box)

    def window(box: Box) -> Window:
        near = [level.window(box.coarser(k)) for k, level in enumerate(levels[: steps + 1])]
        return Window(
            near, dense(box.take(means, tiling.whole)), None if force is None else box.take(force, tiling.whole)
        )

    coarser, total = means, force
    for level in levels[:steps]:
        coarser, total = restrict(coarser, level, average=True), None if total is None else restrict(total, level)
    above = make_view(levels[steps:], coarser, model, tiling, total)
    above = correct_view(
        above, [find_defect(above, model, tiling.core(tile), window) for tile in tiling.tiles], model, tiling
    )
    ground = np.zeros_like(means)
    for tile in tiling.tiles:
        kept, box = tiling.kept(tiling.core(tile)), tiling.with_halo(tiling.core(tile))
        near = window(box)
        state = above.ground_state(near.levels, near.values, model, force=near.force)[0]
        _add(ground, kept, state[kept.within(box)] * tiling.shares(tile))
    return CoarseView(levels, ground, max(below.halo // BLOCK, LEAST_REACH))


def correct_view(view: CoarseView, defects: Sequence[Defect | None], model: Parameters, below: Tiling) -> CoarseView:
    """Add the view's response to the forces that the tiles `below` found."""
    if not any(defects):
        return view
    first, force = view.levels[0].window(view.levels[0].box), np.zeros_like(view.ground)
    for defect in filter(None, defects):
        _add(force, defect.box, defect.force)
    at_rest = np.where(first.grid[WEIGHT] > 0, np.float32(0), np.float32(np.nan))
    response = make_view([first, *view.levels[1:]], at_rest, model, below, force)
    return view._replace(ground=view.ground + response.ground)
