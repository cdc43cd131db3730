"""Turns a span of a stack into the groups that the pipeline fills, once it is known which dates hold data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.fit.seasons import Basis
from ..core.grid import windows
from ..core.grid.couplings import Parameters
from ..core.grid.windows import Span, Window
from ..core.model.members import Member
from ..core.pipeline.cycles import Seasons
from ..core.pipeline.job import Group, Slot
from .stack import Choice, Fields, Goal, Known, Part, Place

_TO_BE_FITTED = Parameters(*[np.nan] * 5)
_AT_ONCE = 0.05
"""Stamps closer than this share of the mean step belong to one pass, and say nothing of the typical step."""
_CLOSEST, _FARTHEST = 1e-3, 1e3
"""In typical steps. Beyond these, dates are as good as the same, or as unrelated."""


class Series(NamedTuple):
    """Slices that differ only in their date."""

    array: int
    """0 for the values; the covariates follow."""
    band: Place
    """Its place along the joined axes after the first."""
    source: int
    dated: bool
    """Whether it varies along the first."""


def held_dates(fields: Fields, axis: int) -> np.ndarray:
    """Which steps along an axis have data."""
    values = np.moveaxis(fields.values, axis, 0)
    inside = [True] * len(values) if fields.domain is None else np.moveaxis(fields.domain, axis, 0)
    return np.array([np.isfinite(own).any(where=domain) for own, domain in zip(values, inside, strict=True)])


def _in_steps(dates: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Sorted dates, counted in the typical step between those that are `solved`."""
    steps = np.diff(dates[solved] if np.ptp(dates[solved]) else dates)
    typical = np.median(steps[steps > _AT_ONCE * steps.mean()]) if steps.any() else 1.0
    apart = np.diff(dates) / typical
    least = np.where(solved[1:] & solved[:-1], _CLOSEST, _CLOSEST / len(dates))
    return np.r_[0, np.cumsum(np.clip(apart, least, _FARTHEST))]


