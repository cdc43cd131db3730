"""What the coarse solution gets wrong along the edge of a wide gap, as forces on its grid.

The view knows only roughly where a gap's edge lies and how steep the data are there, and that error
carries all across the gap. A tile's own solve has the edge right. The forces that would hold the
view in the tile's state make up for the difference: the τ correction of full-approximation multigrid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..grid.boxes import Axis, Box
from ..grid.couplings import BEND, DOWN, FIRM, FREE, PIN, RIGHT, SLANT, Parameters, couple, inner, padded_shape
from ..grid.grids import AREA, WEIGHT, Level, dense
from ..grid.tiles import BLOCK, HALO, VIEW_DEPTH, rising
from ..grid.transfer import restrict
from .coarse import SLOPING_BOUNDARY, CoarseView
from .ground import settle

_OVERLAP = 2
"""The coarse cells on each side of a tile's edge over which its forces fade into its neighbour's."""
_DEEP, _FAR = 9, 15
"""A gap is wide where it has cells `_DEEP` from all data, and up to `_FAR` from those, in coarse cells."""
_EDGE = 8
"""Farther than this many of its cells from data, the view's own equations hold."""


class Window(NamedTuple):
    """The pyramid over some cells, their values, and any force on them."""

    levels: list[Level]
    values: np.ndarray
    force: np.ndarray | None = None


class Defect(NamedTuple):
    box: Box
    force: np.ndarray


def reads(core: Box) -> Box:
    return core.grown(HALO).aligned(BLOCK)


def _product(level: Level, model: Parameters, state: np.ndarray) -> np.ndarray:
    """Q times a state that is 0 in the fixed cells, at the free ones."""
    rows, stride = padded_shape(state.shape)
    planes, x = np.zeros((FREE + 1, rows * stride), np.float32), np.zeros(rows * stride)
    couple(level, model, planes)
    inner(x, state.shape)[:] = np.nan_to_num(state)
    x *= planes[FREE]

    def laplacian(x: np.ndarray) -> np.ndarray:
        out = np.zeros_like(x)
        for bonds, step in ((RIGHT, 1), (DOWN, stride), (SLANT, model.slant(stride))):
            flow = planes[bonds, :-step] * (x[:-step] - x[step:])
            out[:-step] += flow
            out[step:] -= flow
        return out

    return inner(planes[FREE] * (laplacian(x + planes[BEND] * laplacian(x)) + planes[PIN] * x), state.shape)


def _restricted(state: np.ndarray, levels: list[Level]) -> np.ndarray:
    sums, areas = state * levels[0].grid[AREA], levels[0].grid[AREA]
    for level in levels[:-1]:
        sums, areas = restrict(sums, level), restrict(areas, level)
    return sums / np.where(areas > 0, areas, np.nan)


def _own_share(core: Axis, around: Axis) -> np.ndarray:
    """A tile's weight along one axis. Over all tiles the weights add up to one."""
    cells = np.arange(around.start, around.stop) + 0.5
    after_start = rising((cells - core.start) / (2 * _OVERLAP) + 0.5) if core.circle or core.start else 1
    after_stop = rising((cells - core.stop) / (2 * _OVERLAP) + 0.5) if core.circle or core.stop < core.size else 0
    return np.ones(around.length) * (after_start - after_stop)


def _span(axis: Axis, places: np.ndarray) -> Axis:
    return axis._replace(start=axis.start + int(places.min()), stop=axis.start + int(places.max()) + 1)


def _under(coarse: Axis, fine: Axis) -> Axis:
    """The cells of `fine` that lie under some cells of the view."""
    start, stop = (k // coarse.size * fine.size + k % coarse.size * BLOCK for k in (coarse.start, coarse.stop))
    return fine._replace(start=start, stop=stop).clipped(fine)


def find_defect(view: CoarseView, model: Parameters, core: Box, window: Callable[[Box], Window]) -> Defect | None:
    """A tile's share of the forces; None unless it borders a wide gap. It takes a `window` within what it `reads`."""
    own = core.coarser(VIEW_DEPTH)
    around = own.grown(_OVERLAP)
    if (found := view.near_wide_gap(around, _DEEP, _FAR)) is None:
        return None
    from_data, from_middle = found
    grid = view.levels[0].window(around).grid
    weight = np.outer(_own_share(own.rows, around.rows), _own_share(own.cols, around.cols))
    weight *= rising(2 - 2 * from_data / _EDGE) * rising(4 - 4 * from_middle / _FAR)
    weight *= (grid[WEIGHT] < FIRM) & (grid[AREA] > 0)
    if not weight.any():
        return None
    box = Box(*map(_span, around, np.nonzero(weight)))
    wanted, most = box.grown(HALO // BLOCK - _OVERLAP), reads(core)
    levels, values, force = window(Box(_under(wanted.rows, most.rows), _under(wanted.cols, most.cols)))
    levels = [*levels[:-1], view.levels[0].window(levels[-1].box)]
    state = settle(levels, values, view.guess(levels, values), model, force, SLOPING_BOUNDARY)[0]
    forces = _product(levels[-1], model, _restricted(state, levels) - view.cut(view.ground, levels))
    return Defect(box, dense(forces[box.within(levels[-1].box)] * weight[box.within(around)]))
