"""Finds the dimension that `at=` and `max_gap=` refer to."""

from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from ...wording import option
from ..geometry.coordinates import along
from ..inputs.dates import Dates, check_labelled, read_dates
from ..inputs.dims import find_dims, label
from ..inputs.names import Names, as_names
from ..inputs.together import ordered_dates


def is_time(dates: Dates) -> bool:
    return dates.year is not None or str(dates.dim).lower() == "time"


def find_dates(da: xr.DataArray, dims: Names, across: Names) -> Dates | None:
    """The ordered dimension of `across`, or that of a line. Time goes before any other."""
    grid = find_dims(da, dims)
    found = [ordered_dates(da, dim) for dim in as_names(across) if dim in da.dims]
    found += [read_dates(da, dim) for dim in grid if len(grid) == 1]

    def rank(dates: Dates) -> tuple[bool, bool, bool, int, str]:
        return dates.year is None, not is_time(dates), dates.dim in grid, -dates.places.size, str(dates.dim)

    return min((dates for dates in found if dates is not None), key=rank, default=None)


def needed_dates(name: str, da: xr.DataArray, dims: Names, across: Names) -> Dates:
    """The same, for the option `name`, which cannot do without."""
    if (dates := find_dates(da, dims, across)) is None:
        grid = find_dims(da, dims)
        spare = [each for dim in da.dims if dim not in grid and (each := ordered_dates(da, dim)) is not None]
        dim = max(spare, key=is_time).dim if spare else "time"
        raise ValueError(
            option(name)
            + f" needs an ordered dimension, and this fill of {label(da)} has none. Pass "
            + option("across", dim)
            + " to fill the dates together, or "
            + option("dims", dim)
            + " to fill each cell along them. That dimension's coordinate must hold dates or numbers."
        )
    check_labelled(da, dates)
    return dates


def dated_variables(
    ds: xr.Dataset, names: Iterable[Hashable], dims: Names, across: Names, *asked: Any
) -> dict[Hashable, Hashable]:
    """The ordered dimension of each variable that has one, if any of the options `asked` is given."""
    if all(each is None for each in asked):
        return {}
    return {name: dates.dim for name in names if (dates := find_dates(ds[name], dims, across)) is not None}


def undated() -> dict[str, Any]:
    """The options for a static map that lies beside a series."""
    return {"at": None, "max_gap": None}


def coordinate_of(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The coordinate that the dates were read from."""
    from_dates = along(da, dim)
    return from_dates if from_dates is not None and from_dates.dtype.kind in "MO" else da[dim]
