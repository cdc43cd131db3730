"""A NetCDF file: a copy of the input, made by NetCDF's own library, with the result's variables in it."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array
import netCDF4
import numpy as np

from ...engine.notes import report
from ...frame.writing import storable_name
from ..read.handles import open_netcdf, walk
from ..regions import Region, regions
from .blocks import Delivery, Spool
from .layers import Layer
from .translation import portable

_CLASSIC_BYTES = 2**31 - 2**20
_WITH_ALL_INTEGERS = ("NETCDF4", "NETCDF3_64BIT_DATA")


def _raw(variable: Any) -> Any:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return variable


def _group(file: Any, path: str) -> Any:
    return file if path == "/" else file.createGroup(path)


def _attrs(holder: Any) -> dict[str, Any]:
    """Text comes as its bytes, since files use any encoding."""
    found = {name: holder.getncattr(name, encoding="latin-1") for name in holder.ncattrs()}
    for name, value in found.items():
        if isinstance(value, str) and name != "_FillValue":
            found[name] = value.encode("latin-1")
        elif isinstance(value, list):
            found[name] = holder.getncattr(name)
    return {storable_name(name): value for name, value in found.items()}  # HDF5 allows more names


def _layout(variable: Any) -> dict[str, Any]:
    """The arguments that give a new variable this one's chunks and filters."""
    filters, chunks = variable.filters(), variable.chunking()
    if not filters or not isinstance(chunks, list):
        return {}
    dims = variable.get_dims()
    sizes = [size if dim.isunlimited() else min(size, len(dim)) for size, dim in zip(chunks, dims, strict=True)]
    layout = {name: filters[name] for name in ("shuffle", "fletcher32", "complevel")} | {"chunksizes": sizes}
    if filters.get("blosc"):
        return layout | {"compression": filters["blosc"]["compressor"], "blosc_shuffle": filters["blosc"]["shuffle"]}
    if filters.get("szip"):
        szip = {f"szip_{name}": value for name, value in filters["szip"].items()}
        return layout | szip | {"compression": "szip", "complevel": 4}
    return layout | {"compression": next((name for name in ("zlib", "zstd", "bzip2") if filters.get(name)), None)}


def _copy_types(source: Any, target: Any, types: dict[int, Any]) -> None:
    """Fills `types` with the target's own types, by their number in the source."""
    for name, each in source.enumtypes.items():
        types[each._nc_type] = target.createEnumType(each.dtype, name, each.enum_dict)
    for name, each in source.vltypes.items():
        types[each._nc_type] = target.createVLType(each.dtype, name)
    for name, each in source.cmptypes.items():
        types[each._nc_type] = target.createCompoundType(each.dtype, name)


def _define_copy(variable: Any, group: Any, types: dict[int, Any]) -> None:
    attrs = _attrs(variable)
    datatype = (
        str if variable.dtype is str else types.get(getattr(variable.datatype, "_nc_type", -1), variable.datatype)
    )
    fill = attrs.pop("_FillValue", None)
    if fill is not None and datatype is variable.datatype and np.asarray(fill).dtype.kind == "f" != datatype.kind:
        fill = portable({"_FillValue": fill}, datatype).get("_FillValue")  # some files give integers a NaN
    own = {"fill_value": fill, "endian": variable.endian(), **_layout(variable)}
    group.createVariable(variable.name, datatype, variable.dimensions, **own).setncatts(attrs)


def _classic(value: Any, model: str) -> Any:
    """The classic models have no lists of text, and but for CDF-5 neither unsigned nor 64-bit integers."""
    array = np.asarray(value)
    if array.dtype.kind == "U" and array.ndim and model != "NETCDF4":
        return ", ".join(value)
    if array.dtype.kind in "iu" and array.dtype.str[1:] not in ("i1", "i2", "i4") and model not in _WITH_ALL_INTEGERS:
        return array.astype("i1" if array.dtype == "u1" else "i4") if (abs(array) < 2**31).all() else str(value)
    return value


def _set_attrs(holder: Any, attrs: Mapping[str, Any], model: str) -> None:
    holder.setncatts({name: _classic(value, model) for name, value in attrs.items()})


def _has_dimension(group: Any, name: str) -> bool:
    return group is not None and (name in group.dimensions or _has_dimension(group.parent, name))


