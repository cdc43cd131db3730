"""Reads `across=` and `covariates=`: which slices are filled together, and what guides them."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...settings import Hybrid, Model, is_plain
from ...wording import advice, option
from ..fitted import UNNAMED
from .dates import Dates, check_labelled, read_dates
from .dims import label
from .names import as_names
from .options import Options
from .reading import in_order_of, line_up, read_values

VARIABLE = "mpr_variable"
"""The dimension along which the variables of a Dataset are joined."""
MAX_GROUP = 256
UNORDERED = ("band", "bands", "channel", "variable", "member", "realization", "number", VARIABLE)


def check_model(model: Model, options: Options) -> None:
    """Refuse what a joint fill cannot honour."""
    sampler = options.sampler
    if is_plain(model) or isinstance(sampler, Hybrid):
        raise ValueError(
            "The paper's model and sampler fill one slice at a time. "
            "Use "
            + option("model", "auto")
            + " with "
            + option("across")
            + " and "
            + option("covariates")
            + ", or leave them out."
        )
    if getattr(sampler, "metropolis_sweeps", None):
        raise ValueError("A joint fill stays in the small-angle limit. Leave metropolis_sweeps out of Multiscale(...).")
    if options.temperature is not None:
        raise ValueError(
            "A joint fill has no single temperature to override. Leave "
            + option("temperature")
            + " out"
            + advice(", or scale the variance with Model(local_temperature=...)")
            + "."
        )


def _dates(da: xr.DataArray, dim: Hashable) -> Dates | None:
    """Where the slices lie along a dimension; None if they have no order. Times have one under any name."""
    found = read_dates(da, dim)
    return None if found is None or (found.year is None and str(dim).lower() in UNORDERED) else found


class Together(NamedTuple):
    """The dimensions that are filled across, with the one that is cut into windows first."""

    dims: tuple[Hashable, ...]
    dates: Dates | None
    """Along that dimension and in order, if it has an order."""
    order: np.ndarray | None
    """What sorts it, unless it is sorted."""
    guides: dict[str, xr.Variable]
    """The covariates, as messages name them."""


def _across(da: xr.DataArray, grid: tuple[Hashable, ...], across: Any) -> tuple[Hashable, ...]:
    names, spare = as_names(across), tuple(dim for dim in da.dims if dim not in grid)
    for name in names:
        if not isinstance(name, Hashable) or name not in spare or names.count(name) > 1:
            cure = (
                f"Choose from {spare}" if spare else "Leave " + option("across") + " out, since it has just one slice"
            )
            extra = "; " + option("across", name) + " is for " + advice("a Dataset", "NetCDF and Zarr")
            raise ValueError(
                option("across")
                + f" must name dimensions of {label(da)} besides its grid {grid}, each once; got {across!r}. "
                + cure
                + (extra if name == "variable" else "")
                + "."
            )
    return names


def _guides(da: xr.DataArray, grid: tuple[Hashable, ...], covariates: Any) -> dict[str, xr.Variable]:
    if isinstance(covariates, xr.Dataset):
        named = {name: each for name, each in covariates.data_vars.items() if each.ndim and each.dtype.kind in "biuf"}
    elif isinstance(covariates, xr.DataArray):
        named = {covariates.name: covariates}
    elif covariates is None:
        return {}
    else:
        raise TypeError(
            f"covariates must be a DataArray or a Dataset on the grid of {label(da)}, not {type(covariates).__name__}. "
            "Gather several with xr.Dataset({...}), or wrap an array in xr.DataArray(..., dims=...)."
        )
    found = {}
    for name, each in named.items():
        title = UNNAMED if name is None else f"covariate {name!r}"
        each = each.astype("f4") if each.dtype == bool else each
        values = in_order_of(da, grid, xr.DataArray(read_values(each, None), each.coords))
        found[title] = line_up(values, title[0].upper() + title[1:], da, da.dims)
    return found


def read_together(da: xr.DataArray, grid: tuple[Hashable, ...], options: Options, noisy: bool) -> Together | None:
    """None if each slice is fitted by itself. One that is `noisy` is a group of one."""
    names, guides = _across(da, grid, options.across), _guides(da, grid, options.covariates)
    if not (names or guides or noisy) or not da.size:
        return None
    positions = {dim: _dates(da, dim) for dim in names}

    def rank(dim: Hashable) -> tuple[bool, bool, bool, int, str]:
        timed = (dates := positions[dim]) is not None and dates.year is not None
        return dates is None, not timed, str(dim).lower() != "time", -da.sizes[dim], str(dim)

    names = tuple(sorted(names, key=rank))
    others = math.prod(da.sizes[dim] for dim in names[1:]) + len(guides)
    if others > MAX_GROUP // 6:
        raise ValueError(
            f"Each step of {label(da)} has {others} slices and covariates to be filled together, and "
            f"{MAX_GROUP // 6} is the limit. Name fewer dimensions in "
            + option("across")
            + ", or pass fewer covariates."
        )
    if not names or (dates := positions[names[0]]) is None:
        return Together(names, None, None, guides)
    check_labelled(da, dates)
    order = np.argsort(dates.places, kind="stable")
    dates = dates._replace(places=dates.places[order] - dates.places[order[0]])
    return Together(names, dates, None if (np.diff(order) == 1).all() else order, guides)
