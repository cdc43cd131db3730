"""Finds the date of a scene in its name or its tags."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np

_DIRECTIVES = {"Y": r"\d{4}", "j": r"\d{1,3}", "b": "[a-z]{3}", "B": "[a-z]{3,9}", "a": "[a-z]{3}", "A": "[a-z]{6,9}"}
_DIRECTIVES |= {"p": "[ap]m", "f": r"\d{1,6}", "z": r"(?:[-+]\d\d:?\d\d|Z)", "%": "%"}
_DIRECTIVES |= dict.fromkeys("ymdHIMSUWVuw", r"\d\d?") | {"G": r"\d{4}"}

_YEAR, _MONTH, _DAY = r"(?P<Y>(?:19|20)\d\d)", r"(?P<m>0[1-9]|1[0-2])", r"(?P<d>[0-3]\d)"
_CLOCK = r"(?:[T_ ]?(?P<H>[01]\d|2[0-3])(?:[-:]?(?P<M>[0-5]\d)(?:[-:]?(?P<S>[0-5]\d))?|(?<![_ ]\d\d)))?"
_ORDINAL, _SHORT_DAY, _GAP = r"(?P<j>[0-3]\d\d)", r"(?P<d>[0-3]?\d)", "[-_. ]?"
_NAME = (
    r"(?:(?<![a-z])|(?-i:(?=[A-Z][a-z])))(?P<b>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?(?![a-z])"
)
"""A month's name, whole or cut short, as a word of its own."""
_SPELLINGS = (
    (
        rf"(?<=_s){_YEAR}{_ORDINAL}(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)\d(?=_e\d{{14}})",  # GOES
        rf"{_YEAR}{_ORDINAL}\d{{7}}(?=\.L3)",  # the first and the last day of NASA's ocean colour composites
        rf"{_YEAR}{_ORDINAL}(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)(?=\.L[12])",  # and their swaths
        rf"{_YEAR}(?P<gap>[-_.:/]?){_MONTH}(?P=gap){_DAY}{_CLOCK}",
        rf"{_YEAR}(?P<gap>[-_/])(?P<m>[01]?\d)(?P=gap){_SHORT_DAY}(?![a-z])",
        rf"{_YEAR}[-_.]?{_ORDINAL}",
        rf"(?:(?<![a-z])|(?=\d\d[a-z])){_SHORT_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",  # not the 4 of band b4
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_SHORT_DAY}(?![a-z])",
        rf"{_NAME}{_GAP}{_SHORT_DAY},?[-_. ]{_YEAR}",
    ),
    (rf"{_YEAR}[-_.]?{_MONTH}", rf"{_NAME}{_GAP}{_YEAR}", rf"{_YEAR}{_GAP}{_NAME}"),
    (_YEAR,),
)
"""Days, months and years. A day anywhere beats a month, since Landsat's path and row 199012 look like one.

Of two readings of the same digits, the one listed first wins.
"""
_AMBIGUOUS = re.compile(r"(?<!\d)\d\d?([-_./])\d\d?\1(19|20)\d\d(?!\d)")
"""The day and the month, in either order."""
_TAGS = "time date datetime acquisitiondatetime acquisition_time acquisition_date date_acquired sensing_time"
_TAGS += " time_coverage_start rangebeginningdate start_time start_date tifftag_datetime"


@cache
def as_regex(pattern: str) -> str:
    """What a `strptime` pattern can match."""
    pieces = re.split("%(.?)", pattern)
    if not set(pieces[1::2]) <= set(_DIRECTIVES) or not set(pieces[1::2]) & set("YyG"):
        raise ValueError(f"--date-format needs a year and strptime's usual codes, as in %Y%m%d, not {pattern!r}.")
    return "".join(_DIRECTIVES[piece] if k % 2 else re.escape(piece) for k, piece in enumerate(pieces))


def _parsed(text: str, pattern: str) -> np.datetime64 | None:
    try:
        date = datetime.strptime(text, pattern)
    except ValueError:
        return None
    return np.datetime64(date.replace(tzinfo=None) - (date.utcoffset() or date - date), "s")


def date_by_pattern(text: str, pattern: str) -> np.datetime64 | None:
    """The first match; one that starts within a run of digits only if there is no other."""
    starts = (r"(?<!\d)", "")
    matches = (match[1] for start in starts for match in re.finditer(f"(?i){start}(?=({as_regex(pattern)}))", text))
    return next((date for match in matches if (date := _parsed(match, pattern)) is not None), None)


def _candidates(text: str, spellings: tuple[str, ...]) -> Iterator[tuple[int, np.datetime64]]:
    for spelling in spellings:
        for match in re.finditer(rf"(?i)(?<!\d)(?={spelling}(?!\d))", text):
            fields = {f"%{code}": part for code, part in match.groupdict().items() if part and code != "gap"}
            date = _parsed(" ".join(fields.values()), " ".join(fields))
            if date is not None and str(date).startswith(match["Y"]):  # strptime lets day 366 run into the next year
                yield match.start(), date


def first_date(text: str) -> np.datetime64 | None:
    for spellings in _SPELLINGS:
        if found := min(_candidates(text, spellings), key=itemgetter(0), default=None):
            return found[1]
        if _AMBIGUOUS.search(text):
            break
    return None


def date_in_tags(tags: Mapping[Any, Any]) -> np.datetime64 | None:
    """From the usual tags for when a scene was taken, and last from that for when its file was made."""
    said = {str(name).rpartition("#")[2].lower(): str(text) for name, text in tags.items()}
    return next((date for name in _TAGS.split() if (date := first_date(said.get(name, ""))) is not None), None)


def holds_dates(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "M" or (labels.size > 0 and hasattr(labels.flat[0], "calendar"))


def iso_dates(labels: np.ndarray) -> list[str]:
    """Dates of any calendar as text, to the nearest second."""
    if labels.dtype.kind == "M":
        return np.datetime_as_string((labels + np.timedelta64(500, "ms")).astype("M8[s]")).tolist()
    return [each.isoformat()[:19] for each in labels]


def spoken(iso: str) -> str:
    return iso.removesuffix("T00:00:00")