def _define_layer(layer: Layer, group: Any, like: Any) -> None:
    variable, model = layer.variable, group.data_model
    for dim, size in variable.sizes.items():
        if not _has_dimension(group, str(dim)) or (layer.name == dim and dim not in group.dimensions):
            group.createDimension(dim, size)
    layout = {} if like is None else _layout(like)
    if "chunksizes" in layout:
        layout["chunksizes"] = [1] * (variable.ndim - like.ndim) + layout["chunksizes"]
    elif like is None and layer.compressed and variable.size and variable.ndim > 1:
        sides = [min(size, 512) for size in variable.shape[-2:]]
        layout = {"compression": "zlib", "chunksizes": [1] * (variable.ndim - 2) + sides}
    attrs = portable(variable.attrs, variable.dtype)
    if like is not None and like.name == layer.name:  # text that is not UTF-8 keeps its bytes
        attrs |= {name: raw for name, raw in _attrs(like).items() if "\ufffd" in str(attrs.get(name))}
    dtype = np.asarray(_classic(variable.dtype.type(0), model)).dtype
    made = group.createVariable(layer.name, dtype, variable.dims, fill_value=attrs.pop("_FillValue", None), **layout)
    _set_attrs(made, attrs, model)


def _data_model(source: Any, layers: Sequence[Layer]) -> Any:
    """The input's own, unless the result does not fit in it."""
    unlimited = {name for name, dim in source.dimensions.items() if dim.isunlimited()}
    size = sum(layer.variable.nbytes for layer in layers) + Path(source.filepath()).stat().st_size
    too_large = size > _CLASSIC_BYTES and source.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET")
    misplaced = any(unlimited & set(layer.variable.dims[1:]) for layer in layers)
    return "NETCDF4" if too_large or misplaced else source.data_model


def _unit(variable: Any) -> list[int] | None:
    chunks = variable.chunking()
    return chunks if isinstance(chunks, list) else None


def _pour_members(block: np.ndarray, target: Any, region: Region) -> None:
    """netCDF4 refuses to write what is no member of an enum, as the cells are that were never written."""
    members = target.datatype.enum_dict  # only its own copy, which does not reach the file
    members |= {f" {number}": number for number in np.unique(block).tolist()}
    _raw(target)[region or ...] = block


def _pour(source: Any, target: Any) -> None:
    for region in regions(source.shape, _unit(target)):
        if isinstance(target.datatype, netCDF4.EnumType):
            _pour_members(np.asarray(source[region or ...]), target, region)
        else:
            _raw(target)[region or ...] = source[region]
    if _unit(target):
        target.set_var_chunk_cache(size=2**20)  # or each variable would hold its cache until the file closes


def _define_all(source: Any, file: Any, layers: Sequence[Layer]) -> None:
    types: dict[int, Any] = {}
    for old in walk(source):
        group, own = _group(file, old.path), {layer.name: layer for layer in layers if layer.group == old.path}
        group.setncatts(_attrs(old))
        for name, dim in old.dimensions.items():
            group.createDimension(name, None if dim.isunlimited() else len(dim))
        _copy_types(old, group, types)
        for name in dict.fromkeys([*old.variables, *own]):
            if name in own:
                _define_layer(own[name], group, old.variables.get(own[name].like))
            else:
                _define_copy(old[name], group, types)


def copy_file(original: str, path: Path, layers: Sequence[Layer], records: Mapping[str, Any]) -> None:
    """Copy all but the variables that the `layers` replace, and make room for those."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        source = open_netcdf(original)
    report(f"NetCDF cannot copy all of the input: {each.message}" for each in caught if "skipping" in str(each.message))
    replaced = {(layer.group, layer.name) for layer in layers}
    with source, netCDF4.Dataset(path, "w", format=_data_model(source, layers)) as file:
        if file.data_model.startswith("NETCDF3"):
            file.set_fill_off()
        _define_all(source, file, layers)
        _record(file, records)
        for old in walk(source):
            for name, variable in old.variables.items():
                if (old.path, name) not in replaced:
                    _pour(_raw(variable), _group(file, old.path)[name])


def _record(file: Any, records: Mapping[str, Any]) -> None:
    for path, attrs in records.items():
        group = _group(file, path)
        for name in [name for name in group.ncattrs() if name.startswith("mpr_") and name not in attrs]:
            group.delncattr(name)  # an option of an earlier fill
        _set_attrs(group, attrs, file.data_model)


def extend_file(path: Path, layers: Sequence[Layer], records: Mapping[str, Any]) -> None:
    """Make room for the `layers` in a file that has none of them."""
    with netCDF4.Dataset(path, "a") as file:
        for layer in layers:
            _define_layer(layer, _group(file, layer.group), None)
        _record(file, records)


def spooled(layers: Sequence[Layer], scratch: Path) -> list[Delivery]:
    arrays = [dask.array.asarray(layer.variable.data) for layer in layers]
    return [Delivery(array, Spool(scratch, array)) for array in arrays]


def finish(path: Path, layers: Sequence[Layer], deliveries: Sequence[Delivery]) -> None:
    with netCDF4.Dataset(path, "a") as file:
        for layer, delivery in zip(layers, deliveries, strict=True):
            _pour(delivery.sink, _group(file, layer.group)[layer.name])
            delivery.sink.discard()
