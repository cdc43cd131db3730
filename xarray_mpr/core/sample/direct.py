"""The ground state and the variance of each gap by elimination, with no sampling.

A breadth-first walk numbers the gaps, hole by hole, so that coupled gaps get near numbers (the order of
Cuthill and McKee). Elimination then costs the square of the walk's front for each gap, and nothing for
observed cells.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.blocks import BLOCK, SIDE, zero_block
from ..kernels.jit import helper, kernel, routine
from ..kernels.vectors import SPAN, store, trimmed
from ..lattice.couplings import PIN
from ..lattice.stencil import are_alike, stencil_row
from . import skyline

FIXED, FREE, WANTED, FORBIDDEN = range(4)
"""The kinds of cell. FREE ones are solved if they are coupled to WANTED ones, which FORBIDDEN ones must not be."""
FIRST, ROWS, COLS, LEAN, COUPLED = range(5)
"""A window's corner as a flat place, and its shape; 1 if its diagonal leans left; how many cells each couples to."""

_ROOM = 2**15
"""The most blocks in the matrix of one piece."""
_KEPT = 32
_PIECE = 256
"""Small holes are solved together, in pieces of at least this many gaps."""


class Region(NamedTuple):
    """Cells, as flat padded planes."""

    planes: np.ndarray
    """As `couple` writes them."""
    kinds: np.ndarray
    state: np.ndarray
    """The observed angles; in the other cells a guess, which becomes the ground state."""
    variance: np.ndarray
    """At T = 1. Empty if it is not wanted."""
    stride: int


class Limits(NamedTuple):
    """When to give up on a window."""

    front: int
    work: float
    """The mean square of the front."""


class _Walk(NamedTuple):
    number: np.ndarray
    """For each cell, its place in `order`, or −1 less its kind."""
    order: np.ndarray
    reach: np.ndarray
    """For each gap of `order`, a place beyond all that it is coupled to."""


class _Stencil(NamedTuple):
    """The 18 cells that a cell may be coupled to, the 4 nearest first and then those along the diagonal bonds."""

    jumps: np.ndarray
    slots: np.ndarray
    """Their places within 5×5 cells."""
    offsets: np.ndarray
    places: np.ndarray
    """The two tables that `stencil_row` needs."""
    rows: np.ndarray
    cells: np.ndarray
    """The last few rows of Q, and whose they are. Most cells have the same as one of their own line of the grid."""


