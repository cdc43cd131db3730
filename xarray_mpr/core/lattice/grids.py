"""The pyramid of ever coarser grids that the solver, the sampler and the local temperature share.

A grid is a float32 array of five planes:

EAST, SOUTH
    How much of the face toward that neighbour is open, from 0 to 1.
AREA
    How much of the cell lies in the domain.
HOLD
    How well observations fix the cell's mean: 1 if it is known, 0 if the cell holds none.
MEMBER
    Whether the cell belongs to its parent. A parent stands for the largest connected piece of its
    children and for nothing else, so no coarse grid reaches across a gap in the domain.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel

EAST, SOUTH, AREA, HOLD, MEMBER = range(5)


class Axis(NamedTuple):
    """The cells from `start` to `stop` of an axis of `size` cells. On a circle they may pass its ends."""

    start: int
    stop: int
    size: int
    circle: bool = False

    @property
    def cells(self) -> np.ndarray:
        return np.arange(self.start, self.stop) % self.size

    @property
    def length(self) -> int:
        return self.stop - self.start

    def coarser(self, steps: int = 1) -> "Axis":
        """The ancestors of these cells."""
        start, stop, size, circle = self
        last, coarse = stop - 1, -(-size >> steps)
        first, last = start // size * coarse + (start % size >> steps), last // size * coarse + (last % size >> steps)
        return Axis(first, last + 1, coarse, circle)

    def grown(self, before: int, after: int) -> "Axis":
        start, stop = self.start - before, self.stop + after
        if not self.circle:
            start, stop = max(start, 0), min(stop, self.size)
        return self._replace(start=start, stop=stop)

    def aligned(self, block: int) -> "Axis":
        """Grow to whole blocks of cells; the last block of the axis may be short."""
        last = (self.stop - 1) % self.size
        return self.grown(self.start % self.size % block, min(~last % block, self.size - 1 - last))

    def clipped(self, outer: "Axis") -> "Axis":
        return self._replace(start=max(self.start, outer.start), stop=min(self.stop, outer.stop))

    def within(self, outer: "Axis") -> slice:
        return slice(self.start - outer.start, self.stop - outer.start)

    def family(self, coarse: "Axis") -> np.ndarray:
        """For each cell, its parent's place in `coarse`, and the place of the next nearest parent."""
        return _family(self, coarse)

    def inner(self, width: int) -> "Axis":
        """Without `width` cells at each end where the axis goes on."""
        start = self.start + width * (self.circle or self.start > 0)
        return self._replace(start=start, stop=max(self.stop - width * (self.circle or self.stop < self.size), start))


@lru_cache(1024)
def _family(fine: Axis, coarse: Axis) -> np.ndarray:
    turns, cells = np.divmod(np.arange(fine.start, fine.stop), fine.size)
    parent = turns * coarse.size + cells // 2 - coarse.start
    return np.array([parent, np.clip(parent + 2 * (cells & 1) - 1, 0, coarse.length - 1)])


class Box(NamedTuple):
    """A rectangle of cells on one grid of the pyramid."""

    rows: Axis
    cols: Axis

    @classmethod
    def whole(cls, shape: tuple[int, ...], periodic: bool = False) -> "Box":
        return cls(Axis(0, shape[0], shape[0]), Axis(0, shape[1], shape[1], periodic))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.length, self.cols.length

    def coarser(self, steps: int = 1) -> "Box":
        return Box(self.rows.coarser(steps), self.cols.coarser(steps))

    def grown(self, cells: int) -> "Box":
        return Box(self.rows.grown(cells, cells), self.cols.grown(cells, cells))

    def aligned(self, block: int) -> "Box":
        return Box(self.rows.aligned(block), self.cols.aligned(block))

    def clipped(self, outer: "Box") -> "Box":
        return Box(self.rows.clipped(outer.rows), self.cols.clipped(outer.cols))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        return self.rows.within(outer.rows), self.cols.within(outer.cols)

    def family(self, coarse: "Box") -> tuple[np.ndarray, np.ndarray]:
        return self.rows.family(coarse.rows), self.cols.family(coarse.cols)

    def take(self, array: np.ndarray, outer: "Box") -> np.ndarray:
        """Cut this box from an array that covers `outer`, going round the circle where needed."""
        rows, cols = self.within(outer)
        if cols.start >= 0 and cols.stop <= outer.cols.length:
            return array[..., rows, cols]
        return array[..., rows, :].take(self.cols.cells - outer.cols.start, axis=-1)

    def inner(self, width: int) -> "Box":
        """This box without its rim."""
        return Box(self.rows.inner(width), self.cols.inner(width))

    def rim(self, width: int) -> np.ndarray:
        """Mark the outermost cells on the sides where the slice goes on."""
        rim = np.ones(self.shape, bool)
        rim[self.inner(width).within(self)] = False
        return rim


class Level(NamedTuple):
    """A grid, where it lies, and how many halvings it is from the data's."""

    grid: np.ndarray
    box: Box
    depth: int

    def window(self, box: Box) -> "Level":
        return Level(dense(box.take(self.grid, self.box)), box, self.depth)

    def has_empty_cell(self) -> bool:
        """Whether any cell of the domain holds no observation."""
        return bool(((self.grid[HOLD] == 0) & (self.grid[AREA] > 0)).any())


