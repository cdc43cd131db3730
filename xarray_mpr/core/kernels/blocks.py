"""Blocks of 8 × 8 doubles as vectors, and their products, from which the direct solver is built.

A block is stored row by row. A single row is a vector too, and multiplies like a block with one row.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .vectors import VectorType, address, loader, shuffle, spread

SIDE = 8
ENTRIES = SIDE * SIDE

load_row, load_block = loader(SIDE), loader(ENTRIES)

_ROW = VectorType(types.float64, SIDE)


def _rows(builder: Any, block: Any) -> list[Any]:
    return [shuffle(builder, block, block, range(at, at + SIDE)) for at in range(0, block.type.count, SIDE)]


def _joined(builder: Any, rows: list[Any]) -> Any:
    while len(rows) > 1:
        rows = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _multiplier(down: int, across: int) -> Any:
    @intrinsic
    def add(typing: Any, array: Any, index: Any, right: Any, start: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, sums = address(context, builder, signature, args), _rows(builder, args[3])
            for k, row in enumerate(_rows(builder, args[2])):
                for i, before in enumerate(sums):
                    factor = builder.load(builder.gep(left, [ir.IntType(64)(i * down + k * across)]))
                    term = builder.fmul(spread(context, builder, factor, types.float64, _ROW), row, flags=["contract"])
                    sums[i] = builder.fadd(before, term, flags=["contract"])
            return _joined(builder, sums)

        return start(array, index, right, start), lower

    return add


add_product = _multiplier(SIDE, 1)
"""`add_product(array, index, B, C)` is AB + C, for the A that lies at `index`."""
add_transposed_product = _multiplier(1, SIDE)
"""Likewise AᵀB + C."""


@intrinsic
def transposed(typing: Any, block: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _rows(builder, args[0])
        for bit in (1, 2, 4):  # swap the off-diagonal quarters of ever larger squares
            upper = [k + (SIDE - bit) * bool(k & bit) for k in range(SIDE)]
            lower = [k + bit for k in upper]
            rows = [shuffle(builder, rows[i & ~bit], rows[i | bit], lower if i & bit else upper) for i in range(SIDE)]
        return _joined(builder, rows)

    return block(block), lower


@intrinsic
def zero_block(typing: Any) -> Any:
    return VectorType(types.float64, ENTRIES)(), lambda *_: ir.Constant(ir.VectorType(ir.DoubleType(), ENTRIES), None)