def _stencil(stride: int, lean: int) -> _Stencil:
    bonds = [1, -1, 5, -5, 6 - 2 * lean, 2 * lean - 6]
    slots = 12 + np.array(bonds + sorted({a + b for a in bonds for b in bonds} - {0, *bonds}))
    jumps = (slots // 5 - 2) * stride + slots % 5 - 2
    return _Stencil(
        jumps, slots, np.append(jumps[:6], 0), np.array([*bonds, 0]), np.empty((_KEPT, 25)), np.zeros(_KEPT, np.int64)
    )


@routine
def _mark(region: Region, window: np.ndarray, number: np.ndarray, factor: int) -> None:
    for i in range(window[ROWS]):
        at = window[FIRST] + i * region.stride
        kinds, marks = region.kinds[at:], number[at:]
        for j in range(window[COLS]):
            marks[j] = -1 - factor * kinds[j]


@routine
def _walk(region: Region, window: np.ndarray, jumps: np.ndarray, walk: _Walk, limits: Limits) -> int:
    """Number the gaps of a window. Return their count, or −1 if they pass the limits."""
    number, order, reach = walk.number, walk.order, walk.reach
    head = tail = hole = work = 0
    for i in range(window[ROWS]):
        first = window[FIRST] + i * region.stride
        for seed in range(np.uint64(first), np.uint64(first + window[COLS])):
            if number[seed] == -1 - WANTED:
                order[tail], number[seed], tail, hole = seed, tail, tail + 1, 0
                while head < tail:
                    at = order[np.uint64(head)]
                    for k in range(window[COUPLED]):
                        there = np.uint64(at + jumps[k])
                        new = number[there] < -1
                        order[np.uint64(tail)] = there
                        number[there] += new * (tail - number[there])
                        tail += new
                    reach[np.uint64(head)], front = tail, tail - head
                    head, hole, work = head + 1, hole + front + 2 * SIDE, work + front * front
                    if front > limits.front or hole > (_ROOM - _PIECE) * BLOCK or region.kinds[at] == FORBIDDEN:
                        return -1
    return tail if work <= limits.work * tail else -1


@helper
def _row(planes: np.ndarray, at: int, form: _Stencil) -> np.uint64:
    """Which of the kept rows is this cell's."""
    slot = np.uint64(np.uint32(at) // np.uint32(form.offsets[2]) & (_KEPT - 1))
    if not (form.cells[slot] and are_alike(planes, at, form.cells[slot], form.offsets)):
        stencil_row(planes, at, form.offsets, form.places, form.rows[slot])
        form.cells[slot] = at
    return slot


@routine
def _assemble(region: Region, form: _Stencil, walk: _Walk, first: int, last: int, matrix: skyline.Skyline) -> int:
    """Write Q and the forces for the gaps from `first` to `last`; return the rows of blocks."""
    blocks, starts, state = matrix.blocks, matrix.starts, region.state
    rows = (last - first + SIDE - 1) // SIDE
    for row in range(rows):
        top = first + row * SIDE
        starts[row + 1] = starts[row] + BLOCK * ((walk.reach[min(top + SIDE, last) - 1] - top + SIDE - 1) // SIDE)
        for at in range(starts[row], starts[row + 1], BLOCK):
            store(blocks, at, zero_block())
        for i in range(SIDE):
            own, diagonal, force = starts[row] + i * SIDE, 1.0, 0.0
            if top + i < last:
                cell = np.int64(walk.order[top + i])
                stencil = form.rows[_row(region.planes, cell, form)]
                here, pin = np.float64(state[cell]), region.planes[PIN, cell]
                diagonal, force = stencil[12] + pin, -pin * here
                for k in range(18):
                    there, entry = np.uint64(cell + form.jumps[k]), stencil[np.uint64(form.slots[k])]
                    force += entry * (here - state[there])
                    col = walk.number[there] - top
                    blocks[np.uint64((own + (col >> 3) * BLOCK + (col & 7)) * ((col >= 0) & (entry != 0)))] = entry
            blocks[own + i], matrix.x[row * SIDE + i] = diagonal, force
    return rows


@kernel
def _solve(
    region: Region,
    windows: np.ndarray,
    forms: tuple,
    walk: _Walk,
    matrix: skyline.Skyline,
    limits: Limits,
    solved: np.ndarray,
) -> None:
    for w in range(len(windows)):
        window, form = windows[w], forms[windows[w, LEAN]]
        _mark(region, window, walk.number, np.int64(1))
        count, first = _walk(region, window, form.jumps, walk, limits), 0
        solved[w] = count >= 0
        for last in range(1, count + 1):
            if last == count or (walk.reach[last - 1] == last and last - first >= _PIECE):
                rows = _assemble(region, form, walk, np.int64(first), last, matrix)
                skyline.solve(matrix, rows)
                for n in range(last - first):
                    region.state[walk.order[first + n]] += matrix.x[n]
                if region.variance.size:
                    skyline.invert(matrix, rows)
                    for n in range(last - first):
                        at, found = walk.order[first + n], matrix.blocks[matrix.starts[n >> 3] + (n & 7) * (SIDE + 1)]
                        region.variance[at] = max(region.variance[at], np.float32(found))
                first = last
        _mark(region, window, walk.number, np.int64(0))


def solve(region: Region, windows: np.ndarray, limits: Limits) -> np.ndarray:
    """Solve each window in turn, with the gaps outside it held as they are. Say which kept within the limits.

    A cell in several windows keeps its largest variance, since holding gaps fixed can only lower it.
    """
    most = int((windows[:, ROWS] * windows[:, COLS]).max()) + SIDE
    walk = _Walk(np.full(region.state.size, -1, np.int32), np.empty(most, np.uint32), np.empty(most, np.int32))
    starts = np.empty(most // SIDE + 2, np.int64)
    starts[0] = BLOCK  # the first block takes the entries that have no place
    length = limits.front // SIDE + 3
    blocks, spare = (
        trimmed(np.empty(n * BLOCK + SPAN)) for n in (min(starts.size, 2 * _ROOM // length) * length, length)
    )
    forms, solved = (_stencil(region.stride, 0), _stencil(region.stride, 1)), np.empty(len(windows), bool)
    _solve(region, windows, forms, walk, skyline.Skyline(blocks, starts, np.empty(most), spare), limits, solved)
    return solved
