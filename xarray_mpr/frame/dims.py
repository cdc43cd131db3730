"""Finds the dimensions to fill along, and whether the second closes a circle."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..engine.notes import report
from ..settings import is_bool
from .conventions.crs import grid_mapping
from .names import Names, as_names

Dims = Names

ROW = "mpr_row"
"""The dimension along which the engine's numbers for one slice lie."""

_LONGITUDES = {"lon", "long", "lons", "longitude", "longitudes", "nav_lon", "rlon", "xlong"}
_LATITUDES = {"lat", "lats", "latitude", "latitudes", "nav_lat", "rlat", "xlat"}
_NAMES = {
    "Y": _LATITUDES | {"y", "yc", "ny", "nj", "j", "nlat", "northing", "south_north", "row", "rows", "line", "eta_rho"},
    "X": _LONGITUDES | {"x", "xc", "nx", "ni", "i", "nlon", "easting", "west_east", "col", "cols", "column", "xi_rho"},
}
_STANDARD_NAMES = {
    "Y": {"latitude", "grid_latitude", "projection_y_coordinate"},
    "X": {"longitude", "grid_longitude", "projection_x_coordinate"},
}
_UNITS = {"Y": ("degree_n", "degrees_n", "degreen", "degreesn"), "X": ("degree_e", "degrees_e", "degreee", "degreese")}


def label(da: xr.DataArray) -> str:
    """How messages name an array."""
    return "the array" if da.name is None else f"variable {da.name!r}"


def _text(variable: xr.DataArray, attribute: str) -> str:
    return str(variable.attrs.get(attribute, "")).lower().replace(" ", "_")


def _declares(variable: xr.DataArray, axis: str) -> bool:
    return (
        _text(variable, "axis") == axis.lower()
        or _text(variable, "standard_name") in _STANDARD_NAMES[axis]
        or _text(variable, "units").startswith(_UNITS[axis])
    )


def is_position(variable: xr.DataArray) -> bool:
    """Whether a variable holds latitudes, longitudes or projected coordinates."""
    return (
        _declares(variable, "X") or _declares(variable, "Y") or str(variable.name).lower() in _LONGITUDES | _LATITUDES
    )


def _candidates(da: xr.DataArray, axis: str) -> list[Hashable]:
    declared = [dim for dim in da.dims if dim in da.coords and _declares(da[dim], axis)]
    return declared or [dim for dim in da.dims if str(dim).lower() in _NAMES[axis]]


def _told_to_rioxarray(da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    if "rioxarray" not in sys.modules:
        return None
    try:
        return da.rio.y_dim, da.rio.x_dim
    except sys.modules["rioxarray"].exceptions.MissingSpatialDimensionError:
        return None


def recognised_dims(da: xr.DataArray) -> tuple[Hashable, ...] | None:
    """The (y, x) that the array's metadata single out, if they do."""
    ys, xs = _candidates(da, "Y"), _candidates(da, "X")
    if len(ys) == len(xs) == 1 and ys != xs:
        found = ys[0], xs[0]
        told = _told_to_rioxarray(da)
        return told if told and set(told) <= set(da.dims) else found
    told = _told_to_rioxarray(da)
    if told and set(told) <= set(da.dims) and told not in (("y", "x"), ("latitude", "longitude")):
        return told
    grids = {coord.dims for coord in da.coords.values() if coord.ndim == 2 and is_position(coord)}
    return grids.pop() if len(grids) == 1 else None


def find_dims(da: xr.DataArray, dims: Dims) -> tuple[Hashable, ...]:
    """The one or two dimensions to fill along."""
    if dims is not None:
        named = as_names(dims)
        if len(named) not in (1, 2) or not all(dim in da.dims for dim in named) or len(set(named)) < len(named):
            raise ValueError(
                f"dims= must name one or two different dimensions of {label(da)}, {da.dims}; got {dims!r}."
            )
        return named
    if da.ndim == 0:
        raise ValueError(f"{label(da)} has no dimensions to fill along. Pass a raster or a line of values.")
    found = recognised_dims(da)
    if found is None and da.ndim > 2:
        raise ValueError(
            f"Cannot tell which two of the dimensions {da.dims} of {label(da)} are y and x. "
            f"Name them, as in dims={da.dims[-2:]!r}."
        )
    return found or da.dims


def _is_longitude(da: xr.DataArray, dim: Hashable) -> bool:
    if _text(da[dim], "units").startswith(_UNITS["X"]) or "longitude" in _text(da[dim], "standard_name"):
        return True
    mapping = grid_mapping(da)
    geographic = mapping is not None and _text(da[mapping], "grid_mapping_name") == "latitude_longitude"
    return str(dim).lower() in _LONGITUDES or (geographic and dim in _candidates(da, "X"))


def _steps(da: xr.DataArray, dim: Hashable) -> np.ndarray:
    """The distances between neighbouring cells; none if the coordinate does not give them."""
    if dim not in da.coords or da[dim].dtype.kind not in "iufmM":
        return np.zeros(0)
    values = da[dim].values
    if np.isnan(values).any():
        return np.zeros(0)
    steps = np.diff(values).astype(float) if values.dtype.kind in "mM" else np.diff(values.astype(float))
    return (steps + 180) % 360 - 180 if _is_longitude(da, dim) else steps


def warn_if_uneven(da: xr.DataArray, dims: tuple[Hashable, ...]) -> None:
    for dim in dims:
        steps = _steps(da, dim)
        if steps.size > 1:
            values = da[dim].values
            rounding = 2 * np.spacing(abs(values).max()) if values.dtype.kind == "f" else 0
            steps = steps * np.sign(np.median(steps))
            if steps.max() - rounding > 1.25 * (steps.min() + rounding):
                report(
                    [
                        f"The spacing of {dim!r} in {label(da)} is uneven, but the fill treats all cells as equally "
                        "far apart. Sort or resample to a regular grid first if that matters."
                    ]
                )


def is_periodic(da: xr.DataArray, dim: Hashable, periodic: Any) -> bool:
    if is_bool(periodic):
        return bool(periodic) and da.sizes[dim] > 1
    if not (isinstance(periodic, str) and periodic == "auto"):
        raise ValueError(f"periodic must be True, False or 'auto', not {periodic!r}.")
    steps = _steps(da, dim)
    if steps.size < 2 or not _is_longitude(da, dim):
        return False
    step = abs(steps.mean())
    return bool(abs(step * da.sizes[dim] - 360) < 0.1 * step)
