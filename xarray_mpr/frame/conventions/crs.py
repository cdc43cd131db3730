"""Finds an array's CRS, wherever its file or its reader left it."""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

_DEFINITIONS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_ATTRS = ("crs", "_CRS", "crs_wkt", "proj:wkt2", "proj:code", "proj:epsg", "esri_pe_string")


def listed_mappings(text: Any) -> dict[str, list[str]]:
    """The variables in a `grid_mapping`, with their coordinates in CF's long form: "osgb: x y wgs84: lat lon"."""
    first, *rest = re.split(r"(\S+?)\s*:", str(text or ""))
    return {name: coords.split() for name, coords in zip(rest[::2], rest[1::2], strict=True)} or {
        name: [] for name in first.split()
    }


def defines_crs(variable: xr.Variable | xr.DataArray) -> bool:
    return variable.size == 1 and not _DEFINITIONS.isdisjoint(variable.attrs)


def grid_mapping(da: xr.DataArray) -> str | None:
    """The name of the coordinate that holds the CRS of the array's own axes."""
    listed = listed_mappings(da.encoding.get("grid_mapping", da.attrs.get("grid_mapping")))
    names = sorted(listed, key=lambda name: not set(listed[name]) <= set(da.dims))
    for name in (*(name.rpartition("/")[2] for name in names), "spatial_ref"):
        if name in da.coords:
            return name
    found = [str(name) for name, coord in da.coords.items() if defines_crs(coord)]
    return found[0] if len(found) == 1 else None


def crs_in_attrs(attrs: Mapping[Any, Any]) -> str | None:
    """A CRS that is given as an attribute, as by older readers and GDAL's Zarr, in a form that rioxarray reads."""
    for name in _ATTRS:
        crs = attrs.get(name)
        if isinstance(crs, dict):
            crs = crs.get("wkt") or crs.get("url") or " ".join(f"+{key}={value}" for key, value in crs.items())
        if crs is not None:
            text = crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs)
            return f"EPSG:{text}" if text.isdigit() else text
    return None
