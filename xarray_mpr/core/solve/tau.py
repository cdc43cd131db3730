"""The τ correction of full-approximation multigrid, along the edge of a wide gap.

The coarse grid knows only roughly where a gap's edge lies and how steep the data are there, and that error
carries all across the gap. A tile's own solve has the edge right. The forces that would keep the coarse
solution in the tile's state make up for the difference.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..grid.boxes import Axis, Box
from ..grid.couplings import FIRM
from ..grid.grids import AREA, WEIGHT, Level, dense
from ..grid.tiles import BLOCK, COARSE_DEPTH, HALO, rising
from ..grid.transfer import restrict
from .coarse import CoarseSolution, Slices
from .conjugate_gradients import System
from .operator import Operator
from .solver import SLOPING_BOUNDARY

_OVERLAP = 2
"""The coarse cells on each side of a tile's edge over which its forces fade into its neighbour's."""
_DEEP, _FAR = 9, 15
"""A gap is wide where it has cells `_DEEP` from all data, and up to `_FAR` from those, in coarse cells."""
_EDGE = 8
"""Farther than this many of its cells from data, the coarse grid's own equations hold."""


class Defect(NamedTuple):
    box: Box
    force: np.ndarray


def reads(core: Box) -> Box:
    return core.grown(HALO).aligned(BLOCK)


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
    """The cells of `fine` that lie under some cells of the coarse grid."""
    start, stop = (k // coarse.size * fine.size + k % coarse.size * BLOCK for k in (coarse.start, coarse.stop))
    return fine._replace(start=start, stop=stop).clipped(fine)


def find_defect(
    coarse: CoarseSolution,
    core: Box,
    within: Callable[[Box], Slices],
    force_within: Callable[[Box], np.ndarray | None] = lambda box: None,
) -> Defect | None:
    """A tile's share of the forces; None unless it borders a wide gap. It asks for cells within what it `reads`."""
    own = core.coarser(COARSE_DEPTH)
    around = own.grown(_OVERLAP)
    if (found := coarse.near_wide_gap(around, _DEEP, _FAR)) is None:
        return None
    from_data, from_middle = found
    grid = coarse.levels[0].window(around).grid
    share = np.outer(_own_share(own.rows, around.rows), _own_share(own.cols, around.cols))
    share *= rising(2 - 2 * from_data / _EDGE) * rising(4 - 4 * from_middle / _FAR)
    share *= (grid[WEIGHT] < FIRM) & (grid[AREA] > 0)
    if not share.any():
        return None
    box = Box(*map(_span, around, np.nonzero(share)))
    wanted, most = box.grown(HALO // BLOCK - _OVERLAP), reads(core)
    fine = Box(_under(wanted.rows, most.rows), _under(wanted.cols, most.cols))
    problem = coarse.subproblem(within(fine))
    problem.boundary = SLOPING_BOUNDARY
    levels, state = problem.levels, problem.iterate(force_within(fine))[0]
    error = np.array([_restricted(own, levels) for own in state]) - coarse.cut(coarse.mean, levels)
    operator = Operator(levels[-1:], coarse.precision)
    system = System(operator, [coarse.under(k, levels)[-1].grid[WEIGHT] for k in range(len(state))])
    forces = operator.cells(system.product(operator.planes(error)))
    return Defect(box, dense(forces[:, *box.within(levels[-1].box)] * share[box.within(around)]))
