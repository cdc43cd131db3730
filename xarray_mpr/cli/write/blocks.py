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
from dask.array.core import slices_from_chunks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ...frame.writing import FLAG_MEANINGS
from ..regions import Region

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
        try:
            np.save(self._file([part.start for part in region]), block)
        except OSError as error:  # NumPy says only how many bytes it wrote
            raise OSError(error.strerror or "the disk is full. Make room, or write elsewhere.") from None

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
_SUMMED_AT_ONCE = 16


def _row(function: Callable[..., Any], *args: Any) -> np.ndarray:
    row, found = np.zeros(_COLUMNS, np.int64), function(*args)
    row[: len(found)] = found
    return row


def _add(*rows: np.ndarray) -> np.ndarray:
    return np.sum(rows, axis=0)


def tally(function: Callable[..., Any], chunks: Any, *arrays: Any) -> Any:
    """The sum over the `chunks` of the few whole numbers that `function(region, *blocks)` gives for each."""
    name, row, graph = f"mpr-tally-{uuid4().hex}", partial(_row, function), dict[Any, Task]()

    def add(work: Callable[..., Any], *args: Any, last: bool = False) -> TaskRef:
        key = (name, 0) if last else (f"part-{name}", len(graph))
        graph[key] = Task(key, work, *args)
        return TaskRef(key)

    places = zip(np.ndindex(*map(len, chunks)), slices_from_chunks(chunks), strict=True)
    rows = [add(row, region, *(TaskRef((array.name, *at)) for array in arrays)) for at, region in places]
    while len(rows) > _SUMMED_AT_ONCE:
        rows = [add(_add, *rows[k : k + _SUMMED_AT_ONCE]) for k in range(0, len(rows), _SUMMED_AT_ONCE)]
    add(_add, *rows, last=True)
    layers = HighLevelGraph.from_collections(name, graph, arrays)
    return dask.array.Array(layers, name, ((_COLUMNS,),), meta=np.empty(0, np.int64))


def _put(sink: Any, region: Region, block: np.ndarray) -> tuple[()]:
    if block.size:
        sink[region] = block
    return ()


def _count(region: Region, flag: np.ndarray) -> np.ndarray:
    return np.bincount(flag.ravel())


def deliver(deliveries: Sequence[Delivery], flags: Sequence[Any], run: Run, digests: Sequence[Any] = ()) -> Delivered:
    """Write each array to its sink, and compute the counts of the `flags` and the `digests` on the way."""
    rows = [*(tally(_count, flag.chunks, flag) for flag in map(dask.array.asarray, flags)), *digests]
    found = np.array(
        run(rows + [tally(partial(_put, each.sink), each.array.chunks, each.array) for each in deliveries], "Filling")
    )
    return Delivered(found[: len(flags)], found[len(flags) : len(rows)])
