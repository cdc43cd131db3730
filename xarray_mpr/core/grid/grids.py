"""The pyramid of ever coarser grids that the solver, the sampler and the local temperature share.

A grid is a float32 array of five planes:

EAST, SOUTH
    How much of the face toward that neighbour is open, from 0 to 1.
AREA
    How much of the cell lies in the domain.
WEIGHT
    The data weight: how well observations fix the cell's mean, from 0 if it holds none to 1 if that is known.
MEMBER
    Whether the cell belongs to its parent. A parent stands for the largest connected piece of its
    children and for nothing else, so no coarse grid reaches across a gap in the domain.

If its cells are not all alike, it is *sized*, and has five more:

TO_EAST, TO_WEST, TO_SOUTH, TO_NORTH
    The true distance from the cell's centre to that face. On every grid, a typical cell has ½.
SKEW
    The cosine of the angle between a step along x and one along y.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel
from .boxes import Axis, Box

EAST, SOUTH, AREA, WEIGHT, MEMBER, TO_EAST, TO_WEST, TO_SOUTH, TO_NORTH, SKEW = range(10)
_TURNED = [SOUTH, EAST, AREA, WEIGHT, MEMBER, TO_SOUTH, TO_NORTH, TO_EAST, TO_WEST, SKEW]

_STACKED_CELLS = 2**17
"""Small slices go through a kernel together up to so many cells, which stay in the cache."""
_NEGLIGIBLE = 0.05
"""A data weight that a single exact observation still exceeds twenty grids up."""


class Level(NamedTuple):
    """A grid, where it lies, and how many halvings it is from the data's."""

    grid: np.ndarray
    box: Box
    depth: int

    @property
    def sized(self) -> bool:
        return len(self.grid) > TO_EAST

    def turned(self) -> "Level":
        """With rows for columns."""
        grid = self.grid[_TURNED[: len(self.grid)]].transpose(0, 2, 1)
        return Level(dense(grid), Box(self.box.cols, self.box.rows), self.depth)

    def window(self, box: Box) -> "Level":
        return Level(dense(box.take(self.grid, self.box)), box, self.depth)

    def has_empty_cell(self) -> bool:
        """Whether any cell of the domain holds no observation, or none that tells much."""
        return bool(((self.grid[WEIGHT] < _NEGLIGIBLE) & (self.grid[AREA] > 0)).any())


def dense(array: np.ndarray) -> np.ndarray:
    """The one kind of array that kernels take."""
    return array if array.dtype == np.float32 and array.flags.carray else np.array(array, np.float32, order="C")


def listed(array: np.ndarray, own: int, dtype: type = np.float32) -> np.ndarray:
    """For a kernel that takes many slices: with one leading axis, whatever lay before the last `own` axes."""
    array = np.asarray(array)
    ready = array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")
    return ready.reshape(math.prod(array.shape[: array.ndim - own]), *array.shape[array.ndim - own :])


@kernel
def _link(angles: np.ndarray, inside: np.ndarray, grid: np.ndarray) -> None:
    rows, cols = angles.shape
    for i in range(rows):
        below = inside[min(i + 1, rows - 1)]
        for j in range(cols):
            grid[AREA, i, j] = grid[MEMBER, i, j] = inside[i, j]
            grid[WEIGHT, i, j] = angles[i, j] == angles[i, j]
            grid[SOUTH, i, j] = inside[i, j] & below[j] & (i < rows - 1)
        for j in range(cols - 1):
            grid[EAST, i, j] = inside[i, j] & inside[i, j + 1]
        grid[EAST, i, cols - 1] = 0


def finest(angles: np.ndarray, inside: np.ndarray, box: Box, sized: bool = False) -> Level:
    """The data's own grid, with room for sizes if it is `sized`. `angles` is NaN in gaps and outside the domain."""
    grid = np.empty((SKEW + 1 if sized else TO_EAST, *angles.shape), np.float32)
    _link(angles, inside, grid)
    grid[SOUTH, box.rows.size - 1 - box.rows.start :: box.rows.size] = 0  # between the slices of a stack
    return Level(grid, box, 0)


