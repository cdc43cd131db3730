"""Computes a lazy result once, block by block, into whatever takes blocks.

NetCDF and GDAL allow one writer at a time, and a compressed block should be written once. So their
blocks wait in a folder, and one process then makes the file.
"""

import tempfile
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate, product
from pathlib import Path
from shutil import rmtree
from typing import Any, NamedTuple

import dask.array
import numpy as np

from ...frame.writing import FLAG_MEANINGS
from ..regions import Region

Run = Callable[[Any], Any]
"""Computes a dask collection."""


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


def region_of(block_info: Any) -> Region:
    return tuple(slice(*ends) for ends in block_info[0]["array-location"])


def _put(block: np.ndarray, sink: Any, block_info: Any = None) -> np.ndarray:
    sink[region_of(block_info)] = block
    return np.zeros((1,) * block.ndim + (len(FLAG_MEANINGS),), np.int64)


def _count(flag: np.ndarray) -> np.ndarray:
    return np.bincount(flag.ravel(), minlength=len(FLAG_MEANINGS)).reshape((1,) * flag.ndim + (-1,))


def _summed(function: Callable[..., np.ndarray], array: Any, **arguments: Any) -> Any:
    layout = {"new_axis": array.ndim, "chunks": (1,) * array.ndim + (len(FLAG_MEANINGS),)}
    each = dask.array.map_blocks(
        function, array, meta=np.empty((0,) * (array.ndim + 1), np.int64), **layout, **arguments
    )
    return each.sum(tuple(range(array.ndim)))


def deliver(deliveries: Sequence[Delivery], flags: Sequence[Any], run: Run) -> np.ndarray:
    """Write each array to its sink, and return the count of each value in each of the `flags`."""
    rows = [_summed(_count, dask.array.asarray(flag)) for flag in flags]
    rows += [_summed(_put, each.array, sink=each.sink) for each in deliveries if each.array.size]
    return run(dask.array.stack(rows))[: len(flags)]
