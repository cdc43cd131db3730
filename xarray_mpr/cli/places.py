"""Where a grid lies, in GDAL's terms."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import rasterio.warp
import rioxarray  # noqa: F401
import xarray as xr
from rasterio import Affine
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import RasterioError
from rioxarray.exceptions import RioXarrayError

from ..frame.conventions.crs import crs_in_attrs, grid_mapping
from ..frame.geometry.coordinates import metres
from ..frame.inputs.dims import axis_candidates

GDAL_ERRORS = (RasterioError, CPLE_BaseError, SystemError)  # the last is for a failure with no message
_GIRTH = 4.1e7
"""In metres. No false origin is farther than the way round the Earth."""
_SLACK = 0.01
"""The share of a cell by which rounding may move a grid."""


def _in_metres(attrs: dict[Hashable, Any], da: xr.DataArray) -> dict[Hashable, Any]:
    """CF gives a false origin in the units of x and y, and PROJ takes it for metres."""
    units = [metres(da[dim]) for dim in axis_candidates(da, "X") if dim in da.coords]
    unit = units[0] if units and units[0] else 1
    with suppress(TypeError, ValueError):
        origin = {name: float(attrs[name]) * unit for name in ("false_easting", "false_northing") if name in attrs}
        if all(abs(each) < _GIRTH for each in origin.values()):  # or the file gives metres after all
            return attrs | origin
    return attrs


def read_crs(da: xr.DataArray) -> CRS | None:
    mapping = grid_mapping(da)
    said = [crs_in_attrs(da.attrs)]
    if mapping is not None:
        attrs = da[mapping].attrs
        with suppress(RioXarrayError, ValueError, KeyError):
            if crs := xr.DataArray(0, {"spatial_ref": ((), 0, _in_metres(attrs, da))}).rio.crs:
                return crs
        said += [attrs.get(name) for name in ("epsg_code", "EPSG_code", "proj4", "proj4text", "proj4_params")]
    for text in filter(None, said):
        with suppress(ValueError):
            return CRS.from_user_input(text)
    return None


def same_crs(first: CRS, second: CRS, point: tuple[float, float], cell: float) -> bool:
    """Whether a point's coordinates mean the same place in both. Formats word one CRS in many ways."""
    if first == second or not all(crs.is_projected or crs.is_geographic for crs in (first, second)):
        return True
    try:
        (x,), (y,) = rasterio.warp.transform(first, second, [point[0]], [point[1]])
    except GDAL_ERRORS:  # the point lies outside one of them
        return bool(first.to_proj4() == second.to_proj4())
    east = (x - point[0] + 180) % 360 - 180 if second.is_geographic and first.is_geographic else x - point[0]
    return bool(np.hypot(east, y - point[1]) <= cell / 2)


class Place(NamedTuple):
    """The grid of a raster."""

    shape: tuple[int, int]
    transform: Affine
    crs: CRS | None
    points: tuple[tuple[float, ...], ...]
    """Ground control points."""

    @classmethod
    def of(cls, raster: Any) -> "Place":
        points = raster.gcps[0] if raster.transform.is_identity else ()
        return cls(raster.shape, raster.transform, raster.crs, tuple((p.row, p.col, p.x, p.y) for p in points))

    @property
    def _corners(self) -> np.ndarray:
        rows, cols = self.shape
        return np.array([[0, 0, 1], [cols, 0, 1], [0, rows, 1]]) @ np.reshape(self.transform[:6], (2, 3)).T

    def flipped(self) -> "Place":
        """The same cells, with the rows in the other order."""
        a, b, c, d, e, f = self.transform[:6]
        return self._replace(transform=Affine(a, -b, c + b * self.shape[0], d, -e, f + e * self.shape[0]))

    def difference(self, other: "Place") -> str | None:
        """How another grid differs from this one, if it does."""
        cell = abs(self.transform.determinant) ** 0.5
        if self.shape != other.shape:
            return "{} × {} cells against {} × {}".format(*other.shape, *self.shape)
        if len(self.points) != len(other.points) or not np.allclose(self.points, other.points, 1e-6, 1e-3):
            return "other control points"
        if abs(self._corners - other._corners).max() > _SLACK * cell:
            return "another origin or cell size"
        if self.crs and other.crs:
            return None if same_crs(self.crs, other.crs, tuple(self._corners[1:].mean(0)), cell) else "another CRS"
        return "no CRS" if self.crs else None
