"""The conditional mean and the variance of each gap by elimination, with no sampling.

A breadth-first walk numbers the gaps, hole by hole, so that coupled gaps get near numbers (the order of
Cuthill and McKee). Elimination then costs the square of the walk's front for each gap, and nothing for
observed cells.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..grid.stencil import are_alike, stencil_row
from ..kernels.blocks import ENTRIES, SIDE, load_row, zero_block
from ..kernels.jit import helper, kernel, routine
from ..kernels.vectors import SPAN, item, store, to_double, total, trimmed
from . import skyline

FIXED, FREE, WANTED, FORBIDDEN = range(4)
"""The kinds of cell. FREE ones are solved if they are coupled to WANTED ones, which FORBIDDEN ones must not be."""
USUAL = 4
"""Added to the kind of those cells of a window that are known to have the same row of Q."""
FIRST, ROWS, COLS, LEAN, COUPLED = range(5)
"""A window's corner as a flat place, and its shape; 1 if its diagonal leans left; how many cells each couples to."""

_ROOM = 2**15
"""The most blocks for one hole, by the walk's estimate. A piece never needs half as many again."""
_KEPT = 32
"""Lines of the grid whose row of Q is remembered."""
_NO_COLUMN = -(2**31)
_FIVE = np.array([1.0] * 5 + [0.0] * 3)
_PIECE = 256
"""Small holes are solved together, in pieces of at least this many gaps."""


class Region(NamedTuple):
    """Cells, as flat padded planes."""

    planes: np.ndarray
    """As `couple` writes them for the data's own grid."""
    pins: np.ndarray
    """Their plane, which pulls toward 0. Empty if none does, since reading it costs a tenth of the time."""
    kinds: np.ndarray
    state: np.ndarray
    """The observed angles; in the other cells a guess, which becomes the conditional mean."""
    variance: np.ndarray
    """At T = 1. Empty if it is not wanted."""
    stride: int


class Budget(NamedTuple):
    """When to give up on a window."""

    front: int
    work: float
    """The mean square of the front."""


class _Walk(NamedTuple):
    unseen: np.ndarray
    """For each cell, its kind until the walk has found it."""
    column: np.ndarray
    """For each cell that is yet to be assembled, the place of its column in a whole row of blocks."""
    order: np.ndarray
    reach: np.ndarray
    """For each gap of `order`, a place beyond all that it is coupled to."""


class _Neighbours(NamedTuple):
    """The 18 cells that a cell may be coupled to, the 4 nearest first and then those along the diagonal bonds."""

    jumps: np.ndarray
    slots: np.ndarray
    """Their places within 5×5 cells."""
    offsets: np.ndarray
    places: np.ndarray
    """The two tables that `stencil_row` needs."""
    rows: np.ndarray
    cells: np.ndarray
    """The last few rows of Q, and whose they are. There is one for each line of the grid, and last the USUAL."""


