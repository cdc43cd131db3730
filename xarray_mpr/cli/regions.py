"""Cuts an array into regions that fit in memory."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

Region = tuple[slice, ...]

_CELLS = 2**21


def regions(shape: Sequence[int], unit: Sequence[int] | None = None) -> Iterator[Region]:
    """Regions of a few million cells that cover the array, each of whole blocks of the shape `unit`."""
    sides = [1] * len(shape) if unit is None else [max(min(pair), 1) for pair in zip(unit, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        sides[axis] = max(min(sides[axis] * max(_CELLS // math.prod(sides), 1), shape[axis]), 1)
    cuts = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, sides, strict=True)
    ]
    return product(*cuts)
