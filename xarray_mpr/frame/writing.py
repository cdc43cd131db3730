"""The metadata of a result: what carries over from the input, and what CF asks for."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..settings import Model, is_bool
from .dims import grid_mapping
from .reading import NODATA_ATTRS, PACKING_ATTRS

FLAG_MEANINGS = ("observed", "filled", "outside_domain", "too_far", "no_data_to_fill_from")

_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range", "data_min", "data_max")
_STORAGE = ("grid_mapping", "coordinates", "ancillary_variables", "_ChunkSizes", "least_significant_digit", "NBITS")
_STALE = {*NODATA_ATTRS, *PACKING_ATTRS, *_RANGES, *_STORAGE}


def _storable(value: Any) -> Any:
    if is_bool(value):
        return int(value)
    return json.dumps(value, default=str) if isinstance(value, dict) else value


def carried_attrs(da: xr.DataArray) -> dict[Any, Any]:
    """The input's attributes that still hold for filled values, in forms that every file format takes."""
    return {
        name: _storable(value)
        for name, value in da.attrs.items()
        if name not in _STALE and value is not None and not str(name).startswith(("STATISTICS_", "mpr_"))
    }


def record(model: Model, /, **settings: Any) -> dict[str, Any]:
    """Attributes that say how a result was made. Options left at None are not listed."""
    heat = model.local_temperature if is_bool(model.local_temperature) else "fixed"
    attrs = {
        "mpr_version": __version__,
        "mpr_model_settings": (
            f"Model(q={model.q!r}, interaction={model.interaction!r}, stiffness={model.stiffness!r}, "
            f"anisotropy={model.anisotropy!r}, local_temperature={heat!r})"
        ),
    }
    for name, value in settings.items():
        if value is not None:
            fits = isinstance(value, float | str) or (isinstance(value, int) and value < 2**63)
            attrs[f"mpr_{name}"] = _storable(value) if fits else str(value)
    return attrs


def _titled(da: xr.DataArray, pattern: str) -> Any:
    title = da.attrs.get("long_name", da.name if da.name is not None else "the values")
    return [pattern.format(band) for band in title] if isinstance(title, tuple | list) else pattern.format(title)


def georeference(variable: xr.Variable, da: xr.DataArray) -> None:
    """Point a variable on the input's grid at the input's CRS."""
    mapping = grid_mapping(da)
    variable.encoding = {"_FillValue": np.nan} if variable.dtype.kind == "f" else {}
    if mapping is not None:
        variable.encoding["grid_mapping"] = mapping


def marked_coords(da: xr.DataArray, dims: tuple[Hashable, ...]) -> dict[Hashable, xr.Variable]:
    """The y and x coordinates of a georeferenced array, with the `axis` that rioxarray needs to find them by."""
    if grid_mapping(da) is None or len(dims) != 2 or set(dims) in ({"y", "x"}, {"latitude", "longitude"}):
        return {}
    marked = {}
    for dim, axis in zip(dims, "YX", strict=True):
        if dim in da.coords and not {"axis", "standard_name"} & set(da[dim].attrs):
            marked[dim] = da[dim].variable.copy()
            marked[dim].attrs["axis"] = axis
    return marked


def annotate(variables: dict[str, xr.Variable], da: xr.DataArray, settings: dict[str, Any]) -> None:
    """Give each variable of a result its attributes and encoding."""
    carried = carried_attrs(da)
    placed = {name: carried[name] for name in ("AREA_OR_POINT",) if name in carried}
    std = {**placed, "long_name": _titled(da, "conditional standard deviation of {}")}
    flag = {
        **placed,
        "long_name": _titled(da, "gap filling status of {}"),
        "standard_name": "status_flag",
        "flag_values": np.arange(len(FLAG_MEANINGS), dtype=np.uint8),
        "flag_meanings": " ".join(FLAG_MEANINGS),
    }
    if "units" in carried:
        std["units"] = carried["units"]
    if len(str(carried.get("standard_name", "")).split()) == 1:
        std["standard_name"] = f"{carried['standard_name']} standard_error"
    if "long_name" not in carried and da.name is not None:
        carried["long_name"] = str(da.name)
    attrs = {"mean": {**carried, "ancillary_variables": "std flag", **settings}, "std": std, "flag": flag}
    for name, variable in variables.items():
        if name == "reduced_temperature":
            variable.attrs = {"long_name": "reduced temperature", "units": "1"}
        else:
            variable.attrs = attrs.get(name, carried)
            georeference(variable, da)
