"""The steps between cells, from 2-D coordinates. Lazy coordinates give lazy steps."""

from collections.abc import Hashable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_BAND = 256
"""Rows that are converted at a time, which bounds the temporary arrays."""
_MOST_SKEW = 0.95


class Mesh(NamedTuple):
    """Two coordinates that together place every cell."""

    north: xr.Variable
    east: xr.Variable
    radians: tuple[float, float] | None
    """The size of each one's unit, if they are angles on the sphere."""


def points(north: np.ndarray, east: np.ndarray, radians: tuple[float, float] | None, limit: float) -> np.ndarray:
    """Places in space, along a new first axis. Latitudes are held within `limit`, and are NaN if impossible."""
    north, east = (np.where(abs(each) < 1e18, each, np.nan).astype(float) for each in (north, east))
    if radians is None:
        return np.stack([east, north])
    north, east = north * radians[0], east * radians[1]
    north = np.where(abs(north) < np.pi / 2 + 1e-5, np.clip(north, -limit, limit), np.nan)
    ring = np.cos(north)
    return np.stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return reduce(np.add, a * b)


def _along_x(places: np.ndarray, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's distance from the next, as `Cells` holds it, and the direction through the cell."""
    if wraps:
        ahead = np.roll(places, -1, -1) - places
        behind = np.roll(ahead, 1, -1)
    else:
        ahead = np.diff(places)
        ahead, behind = np.concatenate([ahead, ahead[..., -1:]], -1), np.concatenate([ahead[..., :1], ahead], -1)
    ahead, behind = np.where(np.isnan(ahead), behind, ahead), np.where(np.isnan(behind), ahead, behind)
    length, before = np.sqrt(_inner(ahead, ahead)), np.sqrt(_inner(behind, behind))
    unusable = np.isnan(places[0] + places[-1]) | (_inner(ahead, behind) < -0.5 * length * before)
    return np.where(unusable, 0, length), ahead + behind


def _measure(places: np.ndarray, wraps: bool) -> np.ndarray:
    step_x, across = _along_x(places, wraps)
    step_y, down = (each.swapaxes(-1, -2) for each in _along_x(places.swapaxes(-1, -2), False))
    with np.errstate(invalid="ignore", divide="ignore"):
        skew = _inner(across, down) / np.sqrt(_inner(across, across) * _inner(down, down))
    step_x[abs(skew) > 0.9999] = 0  # the cell has no area
    return np.stack([step_x, step_y, np.clip(np.nan_to_num(skew), -_MOST_SKEW, _MOST_SKEW)])


def _steps(both: np.ndarray, radians: tuple[float, float] | None, limit: float, wraps: bool) -> np.ndarray:
    """The steps along x and y and the skew, from the two coordinates along the first axis."""
    out, rows = np.empty((3, *both.shape[1:]), np.float32), both.shape[-2]
    for start in range(0, rows, _BAND):
        first = max(start - 2, 0)
        north, east = both[..., first : start + _BAND + 1, :]
        found = _measure(points(north, east, radians, limit), wraps)
        out[..., start : start + _BAND, :] = found[..., start - first : start - first + _BAND, :]
    return out


def steps(mesh: Mesh, dims: tuple[Hashable, ...], limit: float, wraps: bool) -> list[xr.Variable]:
    """Each cell's distance from the next along x and along y, and the cosine of the angle between the two."""
    sizes = {**mesh.north.sizes, **mesh.east.sizes}
    order = (*(dim for dim in sizes if dim not in dims), *dims)
    both: Any = [each.set_dims(sizes).transpose(*order) for each in (mesh.north, mesh.east)]
    lazy = [each for each in both if each.chunks is not None]
    if not lazy:
        found = _steps(np.stack([each.values for each in both]), mesh.radians, limit, wraps)
    else:
        from dask.array import overlap, stack  # only now, so that importing the package stays quick

        both = stack([each.chunk(lazy[0].chunksizes).data for each in both]).rechunk({0: 2})
        depth: Any = {both.ndim - 2: 1, both.ndim - 1: 1}
        edges: Any = {both.ndim - 2: "none", both.ndim - 1: "periodic" if wraps else "none"}
        wider = overlap.overlap(both, depth, edges)
        found = wider.map_blocks(_steps, mesh.radians, limit, False, chunks=(3, *wider.chunks[1:]), dtype=np.float32)
        found = overlap.trim_internal(found, depth, edges)
    return [xr.Variable(order, found[k]) for k in range(3)]


def _read(parts: list[xr.Variable]) -> list[np.ndarray]:
    """A few cells are not worth a trip to a cluster, unless that is where they are kept."""
    arrays = [part.data for part in parts]
    if all(part.chunks is None for part in parts):
        return arrays
    import dask

    kept = any(type(task).__name__ == "Future" for each in arrays for task in getattr(each, "dask", {}).values())
    return list(dask.compute(*arrays, scheduler=None if kept else "synchronous"))


def ends(mesh: Mesh, dims: tuple[Hashable, ...]) -> dict[Hashable, np.ndarray]:
    """For each dimension, the places of its first and last four cells, on two lines through the middle of the other.

    This is all that is read of lazy coordinates before the fill is computed.
    """
    sizes = {**mesh.north.sizes, **mesh.east.sizes}
    parts = []
    for dim, other in (dims, dims[::-1]):
        middle = max(sizes[other] // 2 - 2, 0)
        for each in (mesh.north, mesh.east):
            lines = each.isel({name: 0 for name in each.dims if name not in dims})
            lines = lines.set_dims({name: sizes[name] for name in (other, dim)}).transpose(other, dim)
            parts += [lines[middle : middle + 2, :4], lines[middle : middle + 2, -4:]]
    read = _read(parts)
    joined = [np.concatenate(read[k : k + 2], -1) for k in range(0, len(read), 2)]
    return {dim: points(joined[2 * k], joined[2 * k + 1], mesh.radians, np.pi / 2) for k, dim in enumerate(dims)}
