"""Fills the variables of a Dataset: each by itself, or with ``across="variable"`` as the slices of one array."""

import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from . import writing
from .circular import chosen_period
from .derived import in_place_of
from .dims import find_dims
from .filling import fill_array
from .names import as_names
from .options import Options
from .reading import read_values, warn_if_misread
from .together import VARIABLE


def _stream(names: Sequence[Hashable]) -> int:
    return zlib.crc32(" ".join(map(str, names)).encode())


def _fill_together(ds: xr.Dataset, names: list[Hashable], options: Options) -> Iterator[tuple[Hashable, xr.Dataset]]:
    first, dims = ds[names[0]], find_dims(ds[names[0]], options.dims)
    values = [read_values(ds[name], options.nodata) for name in names]
    for name, own in zip(names, values, strict=True):
        warn_if_misread(ds[name], own, dims)
    wide = np.result_type(*(own.dtype for own in values))
    stacked = in_place_of(
        first, xr.Variable.concat([own.astype(wide).transpose(*first.dims) for own in values], VARIABLE)
    )
    stacked.attrs, stacked.name = {}, " or ".join(map(str, names))
    options = replace(options, dims=dims, across=(*as_names(options.across), VARIABLE), nodata=None, circular=None)
    filled = fill_array(stacked, options, _stream(names), [*ds.dims, *ds.variables])
    for k, (name, own) in enumerate(zip(names, values, strict=True)):
        one = filled.isel({VARIABLE: k}).drop_vars("reduced_temperature").transpose(..., *own.dims)
        layers = {
            str(part): da.variable if part == "flag" else da.variable.astype(own.dtype) for part, da in one.items()
        }
        writing.annotate(layers, ds[name], filled.attrs)
        yield name, xr.Dataset(layers, one.coords, filled.attrs)


def fill_variables(ds: xr.Dataset, names: list[Hashable], options: Options) -> Iterator[tuple[Hashable, xr.Dataset]]:
    """Each variable and its fill. One that lacks a dimension in `across` is filled across the others."""
    across = as_names(options.across)
    joined = "variable" in across and "variable" not in ds.dims
    across = tuple(dim for dim in across if dim != "variable" or not joined)
    present = {dim for name in names for dim in ds[name].dims}
    sets: dict[Hashable, list[Hashable]] = {}
    for name in names:
        plain = joined and chosen_period(ds[name], options.circular, options.model) is None
        sets.setdefault(frozenset(ds[name].dims) if plain else name, []).append(name)
    for own in sets.values():
        da = ds[own[0]]
        chosen = replace(options, across=tuple(dim for dim in across if dim in da.dims or dim not in present))
        if len(own) > 1:
            yield from _fill_together(ds, own, chosen)
        else:
            yield own[0], fill_array(da, chosen, _stream(own), [*ds.dims, *ds.variables])
