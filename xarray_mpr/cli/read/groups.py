"""The groups of a NetCDF or HDF5 file, or of a Zarr store."""

import posixpath
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ...frame.conventions.classes import declares_classes
from ...frame.conventions.crs import crs_in_attrs, defines_crs, grid_mapping, listed_mappings
from ...frame.conventions.storage import Storage, float_type, read_storage
from ...frame.inputs.dims import find_dims, grid_positions
from ...frame.inputs.reading import check_fillable, decode
from ...frame.trees import join_path
from ...frame.writing import is_stale
from ..formats import Kind
from .decoding import decoded
from .field import Field, check_size, chunks_for, with_nodata
from .handles import open_netcdf

_COMPRESSORS = ("zlib", "szip", "zstd", "bzip2", "blosc", "compressors", "compressor")


def _linked(attrs: dict[Any, Any]) -> list[str]:
    """The names of the variables that describe this one."""
    mappings = listed_mappings(attrs.get("grid_mapping"))
    words = " ".join(str(attrs.get(name, "")) for name in ("coordinates", "cell_measures", "formula_terms")).split()
    return [*mappings, *(name for names in mappings.values() for name in names), *(w for w in words if w[-1] != ":")]


def is_compressed(variable: xr.Variable) -> bool:
    return any(variable.encoding.get(key) for key in _COMPRESSORS)


def _is_quantity(variable: xr.Variable) -> bool:
    is_enum = "enum" in (getattr(variable.encoding.get("dtype"), "metadata", None) or {})
    return " since " not in str(variable.attrs.get("units")) and not is_enum


def _xarray_type(da: xr.DataArray) -> np.dtype:
    """The type in which xarray unpacks a variable, so that observed values read the same before and after."""
    packing = {name: da.attrs[name] for name in ("scale_factor", "add_offset") if name in da.attrs}
    with suppress(ValueError, TypeError):
        dtype = xr.decode_cf(xr.Dataset({"v": ("x", np.zeros(1, da.dtype), packing)}))["v"].dtype
        if dtype.kind == "f":
            return dtype.newbyteorder("=")
    return float_type(da.dtype)


class Groups:
    """`raw` holds each group as it is stored. In `views`, the variables have all their coordinates, decoded."""

    def __init__(
        self, raw: dict[str, xr.Dataset], path: str, name: str, kind: Kind, dimensions: frozenset[str]
    ) -> None:
        self.raw, self.path, self.name, self.kind = raw, path, name, kind
        self.dimensions = dimensions
        """Those of a NetCDF file, with any that no variable uses."""
        self.views = {group: self._view(group) for group in self.raw}

    def close(self) -> None:
        for ds in self.raw.values():
            ds.close()

    @property
    def is_plain_hdf5(self) -> bool:
        """Whether NetCDF's library had to invent dimensions. Then it may skip other things without a word."""
        if self.kind != "netcdf" or not any("phony_dim" in str(dim) for ds in self.raw.values() for dim in ds.dims):
            return False
        with open_netcdf(self.path) as file:
            return not hasattr(file, "_NCProperties")

    def _upward(self, group: str) -> Iterator[xr.Dataset]:
        yield from [self.raw[group]] if group in self.raw else []
        yield from self._upward(posixpath.dirname(group)) if group != "/" else []

    def _find(self, group: str, reference: str) -> xr.Variable | None:
        """CF's search: a path as it stands, and a bare name in the group and then upward."""
        folder, name = posixpath.split(reference)
        places = self._upward(posixpath.normpath(posixpath.join(group, folder)))
        return next((ds.variables[name] for ds in places if name in ds.variables), None)

    def _view(self, group: str) -> xr.Dataset:
        raw = self.raw[group]
        references = [*map(str, raw.dims), *_linked(raw.attrs), *map(str, grid_positions(raw))]
        references += [name for variable in raw.variables.values() for name in _linked(variable.attrs)]
        references += [
            str(name) for ds in self._upward(group) for name in ds.variables if defines_crs(ds.variables[name])
        ]
        coords = {}
        for reference in dict.fromkeys(references):
            found, name = self._find(group, reference), posixpath.basename(reference)
            fits = found is not None and (
                defines_crs(found) or all(raw.sizes.get(dim) == size for dim, size in found.sizes.items())
            )
            if (
                found is not None
                and fits
                and name not in coords
                and (name not in raw.dims or found.dims == (name,) or defines_crs(found))
            ):
                coords[name] = decoded(name, found)
        variables = {name: each for name, each in raw.variables.items() if name not in coords and name not in raw.dims}
        others = {name: each for name, each in variables.items() if not _is_quantity(each)}
        return xr.Dataset(
            {name: each for name, each in variables.items() if name not in others}, coords | others, raw.attrs
        )

    def stored(self, group: str, name: Hashable) -> xr.DataArray:
        """A variable's numbers as they are stored, with its coordinates."""
        like = self.views[group][name]
        coords = {key: coord.variable for key, coord in like.coords.items() if key != name}
        variable = self.raw[group].variables.get(name, like.variable).to_base_variable()
        da = xr.DataArray(variable, coords, name=name)
        da.encoding = {"dtype": da.dtype} | ({"chunks": None} if self.kind == "zarr" else {})
        fill = variable.encoding.get("fill_value")
        if "_CRS" in da.attrs and "_FillValue" not in da.attrs and fill:  # GDAL's nodata in Zarr 3
            da.attrs["_FillValue"] = fill
        if grid_mapping(da) is None and crs_in_attrs(da.attrs) is None:
            found = (crs_in_attrs(ds.attrs) for ds in self._upward(group))
            da.attrs |= next(({"crs": crs} for crs in found if crs), {})
        return da

    def storage(self, group: str, name: Hashable, nodata: float | None = None) -> Storage:
        da = self.stored(group, name)
        storage = read_storage(da)
        dtype = _xarray_type(da) if storage.is_packed else float_type(da.dtype)
        return with_nodata(storage._replace(precision=dtype), nodata, da.variable)

    def field(
        self, group: str, name: Hashable, dims: Any = None, nodata: float | None = None, booleans: bool = False
    ) -> Field:
        da = self.stored(group, name)
        if booleans and da.dtype == bool:
            lazy = da.copy(deep=False, data=da.variable.chunk(chunks_for(da.sizes, dims, np.dtype("f4"))).data)
            return Field(join_path(group, name), lazy.astype("f4"), da.variable, (), False)
        check_fillable(da)
        own = find_dims(da, dims)
        check_size(f"variable {name!r}", da.sizes, own)
        storage = self.storage(group, name, nodata)
        dtype = storage.precision
        lazy = da.copy(deep=False, data=da.variable.chunk(chunks_for(da.sizes, own, dtype)).data)
        attrs = {key: value for key, value in da.attrs.items() if not is_stale(key)}
        if not declares_classes(da):  # then they are codes beyond the valid range, and those are gaps
            attrs = {key: value for key, value in attrs.items() if key not in ("flag_values", "flag_meanings")}
        meshes = {
            key: coord.variable.chunk({dim: lazy.chunksizes[dim] for dim in coord.dims})
            for key, coord in da.coords.items()
            if coord.ndim > 1 and coord.dtype.kind in "iuf"
        }
        values = xr.DataArray(decode(lazy, storage, dtype), da.coords, name=name, attrs=attrs).assign_coords(meshes)
        raw = self.raw[group].variables.get(name, da.variable)
        storages = () if raw.encoding.get("mpr_unpacked") else (storage,)
        return Field(join_path(group, name), values, da.variable, storages, is_compressed(raw))
