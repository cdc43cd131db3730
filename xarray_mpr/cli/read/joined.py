"""The arrays of many files as one, read only where it is indexed."""

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..places import GDAL_ERRORS
from ..regions import Region


class Piece(NamedTuple):
    file: str
    array: Any
    """Reads a region, when indexed with slices."""
    dates: int


class _Joined(BackendArray):
    """Pieces end to end along an axis. Those that lack the axis are repeated for each of their dates."""

    def __init__(self, pieces: Sequence[Piece], shape: tuple[int, ...], axis: int, dtype: np.dtype) -> None:
        self._pieces, self._axis, self.shape, self.dtype = pieces, axis, shape, dtype
        self._edges = [0, *accumulate(piece.dates for piece in pieces)]

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._select)

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        spans = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        ranges = [each if isinstance(each, range) else range(each, each + 1) for each in spans]
        block = self._read(tuple(slice(each.start, max(each.start, each.stop)) for each in ranges))
        return block[tuple(slice(None, None, each.step) if isinstance(each, range) else 0 for each in spans)]

    def _read(self, region: Region) -> np.ndarray:
        out, axis = np.empty([part.stop - part.start for part in region], self.dtype), self._axis
        before, wanted, after = region[:axis], region[axis], region[axis + 1 :]
        for k in range(bisect_right(self._edges, wanted.start) - 1, bisect_right(self._edges, wanted.stop - 1)):
            piece, start = self._pieces[k], self._edges[k]
            low, high = max(wanted.start, start), min(wanted.stop, start + piece.dates)
            has_axis = len(piece.array.shape) == len(region)
            try:
                block = np.asarray(piece.array[(*before, *[slice(low - start, high - start)] * has_axis, *after)])
            except (OSError, RuntimeError, *GDAL_ERRORS) as error:
                raise OSError(f"{piece.file} is damaged: {error.__cause__ or error}") from None
            place = (*[slice(None)] * axis, slice(low - wanted.start, high - wanted.start))
            out[place] = block if has_axis else np.expand_dims(block, axis)
        return out


def joined(pieces: Sequence[Piece], dims: Sequence[Hashable], dim: Hashable) -> xr.Variable:
    """The pieces along `dim`, which is one of the result's `dims`."""
    axis, shape = dims.index(dim), list(pieces[0].array.shape)
    shape[axis : axis + (len(shape) == len(dims))] = [sum(piece.dates for piece in pieces)]
    dtype = np.result_type(*{piece.array.dtype for piece in pieces})
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Joined(pieces, tuple(shape), axis, dtype)))
