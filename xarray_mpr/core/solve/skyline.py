"""Solves Qx = b, and finds the diagonal of Q⁻¹, for a positive definite Q whose rows end near the diagonal.

Q is held in blocks of 8 × 8. Each row of blocks runs from the diagonal to its last one that is not zero,
and never ends before the row above, so elimination fills nothing outside. The cost is the square of the
rows' length for each unknown.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.blocks import (
    ENTRIES,
    SIDE,
    add_product,
    add_transposed_product,
    load_block,
    load_row,
    transposed,
    zero_block,
)
from ..kernels.jit import helper, routine
from ..kernels.vectors import store

_UNIT = np.eye(SIDE)


class Skyline(NamedTuple):
    blocks: np.ndarray
    starts: np.ndarray
    """Where each row of blocks starts among them, and where the last ends."""
    x: np.ndarray
    spare: np.ndarray
    """Room for a row of blocks."""


@helper
def _invert(blocks: np.ndarray, at: int, spare: np.ndarray) -> None:
    """Replace a symmetric block by minus its inverse, with Goodnight's sweep operator."""
    for k in range(SIDE):
        unit, share = load_row(_UNIT, k * SIDE), 1 / blocks[np.uint64(at + k * SIDE + k)]
        others = 1.0 - unit
        pivots = load_row(blocks, at + k * SIDE) * others - unit
        store(spare, 0, pivots)
        store(blocks, at + k * SIDE, unit - unit)
        pivots = pivots * share
        for i in range(SIDE):
            store(blocks, at + i * SIDE, load_row(blocks, at + i * SIDE) * others - spare[i] * pivots)


@routine
def solve(matrix: Skyline, rows: int) -> None:
    """Turn x from b into Q⁻¹b. Each row of blocks [D, E] of the eliminated Q is left as [−D⁻¹, −D⁻¹E]."""
    blocks, starts, x, spare = matrix.blocks, matrix.starts, matrix.x, matrix.spare
    for row in range(rows):
        first, length = starts[row], (starts[row + 1] - starts[row]) // ENTRIES
        _invert(blocks, first, spare)
        for j in range(length - 1, 0, -1):
            own = load_block(blocks, first + j * ENTRIES)
            store(spare, 0, own)
            own = add_product(blocks, first, own, zero_block())
            store(blocks, first + j * ENTRIES, own)
            store(x, (row + j) * SIDE, add_product(x, row * SIDE, own, load_row(x, (row + j) * SIDE)))
            target = starts[row + j]
            for at in range(first + j * ENTRIES, starts[row + 1], ENTRIES):
                store(
                    blocks, target, add_transposed_product(spare, 0, load_block(blocks, at), load_block(blocks, target))
                )
                target += ENTRIES
    for row in range(rows - 1, -1, -1):
        at, none = row * SIDE, 0.0 * load_row(_UNIT, 0)
        found = none - add_product(x, at, load_block(blocks, starts[row]), none)
        for block in range(starts[row] + ENTRIES, starts[row + 1], ENTRIES):
            at += SIDE
            found += add_product(x, at, transposed(load_block(blocks, block)), none)
        store(x, row * SIDE, found)


@routine
def invert(matrix: Skyline, rows: int) -> None:
    """After `solve`, turn the blocks into those of Q⁻¹, by Takahashi's recursion."""
    blocks, starts, spare = matrix.blocks, matrix.starts, matrix.spare
    for row in range(rows - 1, -1, -1):
        first, length = starts[row], (starts[row + 1] - starts[row]) // ENTRIES
        for j in range(1, length):
            store(spare, j * ENTRIES, transposed(load_block(blocks, first + j * ENTRIES)))
        own = 0.0 - load_block(blocks, first)
        for j in range(1, length):
            found, across = zero_block(), starts[row + j] - j * ENTRIES
            for k in range(1, j):
                found = add_transposed_product(
                    blocks, starts[row + k] + (j - k) * ENTRIES, load_block(spare, k * ENTRIES), found
                )
            for k in range(j, length):
                found = add_product(blocks, across + k * ENTRIES, load_block(spare, k * ENTRIES), found)
            store(blocks, first + j * ENTRIES, transposed(found))
            own = add_transposed_product(spare, j * ENTRIES, found, own)
        store(blocks, first, 0.5 * (own + transposed(own)))  # an error that is not symmetric would grow