@helper
def _choose_members(grid: np.ndarray, i: int, j: int, tall: int, wide: int) -> None:
    """Keep as members the largest connected piece of the block at (i, j). Bit k is child k."""
    top, bottom = grid[EAST, i, j] * wide > 0, grid[EAST, i + tall, j] * wide * tall > 0
    left, right = grid[SOUTH, i, j] * tall > 0, grid[SOUTH, i, j + wide] * wide * tall > 0
    best, largest = 0, 0.0
    for child in range(4):
        piece = 1 << child
        for _ in range(3):
            piece |= 3 * (top and (piece & 3) > 0) | 12 * (bottom and (piece & 12) > 0)
            piece |= 5 * (left and (piece & 5) > 0) | 10 * (right and (piece & 10) > 0)
        area = 0.0
        for a in range(tall + 1):
            for b in range(wide + 1):
                area += (piece >> (2 * a + b) & 1) * grid[AREA, i + a, j + b]
        if area > largest:
            best, largest = piece, area
    for a in range(tall + 1):
        for b in range(wide + 1):
            grid[MEMBER, i + a, j + b] = best >> (2 * a + b) & 1


@helper
def count_pairs(firsts: np.ndarray) -> int:
    """How many parents from the first have two children each, short of the last two. Such loops vectorise."""
    count = 0
    while count + 3 < firsts.size and firsts[count + 1] == 2 * count + 2:
        count += 1
    return count


@helper
def _count_short(row: np.ndarray) -> np.int32:
    """How many of these shares are under 1."""
    count = np.int32(0)
    for k in range(row.size):
        count = np.int32(count + (row[k] < 1))
    return count


@helper
def _are_whole(grid: np.ndarray, i: int, cols: int) -> bool:
    """Whether the first `cols` cells of rows i and i + 1 are whole, and joined to each other and to those below."""
    short = np.int32(0)
    for row in range(i, i + 2):
        short += _count_short(grid[AREA, row, :cols]) + _count_short(grid[SOUTH, row, :cols])
        short += _count_short(grid[EAST, row, : cols - 1])
    return short == 0


@helper
def _parent_weight(weight: float, members: Any) -> Any:
    """Each child is its parent's mean plus a detail of unit variance.

    1/weight − 1 is the variance left in that mean once the children's observations are known.
    """
    return weight * members / (members + weight * (members - np.float32(1)))


@helper
def _coarsen_whole(grid: np.ndarray, i: int, count: int, r: int, coarse: np.ndarray) -> None:
    """The first `count` parents of two rows that lie wholly in the domain."""
    upper, lower, weight = grid[WEIGHT, i], grid[WEIGHT, i + 1], coarse[WEIGHT, r]
    for c in range(count):
        weight[c] = _parent_weight(upper[2 * c] + upper[2 * c + 1] + lower[2 * c] + lower[2 * c + 1], np.float32(4))
    for plane in (EAST, SOUTH, AREA, MEMBER):
        row = coarse[plane, r]
        for c in range(count):
            row[c] = 1


@kernel
def _coarsen(
    grid: np.ndarray, rows: np.ndarray, cols: np.ndarray, wraps: bool, plain: np.ndarray, coarse: np.ndarray
) -> None:
    """`rows` and `cols` hold the first child of each coarse cell, and the end. `plain` has as many zeros as `rows`."""
    height, width, one = grid.shape[1], grid.shape[2], np.uint64(1)
    paired = count_pairs(cols)
    for r in range(rows.size - 1):
        i, k = rows[r], rows[r + 1] - one
        plain[r] = paired * (k > i and _are_whole(grid, np.int64(i), 2 * paired + 2))
        for c in range(plain[r], cols.size - 1):
            j, m = cols[c], cols[c + 1] - one
            if (j < m and grid[EAST, i, j] * grid[EAST, k, j] == 0) or (i < k and grid[SOUTH, i, j] == 0):
                _choose_members(grid, np.int64(i), np.int64(j), np.int64(k - i), np.int64(m - j))
    for r in range(rows.size - 1):
        i, k = rows[r], rows[r + 1] - one
        below, tall = min(rows[r + 1], np.uint64(height - 1)), np.float32(k > i)
        goes_on, done = np.float32(0.5 * (rows[r + 1] < height)), min(plain[r], plain[r + 1])
        if done:
            _coarsen_whole(grid, np.int64(i), done, r, coarse)
        for c in range(done, cols.size - 1):
            j, m = cols[c], cols[c + 1] - one
            beside, wide = cols[c + 1] if cols[c + 1] < width else np.uint64(0), np.float32(m > j)
            nw, ne = grid[MEMBER, i, j], grid[MEMBER, i, m]
            sw, se = grid[MEMBER, k, j], grid[MEMBER, k, m]
            east = ne * grid[EAST, i, m] * grid[MEMBER, i, beside]
            east += tall * se * grid[EAST, k, m] * grid[MEMBER, k, beside]
            south = sw * grid[SOUTH, k, j] * grid[MEMBER, below, j]
            south += wide * se * grid[SOUTH, k, m] * grid[MEMBER, below, m]
            ne, sw, se = ne * wide, sw * tall, se * wide * tall
            area = nw * grid[AREA, i, j] + ne * grid[AREA, i, m] + sw * grid[AREA, k, j] + se * grid[AREA, k, m]
            weight = (
                nw * grid[WEIGHT, i, j] + ne * grid[WEIGHT, i, m] + sw * grid[WEIGHT, k, j] + se * grid[WEIGHT, k, m]
            )
            members = max(nw + ne + sw + se, np.float32(1))
            coarse[EAST, r, c] = east * np.float32(0.5) * np.float32(wraps or cols[c + 1] < width)
            coarse[SOUTH, r, c] = south * goes_on
            coarse[AREA, r, c] = area * np.float32(0.25)
            coarse[WEIGHT, r, c] = _parent_weight(weight, members)
            coarse[MEMBER, r, c] = area > 0


