"""Completes a group's fit with the slices that have too little data to be fitted, and with its empty dates."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...adjust.swaths import weight_of_fill
from ...caching import cached_property
from ...model.members import Member, gather, targets
from ...model.precision import Precision
from ...sample.empty_dates import Bridge
from ...solve.solver import SILL_EXCESS
from .bands import BANDS
from .footprints import shunning
from .sample import ROUGH, Sample, Solved
from .selection import Coupling
from .temporal import TimeCovariance, without_footprints

_LEAST_SHARE = 0.02
"""Of an innovation's variance, for its level and for its pattern. A window's few dozen dates cannot show less."""
_PARAMETERS = 3
"""About so many variance components are in use at a time. The levels have only one value a date to fit them to, so
their variance gets Akaike's correction."""


class Kin(NamedTuple):
    """Slices along a line, of which some are fitted: a series, or the bands of a scene."""

    members: np.ndarray
    places: np.ndarray
    known: np.ndarray


class KinModel(NamedTuple):
    """What the rest of their kin leave unexplained of the fitted slices, at unit variance."""

    covariance: TimeCovariance
    centre: float
    """The value that the kin vary about."""
    level_share: float
    """Of its variance, the share that all cells of a slice have in common."""
    terms: np.ndarray
    """The mass, bond and stiffness of the rest."""


def find_kin(members: Sequence[Member], known: np.ndarray) -> Iterator[Kin]:
    """For the slices that are not `known`: their series, or else the known bands of their scene."""
    reached = known.copy()
    for key, place in ((attrgetter("series"), attrgetter("date")), (attrgetter("scene"), attrgetter("series"))):
        for own in gather(members, key, np.intersect1d(targets(members), np.flatnonzero(known | ~reached))):
            if known[own].any() and not known[own].all():
                reached[own] = True
                yield Kin(own, np.array([place(members[k]) for k in own], float), known[own])


class _Moments:
    """Of the fitted slices in a `draw` over the cells of a sample, about an `origin`; each in its `unit`."""

    def __init__(
        self, known: Sample, draw: Solved, fitted: np.ndarray, origin: np.ndarray, unit: np.ndarray, settings: Model
    ) -> None:
        operator, self._levels = draw.system.operator, np.zeros(len(fitted))
        filters, self._shapes = known.filters(operator, settings)
        about = (draw.state - draw.levels[:, None]) * np.sqrt(operator.area / operator.area.sum(dtype=float))
        products = [*filters.energies(draw.state, draw.levels).sum(axis=0), about @ about.T]
        self._products = np.zeros((BANDS + 1, *fitted.shape * 2))
        """Of every pair of slices about their levels: by band, and last in all."""
        self._products[:, fitted[:, None] & fitted] = np.reshape(products, (BANDS + 1, -1))
        self._products *= unit * unit[:, None]
        self._levels[fitted] = origin[fitted] + unit[fitted] * draw.levels

    def innovation(self, own: np.ndarray, places: np.ndarray, seasonal: bool) -> KinModel:
        """That of some fitted slices at these places."""
        centre, (*bands, patterns) = (
            0.0 if seasonal else float(self._levels[own].mean()),
            self._products[:, own[:, None], own],
        )
        common = np.outer(self._levels[own] - centre, self._levels[own] - centre)
        covariance = TimeCovariance.fit(places, patterns + common, not seasonal)
        rows = covariance.innovations(places)
        *bands, pattern, level = (np.mean((rows @ each) * rows) + 1e-30 for each in (*bands, patterns, common))
        share = float(np.clip(level / (level + pattern), _LEAST_SHARE, 1 - _LEAST_SHARE))
        covariance = covariance._replace(variances=covariance.variances * (1 + 2 * _PARAMETERS * share / len(own)))
        return KinModel(covariance, centre, share, self._shapes.match(np.array([bands]) / pattern)[0])


