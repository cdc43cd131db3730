"""Cuts an array into regions that fit in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import dask.array
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.base import tokenize
from dask.task_spec import Task

Region = tuple[slice, ...]

_CELLS = 2**21


def region_shape(shape: Sequence[int], unit: Sequence[int] | None = None) -> list[int]:
    """A few million cells, in whole blocks of the shape `unit`."""
    sides = [1] * len(shape) if unit is None else [max(min(pair), 1) for pair in zip(unit, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        sides[axis] = max(min(sides[axis] * max(_CELLS // math.prod(sides), 1), shape[axis]), 1)
    return sides


def regions(shape: Sequence[int], unit: Sequence[int] | None = None) -> Iterator[Region]:
    """Regions of that shape that cover the array."""
    cuts = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, region_shape(shape, unit), strict=True)
    ]
    return product(*cuts)


def region_of(block_info: Any) -> Region:
    """Where the block of a `map_blocks` lies."""
    return tuple(slice(*ends) for ends in block_info[0]["array-location"])


def lazily(read: Callable[[Region], np.ndarray], shape: Sequence[int], chunks: Any, dtype: Any) -> Any:
    """A dask array of what `read` gives for each chunk."""
    chunks, name = normalize_chunks(chunks, shape), f"mpr-read-{tokenize(read, shape, chunks)}"
    keys = product([name], *(range(len(sizes)) for sizes in chunks))
    graph = {key: Task(key, read, region) for key, region in zip(keys, slices_from_chunks(chunks), strict=True)}
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), dtype))
