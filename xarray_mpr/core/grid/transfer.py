"""Moves fields up and down the pyramid of grids, never across a gap in the domain."""

import numpy as np

from ..kernels.jit import helper, kernel
from .grids import AREA, EAST, MEMBER, SOUTH, WEIGHT, Level, count_pairs


@kernel
def _restrict(
    field: np.ndarray,
    grid: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    average: bool,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """`rows` and `cols` hold the first child of each parent, and the end."""
    zero, one, total, weights = np.float32(0), np.float32(1), sums[0], sums[1]
    paired = count_pairs(cols)
    for r in range(rows.size - 1):
        for i in range(rows[r], rows[r + 1]):
            member, weight, values, later = grid[MEMBER, i], grid[WEIGHT, i], field[i], i > rows[r]
            for j in range(values.size):
                value = member[j] * values[j] if values[j] == values[j] else zero
                total[j] = (total[j] if later else zero) + (value * weight[j] if average else value)
            for j in range(values.size if average else 0):
                weights[j] = (weights[j] if later else zero) + member[j] * weight[j]
        line = out[r]
        for c in range(paired):
            line[c] = (total[2 * c] + total[2 * c + 1]) / (weights[2 * c] + weights[2 * c + 1] if average else one)
        for c in range(paired, line.size):
            first, last = cols[c], cols[c + 1] - np.uint64(1)
            pair = one if last > first else zero
            line[c] = total[first] + pair * total[last]
            if average:
                line[c] /= weights[first] + pair * weights[last]


def restrict(field: np.ndarray, level: Level, average: bool = False, out: np.ndarray | None = None) -> np.ndarray:
    """Sum a field over each parent's members, or `average` it by their data weight (NaN where none)."""
    rows, cols = level.box.rows.firsts, level.box.cols.firsts
    out = np.empty((rows.size - 1, cols.size - 1), np.float32) if out is None else out
    _restrict(field, level.grid, rows, cols, average, np.empty((2, field.shape[1]), np.float32), out)
    return out


@helper
def corners(coarse: np.ndarray, r: int, s: int, c: int, d: int) -> tuple[int, int, int, int]:
    """The flat places of the four parents around a cell: (r, c), its own, and (s, d), the farthest.

    One that is cut off gives way to a nearer one. Their weights are 9, 3, 3 and 1 sixteenths.
    """
    width = coarse.shape[2]
    north, west = np.uint64(min(r, s)), np.uint64(min(c, d))
    across, down = coarse[EAST, np.uint64(r), west] > 0, coarse[SOUTH, north, np.uint64(c)] > 0
    own = r * width + c
    beside, below = r * width + d if across else own, s * width + c if down else own
    if across and down:
        return own, beside, below, s * width + d if coarse[EAST, np.uint64(s), west] > 0 else below
    return own, beside, below, beside if across else below


@helper
def linked(grid: np.ndarray, i: int, j: int, side: int) -> tuple[bool, int, int]:
    """Whether a bond joins cell (i, j) to its neighbour on one of four sides, and that neighbour."""
    k, m = i + (side == 0) - (side == 1), j + (side == 2) - (side == 3)
    if not (0 <= k < grid.shape[1] and 0 <= m < grid.shape[2]):
        return False, k, m
    return grid[SOUTH if side < 2 else EAST, min(i, k), min(j, m)] > 0, k, m


@helper
def _zeros(row: np.ndarray) -> np.int32:
    count = np.int32(0)
    for k in range(row.size):
        count = np.int32(count + (row[k] == 0))
    return count


@helper
def _stretch(source: np.ndarray, cols: np.ndarray, paired: int, target: np.ndarray) -> None:
    """Interpolate along a row. After its first cell, so many `paired` cells lie between consecutive parents."""
    quarter = np.float32(0.25)
    for c in range(paired):
        step = quarter * (source[c + 1] - source[c])
        target[2 * c + 1], target[2 * c + 2] = source[c] + step, source[c + 1] - step
    for n in range(2 * paired, target.size):
        j = n if n > 2 * paired else 0
        own = source[np.uint64(cols[0, j])]
        target[j] = own + quarter * (source[np.uint64(cols[1, j])] - own)


@kernel
def _prolong(
    field: np.ndarray,
    coarse: np.ndarray,
    grid: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
) -> int:
    """Interpolate into the NaN cells of `out`; return how many in the domain stay NaN."""
    missed, width, stretched, paired = 0, coarse.shape[2], -1, 0
    while 2 * paired + 2 < out.shape[1] and cols[1, 2 * paired + 1] == paired + 1 and cols[1, 2 * paired + 2] == paired:
        paired += 1
    for i in range(out.shape[0]):
        r, s, line = rows[0, i], rows[1, i], out[i]
        cut = _zeros(grid[MEMBER, i]) + _zeros(coarse[EAST, r, :-1]) + _zeros(coarse[EAST, s, :-1])
        if cut or (r != s and _zeros(coarse[SOUTH, min(r, s)])):
            for j in range(line.size):
                if line[j] != line[j] and grid[MEMBER, i, j] > 0:
                    a, b, c, d = corners(coarse, r, s, cols[0, j], cols[1, j])
                    line[j] = 0.5625 * field[a] + 0.1875 * (field[b] + field[c]) + 0.0625 * field[d]
        else:  # nothing is cut off here, so rows can be stretched once and then mixed
            for k in range(max(min(r, s), stretched + 1), max(r, s) + 1):
                _stretch(field[k * width :], cols, paired, lines[k % 2])
                stretched = k
            near, far = lines[r % 2], lines[s % 2]
            for j in range(line.size):
                mixed = near[j] + np.float32(0.25) * (far[j] - near[j])
                line[j] = line[j] if line[j] == line[j] else mixed
        area, lost = grid[AREA, i], np.int32(0)
        for j in range(line.size):
            lost = np.int32(lost + ((line[j] != line[j]) & (area[j] > 0)))
        missed += int(lost)
    return missed


@kernel
def _flood(grid: np.ndarray, queue: np.ndarray, out: np.ndarray) -> None:
    """Give each NaN cell the value of the nearest cell that it is connected to, if there is one."""
    width = out.shape[1]
    head = tail = 0
    for i in range(out.shape[0]):
        for j in range(width):
            if out[i, j] == out[i, j]:
                queue[tail] = i * width + j
                tail += 1
    while head < tail:
        i, j = divmod(queue[head], width)
        head += 1
        for side in range(4):
            joined, k, m = linked(grid, i, j, side)
            if joined and out[k, m] != out[k, m]:
                out[k, m] = out[i, j]
                queue[tail] = k * width + m
                tail += 1


def prolong(field: np.ndarray, coarse: Level, level: Level, known: np.ndarray | None = None) -> np.ndarray:
    """Interpolate a coarse field bilinearly, wherever `known` is NaN. Cells out of reach stay NaN."""
    out = np.full(level.box.shape, np.nan, np.float32) if known is None else known.copy()
    lines = np.empty((2, out.shape[1]), np.float32)
    if _prolong(field.ravel(), coarse.grid, level.grid, *level.box.family(coarse.box), lines, out):
        _flood(level.grid, np.empty(out.size, np.int64), out)
    return out
