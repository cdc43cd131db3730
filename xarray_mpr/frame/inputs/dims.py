"""Finds the dimensions to fill along."""

import sys
from collections.abc import Hashable

import xarray as xr

from ...wording import option
from .names import Names, as_names

Dims = Names

ROW = "mpr_row"
"""The dimension along which the engine's numbers for one slice lie."""

LONGITUDES = {"lon", "long", "lons", "longitude", "longitudes", "nav_lon", "rlon", "xlong", "tlong"}
LATITUDES = {"lat", "lats", "latitude", "latitudes", "nav_lat", "rlat", "xlat", "tlat"}
_NAMES = {
    "Y": LATITUDES | {"y", "yc", "ny", "nj", "j", "nlat", "northing", "south_north", "row", "rows", "line", "eta_rho"},
    "X": LONGITUDES | {"x", "xc", "nx", "ni", "i", "nlon", "easting", "west_east", "col", "cols", "column", "xi_rho"},
}
_STANDARD_NAMES = {
    "Y": {"latitude", "grid_latitude", "projection_y_coordinate"},
    "X": {"longitude", "grid_longitude", "projection_x_coordinate"},
}
_UNITS = {"Y": ("degree_n", "degrees_n", "degreen", "degreesn"), "X": ("degree_e", "degrees_e", "degreee", "degreese")}


def label(da: xr.DataArray) -> str:
    """How messages name an array. The command puts the name of a raster's file in its encoding."""
    return str(da.encoding.get("mpr_label", "the array")) if da.name is None else f"variable {da.name!r}"


def attribute(variable: xr.DataArray, name: str) -> str:
    """An attribute as text, in lower case and without spaces."""
    return str(variable.attrs.get(name, "")).lower().replace(" ", "_")


def in_degrees_along(variable: xr.DataArray, axis: str) -> bool:
    return attribute(variable, "units").startswith(_UNITS[axis])


def _declares(variable: xr.DataArray, axis: str) -> bool:
    return (
        attribute(variable, "axis") == axis.lower()
        or attribute(variable, "standard_name") in _STANDARD_NAMES[axis]
        or in_degrees_along(variable, axis)
    )


def is_position(variable: xr.DataArray) -> bool:
    """Whether a variable holds latitudes, longitudes or projected coordinates."""
    return _declares(variable, "X") or _declares(variable, "Y") or str(variable.name).lower() in LONGITUDES | LATITUDES


def grid_positions(ds: xr.Dataset) -> list[Hashable]:
    """The latitudes and longitudes that a Dataset holds as data, as HDF5 and many models' files do."""
    names = LONGITUDES | LATITUDES
    return [
        name
        for name, da in ds.data_vars.items()
        if da.dtype.kind in "iuf"
        and da.ndim in (1, 2)
        and (str(name).lower() in names or attribute(da, "standard_name") in ("latitude", "longitude"))
    ]


def axis_candidates(da: xr.DataArray, axis: str) -> list[Hashable]:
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
    ys, xs = axis_candidates(da, "Y"), axis_candidates(da, "X")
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
                option("dims") + f" must name one or two different dimensions of {label(da)}, {da.dims}; got {dims!r}."
            )
        return named
    if da.ndim == 0:
        raise ValueError(f"{label(da)} has no dimensions to fill along. Pass a raster or a line of values.")
    found = recognised_dims(da)
    if found is None and da.ndim > 2:
        raise ValueError(
            f"Cannot tell which two of the dimensions {da.dims} of {label(da)} are y and x. "
            "Name them, as in " + option("dims", da.dims[-2:]) + "."
        )
    return found or da.dims
