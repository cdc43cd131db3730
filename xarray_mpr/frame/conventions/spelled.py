"""Dates that a coordinate spells in digits, such as 20191231 and 20200101, which are a day apart."""

from collections.abc import Hashable
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from .units import attribute_text

_NAMES = ("time", "times", "t", "date", "dates", "day", "month", "datetime", "valid_time")
_BY_LENGTH = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = range(1700, 2400)
"""Beyond these, digits that no unit explains are taken for a count."""
_REAL_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_MOST = 2**20


def is_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable is called a time, by its name or its attributes."""
    said = attribute_text(variable, "axis"), attribute_text(variable, "standard_name")
    return str(name).lower() in _NAMES or said[0] == "t" or said[1] == "time"


def _from_digits(number: float) -> datetime:
    text = str(int(number))
    date = datetime.strptime(text, _BY_LENGTH[len(text)])
    if number % 1 or date.year not in _YEARS or date.strftime(_BY_LENGTH[len(text)]) != text:
        raise ValueError(number)
    return date


def _absolute(numbers: list[float], calendar: str) -> np.ndarray:
    """CDO's "day as %Y%m%d.%f"."""
    days = [(int(each) // 10_000, int(each) // 100 % 100, int(each) % 100) for each in numbers]
    seconds = np.array([round(each % 1 * 86400) for each in numbers], "m8[s]")
    if calendar in _REAL_CALENDARS:
        return np.array([datetime(*day) for day in days], "M8[s]") + seconds
    import cftime

    return np.array([cftime.datetime(*day, calendar=calendar) for day in days]) + seconds.astype(object)


def _read(values: list[Any], kind: str, units: str, calendar: str) -> np.ndarray | None:
    if kind in "iuf" and units.startswith("day as %y%m%d"):
        return _absolute(values, calendar)
    if kind in "iuf" and units.startswith("month as %y%m"):
        return _absolute([int(each) * 100 + 1 for each in values], calendar)
    if units and "yy" not in units and "%y" not in units:
        return None
    if kind in "iuf":
        return np.array([_from_digits(each) for each in values], "M8[s]")
    texts = [each.decode() if isinstance(each, bytes) else each for each in values]
    dates = [_from_digits(int(each)) if each.isdigit() else datetime.fromisoformat(each) for each in texts]
    return np.array([each.replace(tzinfo=None) - (each.utcoffset() or each - each) for each in dates], "M8[s]")


def spelled_dates(name: Hashable, variable: xr.Variable) -> xr.Variable | None:
    """The dates of a time coordinate of digits or ISO text; None unless every label is one."""
    units, kind = attribute_text(variable, "units"), variable.dtype.kind
    if not (is_time(name, variable) or " as %y" in units) or " since " in units:
        return None
    if kind not in "iufUSOT" or variable.ndim > 1 or not 0 < variable.size <= _MOST:
        return None
    try:
        dates = _read(np.ravel(variable.values).tolist(), kind, units, attribute_text(variable, "calendar"))
    except (ValueError, KeyError, AttributeError, OverflowError):
        return None
    attrs = {key: value for key, value in variable.attrs.items() if key not in ("units", "calendar", "_FillValue")}
    return None if dates is None else xr.Variable(variable.dims, dates.reshape(variable.shape), attrs)