class Roster(NamedTuple):
    """What is known beforehand of a span's slices. Its arrays start with the first date that the span reads."""

    span: Span
    axis: int
    """How many leading axes, of length 1, come before the joined ones."""
    joined: bool
    """False if there are no joined axes."""
    series: Sequence[Series]
    guide_labels: Sequence[str]
    dates: np.ndarray | None = None
    """None if the steps have no order."""
    basis: Basis | None = None
    sources: np.ndarray | None = None
    """For each step of the whole axis, its variable, if the steps are variables."""

    @property
    def seasonal(self) -> list[int]:
        """The series that may have seasons."""
        return [k for k, series in enumerate(self.series) if series.dated]

    def part(self, index: int, date: int) -> Part:
        """Where one date of a series lies in the arrays that the span reads."""
        series = self.series[index]
        step = (date - self.span.reads.start if series.dated else 0,) * self.joined
        cycle = self.seasonal.index(index) if series.dated and self.basis is not None else None
        return Part(series.array, (0,) * self.axis + step + series.band, cycle)

    def _slices(self, dates: Sequence[int], guides: bool = True) -> list[tuple[int, int]]:
        """The series and the date of each slice of a window: array by array, and within each, date by date."""
        found = []
        for array in range(1 + guides * len(self.guide_labels)):
            own = [k for k, series in enumerate(self.series) if series.array == array]
            found += [(k, date) for date in (dates if self.series[own[0]].dated else [-1]) for k in own]
        return found

    def capacity(self) -> int:
        """The most slices that a window solves."""
        return len(self._slices(range(self.span.size)))

    def windows(self, held: np.ndarray | None, stored: Mapping[str, np.ndarray] | None) -> list[Window]:
        """Those of a stored fit are kept."""
        dates = np.array(self.span.reads)
        dates = dates if held is None else dates[held]
        if stored is None:
            return windows.cut(self.span, dates)
        found = []
        for fitted, (start, stop) in zip(stored["date"], stored["owns"].astype(int).tolist(), strict=True):
            if stop > start:
                own = dates[np.isin(dates, fitted) | ((start <= dates) & (dates < stop))]
                found.append(Window(own if own.size else np.array([start]), range(start, stop)))
        return found

    def _stored(self, stored: Mapping[str, np.ndarray], slices: list[tuple[int, int]]) -> dict[str, np.ndarray]:
        """One window's stored coupling, for these slices. Those that it has lost since are marginalised out."""
        then = self._slices(stored["date"][stored["date"] >= 0].astype(int).tolist())
        places = np.array([then.index(each) if each in then else -1 for each in slices])
        gone = np.setdiff1d(np.flatnonzero(stored["fitted"] > 0), places)
        terms = stored["terms"]
        if gone.size:
            terms = (
                terms - terms[:, :, gone] @ np.linalg.pinv(terms[:, gone][:, :, gone], hermitian=True) @ terms[:, gone]
            )
        found = {name: np.where(places < 0, 0, stored[name][places]) for name in ("fitted", "helps", "radius")}
        for name in ("factor", "noise"):  # a new date takes its series' value
            usual = {series: stored[name][k] for k, (series, _) in enumerate(then)}
            found[name] = np.where(places < 0, [usual[series] for series, _ in slices], stored[name][places])
        known = found["fitted"] > 0
        return found | {
            "terms": terms[:, places][:, :, places] * known * known[:, None],
            "lattice": stored["lattice"],
            "seasonal": stored["seasonal"],
        }

    def _slot(self, index: int, date: int, known: Known, wanted: bool, seasons: Seasons | None) -> Slot:
        array, place, cycle = self.part(index, date)
        slot = Slot(-1 - index - len(self.series) * (date + 1), _TO_BE_FITTED, False) if array else known.slot(place)
        slot = slot._replace(wanted=wanted and not array)
        if cycle is None or seasons is None or self.basis is None or not seasons.kept.any():
            return slot
        waves = None if seasons.priors[cycle] is None else self.basis.rows(date - self.span.reads.start, seasons.kept)
        return slot._replace(waves=waves, extremes=seasons.extremes[cycle])

    def choose(
        self, window: Window, known: Known, stored: Mapping[str, np.ndarray] | None, seasons: Seasons | None
    ) -> tuple[Choice, Group]:
        """`stored` holds the window's own coupling."""
        solved = self._slices(window.dates.tolist())
        slices = solved + self._slices(np.setdiff1d(window.owns, window.dates).tolist(), guides=False)
        every, steps = np.union1d(window.dates, window.owns), {}
        if self.dates is not None:
            places = _in_steps(self.dates[every - self.span.reads.start], np.isin(every, window.dates))
            steps = dict(zip(every.tolist(), places.tolist(), strict=True))
        members = [
            Member(self.series[k].source, k, steps.get(date, np.nan), self.series[k].array > 0) for k, date in slices
        ]
        if self.dates is None:  # without an order, each step is a band of its own
            members = [member._replace(series=k) for k, member in enumerate(members)]
        if self.sources is not None:
            each = zip(members, slices, strict=True)
            members = [own if own.guide else own._replace(source=int(self.sources[date])) for own, (_, date) in each]
        slots = [self._slot(k, date, known, date in window.owns, seasons) for k, date in slices]
        parts, lead = [self.part(*each) for each in slices], (0,) * self.axis
        outputs = [
            lead + (date - self.span.owns.start,) * self.joined + self.series[k].band if slot.wanted else None
            for (k, date), slot in zip(slices, slots, strict=True)
        ]
        own = None if stored is None else self._stored(stored, solved)
        return Choice(parts, outputs, window), Group(slots, members, len(solved), self.guide_labels, own)

    def groups(
        self, held: np.ndarray | None, known: Known, stored: Mapping[str, np.ndarray] | None, seasons: Seasons | None
    ) -> list[tuple[Choice, Group]]:
        """`held` marks the dates with data, and `stored` has a row for each of the span's slots."""
        return [
            self.choose(window, known, stored and {name: rows[k] for name, rows in stored.items()}, seasons)
            for k, window in enumerate(self.windows(held, stored))
        ]

    def shared(
        self, goal: Goal, choices: Sequence[Choice], found: Sequence[list[dict[str, Any]]]
    ) -> dict[str, np.ndarray]:
        """What a pipeline gives once for each window, with a row for each of the span's slots."""
        out = {name: np.full((self.span.slots, *shape), -1.0 * (name == "date")) for name, shape in goal.shared.items()}
        for k, ((_, _, window), entries) in enumerate(zip(choices, found, strict=True) if out else ()):
            assert window is not None
            own: dict[str, Any] = entries[0] | {"date": window.dates, "owns": (window.owns.start, window.owns.stop)}
            for name, rows in out.items():
                place: tuple[Any, ...] = (k, *map(slice, np.shape(own[name])))
                rows[place] = own[name]
        return out
