"""The steps along one axis, from a 1-D coordinate."""

from typing import Any

import numpy as np
import xarray as xr

_EVEN = 0.02
"""An axis is even if no cell lies farther than this share of a step from its even place."""


def positions(coord: xr.DataArray, turn: float | None = None) -> np.ndarray | None:
    """A coordinate as numbers from its first, with NaN for missing dates; None for labels.

    Angles are unwrapped, given the size of a `turn`.
    """
    labels: Any = coord.variable.to_index() if coord.dtype.kind in "OM" else coord.values
    labels = getattr(labels, "start_time", getattr(labels, "mid", labels))  # of periods and of intervals
    values = np.asarray(labels.tz_convert(None) if getattr(labels, "tz", None) else labels)
    if values.dtype.kind == "O" and values.size and hasattr(values[0], "timetuple"):  # cftime or datetime
        try:
            return np.array([(each - values[0]).total_seconds() for each in values])
        except TypeError:
            return np.full(values.size, np.nan)
    if values.dtype.kind in "mM":
        return np.asarray((values - values[:1]) / np.timedelta64(1, "s"))
    if values.dtype.kind not in "iuf":
        return None
    numbers = np.where(np.isfinite(values), values, np.nan)
    return numbers if turn is None else np.unwrap(numbers.astype(float), period=turn)


def fault(places: np.ndarray) -> str | None:
    """Why these positions give no distances, if they do not."""
    steps = np.diff(places.astype(float))
    if np.isnan(steps).any():
        return "has missing values"
    if not steps.all():
        return "repeats a value"
    return "is not sorted" if steps.size and steps.min() < 0 < steps.max() else None


def steps(places: np.ndarray, dtype: np.dtype, beyond: float | None = None) -> np.ndarray:
    """Each cell's distance from the next; the last cell's is `beyond`, or as the one before.

    It is one number if the axis is even but for rounding.
    """
    if places.size < 2:
        return np.ones(1)
    places = places.astype(float)
    even = abs(places[-1] - places[0]) / (places.size - 1)
    rounding = 2 * np.finfo(dtype).eps * abs(places).max() if dtype.kind == "f" else 0
    astray = abs(places - np.linspace(places[0], places[-1], places.size)).max()
    if astray <= _EVEN * even + rounding:
        return np.array([even])
    found = abs(np.diff(places))
    return np.append(found, found[-1] if beyond is None else beyond)


def is_even(places: np.ndarray, dtype: np.dtype) -> bool:
    """Whether the steps differ by a quarter at most, which is close enough to be taken as equal."""
    found = steps(places, dtype)
    return bool(found.max() <= 1.25 * found.min())


def typical(steps: np.ndarray) -> float:
    return float(np.exp(np.log(steps).mean()))
