"""Computes a lazy result once, block by block, into whatever takes blocks.

NetCDF and GDAL allow one writer at a time, and a compressed block should be written once. So their
blocks wait in a folder, and one process then makes the file.
"""

import tempfile
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, product
from pathlib import Path
from shutil import rmtree
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.task_spec import Task

from ...frame.writing import FLAG_MEANINGS
from ..regions import Region, region_of

Run = Callable[[Sequence[Any], str], Sequence[np.ndarray]]
"""Computes some dask arrays together, and shows the progress under a title."""


class Spool:
    """An array on disk. It is written in the chunks of `like`, a file to each, and read in any region."""

    def __init__(self, scratch: Path, like: Any) -> None:
        self._folder, self.shape, self.dtype = Path(tempfile.mkdtemp(dir=scratch)), like.shape, like.dtype
        self._edges = [[0, *accumulate(sizes)] for sizes in like.chunks]

    def _file(self, corner: Sequence[int]) -> Path:
        return self._folder / f"block{'-'.join(map(str, corner))}.npy"

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        np.save(self._file([part.start for part in region]), block)

    def __getitem__(self, region: Region) -> np.ndarray:
        out = np.empty([part.stop - part.start for part in region], self.dtype)
        starts = [
            edges[bisect_right(edges, part.start) - 1 : bisect_right(edges, part.stop - 1)]
            for edges, part in zip(self._edges, region, strict=True)
        ]
        for corner in product(*starts):
            block = np.load(self._file(corner), mmap_mode="r")
            within, place = [], []
            for part, start, size in zip(region, corner, block.shape, strict=True):
                low, high = max(part.start, start), min(part.stop, start + size)
                within.append(slice(low - start, high - start))
                place.append(slice(low - part.start, high - part.start))
            out[tuple(place)] = block[tuple(within)]
        return out

    def discard(self) -> None:
        rmtree(self._folder, ignore_errors=True)


class Delivery(NamedTuple):
    array: Any
    sink: Any
    """Takes `sink[region] = block`."""


class Delivered(NamedTuple):
    counts: np.ndarray
    """The cells with each value, for each array of flags."""
    digests: np.ndarray


_COLUMNS = len(FLAG_MEANINGS)


def _row(function: Callable[..., Any], rank: int, *args: Any, **arguments: Any) -> np.ndarray:
    row, found = np.zeros(_COLUMNS, np.int64), function(*args, **arguments)
    row[: len(found)] = found
    return row.reshape((1,) * rank + (-1,))


def _tallied(*blocks: np.ndarray, function: Callable[..., Any], block_info: Any = None) -> np.ndarray:
    return _row(function, blocks[0].ndim, *blocks, block_info=block_info)


def tally(function: Callable[..., Any], *arrays: Any) -> Any:
    """The sum of the few whole numbers that `function` gives for each block of the arrays."""
    rank = arrays[0].ndim
    layout = {"new_axis": rank, "chunks": (1,) * rank + (_COLUMNS,), "meta": np.empty((0,) * (rank + 1), np.int64)}
    name = f"mpr-tally-{uuid4().hex}"
    return dask.array.map_blocks(_tallied, *arrays, function=function, name=name, **layout).sum(tuple(range(rank)))


def tally_regions(function: Callable[[Region], Any], shape: Sequence[int], sides: Sequence[int]) -> Any:
    """The same for regions of these `sides`."""
    name, every = f"mpr-tally-{uuid4().hex}", slices_from_chunks(normalize_chunks(tuple(sides), tuple(shape)))
    graph = {(name, k, 0): Task((name, k, 0), partial(_row, function, 1), region) for k, region in enumerate(every)}
    return dask.array.Array(graph, name, ((1,) * len(every), (_COLUMNS,)), meta=np.empty((0, 0), np.int64)).sum(0)


def _put(sink: Any, block: np.ndarray, block_info: Any) -> tuple[()]:
    if block.size:
        sink[region_of(block_info)] = block
    return ()


def _count(flag: np.ndarray, block_info: Any) -> np.ndarray:
    return np.bincount(flag.ravel())


def deliver(deliveries: Sequence[Delivery], flags: Sequence[Any], run: Run, digests: Sequence[Any] = ()) -> Delivered:
    """Write each array to its sink, and compute the counts of the `flags` and the `digests` on the way."""
    rows = [*(tally(_count, dask.array.asarray(flag)) for flag in flags), *digests]
    found = np.array(run(rows + [tally(partial(_put, each.sink), each.array) for each in deliveries], "Filling"))
    return Delivered(found[: len(flags)], found[len(flags) : len(rows)])
