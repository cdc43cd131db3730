"""The variables that a fill adds to a NetCDF file or a Zarr store, or replaces in it."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...frame.conventions.crs import crs_in_attrs, grid_mapping
from ...frame.conventions.storage import NODATA_ATTRS, Storage, read_storage
from ...frame.writing import is_stale
from ..read.field import Field
from ..read.groups import Groups
from .packing import packed

_LINKS = ("coordinates", "grid_mapping", "cell_measures", "_CRS")


class Filled(NamedTuple):
    field: Field
    group: str
    dims: tuple[Hashable, ...]
    parts: dict[str, xr.DataArray]
    """The lazy result under the names that `fill` gives. Each array has the name that it gets in the output."""
    record: dict[str, Any]
    """The attributes that say how it was made."""


class Layer(NamedTuple):
    """A variable as it will be stored."""

    group: str
    name: str
    variable: xr.Variable
    like: str | None
    """The input's variable whose chunks and compression it takes."""
    compressed: bool
    gaps: Any = None
    """The cells that must read as missing, if those are not just the NaNs."""
    packing: tuple[float, float] = (1, 0)


def _layer(filled: Filled, da: xr.DataArray, data: Any, attrs: dict[Any, Any]) -> Layer:
    like = str(filled.parts["mean"].name) if da.ndim >= filled.field.values.ndim else None
    return Layer(filled.group, str(da.name), xr.Variable(da.dims, data, attrs), like, filled.field.compressed)


def _as_computed(filled: Filled, da: xr.DataArray, attrs: dict[Any, Any]) -> Layer:
    data = da.data.astype("f4") if da.dtype == "f2" else da.data
    return _layer(filled, da, data, attrs | ({"_FillValue": data.dtype.type(np.nan)} if da.dtype.kind == "f" else {}))


def _kept(filled: Filled, attrs: dict[Any, Any], known: list[Storage], dtype: np.dtype) -> Layer:
    mean, storage = filled.parts["mean"], filled.field.storages[0]
    numbers = packed(filled.field, mean, known, has_mask=False)
    can_mark = known[0].codes.size or storage.held.kind == "f"
    gaps = np.isnan(mean.data) if can_mark else numbers.map_blocks(known[0].invalid, dtype=bool)
    layer = _layer(filled, mean, numbers.astype(dtype.newbyteorder("=")), attrs)
    return layer._replace(gaps=gaps, packing=(storage.scale, storage.offset))


def _new_labels(filled: Filled) -> list[Layer]:
    """The coordinates of the realizations and the quantiles."""
    found = {dim: da[dim] for da in filled.parts.values() for dim in da.dims if dim not in filled.field.values.dims}
    return [Layer(filled.group, str(dim), da.variable.to_base_variable(), None, False) for dim, da in found.items()]


def _placing(da: xr.DataArray) -> dict[str, str]:
    """The attribute by which readers will find a CRS that the input gives in some other way."""
    mapping, crs = grid_mapping(da), crs_in_attrs(da.attrs)
    return {"grid_mapping": mapping} if mapping else {"crs": crs} if crs and "crs" not in da.attrs else {}


def layers_of_variable(filled: Filled, source: Groups, keep_type: bool, nodata: float | None) -> list[Layer]:
    """The variable with its own attributes, and the rest of the result linked to its coordinates."""
    mean = filled.parts["mean"]
    raw = source.raw[filled.group].variables[mean.name]
    added = [str(filled.parts[part].name) for part in ("std", "flag") if part in filled.parts]
    linked = " ".join(dict.fromkeys([*str(raw.attrs.get("ancillary_variables", "")).split(), *added]))
    links = _placing(filled.field.values) | {name: raw.attrs[name] for name in _LINKS if name in raw.attrs}
    new = {**links, "ancillary_variables": linked, **filled.record}
    if keep_type:
        stored = source.stored(filled.group, mean.name)
        attrs = {name: value for name, value in raw.attrs.items() if not str(name).startswith(("mpr_", "STATISTICS_"))}
        known = read_storage(stored)
        extra = [code for code in filled.field.storages[0].codes if code not in known.codes]
        if nodata is not None and extra and not set(NODATA_ATTRS[:2]) & set(attrs):
            attrs["missing_value"] = np.array(extra[0]).astype(raw.dtype.newbyteorder("="))[()]
            known = known._replace(codes=np.r_[extra, known.codes].astype(known.held))
        layers = [_kept(filled, attrs | new, [known], raw.dtype)]
    else:
        gone = {"flag_values", "flag_meanings"} - set(filled.field.values.attrs)
        attrs = {name: value for name, value in raw.attrs.items() if not is_stale(name) and name not in gone}
        layers = [_as_computed(filled, mean, attrs | new)]
    layers += [_as_computed(filled, da, da.attrs | links) for part, da in filled.parts.items() if part != "mean"]
    return layers + _new_labels(filled)


def _packing_attrs(field: Field) -> tuple[dict[str, Any], list[Storage]]:
    first = field.storages[0]
    if any((each.scale, each.offset) != (first.scale, first.offset) for each in field.storages):
        raise ValueError(
            f"The bands of {field.name} differ in scale or offset, and a variable has only one of each. "
            "Leave --keep-type out, or fill one --band at a time."
        )
    attrs: dict[str, Any] = {"_FillValue": first.codes[0]} if first.codes.size else {}
    if first.is_packed:
        attrs |= {"scale_factor": float(first.scale), "add_offset": float(first.offset)}
    return attrs, [Storage(first.held, first.codes[:1])] * len(field.storages)


def layers_of_raster(filled: Filled, keep_type: bool) -> list[Layer]:
    """The whole result of `fill`, linked to the raster's coordinates."""
    layers, mapping = [], grid_mapping(filled.field.values)
    for part, da in filled.parts.items():
        attrs = da.attrs | (filled.record if part == "mean" else {})
        named = [str(name) for name in da.coords if name not in da.dims and name != mapping]
        attrs |= {"coordinates": " ".join(named)} if named else {}
        attrs |= {"grid_mapping": mapping} if mapping and part != "reduced_temperature" else {}
        if part == "mean" and keep_type:
            packing, known = _packing_attrs(filled.field)
            layers.append(_kept(filled, attrs | packing, known, known[0].held))
        else:
            layers.append(_as_computed(filled, da, attrs))
    return layers + _new_labels(filled)
