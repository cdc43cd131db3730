"""Reads a grid's geometry from the coordinates."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...engine.notes import report
from ...settings import is_bool
from ...wording import option
from ..inputs.dims import attribute, label
from . import axes, mesh
from .coordinates import along, find_mesh, metres, radians

Dims = tuple[Hashable, ...]

_COMPARABLE = 8
"""Two axes share a unit of length only if their typical steps lie within this factor."""
_POLE = 1e-6
"""How near the axis a pole lies, in radii."""
_WEDGE = 8
"""A cell at a pole has the area of one that is this many times narrower than the cell beside it."""


class Geometry(NamedTuple):
    """The lattice under an array. By default, a flat sheet of equal cells."""

    dims: Dims
    periodic: bool = False
    repeated: int = 0
    """How many of the last columns are the first ones again. The lattice leaves them out."""
    poles: tuple[tuple[Hashable, int], ...] = ()
    """The dimension and the index of each line of cells that is a single point."""
    steps: tuple[xr.Variable | None, ...] = (None, None, None)
    """As `Cells` holds them: the step along x, the step along y, and the skew."""


class _Coordinate(NamedTuple):
    coord: xr.DataArray
    places: np.ndarray
    latitude: float
    """The size of the unit in radians if it is one, and otherwise 0; likewise the next."""
    longitude: float


def _read_axis(da: xr.DataArray, dim: Hashable) -> _Coordinate | None:
    coord = along(da, dim)
    if coord is None or not coord.size:
        return None
    latitude, longitude = radians(da, coord, "Y") or 0.0, radians(da, coord, "X") or 0.0
    places = axes.positions(coord, 2 * np.pi / longitude if longitude else None)
    if places is None:
        return None
    possible = abs(places.astype(float)).max() * latitude < np.pi / 2 + 1e-5
    return _Coordinate(coord, places, latitude * possible, longitude)


def _axis_overlap(axis: _Coordinate | None, follows: bool) -> int | None:
    """How many longitudes come round again; None if they do not close the circle."""
    if axis is None or not axis.longitude or axis.places.size < 3 or axes.fault(axis.places):
        return None
    turns = abs(axis.places.astype(float) - axis.places[0]) * axis.longitude / (2 * np.pi)
    steps = np.diff(turns)
    if abs(steps.mean() * turns.size - 1) < 0.1 * steps.mean():
        return 0
    if follows:
        for count in (1, 2):
            if turns.size > count + 2 and abs(turns[-count] - 1) < 0.1 * steps[0]:
                return count
        if 0.5 * min(steps[0], steps[-1]) < 1 - turns[-1] < 1.1 * max(steps[0], steps[-1]):
            return 0
    return None


def _mesh_overlap(ends: np.ndarray) -> int | None:
    """The same from the first and last four cells of some lines, in space."""

    def apart(a: int, b: int) -> np.ndarray:
        return np.linalg.norm(ends[..., a] - ends[..., b], axis=0)

    if ends.shape[-1] < 8 or not (apart(0, 1) > _POLE / 1e3).all():
        return None
    for count in (1, 2):
        if (apart(0, -count) < 0.1 * apart(0, 1)).all() and (apart(1, -count - 1) > apart(0, 1)).all():
            return count
    near = apart(0, -1) < 1.5 * np.maximum(apart(0, 1), apart(-1, -2))
    return 0 if (near & (apart(1, -1) > apart(0, -1))).all() else None


def _closed(dims: Dims, overlaps: dict[Hashable, int | None], periodic: Any, columns: int) -> Geometry:
    """Only x can wrap, so longitudes that come first change places with the other dimension."""
    if is_bool(periodic):
        return Geometry(dims, bool(periodic) and columns > 1, (overlaps[dims[-1]] or 0) if periodic else 0)
    dims = dims if overlaps[dims[0]] is None else dims[::-1]
    return Geometry(dims, overlaps[dims[-1]] is not None, overlaps[dims[-1]] or 0)


def _on_mesh(da: xr.DataArray, dims: Dims, periodic: Any, found: mesh.Mesh) -> Geometry:
    ends = mesh.ends(found, dims)
    overlaps = {dim: _mesh_overlap(ends[dim]) if found.radians and da.sizes[dim] > 4 else None for dim in dims}
    geometry = _closed(dims, overlaps, periodic, da.sizes[dims[-1]])
    poles, limit, x = [], np.pi / 2, geometry.dims[-1]
    for dim in dims if found.radians else ():
        for end, beside in ((0, 1), (-1, -2)):
            off_axis = np.hypot(*ends[dim][:2, :, [end, beside]])
            if (off_axis[:, 0] < _POLE).all() and (off_axis[:, 1] > _POLE).all():
                poles.append((dim, end))
                limit = np.pi / 2 - off_axis[:, 1].min() / _WEDGE
    own, again = {x: slice(da.sizes[x] - geometry.repeated)}, {x: slice(geometry.repeated)}
    north, east = (each.isel(own, missing_dims="ignore") for each in (found.north, found.east))
    wraps = geometry.periodic and overlaps[x] is not None
    steps = mesh.steps(found._replace(north=north, east=east), geometry.dims, limit, wraps)
    if geometry.repeated:
        steps = [xr.Variable.concat([each, each.isel(again)], x) for each in steps]
    return geometry._replace(poles=tuple(poles), steps=tuple(steps))


def _axis_steps(axis: _Coordinate | None, geometry: Geometry, dim: Hashable) -> xr.Variable:
    """A scalar if the axis is even."""
    if axis is None:
        return xr.Variable((), 1.0)
    places, beyond = axis.places, None
    if dim == geometry.dims[-1] and axis.longitude and geometry.periodic and not geometry.repeated:
        rest = 2 * np.pi / axis.longitude - abs(float(places[-1]) - float(places[0]))
        beyond = rest if 0 < rest < 2 * abs(np.diff(places)).max() else None
    steps = axes.steps(places, axis.coord.dtype, beyond)
    return xr.Variable(dim, steps) if steps.size > 1 else xr.Variable((), steps[0])


def _on_sphere(
    geometry: Geometry, found: dict[Hashable, _Coordinate], north: Hashable, east: Hashable, chunks: Mapping[Any, Any]
) -> Geometry:
    latitudes = found[north].places.astype(float) * found[north].latitude
    steps = {
        north: _axis_steps(found[north], geometry, north) * found[north].latitude,
        east: _axis_steps(found[east], geometry, east) * found[east].longitude,
    }
    rings, poles = np.cos(latitudes), []
    for end, beside in ((0, 1), (-1, -2)):
        if rings[end] < _POLE:
            poles.append((north, end))
            rings[end] = max(rings[beside], _POLE) / _WEDGE
    radii = xr.Variable(north, np.maximum(rings, _POLE))
    if steps[east].ndim and chunks:  # with uneven longitudes, the product is as large as a slice
        steps[east], radii = steps[east].chunk({east: chunks[east]}), radii.chunk({north: chunks[north]})
    steps[east] = steps[east] * radii
    y, x = (steps[dim].astype(np.float32) for dim in geometry.dims)
    return geometry._replace(poles=tuple(poles), steps=(x, y, None))


def _on_plane(geometry: Geometry, found: dict[Hashable, _Coordinate]) -> Geometry:
    steps = [_axis_steps(found.get(dim), geometry, dim) for dim in geometry.dims]
    if not any(each.ndim for each in steps):
        return geometry
    units = [axes.typical(each.values) for each in steps]
    if len(found) == 2:
        coords = [found[dim].coord for dim in geometry.dims]
        kinds = {metres(c) is not None or (attribute(c, "units"), c.dtype.kind in "iuf") for c in coords}
        lengths = [unit * (metres(coord) or 1) for unit, coord in zip(units, coords, strict=True)]
        if len(kinds) == 1 and max(lengths) <= _COMPARABLE * min(lengths):
            units[1] *= lengths[0] / lengths[1]
    *y, x = ((each / unit).astype(np.float32) for each, unit in zip(steps, units, strict=True))
    return geometry._replace(steps=(x, y[0] if y else xr.Variable((), np.float32(1)), None))


def _warning(da: xr.DataArray, axis: _Coordinate, follows: bool) -> str | None:
    start = f"The spacing of {axis.coord.name!r} in {label(da)}"
    if (fault := axes.fault(axis.places)) is not None:
        return (
            f"{start} is unusable, as the coordinate {fault}, so the fill treats all cells as equally far apart. "
            "Sort the array or mend the coordinate first if that matters."
        )
    if follows or axes.is_even(axis.places, axis.coord.dtype):
        return None
    return (
        f"{start} is uneven, but this model treats all cells as equally far apart. "
        "Use " + option("model", "auto") + ", or resample to a regular grid first, if that matters."
    )


def read_geometry(da: xr.DataArray, dims: Dims, periodic: Any, follows: bool) -> Geometry:
    """The lattice along `dims`. Unless the model `follows` the grid, only a plain circle of longitudes is heeded."""
    if not (is_bool(periodic) or (isinstance(periodic, str) and periodic == "auto")):
        raise ValueError(f"periodic must be True, False or 'auto', not {periodic!r}.")
    if follows and da.size and (placed := find_mesh(da, dims)) is not None:
        return _on_mesh(da, dims, periodic, placed)
    found = {dim: axis for dim in dims if (axis := _read_axis(da, dim)) is not None}
    overlaps = {dim: _axis_overlap(found.get(dim), follows) for dim in dims}
    geometry = _closed(dims, overlaps, periodic, da.sizes[dims[-1]])
    warnings = [text for axis in found.values() if (text := _warning(da, axis, follows))]
    report(warnings)
    if warnings or not follows:
        return geometry
    for north, east in (dims, dims[::-1]) if len(found) == 2 and min(da.sizes[dim] for dim in dims) > 1 else ():
        if found[north].latitude and found[east].longitude:
            return _on_sphere(geometry, found, north, east, da.variable.chunksizes)
    return _on_plane(geometry, found)
