"""The metadata of a result: what carries over from the input, and what CF asks for."""

import json
import re
from collections.abc import Container, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..settings import Model, is_bool, is_number
from .conventions.crs import crs_in_attrs, grid_mapping
from .conventions.storage import NODATA_ATTRS, PACKING_ATTRS
from .conventions.units import units_attr

FLAG_MEANINGS = (
    "observed",
    "filled",
    "outside_domain",
    "too_far",
    "no_data_to_fill_from",
    "hole_too_large",
    "hole_not_enclosed",
    "gap_too_long",
    "outlier_replaced",
)

_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range", "data_min", "data_max")
_LINKS = ("grid_mapping", "coordinates", "ancillary_variables")
_LAYOUT = ("_ChunkSizes", "least_significant_digit", "NBITS")
_STALE = {*NODATA_ATTRS, *PACKING_ATTRS, *_RANGES, *_LAYOUT}
_PLACING = ("AREA_OR_POINT", "crs", "_CRS", "transform", "cell_measures")


def storable(value: Any) -> Any:
    """An attribute's value in a form that every file format takes."""
    if is_bool(value):
        return int(value)
    if hasattr(value, "to_wkt"):
        return value.to_wkt()
    if isinstance(value, tuple | list) and not all(map(is_number, value)):
        if all(item is None or isinstance(item, str) for item in value):  # one for each band
            return [item or "" for item in value] if isinstance(value, list) else tuple(item or "" for item in value)
        return json.dumps(value, default=str)
    return json.dumps(value, default=str) if isinstance(value, dict) else value


def storable_name(name: Any) -> str:
    """GDAL allows any name for a tag, and NetCDF does not."""
    return re.sub(r"^\W|[/\x00-\x1f\x7f]|\s$", "_", str(name)) or "_"


def is_stale(name: Any) -> bool:
    """Whether an attribute describes the stored values, and so is untrue of filled floats."""
    return name in _STALE or str(name).startswith(("STATISTICS_", "mpr_", "_Quantize"))


def carried_attrs(da: xr.DataArray) -> dict[Any, Any]:
    """The input's attributes that still hold for filled values, in forms that every file format takes."""
    attrs = da.attrs | units_attr(da)
    if grid_mapping(da) is None:
        attrs["crs"] = crs_in_attrs(attrs)
    return {
        storable_name(name): storable(value)
        for name, value in attrs.items()
        if not (is_stale(name) or name in _LINKS or value is None)
    }


def ancillaries(da: xr.DataArray, added: Iterable[str], present: Container[Hashable]) -> str:
    """The `ancillary_variables` of a filled variable: its own that are still `present`, then the new ones."""
    own = str(da.attrs.get("ancillary_variables", da.encoding.get("ancillary_variables", ""))).split()
    return " ".join(dict.fromkeys([*(name for name in own if name in present), *added]))


def record(model: Model, /, **settings: Any) -> dict[str, Any]:
    """Attributes that say how a result was made. Options left at None are not listed."""
    heat = model.local_temperature if is_bool(model.local_temperature) else "fixed"
    attrs = {
        "mpr_version": __version__,
        "mpr_model_settings": (
            f"Model(q={model.q!r}, interaction={model.interaction!r}, stiffness={model.stiffness!r}, "
            f"anisotropy={model.anisotropy!r}, local_temperature={heat!r}, "
            f"local_anisotropy={model.local_anisotropy!r}, seasons={model.seasons!r}, motion={model.motion!r})"
        ),
    }
    for name, value in settings.items():
        if value is not None:
            fits = isinstance(value, float | str) or (isinstance(value, int) and value < 2**63)
            attrs[f"mpr_{name}"] = storable(value) if fits else str(value)
    return attrs


def _titled(da: xr.DataArray, pattern: str) -> Any:
    title = da.attrs.get("long_name", da.name if da.name is not None else "the values")
    if isinstance(title, tuple | list):
        return [pattern.format(band or "the values") for band in title]
    return pattern.format(title)


def georeference(variable: xr.Variable, da: xr.DataArray) -> None:
    """Point a variable on the input's grid at the input's CRS and cell measures."""
    mapping = grid_mapping(da)
    variable.encoding = {"_FillValue": np.nan} if variable.dtype.kind == "f" else {}
    if mapping is not None:
        variable.encoding["grid_mapping"] = mapping
    measures = str(da.encoding.get("cell_measures", ""))
    if measures and all(name in da.coords for name in measures.split()[1::2]):
        variable.encoding["cell_measures"] = measures


def marked_coords(da: xr.DataArray, dims: tuple[Hashable, ...]) -> dict[Hashable, xr.Variable]:
    """The y and x coordinates of a georeferenced array, with the `axis` that rioxarray needs to find them by."""
    placed = grid_mapping(da) is not None or crs_in_attrs(da.attrs) is not None
    if not placed or len(dims) != 2 or set(dims) in ({"y", "x"}, {"latitude", "longitude"}):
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
    placed = {name: carried[name] for name in _PLACING if name in carried}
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
    linked = ancillaries(da, [name for name in ("std", "flag") if name in variables], da.coords)
    attrs = {"mean": {**carried, "ancillary_variables": linked, **settings}, "std": std, "flag": flag}
    for name, variable in variables.items():
        if name == "reduced_temperature":
            variable.attrs = {"long_name": "reduced temperature", "units": "1"}
        else:
            variable.attrs = attrs.get(name, carried)
            georeference(variable, da)
