"""Finds the coordinates that place the cells, and tells angles from lengths."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..conventions.crs import grid_mapping
from ..inputs.dims import LATITUDES, LONGITUDES, attribute, axis_candidates, in_degrees_along
from . import axes
from .mesh import Mesh

_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3, "ft": 0.3048}
_ANGLES = {"Y": ("latitude", LATITUDES), "X": ("longitude", LONGITUDES)}
_PLANAR = {"Y": {"y", "yc", "northing"}, "X": {"x", "xc", "easting"}}


def metres(coord: xr.DataArray) -> float | None:
    """The size of the coordinate's unit, if that is a length."""
    return _METRES.get(attribute(coord, "units").removesuffix("s"))


def _mapping(da: xr.DataArray) -> str:
    name = grid_mapping(da)
    return "" if name is None else attribute(da[name], "grid_mapping_name")


def radians(da: xr.DataArray, coord: xr.DataArray, axis: str) -> float | None:
    """The size of the coordinate's unit, if it holds latitudes (`axis` "Y") or longitudes ("X"), true or rotated."""
    word, names = _ANGLES[axis]
    name = str(coord.name).lower()
    if coord.dtype.kind not in "iuf" or metres(coord) is not None:
        return None
    if (
        in_degrees_along(coord, axis)
        or word in attribute(coord, "standard_name")
        or not names.isdisjoint([name, *name.split("_")])
        or (_mapping(da).endswith("latitude_longitude") and coord.name in axis_candidates(da, axis))
    ):
        return 1.0 if attribute(coord, "units").startswith("rad") else np.pi / 180
    return None


def _in_order(coord: xr.DataArray) -> bool:
    places = axes.positions(coord)
    return places is not None and axes.fault(places) is None


def along(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """The coordinate of a dimension; failing that, a latitude or longitude along it, or its only dates in order."""
    if dim in da.coords and da[dim].dims == (dim,):
        return da[dim]
    lines = [coord for coord in da.coords.values() if coord.dims == (dim,)]
    dates = [coord for coord in lines if coord.dtype.kind in "MO" and _in_order(coord)]
    angles = [coord for coord in lines if radians(da, coord, "X") or radians(da, coord, "Y")]
    if len(dates) == 1 and len(angles) != 1:  # a track has both angles, and neither alone spaces it
        return dates[0]
    return angles[0] if angles else None


def _is_planar(coord: xr.DataArray, axis: str) -> bool:
    named = str(coord.name).lower() in _PLANAR[axis] and not attribute(coord, "units").startswith(("deg", "rad"))
    return coord.dtype.kind in "iuf" and (
        named or attribute(coord, "standard_name").startswith(f"projection_{axis.lower()}")
    )


def _measures(da: xr.DataArray, dims: tuple[Hashable, ...]) -> bool:
    """Whether the axes have coordinates of their own that are more than indices."""
    coords = [coord for dim in dims if (coord := along(da, dim)) is not None]
    projected = _mapping(da) not in ("", "latitude_longitude")
    return len(coords) == 2 and all(
        projected
        or metres(coord)
        or attribute(coord, "standard_name").startswith("projection_")
        or radians(da, coord, "X")
        or radians(da, coord, "Y")
        for coord in coords
    )


def find_mesh(da: xr.DataArray, dims: tuple[Hashable, ...]) -> Mesh | None:
    """The 2-D coordinates that place the cells, unless those of the axes do."""
    if len(dims) < 2 or min(da.sizes[dim] for dim in dims) < 2:
        return None
    coords = sorted((each for each in da.coords.values() if set(each.dims) & set(dims)), key=lambda each: -each.ndim)
    if not coords or not set(dims) <= set(coords[0].dims) or _measures(da, dims):
        return None
    for on_sphere in (True, False):
        north, east = (
            next((each for each in coords if (radians(da, each, axis) if on_sphere else _is_planar(each, axis))), None)
            for axis in "YX"
        )
        if north is not None and east is not None and any(set(dims) <= set(each.dims) for each in (north, east)):
            units = (radians(da, north, "Y") or 1.0, radians(da, east, "X") or 1.0) if on_sphere else None
            variables = (each.variable.to_base_variable() for each in (north, east))
            return Mesh(next(variables), next(variables), units)
    return None