@lru_cache(64)
def _jumps(stride: int, lean: int) -> tuple[np.ndarray, ...]:
    bonds = [1, -1, 5, -5, 6 - 2 * lean, 2 * lean - 6]
    slots = 12 + np.array(bonds + sorted({a + b for a in bonds for b in bonds} - {0, *bonds}))
    jumps = (slots // 5 - 2) * stride + slots % 5 - 2
    return jumps, slots, np.append(jumps[:6], 0), np.array([*bonds, 0])


def _stencil(stride: int, lean: int) -> _Neighbours:
    jumps, slots, offsets, places = _jumps(stride, lean)
    return _Neighbours(jumps, slots, offsets, places, np.zeros((_KEPT + 1, 20 + SIDE)), np.zeros(_KEPT + 1, np.int64))


@routine
def _mark(region: Region, window: np.ndarray, unseen: np.ndarray, mask: int) -> None:
    for i in range(window[ROWS]):
        at = window[FIRST] + i * region.stride
        kinds, marks = region.kinds[at:], unseen[at:]
        for j in range(window[COLS]):
            marks[j] = kinds[j] & mask


@routine
def _walk(region: Region, window: np.ndarray, jumps: np.ndarray, walk: _Walk, budget: Budget) -> int:
    """List the gaps of a window. Return their count, or −1 if they pass the limits."""
    unseen, order, reach, coupled = walk.unseen, walk.order, walk.reach, window[COUPLED]
    head = tail = hole = work = 0
    for i in range(window[ROWS]):
        first = window[FIRST] + i * region.stride
        for seed in range(np.uint64(first), np.uint64(first + window[COLS])):
            if unseen[seed] == WANTED:
                order[tail], unseen[seed], tail, hole = seed, FIXED, tail + 1, 0
                while head < tail:
                    at = item(order, head)
                    for k in range(coupled):  # with no branch, since none here could be predicted
                        there = np.uint64(at + jumps[k])
                        order[np.uint64(tail)] = there
                        tail += unseen[there] != FIXED
                        unseen[there] = FIXED
                    reach[np.uint64(head)], front = tail, tail - head
                    head, hole, work = head + 1, hole + front + 2 * SIDE, work + front * front
                    if front > budget.front or hole > (_ROOM - _PIECE) * ENTRIES or region.kinds[at] == FORBIDDEN:
                        return -1
    return tail if work <= budget.work * tail else -1


@helper
def _row(region: Region, at: int, form: _Neighbours) -> np.uint64:
    """Which of the kept rows is this cell's."""
    usual = item(region.kinds, at) >= USUAL
    slot = np.uint64(_KEPT if usual else np.uint32(at) // np.uint32(region.stride) & (_KEPT - 1))
    if not (form.cells[slot] and (usual or are_alike(region.planes, at, form.cells[slot], form.offsets))):
        stencil_row(region.planes, at, form.offsets, form.places, form.rows[slot])
        form.cells[slot] = at
    return slot


@helper
def _force(region: Region, at: int, stencil: np.ndarray) -> float:
    """−Qθ at a cell, from differences, which round less."""
    here, force = item(region.state, at), 0.0 * load_row(_FIVE, 0)
    for i in range(5):
        force += load_row(stencil, 5 * i) * (here - to_double(load_row(region.state, at + (i - 2) * region.stride - 2)))
    return total(force * load_row(_FIVE, 0))


@routine
def _assemble(
    region: Region, form: _Neighbours, coupled: int, walk: _Walk, first: int, last: int, matrix: skyline.Skyline
) -> int:
    """Write Q and the forces for a piece of the walk; return the rows of blocks."""
    blocks, starts, count = matrix.blocks, matrix.starts, last - first
    order, reach, column = walk.order[first:], walk.reach[first:], walk.column
    for n in range(count):
        column[order[n]] = (n >> 3) * ENTRIES + (n & 7)
    rows = (count + SIDE - 1) // SIDE
    for row in range(rows):
        top, bottom = row * SIDE, min(row * SIDE + SIDE, count)
        starts[row + 1] = starts[row] + ENTRIES * ((reach[bottom - 1] - first - top + SIDE - 1) // SIDE)
        for at in range(starts[row], starts[row + 1], ENTRIES):
            store(blocks, at, zero_block())
        for n in range(top, top + SIDE):
            origin, diagonal, force = starts[row] - row * ENTRIES + (n - top) * SIDE, 1.0, 0.0
            if n < bottom:
                cell = np.int64(item(order, n))
                stencil = form.rows[_row(region, cell, form)]
                pin = item(region.pins, cell) if region.pins.size else 0.0
                diagonal, force = stencil[12] + pin, _force(region, cell, stencil) - pin * item(region.state, cell)
                for k in range(coupled):
                    place = max(origin + item(column, cell + form.jumps[k]), 0)
                    blocks[np.uint64(place)] = item(stencil, form.slots[k])
            blocks[np.uint64(origin + row * ENTRIES + n - top)], matrix.x[np.uint64(n)] = diagonal, force
        for n in range(top, bottom):
            column[item(order, n)] = _NO_COLUMN
    return rows


@kernel
def _solve(
    region: Region,
    windows: np.ndarray,
    forms: tuple,
    walk: _Walk,
    matrix: skyline.Skyline,
    budget: Budget,
    solved: np.ndarray,
) -> None:
    for w in range(len(windows)):
        window, form = windows[w], forms[windows[w, LEAN]]
        form.cells[_KEPT] = 0
        _mark(region, window, walk.unseen, np.int64(USUAL - 1))
        count, first = _walk(region, window, form.jumps, walk, budget), 0
        _mark(region, window, walk.unseen, np.int64(0))
        solved[w] = count >= 0
        for last in range(1, count + 1):
            if last == count or (item(walk.reach, last - 1) == last and last - first >= _PIECE):
                rows = _assemble(region, form, window[COUPLED], walk, np.int64(first), last, matrix)
                skyline.solve(matrix, rows)
                for n in range(last - first):
                    region.state[item(walk.order, first + n)] += matrix.x[n]
                if region.variance.size:
                    skyline.invert(matrix, rows)
                    for n in range(last - first):
                        at, found = item(walk.order, first + n), item(matrix.starts, n >> 3) + (n & 7) * (SIDE + 1)
                        region.variance[at] = max(region.variance[at], np.float32(item(matrix.blocks, found)))
                first = last


def solve(region: Region, windows: np.ndarray, budget: Budget) -> np.ndarray:
    """Solve each window in turn, with the gaps outside it held as they are. Say which kept within the limits.

    A cell in several windows keeps its largest variance, since holding gaps fixed can only lower it.
    """
    most = int((windows[:, ROWS] * windows[:, COLS]).max()) + SIDE
    unseen, column = np.zeros(region.state.size, np.uint8), np.full(region.state.size, _NO_COLUMN, np.int32)
    walk = _Walk(unseen, column, np.empty(most, np.uint32), np.empty(most, np.int32))
    starts = np.empty(most // SIDE + 2, np.int64)
    starts[0] = ENTRIES  # the first block takes the entries that have no place
    length = budget.front // SIDE + 3
    blocks = trimmed(np.empty(min(starts.size * length, _ROOM * 3 // 2) * ENTRIES + SPAN))
    spare = trimmed(np.empty(length * ENTRIES + SPAN))
    forms, solved = (_stencil(region.stride, 0), _stencil(region.stride, 1)), np.empty(len(windows), bool)
    _solve(region, windows, forms, walk, skyline.Skyline(blocks, starts, np.empty(most), spare), budget, solved)
    return solved
