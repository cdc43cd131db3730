"""What guides a fill and comes from a file: the domain, the mask, covariates and a fitted model."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from ...frame.inputs.dims import recognised_dims
from ...frame.inputs.reading import line_up, same_labels
from ...frame.trees import holders, join_path, split_path
from ..formats import exists, kind_by_name
from .field import Field
from .files import Files, Source
from .groups import Groups
from .rasters import Raster


class Guide(NamedTuple):
    """A flag's source: a raster, or a variable among groups."""

    flag: str
    source: Source
    variable: str

    def _field(self, group: str) -> Field:
        """For a bare name that several groups have, that of the group being filled."""
        if isinstance(self.source, Raster):
            return self.source.field()
        found, name = holders(self.source.views, self.variable), split_path(self.variable)[1]
        if "/" not in self.variable and group in self.source.views and name in self.source.views[group].variables:
            found = [group]
        if len(found) > 1:
            raise ValueError(f"Several groups have {name!r}. Name one, as in {self.flag} {join_path(found[0], name)}.")
        da = self.source.stored(found[0], name)
        return self.source.field(found[0], name, recognised_dims(da) or da.dims[-2:], booleans=True)

    def on_grid(self, group: str, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
        """The values, under the input's names for its dimensions."""
        return _matched(self._field(group).values, like, dims)

    def inside(self, group: str, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
        """The cells that are neither zero nor missing."""
        return self.on_grid(group, like, dims).fillna(0) != 0

    def masked(self, group: str, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
        """The input, with a gap wherever this source stores 0 or NaN. As in GDAL, its nodata plays no part."""
        field = self._field(group)
        read = partial(_nonzero, field.stored)
        data = dask.array.map_blocks(read, chunks=field.values.chunks, meta=np.empty((0,) * field.values.ndim, bool))
        seen = line_up(_matched(field.values.copy(data=data), like, dims), self.flag, like, like.dims)
        seen = seen.chunk({dim: like.chunksizes[dim] for dim in seen.dims})
        return like.copy(deep=False, data=like.variable.where(seen).transpose(*like.dims).data)


def _nonzero(stored: Any, block_info: Any = None) -> np.ndarray:
    numbers = np.asarray(stored[tuple(slice(*ends) for ends in block_info[None]["array-location"])])
    return (numbers != 0) & (numbers == numbers)


def _matched(da: xr.DataArray, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Undo what another format does to one grid: its names, the order of its rows, and a position left out."""
    own, wanted = recognised_dims(da) or da.dims[-2:], recognised_dims(like) or dims
    da = da.reset_coords(drop=True)
    if len(own) == len(wanted) == 2 and not set(own) & set(like.dims) and not set(wanted) & set(da.dims):
        da = da.rename(dict(zip(own, wanted, strict=True)))
    for dim in set(da.indexes) & set(like.indexes):
        labels, target = da[dim].values, like[dim].values
        if dim == "band" and labels.size > 1 and set(target) <= set(labels):
            da = da.sel(band=target)
        elif labels.shape == target.shape and dim in dims and not same_labels(labels, target):
            if same_labels(labels[::-1], target):
                da = da.isel({dim: slice(None, None, -1)})
            elif any(np.array_equal(each, np.arange(each.size) + 0.5) for each in (labels, target)):  # no transform
                da = da.drop_vars(dim)
    return da


def find_guide(flag: str, name: str, source: Source, files: Files) -> Guide:
    """A variable of the input, a FILE, or FILE:VARIABLE."""
    if isinstance(source, Groups) and holders(source.views, name):
        return Guide(flag, source, name)
    path, _, variable = name.rpartition(":")
    if exists(name) or (not exists(path) and (":" in name or name.startswith("/vsi"))):
        path, variable = name, ""
    elif not exists(path):
        raise ValueError(f"{flag} {name} is neither a variable of the input nor a file.")
    other = files.open(path)
    if isinstance(other, Raster):
        return Guide(flag, other, Path(path).stem)
    ranks = {join_path(group, each): da.ndim for group, ds in other.views.items() for each, da in ds.items()}
    grids = [each for each, rank in ranks.items() if rank > 1] or [each for each, rank in ranks.items() if rank]
    if not holders(other.views, variable) and (variable or len(grids) != 1):
        raise ValueError(f"Name the variable, as in {flag} {path}:NAME, with one of {grids}.")
    return Guide(flag, other, variable or grids[0])


def covariates(guides: list[Guide], group: str, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """One variable for each source, or for each band of a raster whose bands are not the input's."""
    found: dict[str, xr.DataArray] = {}
    for guide in guides:
        da = guide.on_grid(group, like, dims)
        layers = {guide.variable: da}
        if da.sizes.get("band", 1) not in (1, like.sizes.get("band")):
            layers = {f"{guide.variable}_{band}": da.sel(band=band, drop=True) for band in da["band"].values}
        for name, layer in layers.items():
            lined = line_up(layer, f"{guide.flag} {guide.variable}", like, like.dims)
            found[name if name not in found else f"{name}_{len(found)}"] = xr.DataArray(lined, attrs=layer.attrs)
    return xr.Dataset(found)


def open_model(name: str, files: Files) -> Any:
    if name in ("auto", "paper"):
        return name
    source = files.open(name) if kind_by_name(name) in ("netcdf", "zarr") else None
    if not isinstance(source, Groups):
        raise ValueError(f"--model must be auto, paper, or a .nc or .zarr file saved from fit(), not {name!r}.")
    return xr.decode_cf(source.raw["/"], decode_coords="all", decode_timedelta=False).load()
