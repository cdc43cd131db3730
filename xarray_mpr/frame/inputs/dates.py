"""Reads the ordered dimension of a series: where its slices lie, and the spans and seasons that refer to it."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ...settings import read_span
from ...wording import advice, named, option
from ..geometry import axes
from ..geometry.coordinates import along
from .dims import label

if TYPE_CHECKING:
    from ...core.model.harmonics import Cycle

DAY = 86400.0
_YEARS = {"360_day": 360.0, "noleap": 365.0, "365_day": 365.0, "all_leap": 366.0, "366_day": 366.0, "julian": 365.25}
_GREGORIAN = 365.2425


class Dates(NamedTuple):
    """Positions along a dimension, in the input's order."""

    dim: Hashable
    places: np.ndarray
    """Seconds from the first if the coordinate holds dates or time spans, and otherwise its own numbers."""
    year: float | None
    """In seconds, by the coordinate's calendar; None if that holds plain numbers."""

    def span(self, name: str, value: Any) -> float:
        """The option `name`, in the units of `places`."""
        span = read_span(name, value)
        if isinstance(span, float) != (self.year is None):
            has, cure = ("plain numbers", "a number in its units") if self.year is None else ("times", "a span: '20D'")
            raise ValueError(named(name) + f" is {value!r}, but {self.dim!r} holds {has}. Pass {cure}.")
        return span if isinstance(span, float) else float(span / np.timedelta64(1, "s"))

    def cycles(self, seasons: Any) -> "tuple[Cycle, ...]":
        """Those that `Model.seasons` fixes, or for "auto" those that are worth a try."""
        from ...core.model.harmonics import repeats, resolved

        if seasons == "auto":
            periods = (self.year, DAY) if self.year else ()
            found = (resolved(self.places, period) for period in periods if repeats(self.places, period))
            return tuple(cycle for cycle in found if cycle.harmonics)
        cycles = tuple(resolved(self.places, self.span("seasons", period)) for period in seasons or ())
        for period, cycle in zip(seasons or (), cycles, strict=True):
            if not (cycle.harmonics and repeats(self.places, cycle.period / 2)):
                raise ValueError(
                    f"The dates along {self.dim!r} cannot resolve the period {period!r}: they must span a whole cycle, "
                    "with at least three steps in each. Pass another period, or " + option("seasons", "auto") + "."
                )
        return cycles


def read_dates(da: xr.DataArray, dim: Hashable) -> Dates | None:
    """None if the dimension has labels, and so no order."""
    coord = along(da, dim)
    coord = coord if coord is not None and coord.dtype.kind in "MO" else da[dim]
    if (places := axes.positions(coord)) is None:
        return None
    first = coord.variable.to_index()[:1] if coord.dtype.kind == "O" else [None]
    timed = coord.dtype.kind in "Mm" or any(hasattr(each, "year") for each in first)
    year = _YEARS.get(getattr(next(iter(first), None), "calendar", ""), _GREGORIAN) * DAY
    return Dates(dim, places.astype(float), year if timed else None)


def check_labelled(da: xr.DataArray, dates: Dates) -> None:
    if not np.isfinite(dates.places).all():
        raise ValueError(
            f"{label(da)} has a missing label along {dates.dim!r}, so it cannot be filled across it. "
            + advice(
                f"Drop those slices first, as in da.isel({dates.dim}=da[{dates.dim!r}].notnull().values).",
                "Drop those slices from the file, or leave --across out.",
            )
        )
