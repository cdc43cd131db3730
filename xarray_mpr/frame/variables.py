"""Fills the variables of a Dataset: each by itself, or with ``across="variable"`` as the slices of one array."""

import zlib
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..settings import Model
from . import writing
from .circular import chosen_period
from .derived import in_place_of
from .filling import fill_array
from .inputs.dims import find_dims, recognised_dims
from .inputs.names import Names, as_names
from .inputs.options import Options
from .inputs.reading import read_values, warn_if_misread
from .inputs.together import VARIABLE, has_order
from .series.axis import dated_variables, undated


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


def across_for(across: Names, own: Collection[Hashable], present: Collection[Hashable]) -> tuple[Hashable, ...]:
    """`across`, less the dimensions that only other variables have. One that none has stays, to be refused."""
    return tuple(dim for dim in as_names(across) if dim in own or dim not in present)


def model_for(model: Any, da: xr.DataArray, across: Names, own: Names) -> Any:
    """The model for a variable that is filled across its `own` dimensions: without motion, if it lacks the dates."""
    static = as_names(own) != as_names(across) and not has_order(da, as_names(own))
    return replace(model, motion=False) if static and isinstance(model, Model) else model


def _covariates_for(covariates: Any, lacking: set[Hashable]) -> Any:
    """The covariates, less those that vary along a dimension that only other variables have."""

    def suits(guide: xr.DataArray) -> bool:
        return not any(size > 1 and dim in lacking for dim, size in guide.sizes.items())

    if isinstance(covariates, xr.Dataset):
        return covariates.drop_vars([name for name, each in covariates.items() if not suits(each)])
    return None if isinstance(covariates, xr.DataArray) and not suits(covariates) else covariates


def fill_variables(ds: xr.Dataset, names: list[Hashable], options: Options) -> Iterator[tuple[Hashable, xr.Dataset]]:
    """Each variable and its fill. One that lacks a dimension in `across` is filled across the others,
    and without the covariates and the motion that need it."""
    across = as_names(options.across)
    joined = "variable" in across and "variable" not in ds.dims
    across = tuple(dim for dim in across if dim != "variable" or not joined)
    present = {dim for name in names for dim in ds[name].dims}
    grids = {dim for name in names for dim in recognised_dims(ds[name]) or ()}
    dated = dated_variables(ds, names, options.dims, across, options.at, options.max_gap)
    sets: dict[Hashable, list[Hashable]] = {}
    for name in names:
        plain = joined and chosen_period(ds[name], options.circular, options.model) is None
        sets.setdefault(frozenset(ds[name].dims) if plain else name, []).append(name)
    for own in sets.values():
        da = ds[own[0]]
        covariates = _covariates_for(options.covariates, present - {*da.dims} - grids)
        chosen = replace(options, across=across_for(across, da.dims, present), covariates=covariates)
        if dated and own[0] not in dated:
            chosen = replace(chosen, **undated())
        chosen = replace(chosen, model=model_for(options.model, da, across, chosen.across))
        if len(own) > 1:
            yield from _fill_together(ds, own, chosen)
        else:
            yield own[0], fill_array(da, chosen, _stream(own), [*ds.dims, *ds.variables])
