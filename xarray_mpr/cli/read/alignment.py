"""Lays a guide on the input's grid and dates, whatever format each came in."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from rasterio.crs import CRS

from ...frame.inputs.dims import recognised_dims
from ...frame.inputs.reading import same_labels
from ..places import read_crs, same_crs
from .labels import BAND_COUNT, along_bands
from .timestamps import holds_dates, iso_dates, spoken

Dims = tuple[Hashable, ...]


def crs_differs(crs: CRS | None, like: xr.DataArray) -> bool:
    """Whether the coordinates of `like` would mean another place in this CRS. An unknown one suits any."""
    grid, own = recognised_dims(like) or (), crs and read_crs(like)
    axes = [like[dim].values for dim in reversed(grid) if dim in like.coords and like[dim].dtype.kind in "iuf"]
    if not own or len(axes) != 2 or axes[0].size < 2:
        return False
    centre = float(np.median(axes[0])), float(np.median(axes[1]))
    return not same_crs(own, crs, centre, abs(float(axes[0][1]) - float(axes[0][0])))


def _dated(da: xr.DataArray) -> Hashable | None:
    return next((dim for dim in da.dims if dim in da.coords and holds_dates(da[dim].values)), None)


def _on_grid(da: xr.DataArray, like: xr.DataArray, grid: Dims) -> xr.DataArray:
    """Undo what another format does to one grid: its names, the order of its rows, and a position left out."""
    own = recognised_dims(da) or da.dims[-2:]
    if len(own) == len(grid) == 2 and not set(own) & set(like.dims) and not set(grid) & set(da.dims):
        da = da.rename(dict(zip(own, grid, strict=True)))
    for dim in set(da.indexes) & set(like.indexes) & set(grid):
        labels, target = da[dim].values, like[dim].values
        if labels.shape == target.shape and not same_labels(labels, target):
            if same_labels(labels[::-1], target):
                da = da.isel({dim: slice(None, None, -1)})
            elif any(np.array_equal(each, np.arange(each.size) + 0.5) for each in (labels, target)):  # no transform
                da = da.drop_vars(dim)
    return da


def _on_dates(da: xr.DataArray, like: xr.DataArray, dim: Hashable, title: str) -> xr.DataArray:
    """The slices of the input's dates: to the second, or to the day where neither has two in a day."""
    own, wanted = iso_dates(da[dim].values), iso_dates(like[dim].values)
    if own != wanted:
        days = [[date[:10] for date in dates] for dates in (own, wanted)]
        if not set(wanted) <= set(own) and all(len(set(each)) == len(each) for each in days):
            own, wanted = days
        places = {date: place for place, date in enumerate(own)}
        if lacking := [date for date in wanted if date not in places]:
            raise ValueError(
                f"{title} has nothing for {len(lacking):,} of the input's {len(wanted):,} dates, the first of them "
                f"{spoken(lacking[0])}. Its own run from {spoken(min(own))} to {spoken(max(own))}. "
                "Add what is missing, or leave those dates out of the input."
            )
        da = da.isel({dim: [places[date] for date in wanted]})
    return da.drop_vars([dim])


def _on_bands(da: xr.DataArray, like: xr.DataArray, grid: Dims) -> xr.DataArray:
    """Bands stand for the input's only other dimension, or the reverse, if they are as many.

    Those of a file with as many as the input's file go band for band, so that --band chooses from both.
    """
    if "band" in da.indexes and "band" in like.indexes and da.sizes["band"] == like.encoding.get(BAND_COUNT):
        return da.sel(band=like["band"].values) if set(like["band"].values) <= set(da["band"].values) else da
    spare = [dim for dim in da.dims if dim not in like.dims and da.sizes[dim] > 1]
    free = [dim for dim in like.dims if dim not in (*grid, *da.dims) and like.sizes[dim] > 1]
    if len(spare) == len(free) == 1 and "band" in (*spare, *free) and da.sizes[spare[0]] == like.sizes[free[0]]:
        return da.drop_vars(spare, errors="ignore").rename({spare[0]: free[0]})
    return da


def matched(
    da: xr.DataArray, like: xr.DataArray, dims: Dims, title: str, is_series: bool, by_count: bool
) -> xr.DataArray:
    """The guide under the input's dimensions. Without `by_count`, bands that have no dates stay bands."""
    grid, time = recognised_dims(like) or dims, _dated(like)
    if crs_differs(read_crs(da), like):
        raise ValueError(
            f"{title} is in {read_crs(da)}, and the input in {read_crs(like)}. "
            "Put it on the same grid first, as gdalwarp does."
        )
    if time is not None:
        da = next((each for name in (time, "time") if _dated(each := along_bands(da, name)) is not None), da)
    da = _on_grid(da.reset_coords(drop=True), like, grid)
    if not is_series:  # a static map may carry a date, as ERA5's land mask does
        da = da.squeeze([dim for dim in da.dims if da.sizes[dim] == 1 and dim not in grid], drop=True)
    if time is not None and (own := _dated(da)) is not None:
        return _on_bands(_on_dates(da if own == time else da.rename({own: time}), like, time, title), like, grid)
    return _on_bands(da, like, grid) if by_count or "band" in like.dims else da