@kernel
def _coarsen_sizes(grid: np.ndarray, rows: np.ndarray, cols: np.ndarray, line: np.ndarray, coarse: np.ndarray) -> None:
    """A parent's width, height and skew are the means of its children's."""
    for r in range(rows.size - 1):
        i, k = rows[r], rows[r + 1] - np.uint64(1)
        for plane in range(TO_EAST, SKEW + 1, 2):
            other = min(plane + 1, SKEW)
            a, b, c, d = grid[plane, i], grid[other, i], grid[plane, k], grid[other, k]
            for j in range(line.size):
                line[j] = np.float32(0.125) * ((a[j] + b[j]) + (c[j] + d[j]))
            ahead, behind = coarse[plane, r], coarse[other, r]
            for n in range(cols.size - 1):
                ahead[n] = behind[n] = line[cols[n]] + line[cols[n + 1] - np.uint64(1)]


def coarsen(level: Level) -> Level:
    """Return the next coarser grid, and decide which of `level`'s cells are members of it."""
    box = level.box.coarser()
    coarse = np.empty((len(level.grid), *box.shape), np.float32)
    wraps = box.cols.circle and level.box.cols.length == level.box.cols.size
    rows, cols = level.box.rows.firsts, level.box.cols.firsts
    _coarsen(level.grid, rows, cols, wraps, np.zeros(rows.size, np.int64), coarse)
    if level.sized:
        _coarsen_sizes(level.grid, rows, cols, np.empty(level.box.shape[1], np.float32), coarse)
    return Level(coarse, box, level.depth + 1)


def pyramid(level: Level, steps: int | None = None) -> list[Level]:
    """Return `level` and `steps` coarser grids; with None, all of them up to a single cell."""
    levels = [level]
    while len(levels) <= steps if steps is not None else max(levels[-1].box.shape) > 1:
        levels.append(coarsen(levels[-1]))
    return levels


def repeated(level: Level, count: int) -> Level:
    """So many copies of a grid, one below the other. If they are several, it must span all rows of its slice."""
    if count == 1:
        return level._replace(grid=level.grid.copy())
    grid, rows = np.tile(level.grid, (1, count, 1)), level.box.shape[0]
    grid[SOUTH, rows - 1 :: rows] = 0
    return Level(grid, level.box._replace(rows=Axis(0, count * rows, rows)), level.depth)


def stackable(level: Level) -> int:
    """How many slices on this grid to take at once."""
    return max(_STACKED_CELLS // level.grid[0].size, 1) if level.box.rows.length == level.box.rows.size else 1


def with_weight(level: Level, weight: np.ndarray | float, steps: int | None) -> list[Level]:
    """The pyramid on the grid of `level`, with other data weights."""
    grid = np.array(level.grid, np.float32, order="C")
    grid[WEIGHT] = weight
    return pyramid(level._replace(grid=grid), steps)
