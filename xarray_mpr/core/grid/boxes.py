"""Rectangles of cells, on a grid that may close into a circle."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Axis(NamedTuple):
    """The cells from `start` to `stop` of an axis of `size` cells.

    On a circle they may pass its ends. Elsewhere, cells beyond the end belong to further slices of a stack.
    """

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
        return Axis(start, stop, self.size, self.circle)

    def aligned(self, block: int) -> "Axis":
        """Grow to whole blocks of cells; the last block of the axis may be short."""
        last = (self.stop - 1) % self.size
        return self.grown(self.start % self.size % block, min(~last % block, self.size - 1 - last))

    def clipped(self, outer: "Axis") -> "Axis":
        return Axis(max(self.start, outer.start), min(self.stop, outer.stop), self.size, self.circle)

    def within(self, outer: "Axis") -> slice:
        return slice(self.start - outer.start, self.stop - outer.start)

    @property
    def firsts(self) -> np.ndarray:
        """The place of each parent's first child, and the end."""
        return _firsts(self)

    def family(self, coarse: "Axis") -> np.ndarray:
        """For each cell, its parent's place in `coarse`, and the place of the next nearest parent."""
        return _family(self, coarse)

    def inner(self, width: int) -> "Axis":
        """Without `width` cells at each end where the axis goes on."""
        start = self.start + width * (self.circle or self.start > 0)
        return self._replace(start=start, stop=max(self.stop - width * (self.circle or self.stop < self.size), start))


@lru_cache(1024)
def _firsts(fine: Axis) -> np.ndarray:
    first = fine.cells % 2 == 0
    first[0] = True
    return np.append(np.flatnonzero(first), fine.length).astype(np.uint64)


@lru_cache(1024)
def _family(fine: Axis, coarse: Axis) -> np.ndarray:
    turns, cells = np.divmod(np.arange(fine.start, fine.stop), fine.size)
    parent = turns * coarse.size + cells // 2 - coarse.start
    step = np.where(fine.circle | ((cells > 0) & ((cells + 1) // 2 < coarse.size)), 2 * (cells & 1) - 1, 0)
    return np.array([parent, np.clip(parent + step, 0, coarse.length - 1)])


class Box(NamedTuple):
    """A rectangle of cells on one grid of the pyramid."""

    rows: Axis
    cols: Axis

    @classmethod
    def whole(cls, shape: tuple[int, ...], periodic: bool = False) -> "Box":
        return cls(Axis(0, shape[0], shape[0]), Axis(0, shape[1], shape[1], periodic))

    @classmethod
    def stacked(cls, count: int, rows: int, cols: int) -> "Box":
        """Whole slices, one below the other."""
        return cls(Axis(0, count * rows, rows), Axis(0, cols, cols))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.cols.stop - self.cols.start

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
        """This box without its boundary."""
        return Box(self.rows.inner(width), self.cols.inner(width))

    def boundary(self, width: int) -> np.ndarray:
        """Mark the outermost cells on the sides where the slice goes on."""
        edge = np.ones(self.shape, bool)
        edge[self.inner(width).within(self)] = False
        return edge
