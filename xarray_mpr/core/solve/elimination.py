"""Decides whether a tile's gaps can be eliminated for less than they can be sampled, and in which windows.

Holes of modest width are solved whole. Small gaps that join up across the tile, as under thinning, are
solved in overlapping windows: the observations between them soon screen off a window's edge.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import DOWN, FREE, PAD, PIN, RIGHT, SLANT, Parameters, couple, inner, padded_shape
from ..grid.grids import AREA, WEIGHT, Level
from ..kernels.vectors import aligned
from . import direct
from .direct import Budget, Region

_WIDE = Budget(front=256, work=110.0**2)
"""Beyond this, multigrid and the chains were measured to be quicker."""
FOR_VARIANCE = Budget(front=256, work=70.0**2)
"""The same beside the chains alone."""
_NARROW = Budget(front=64, work=48.0**2)
"""The same beside overlapping windows."""
_BOUNDARY = 2
"""The reach of the stencil."""
_BEYOND = 8
"""The mean is solved this far beyond the cells that are wanted."""
_WIDTH, _LENGTH = 24, 128
"""Of a window. Its cost for each gap goes as the square of the first."""
_MOST_OVERLAP = 32
"""With more, a window is no longer narrow."""


class Solution(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray | None
    """At T = 1."""


def _windows(stride: int, top: Any, left: Any, shape: Any, model: Parameters, slanted: Any) -> np.ndarray:
    """The direct solver's table. Any of the corner, the shape and the model may hold arrays."""
    coupled = np.where(model.stiffness, 18, np.where(slanted, 6, 4))
    columns = np.broadcast_arrays((top + PAD) * stride + left + PAD, *shape, model.diagonal < 0, coupled)
    return np.stack(columns, axis=-1, dtype=np.int64)


def _empty_share(level: Level) -> float:
    return np.count_nonzero(level.grid[WEIGHT] == 0) / level.grid[WEIGHT].size


def _overlaps(levels: list[Level], planes: np.ndarray) -> list[int] | None:
    """How far windows must overlap along y and along x; None if the gaps are too wide for windows."""
    if _empty_share(levels[3]) or _empty_share(levels[2]) > 0.01:
        return None
    x, y, diagonal = (inner(planes[plane], levels[0].box.shape)[:-1:16, :-1:32] for plane in (RIGHT, DOWN, SLANT))
    area = np.sqrt(np.maximum(x * y + diagonal * (x + y), 1e-12))
    usual = 4 + 12 * _empty_share(levels[1])
    overlaps = [round(usual * float(np.sqrt(((along + diagonal) / area).max(initial=1)))) for along in (y, x)]
    return overlaps if max(overlaps) <= _MOST_OVERLAP else None


