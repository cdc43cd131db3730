"""Decodes a coordinate."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import xarray as xr

from ...frame.conventions.crs import defines_crs
from ...frame.conventions.spelled import spelled_dates


def decoded(name: Hashable, variable: xr.Variable) -> xr.Variable:
    if defines_crs(variable):
        return xr.Variable((), 0, variable.attrs)
    variable = variable.to_base_variable()
    if (dates := spelled_dates(name, variable)) is not None:
        return dates
    for times in (True, False):  # times that xarray cannot read need not stop a fill
        with suppress(ValueError, TypeError, OverflowError):
            one = xr.Dataset({"mpr_coordinate": variable})
            options: Any = {"decode_times": times, "decode_coords": False, "decode_timedelta": False}
            return xr.decode_cf(one, **options).variables["mpr_coordinate"]
    return variable
