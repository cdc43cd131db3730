"""What all series share: each file's dates, and their order."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .timestamps import date_by_pattern, date_in_tags, first_date, iso_dates, spoken


class Scene(NamedTuple):
    name: str
    dates: np.ndarray


def find_dates(name: str, coordinate: np.ndarray | None, pattern: str | None, tags: Mapping[Any, Any]) -> np.ndarray:
    """Those of a file's time coordinate, or else the one in its name or its tags."""
    if coordinate is not None:
        return coordinate if coordinate.dtype.kind != "M" else np.array(iso_dates(coordinate), "M8[s]")
    candidates = [date_by_pattern(text, pattern) for text in (Path(name).name, name)] if pattern else []
    for date in (*candidates, first_date(Path(name).name), date_in_tags(tags)):
        if date is not None:
            return np.array([date])
    cure = f"--date-format {pattern} does not match it" if pattern else "Pass --date-format, such as %d-%m-%Y"
    raise ValueError(f"Found no date for {name}, in a time coordinate, its name or its tags. {cure}.")


def in_order(scenes: Sequence[Scene]) -> list[int]:
    """The scenes' numbers, by their first dates."""
    seen: dict[str, str] = {}
    calendars = [getattr(scene.dates[0], "calendar", "standard") for scene in scenes]
    for scene, calendar in zip(scenes, calendars, strict=True):
        if calendar != calendars[0]:
            raise ValueError(
                f"{scene.name} has the calendar {calendar}, and {scenes[0].name} has {calendars[0]}. Fill them apart."
            )
        for date in iso_dates(scene.dates):
            if date == "NaT":
                raise ValueError(f"{scene.name} has a missing date. Mend it, or leave the file out.")
            if date in seen:
                raise ValueError(
                    f"{seen[date]} and {scene.name} both have the date {spoken(date)}. Choose one file for each "
                    "date with a pattern, or pass --date-format if their names were misread."
                )
            seen[date] = scene.name
    return sorted(range(len(scenes)), key=lambda k: scenes[k].dates[0])


def spans(scenes: Sequence[Scene]) -> list[slice]:
    """Where each scene lies in the series."""
    ends = list(accumulate(scene.dates.size for scene in scenes))
    return [slice(end - scene.dates.size, end) for scene, end in zip(scenes, ends, strict=True)]


def misfit(name: str, first: str, how: str) -> ValueError:
    return ValueError(
        f"{name} is not on the grid of {first}: it has {how}. "
        "Leave it out, or put it on that grid first, as gdalwarp or cdo remap does."
    )


def time_encoding(dates: np.ndarray) -> dict[str, Any]:
    calendar = getattr(dates.flat[0], "calendar", "proleptic_gregorian")
    return {"units": "seconds since 1970-01-01", "calendar": calendar}