class Completion:
    """`units` holds each slice's value at angle 0, and its change for an angle of 1."""

    def __init__(self, coupling: Coupling, sample: Sample, units: np.ndarray, settings: Model) -> None:
        fitted, self._coupling, self._settings = coupling.fitted, coupling, settings
        self._origin, self._unit = units[0] * (not coupling.seasonal), units[1]
        self._sample = sample if coupling.seasonal else sample.without_seasons()
        self._known = self._sample.of(fitted)
        self._cycle = None if coupling.seasonal or sample.seasonal is None else sample.seasonal.cycle[fitted]
        """The seasons of the fitted slices, if only the empty dates are to follow them."""
        self._solved = self._known.solve(
            coupling.precision.of(fitted), excess=SILL_EXCESS if sample.is_whole else ROUGH
        )
        self._kin = [
            (kin, self._moments.innovation(kin.members[kin.known], kin.places[kin.known], coupling.seasonal))
            for kin in find_kin(sample.members, fitted)
        ]
        self.active = fitted.copy()
        """The slices that are fitted, or follow some that are."""
        for kin, _ in self._kin:
            self.active[kin.members] = True

    @cached_property
    def _draw(self) -> Solved:
        return self._known.solve(self._solved.system.operator.precision, self._solved, 0)

    @cached_property
    def _moments(self) -> _Moments:
        return _Moments(self._known, self._draw, self._coupling.fitted, self._origin, self._unit, self._settings)

    @cached_property
    def _moments_about_cycle(self) -> _Moments:
        draw = self._draw._replace(state=self._draw.state - self._draw.system.operator.planes(self._cycle))
        return _Moments(self._known, draw, self._coupling.fitted, 0 * self._origin, self._unit, self._settings)

    @cached_property
    def precision(self) -> Precision:
        """Among the active slices. Each that was not fitted is its kin's kriged value plus an innovation."""
        terms, eye = self._coupling.precision.terms.copy(), np.eye(len(self._unit))
        for (members, places, known), innovation in self._kin:
            kriged = innovation.covariance.krige(places[~known], places[known])
            rows = (eye[members[~known]] - kriged.weights @ eye[members[known]]) * self._unit
            between = rows.T @ np.linalg.solve(kriged.covariance * (1 - innovation.level_share), rows)
            terms += innovation.terms[:, None, None] * between
        return self._coupling.precision._replace(terms=terms).of(self.active)

    @cached_property
    def usual(self) -> np.ndarray:
        """For each active slice, what its local temperature is relative to."""
        usual = np.zeros((2, len(self._unit)))
        usual[:, self._coupling.fitted] = self._known.local_temperature(self._solved).usual()
        for (members, _, known), _ in self._kin:
            usual[:, members[~known]] = usual[:, members[known]].mean(axis=1, keepdims=True)
        return usual[:, self.active]

    @cached_property
    def weights(self) -> np.ndarray:
        """For each active slice, the weight of its fill against a line in time."""
        known, members, found = self._known, self._sample.members, np.ones(len(self._unit))
        if known.variance is None and shunning(known):
            for own in gather(known.members, lambda member: member.series, targets(known.members)):
                series, dates = known.members[own[0]].series, np.array([known.members[k].date for k in own])
                weight = weight_of_fill(known.values[own], self._solved.cells[own], dates)
                found[[member.series == series for member in members]] = weight
        return found[self.active]

    def own_levels(self) -> np.ndarray | None:
        """The level of each active slice by its own cells; None unless the sample holds them all."""
        if not self._sample.is_whole:
            return None
        if not self._kin:
            return self._solved.levels
        return self._sample.of(self.active).solve(self.precision, excess=SILL_EXCESS).levels

    def levels(self, own: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels of the active slices, and their covariance, given what their `own` cells say.

        A level that was not fitted has a prior from its kin. Its cells count as so many independent `samples` of it.
        """
        place, unit = np.cumsum(self.active) - 1, self._unit[self.active]
        levels, doubt = self._origin[self.active] + unit * own, np.zeros((len(own), len(own)))
        members = self._sample.members
        for series in gather(members, lambda member: member.series, np.flatnonzero(self._coupling.fitted)):
            dates = np.array([members[k].date for k in series])
            levels[place[series]] = without_footprints(levels[place[series]], dates, self._sample.seen[series])
        for (kin, places, known), (covariance, centre, share, _) in self._kin:
            kriged, lost = covariance.krige(places[~known], places[known]), place[kin[~known]]
            prior = centre + kriged.weights @ (levels[place[kin[known]]] - centre)
            told = samples[lost] / (np.diag(kriged.covariance) * (1 - share))
            doubt[lost[:, None], lost] = posterior = np.linalg.inv(
                np.linalg.inv(share * kriged.covariance) + np.diag(told)
            )
            levels[lost] = prior + posterior @ (told * (levels[lost] - prior))
        return (levels - self._origin[self.active]) / unit, doubt / unit / unit[:, None]

    def bridge(self, empty: Sequence[Member]) -> Bridge | None:
        """For the `empty` dates of one series. One that has no fitted slice takes the covariance of another."""
        members, fitted = self._sample.members, self._coupling.fitted
        series = gather(members, lambda member: member.series, targets(members))
        sources = next(own[self.active[own]] for own in series if members[own[0]].series == empty[0].series)
        if not sources.size:
            return None
        model = next(own[fitted[own]] for own in (sources, *series) if fitted[own].any())
        dates = np.array([member.date for member in members])
        moments, origin, means = self._moments, self._origin[model[0]], self._solved.cells
        if self._cycle is not None:
            moments, origin, means = self._moments_about_cycle, 0.0, means - self._cycle
        covariance, centre, share, terms = moments.innovation(
            model, dates[model], self._coupling.seasonal or self._cycle is not None
        )
        unit, chosen = self._unit[model[0]], np.isin(np.flatnonzero(fitted), model)
        centre, rows = (centre - origin) / unit, covariance.innovations(dates[model]) * unit
        squares = np.tensordot(rows, means[chosen] - centre, 1)[self._known.seen[chosen]] ** 2
        kriged = covariance.krige(wanted := np.array([member.date for member in empty]), dates[sources])
        return Bridge(
            sources=(np.cumsum(self.active) - 1)[sources],
            following=np.searchsorted(dates[sources], wanted),
            centre=centre,
            weights=kriged.weights,
            covariance=kriged.covariance / unit**2,
            sill=covariance.sill / unit**2,
            residuals=covariance.innovations(dates[sources]) * unit / np.sqrt(squares.mean() + 1e-30),
            level_share=share,
            shape=Precision(terms[:, None, None], self._coupling.precision.couplings).conditional(0),
        )