def _cuts(cells: slice, length: int, overlap: int) -> list[tuple[int, int]]:
    """The starts and lengths of about equal stretches that overlap."""
    count = max(round((cells.stop - cells.start - overlap) / (length - overlap)), 1)
    starts = [cells.start + (cells.stop - cells.start - overlap) * k // count for k in range(count + 1)]
    return [(start, following + overlap - start) for start, following in pairwise(starts)]


def _strips(part: tuple[slice, slice], overlaps: list[int]) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Windows that are narrow along the axis that needs the less overlap."""
    narrow = int(overlaps[1] < overlaps[0])
    lengths = [max(4 * overlap, _LENGTH if axis != narrow else _WIDTH) for axis, overlap in enumerate(overlaps)]
    rows, cols = map(_cuts, part, lengths, overlaps)
    return [((top, left), (height, width)) for top, height in rows for left, width in cols]


def _away_from_edges(slices: np.ndarray) -> np.ndarray:
    """The cells whose stencil no edge cuts. A line has only its two ends."""
    return slices[:, *(np.s_[2:-2] if size > 1 else np.s_[:] for size in slices.shape[1:])]


def _region(level: Level, model: Parameters, guess: np.ndarray, wanted: Box, screened: bool, variance: bool) -> Region:
    shape = level.box.shape
    rows, stride = padded_shape(shape)
    planes, state, kinds = aligned(FREE + 1, rows * stride), aligned(rows * stride), np.zeros(rows * stride, np.uint8)
    couple(level, model, planes)
    inner(state, shape)[:] = guess
    free = inner(planes[FREE], shape) > 0
    is_whole = level.grid[AREA].min() > 0
    if not is_whole:
        lost = np.isnan(guess)
        inner(state, shape)[lost] = free[lost] = 0
    roles = np.full(shape, direct.FIXED if screened else direct.FORBIDDEN, np.uint8)
    roles[level.box.inner(_BOUNDARY).within(level.box)] = direct.FREE
    roles[wanted.within(level.box)] = direct.WANTED
    if is_whole and not level.sized:
        by_slice = roles.reshape(-1, min(shape[0], level.box.rows.size), shape[1])
        _away_from_edges(by_slice)[...] |= direct.USUAL
    np.multiply(roles, free, out=inner(kinds, shape))
    pins = planes[PIN, : state.size * bool(planes[PIN].any())]
    return Region(planes, pins, kinds, state, aligned(state.size * variance), stride)


def _solution(region: Region, shape: tuple[int, int]) -> Solution:
    return Solution(inner(region.state, shape).copy(), inner(region.variance, shape) if region.variance.size else None)


def eliminate(
    levels: list[Level], guess: np.ndarray, model: Parameters, wanted: Box, screened: bool, variance: bool
) -> Solution | None:
    """Solve the `wanted` cells on the first of `levels`, or return None if that would cost too much.

    Cells whose `guess` is NaN stay so. The boundary keeps its guess if observations have it `screened` from
    the wanted cells; if not, no wanted hole may reach it.
    """
    box = levels[0].box
    wanted = wanted.grown(_BEYOND).clipped(box.inner(_BOUNDARY))
    region = _region(levels[0], model, guess, wanted, screened, variance)
    slanted = bool(model.diagonal or (not model.stiffness and region.planes[SLANT].any()))

    def solves(windows: list[tuple[tuple[int, int], tuple[int, int]]], budget: Budget) -> bool:
        corners, shapes = np.transpose(windows, (1, 2, 0))
        table = _windows(region.stride, corners[0], corners[1], shapes, model, slanted)
        return bool(direct.solve(region, table, budget).all())

    whole_domain = levels[0].grid[AREA].min() > 0
    overlaps = _overlaps(levels, region.planes) if screened and whole_domain else None
    whole = solves([((0, 0), box.shape)], _WIDE if overlaps is None else _NARROW)
    if not (whole or (overlaps is not None and solves(_strips(wanted.within(box), overlaps), _WIDE))):
        return None
    found = _solution(region, box.shape)
    if not whole_domain:
        found.mean[np.isnan(guess)] = np.nan
    return found


def eliminate_stack(
    level: Level, angles: np.ndarray, models: Parameters, variance: bool, budget: Budget = _WIDE
) -> tuple[Solution, np.ndarray]:
    """Solve whole slices that have data, and lie one below the other in `level`. Also say which were cheap enough.

    A circle must go on past its ends, far enough for the observations there to screen it.
    """
    count, *shape = angles.shape
    guess = np.fmax(angles, 0) + np.fmin(angles, 0)  # 0 in the gaps
    cols = level.box.cols
    wanted = level.box._replace(cols=cols._replace(start=max(cols.start, 0), stop=min(cols.stop, cols.size)))
    region = _region(level, models, guess.reshape(level.box.shape), wanted, True, variance)
    table = _windows(region.stride, np.arange(count) * shape[0], 0, shape, models, (models.diagonal != 0) | level.sized)
    solved = direct.solve(region, table, budget)
    return _solution(region, level.box.shape), solved
