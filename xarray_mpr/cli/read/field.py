"""One variable, or the bands of a raster, as it is stored and as the values to fill."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from ...frame.conventions.storage import Storage, as_codes
from ...frame.inputs.sizes import check_shape
from ..regions import regions

_SIDE = 1024
_CHUNK_CELLS = 2**20


class Field(NamedTuple):
    name: str
    """How the summary names it."""
    values: xr.DataArray
    """Lazy floats, with NaN in every gap."""
    stored: Any
    """Reads a region of the numbers in the file, when indexed with slices."""
    storages: tuple[Storage, ...]
    """One for each band of a raster; one in all for a variable or a series; none if its files differ."""
    compressed: bool


def check_size(name: str, sizes: Mapping[Hashable, int], dims: tuple[Hashable, ...]) -> None:
    """Refuse what a header claims, before anything is laid out for it."""
    check_shape(name, sizes, dims, math.prod(sizes.values()) // _CHUNK_CELLS + 1)


def chunks_for(sizes: Mapping[Hashable, int], dims: tuple[Hashable, ...], dtype: np.dtype) -> dict[Hashable, Any]:
    """Chunks of whole tiles, and as many slices as make a few megabytes."""
    if not all(sizes.values()):
        return dict.fromkeys(sizes, -1)
    wanted = tuple("auto" if dim not in dims else _SIDE if size > 1.5 * _SIDE else -1 for dim, size in sizes.items())
    chunks = dask.array.core.normalize_chunks(wanted, tuple(sizes.values()), limit=2**22, dtype=dtype)
    return dict(zip(sizes, chunks, strict=True))


def same_storage(first: Storage, second: Storage) -> bool:
    plain = [each._replace(codes=each.codes.tobytes()) for each in (first, second)]  # type: ignore[arg-type]
    return plain[0] == plain[1]


def with_nodata(storage: Storage, nodata: float | None, stored: Any) -> Storage:
    """Add the code that --nodata names: a stored number, or if none is stored, the one that unpacks to it."""
    if nodata is None or not storage.is_packed or not storage.scale or not math.isfinite(nodata):
        return storage.with_codes(nodata)
    for code in as_codes([nodata], storage.held):
        if any((storage.numbers(stored[region]) == code).any() for region in regions(stored.shape)):
            return storage.with_codes(nodata)
    packed = (nodata - storage.offset) / storage.scale
    if storage.held.kind == "f":
        return storage.with_codes(packed)
    return storage.with_codes(round(packed)) if abs(packed - round(packed)) < 0.01 else storage
