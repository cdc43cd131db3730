"""Reads `across=` and `covariates=`: which slices are filled together, and what guides them."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...settings import Hybrid, Model, is_plain
from ...wording import advice, option
from ..fitted import UNNAMED
from ..geometry import axes
from ..geometry.coordinates import along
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


def _positions(da: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    """Where the slices lie along a dimension, in any unit; None if they have no order."""
    if str(dim).lower() in UNORDERED:
        return None
    coord = along(da, dim)
    found = axes.positions(coord if coord is not None and coord.dtype.kind in "MO" else da[dim])
    return None if found is None else found.astype(float)


def _sorted(da: xr.DataArray, dim: Hashable, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The positions in order, in typical steps, and that order unless they are in it."""
    if not np.isfinite(positions).all():
        raise ValueError(
            f"{label(da)} has a missing label along {dim!r}, so it cannot be filled across it. "
            + advice(
                f"Drop those slices first, as in da.isel({dim}=da[{dim!r}].notnull().values).",
                "Drop those slices from the file, or leave --across out.",
            )
        )
    order = np.argsort(positions, kind="stable")
    steps = np.diff(positions[order])
    if (steps == 0).any():
        raise ValueError(
            f"{label(da)} repeats {da[dim].values[order[np.argmin(steps)]]} along {dim!r}, so it cannot be filled "
            "across it. "
            + advice(
                f"Merge the repeats with .groupby({dim!r}).mean(), or drop them with .drop_duplicates({dim!r}).",
                "Merge the repeats in the file, or leave --across out.",
            )
        )
    dates = np.r_[0, np.cumsum(np.clip(steps / np.median(steps), 1e-3, 1e3) if steps.size else [])]
    return dates, None if (np.diff(order) == 1).all() else order


class Together(NamedTuple):
    """The dimensions that are filled across, with the one that is cut into windows first."""

    dims: tuple[Hashable, ...]
    dates: np.ndarray | None
    """In order along that dimension, if it has an order."""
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


def read_together(da: xr.DataArray, grid: tuple[Hashable, ...], options: Options) -> Together | None:
    """None if each slice is filled by itself."""
    names, guides = _across(da, grid, options.across), _guides(da, grid, options.covariates)
    if not (names or guides) or not da.size:
        return None
    positions = {dim: _positions(da, dim) for dim in names}

    def rank(dim: Hashable) -> tuple[bool, bool, int, str]:
        timed = da[dim].dtype.kind in "MO" or str(dim).lower() == "time"
        return positions[dim] is None, not timed, -da.sizes[dim], str(dim)

    names = tuple(sorted(names, key=rank))
    others = math.prod(da.sizes[dim] for dim in names[1:]) + len(guides)
    if others > MAX_GROUP // 6:
        raise ValueError(
            f"Each step of {label(da)} has {others} slices and covariates to be filled together, and "
            f"{MAX_GROUP // 6} is the limit. Name fewer dimensions in "
            + option("across")
            + ", or pass fewer covariates."
        )
    first = positions[names[0]] if names else None
    dates, order = (None, None) if first is None else _sorted(da, names[0], first)
    return Together(names, dates, order, guides)
