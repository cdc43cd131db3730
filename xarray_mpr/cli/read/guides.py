"""What guides a fill and comes from a file: the domain, the mask, covariates, errors and a fitted model."""

from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...frame.conventions.storage import Storage
from ...frame.inputs.dims import is_position, recognised_dims
from ...frame.inputs.reading import line_up
from ...frame.trees import holders, join_path, split_path
from ..formats import exists, kind_by_name
from ..regions import Region, lazily
from .alignment import Dims, matched
from .field import Field
from .files import Files, ReadOptions, Series, Source
from .groups import Groups
from .listing import is_pattern, names_series


class Guide(NamedTuple):
    """A flag's source: rasters, or a variable among groups."""

    flag: str
    source: Source
    variable: str

    @property
    def title(self) -> str:
        return f"{self.flag} {self.variable if isinstance(self.source, Groups) else self.source.name}"

    def _field(self, group: str) -> Field:
        """For a bare name that several groups have, that of the group being filled."""
        if not isinstance(self.source, Groups):
            return self.source.field()
        found, name = holders(self.source.views, self.variable), split_path(self.variable)[1]
        if "/" not in self.variable and group in self.source.views and name in self.source.views[group].variables:
            found = [group]
        if len(found) > 1:
            raise ValueError(f"Several groups have {name!r}. Name one, as in {self.flag} {join_path(found[0], name)}.")
        da = self.source.stored(found[0], name)
        return self.source.field(found[0], name, recognised_dims(da) or da.dims[-2:], booleans=True)

    def _matched(self, da: xr.DataArray, like: xr.DataArray, dims: Dims) -> xr.DataArray:
        return matched(da, like, dims, self.title, isinstance(self.source, Series), self.flag != "--covariates")

    def _lined_up(self, da: xr.DataArray, like: xr.DataArray) -> xr.Variable:
        if (count := da.sizes.get("band", 1)) not in (1, like.sizes.get("band")) and not isinstance(
            self.source, Groups
        ):
            raise ValueError(
                f"{self.title} has {count} bands, which are not the input's. Name one, as in {self.title}:1."
            )
        return line_up(da, self.title, like, like.dims)

    def on_grid(self, group: str, like: xr.DataArray, dims: Dims) -> xr.DataArray:
        """The values, under the input's names for its dimensions."""
        return self._matched(self._field(group).values, like, dims)

    def layer(self, group: str, like: xr.DataArray, dims: Dims) -> xr.DataArray:
        """The same, checked against the input."""
        return xr.DataArray(self._lined_up(self.on_grid(group, like, dims), like))

    def masked(self, group: str, like: xr.DataArray, dims: Dims, good: Sequence[float] | None) -> xr.DataArray:
        """The input, with a gap wherever this source stores none of the `good` numbers, or by default 0 or NaN.

        As in GDAL, its nodata plays no part.
        """
        field = self._field(group)
        read = partial(_is_good, field.stored, field.storages[:1], good)
        flags = field.values.copy(data=lazily(read, field.values.shape, field.values.chunks, bool))
        seen = self._lined_up(self._matched(flags, like, dims), like)
        seen = seen.chunk({dim: like.chunksizes[dim] for dim in seen.dims})
        return like.copy(deep=False, data=like.variable.where(seen).transpose(*like.dims).data)


def _is_good(stored: Any, storages: tuple[Storage, ...], good: Sequence[float] | None, region: Region) -> np.ndarray:
    numbers = storages[0].numbers(stored[region]) if storages else np.asarray(stored[region])
    if good is None:
        return (numbers != 0) & (numbers == numbers)
    return np.isin(numbers, np.array(good, numbers.dtype if numbers.dtype.kind == "f" else float))


def _grids(source: Groups) -> list[str]:
    """The variables that could be a guide: the grids, failing those any table, and failing those any line."""
    ranks = {}
    for group, ds in source.views.items():
        bounds = [each.attrs.get("bounds") for each in ds.variables.values()]
        for name, da in ds.items():
            if da.ndim and name not in bounds and not is_position(da) and not str(name).endswith(("_bnds", "_bounds")):
                ranks[join_path(group, name)] = (recognised_dims(da) is not None, da.ndim > 1)
    return [name for name, rank in ranks.items() if rank == max(ranks.values())]


def find_guide(flag: str, name: str, source: Source, files: Files) -> Guide:
    """A variable of the input, a FILE, FILE:VARIABLE or FILE:BAND. A folder or a pattern may stand for the FILE."""
    if isinstance(source, Groups) and holders(source.views, name):
        return Guide(flag, source, name)
    path, _, variable = name.rpartition(":")
    has_variable = exists(path) or is_pattern(path)
    if exists(name) or is_pattern(name) or (not has_variable and (":" in name or name.startswith("/vsi"))):
        path, variable = name, ""
    elif not has_variable:
        plain = "a number, auto, " if flag == "--obs-std" else ""
        raise ValueError(f"{flag} {name} is neither {plain}a variable of the input nor a file.")
    choice = ReadOptions([int(variable)] if variable.isdigit() and kind_by_name(path) in (None, "raster") else None)
    other = files.open_series([path], choice) if names_series([path]) else files.open(path, choice)
    if not isinstance(other, Groups):
        if variable and not choice.bands:
            raise ValueError(f"{path} has bands, not variables. Name one by its number, as in {flag} {path}:1.")
        return Guide(flag, other, Path(path).stem)
    grids = _grids(other)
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
            lined = line_up(layer, guide.title, like, like.dims)
            found[name if name not in found else f"{name}_{len(found)}"] = xr.DataArray(lined, attrs=layer.attrs)
    return xr.Dataset(found)


def open_model(name: str, files: Files) -> Any:
    if name in ("auto", "paper"):
        return name
    source = files.open(name) if kind_by_name(name) in ("netcdf", "zarr") else None
    if not isinstance(source, Groups):
        raise ValueError(f"--model must be auto, paper, or a .nc or .zarr file saved from fit(), not {name!r}.")
    return xr.decode_cf(source.raw["/"], decode_coords="all", decode_timedelta=False).load()
