"""Reads the dates of `at=` as labels of the input's own kind."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...settings import is_number
from ...wording import named

_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def _in_calendar(date: Any, like: Any) -> Any:
    """The same day and hour, in the calendar of the cftime date `like`."""
    if isinstance(date, str):
        date = xr.date_range(date, periods=1, calendar=like.calendar, use_cftime=True)[0]
    date = pd.Timestamp(date) if isinstance(date, np.datetime64) else date
    return like.replace(**{field: getattr(date, field, 0) for field in _FIELDS})


def _timestamp(date: Any, zone: Any) -> pd.Timestamp:
    """A date without a zone is in the coordinate's, and a coordinate without one is in UTC."""
    stamp = pd.Timestamp(date.isoformat() if hasattr(date, "calendar") else date)
    return stamp.tz_localize(zone) if stamp.tz is None else stamp.tz_convert(zone)


def _like(own: pd.Index, items: list[Any]) -> pd.Index:
    if any(is_number(each) != (own.dtype.kind in "iuf") for each in items):
        raise TypeError("numbers and dates do not mix")
    if own.dtype.kind in "iuf":
        numbers = np.array(items)
        return pd.Index(numbers.astype(own.dtype) if own.dtype.kind == "f" else numbers)
    if isinstance(own, xr.CFTimeIndex):
        return xr.CFTimeIndex([_in_calendar(each, own[0]) for each in items])
    if isinstance(own, pd.PeriodIndex):
        return pd.PeriodIndex([pd.Period(each, own.freq) for each in items])
    if own.dtype.kind == "m":
        return pd.TimedeltaIndex(items)
    return pd.DatetimeIndex([_timestamp(each, getattr(own, "tz", None)) for each in items])


def own_labels(coord: xr.DataArray) -> pd.Index:
    """A coordinate as an index. Python's dates become pandas' own."""
    index = coord.variable.to_index()
    plain = index.dtype == object and not isinstance(index, xr.CFTimeIndex) and hasattr(index[0], "timetuple")
    return pd.DatetimeIndex(index) if plain else index


def read_labels(at: Any, own: pd.Index, dim: Any) -> pd.Index:
    """`at`, in the order given."""
    if np.ndim(at) > 1 or not np.size(at):
        raise ValueError(named("at") + f" must be one date or a list of them, but it has the shape {np.shape(at)}.")
    if isinstance(at, xr.DataArray | xr.Variable):
        at = at.to_index() if at.ndim else at.values
    items = list(at.ravel()) if isinstance(at, np.ndarray) else list(at) if np.ndim(at) else [at]
    try:
        wanted = _like(own, [str(each) if isinstance(each, str) else each for each in items])
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ValueError(
            named("at") + f" must hold labels like those along {dim!r}, such as {str(own[0])!r}: {error}."
        ) from None
    if wanted.hasnans or (wanted.dtype.kind == "f" and np.isinf(wanted).any()):
        raise ValueError(named("at") + " holds a missing date. Drop it first.")
    return wanted
