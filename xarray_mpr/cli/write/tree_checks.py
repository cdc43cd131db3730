"""Reads a NetCDF file or a Zarr store back, as the command reads any input, and compares it with what was meant."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks

from ...frame.conventions.crs import crs_in_attrs, grid_mapping
from ...frame.conventions.storage import Storage, read_storage
from ...frame.inputs.dims import is_position
from ...frame.trees import join_path
from ..formats import Kind
from ..read.containers import open_groups
from ..read.groups import Groups
from ..read.timestamps import holds_dates, iso_dates
from ..regions import Region, region_shape, regions
from .blocks import Run, tally
from .digests import digest
from .layers import Filled, Layer

_CRS_ATTRS = ("crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform", "gcps")


def _meant(region: Region, numbers: np.ndarray, gaps: np.ndarray | None = None) -> np.ndarray:
    return digest(numbers, numbers != numbers if gaps is None else gaps, region)


def meant_digest(layer: Layer, array: Any) -> Any:
    """Lazy, to be computed as the `array` of the layer is written."""
    return tally(_meant, array.chunks, array, *([] if layer.gaps is None else [layer.gaps.rechunk(array.chunks)]))


def _found(stored: xr.Variable, storage: Storage, dtype: np.dtype, region: Region) -> np.ndarray:
    numbers = stored[region].values
    gaps, cast = storage.missing(numbers) | (numbers != numbers), numbers.astype(dtype, copy=False)
    changed = numbers.dtype != dtype and ((cast != numbers) & ~gaps).any()  # a byte of 200 may come back as -56
    return digest(cast + dtype.type(1) if changed else cast, gaps, region)


def _same_values(first: xr.Variable, second: xr.Variable) -> bool:
    if first.shape != second.shape:
        return False
    if first.ndim == 1 and holds_dates(first.values) and holds_dates(second.values):
        return iso_dates(first.values) == iso_dates(second.values)
    return all(np.array_equal(first[at], second[at], first.dtype.kind == "f") for at in regions(first.shape))


def _crs_said(da: xr.DataArray) -> list[str]:
    mapping = grid_mapping(da)
    return [str(crs_in_attrs(da.attrs))] if mapping is None else [str(da[mapping].attrs.get(key)) for key in _CRS_ATTRS]


def _misplaced(filled: Filled, output: Groups) -> Iterator[str]:
    meant, found = filled.field.values, output.stored(filled.group, filled.parts["mean"].name or "mean")
    for name, coord in meant.coords.items():
        places = coord.ndim and coord.dtype.kind in "iufMO" and (name in meant.dims or is_position(coord))
        if places and not (name in found.coords and _same_values(coord.variable, found[name].variable)):
            yield f"the coordinate {name} has changed"
    if _crs_said(meant) != _crs_said(found):
        yield f"the CRS of {found.name} has changed"


def _misread(layers: Sequence[Layer], digests: np.ndarray, output: Groups, run: Run) -> Iterator[str]:
    tallies = []
    for layer in layers:
        da, name = output.stored(layer.group, layer.name), join_path(layer.group, layer.name)
        storage, said = read_storage(da), output.raw[layer.group][layer.name].encoding
        if da.shape != layer.variable.shape:
            yield f"{name} has the shape {da.shape}, not {layer.variable.shape}"
        if not np.allclose((storage.scale, storage.offset), layer.packing, 1e-6, 0):
            yield f"{name} has another scale or offset"
        chunks = region_shape(da.shape, said.get("chunks") or said.get("chunksizes"))
        read = partial(_found, da.variable, storage, layer.variable.dtype.newbyteorder("="))
        tallies.append(tally(read, normalize_chunks(tuple(chunks), da.shape)))
    for layer, meant, found in zip(layers, digests, run(tallies, "Checking"), strict=True):
        if found[1] != meant[1]:
            yield f"{join_path(layer.group, layer.name)} has {found[1]:,} gaps, not {meant[1]:,}"
        elif found[0] != meant[0]:
            yield f"{join_path(layer.group, layer.name)} has other values"


def check_tree(
    path: str, kind: Kind, results: Sequence[Filled], layers: Sequence[Layer], digests: np.ndarray, run: Run
) -> None:
    output = open_groups(path, "the output", kind)
    try:
        fault = next(_misread(layers, digests, output, run), None)
        fault = fault or next((each for filled in results for each in _misplaced(filled, output)), None)
    finally:
        output.close()
    if fault is not None:
        raise OSError(
            f"it does not read back as it was meant: {fault}. "
            "If the disk is not full, write another format, or leave --keep-type out."
        )
