"""Carries the groups of one format into another, with their numbers as they are stored."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import xarray as xr

from ...frame.conventions.storage import as_codes, numbers_in
from ...frame.writing import storable, storable_name
from ..formats import Kind
from ..read.field import chunks_for
from ..read.groups import is_compressed

_RESERVED = re.compile(
    "NAME|CLASS|(DIMENSION|REFERENCE)_LIST|_ARRAY_DIMENSIONS|_Codecs|_Format|_IsNetcdf4|_NCProperties|"
    r"_SuperblockVersion|_Netcdf4\w+|_nc3_strict|_nczarr_\w+"
)
"""The names of attributes that NetCDF, HDF5 and Zarr keep for themselves."""


def portable(attrs: Mapping[Any, Any], dtype: np.dtype | None = None) -> dict[str, Any]:
    """Attributes that both formats take. A `_FillValue` must be of its variable's type."""
    found = {storable_name(name): storable(value) for name, value in attrs.items() if value is not None}
    found = {f"{name}_" if _RESERVED.fullmatch(name) else name: value for name, value in found.items()}
    for name, value in found.items():
        if isinstance(value, bytes):
            found[name] = value.decode(errors="replace")
        elif isinstance(value, int) and not -(2**63) <= value < 2**64:
            found[name] = str(value)
    fill = numbers_in(found.pop("_FillValue", None))
    if fill and dtype is not None and dtype.kind in "iuf":
        fitting = np.array(fill, dtype) if dtype.kind == "f" and not np.isfinite(fill[0]) else as_codes(fill, dtype)
        found |= {"_FillValue": fitting[0]} if fitting.size else {}
    return found


def _carried(variable: xr.Variable, kind: Kind) -> xr.Variable:
    compress = kind == "netcdf" and is_compressed(variable) and variable.ndim and variable.dtype.kind in "biuf"
    dates = {name: value for name, value in variable.encoding.items() if name in ("units", "calendar")}
    variable = variable.to_base_variable()
    if variable.dtype.kind in "biuf" and variable.size and variable.ndim > 1:
        variable = variable.chunk(chunks_for(variable.sizes, variable.dims[-2:], variable.dtype))
    else:
        variable = variable.compute()
    if variable.dtype.kind == "T":
        variable = variable.copy(data=variable.values.astype(object))
    variable.attrs = portable(variable.attrs, variable.dtype)
    fill = {} if "_FillValue" in variable.attrs else {"_FillValue": None}  # or xarray would add one
    variable.encoding = fill | dates | ({"zlib": True} if compress else {})
    return variable


def translate(groups: Mapping[str, xr.Dataset], skipped: Collection[tuple[str, str]], path: Path, kind: Kind) -> None:
    """Write every variable but the `skipped`, which are given as (group, name)."""
    with dask.config.set(scheduler="threads"):
        for group, ds in groups.items():
            kept = {name: _carried(each, kind) for name, each in ds.variables.items() if (group, name) not in skipped}
            out, place = xr.Dataset(kept, attrs=portable(ds.attrs)), None if group == "/" else group
            if kind == "zarr":
                out.to_zarr(path, mode="a", group=place, consolidated=False)
            else:
                out.to_netcdf(path, mode="a" if place else "w", group=place, engine="netcdf4")