def dense(array: np.ndarray) -> np.ndarray:
    """The one kind of array that kernels take."""
    return np.require(array, np.float32, ["C", "W", "A"])


@kernel
def _link(angles: np.ndarray, inside: np.ndarray, grid: np.ndarray) -> None:
    rows, cols = angles.shape
    for i in range(rows):
        below = inside[min(i + 1, rows - 1)]
        for j in range(cols):
            grid[AREA, i, j] = grid[MEMBER, i, j] = inside[i, j]
            grid[HOLD, i, j] = angles[i, j] == angles[i, j]
            grid[SOUTH, i, j] = inside[i, j] & below[j] & (i < rows - 1)
        for j in range(cols - 1):
            grid[EAST, i, j] = inside[i, j] & inside[i, j + 1]
        grid[EAST, i, cols - 1] = 0


def finest(angles: np.ndarray, inside: np.ndarray, box: Box) -> Level:
    """The data's own grid. `angles` is NaN in gaps and outside the domain."""
    grid = np.empty((5, *angles.shape), np.float32)
    _link(angles, inside, grid)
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


@kernel
def _coarsen(grid: np.ndarray, rows: np.ndarray, cols: np.ndarray, wraps: bool, coarse: np.ndarray) -> None:
    """`rows` and `cols` hold the first child of each coarse cell, and the end."""
    height, width = grid.shape[1:]
    for r in range(rows.size - 1):
        i, k = rows[r], rows[r + 1] - np.uint64(1)
        for c in range(cols.size - 1):
            j, m = cols[c], cols[c + 1] - np.uint64(1)
            sides = grid[EAST, i, j] * grid[EAST, k, j] * grid[SOUTH, i, j]
            if sides == 0 or i == k or j == m:
                _choose_members(grid, np.int64(i), np.int64(j), np.int64(k - i), np.int64(m - j))
    for r in range(rows.size - 1):
        i, k = rows[r], rows[r + 1] - np.uint64(1)
        below, tall = min(rows[r + 1], np.uint64(height - 1)), np.float32(k > i)
        goes_on = np.float32(0.5 * (rows[r + 1] < height))
        for c in range(cols.size - 1):
            j, m = cols[c], cols[c + 1] - np.uint64(1)
            beside, wide = cols[c + 1] if cols[c + 1] < width else np.uint64(0), np.float32(m > j)
            nw, ne = grid[MEMBER, i, j], grid[MEMBER, i, m]
            sw, se = grid[MEMBER, k, j], grid[MEMBER, k, m]
            east = ne * grid[EAST, i, m] * grid[MEMBER, i, beside]
            east += tall * se * grid[EAST, k, m] * grid[MEMBER, k, beside]
            south = sw * grid[SOUTH, k, j] * grid[MEMBER, below, j]
            south += wide * se * grid[SOUTH, k, m] * grid[MEMBER, below, m]
            ne, sw, se = ne * wide, sw * tall, se * wide * tall
            area = nw * grid[AREA, i, j] + ne * grid[AREA, i, m] + sw * grid[AREA, k, j] + se * grid[AREA, k, m]
            hold = nw * grid[HOLD, i, j] + ne * grid[HOLD, i, m] + sw * grid[HOLD, k, j] + se * grid[HOLD, k, m]
            members = max(nw + ne + sw + se, np.float32(1))
            coarse[EAST, r, c] = east * np.float32(0.5) * np.float32(wraps or cols[c + 1] < width)
            coarse[SOUTH, r, c] = south * goes_on
            coarse[AREA, r, c] = area * np.float32(0.25)
            # Each child is its parent's mean plus a detail of unit variance; 1/hold − 1 is the
            # variance left in that mean once the children's observations are known.
            coarse[HOLD, r, c] = hold * members / (members + hold * (members - np.float32(1)))
            coarse[MEMBER, r, c] = area > 0


@lru_cache(1024)
def _firsts(fine: Axis) -> np.ndarray:
    first = fine.cells % 2 == 0
    first[0] = True
    return np.append(np.flatnonzero(first), fine.length).astype(np.uint64)


def coarsen(level: Level) -> Level:
    """Return the next coarser grid, and settle which of `level`'s cells are members of it."""
    box = level.box.coarser()
    coarse = np.empty((5, *box.shape), np.float32)
    wraps = box.cols.circle and level.box.cols.length == level.box.cols.size
    _coarsen(level.grid, _firsts(level.box.rows), _firsts(level.box.cols), wraps, coarse)
    return Level(coarse, box, level.depth + 1)


def pyramid(level: Level, steps: int | None = None) -> list[Level]:
    """Return `level` and `steps` coarser grids; with None, all of them up to a single cell."""
    levels = [level]
    while len(levels) <= steps if steps is not None else max(levels[-1].box.shape) > 1:
        levels.append(coarsen(levels[-1]))
    return levels
