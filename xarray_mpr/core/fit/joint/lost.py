"""Slices with too little data to be fitted. Each follows its kin, as a line through them would.

The line is a chain with bonds and stiffness, plus noise that each slice has for itself. Its shape
is the one that best predicts each of the fitted slices from the others.
"""

from collections.abc import Sequence
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...model.precision import Member, gather, targets
from .modes import Shapes

_STIFFNESS = (0, 0.3, 1, 3, 10, 100)
_NOISE = (0, 0.01, 0.03, 0.1, 0.3, 1, 3, 30)


class Chain(NamedTuple):
    """Slices along a line."""

    members: np.ndarray
    places: np.ndarray


def chains(members: Sequence[Member], known: np.ndarray) -> list[Chain]:
    """Chains for the slices that are not `known`: their series, or else the known bands of their scene."""
    found, reached = [], known.copy()
    for key, place in ((attrgetter("series"), attrgetter("date")), (attrgetter("scene"), attrgetter("series"))):
        for own in gather(members, key, np.intersect1d(targets(members), np.flatnonzero(known | ~reached))):
            if known[own].any() and not known[own].all():
                places = np.array([place(members[k]) for k in own], float)
                found.append(Chain(own, (places - places[0]) / np.median(np.diff(places))))
                reached[own] = True
    return found


def _covariance(places: np.ndarray, stiffness: float, noise: float) -> np.ndarray:
    """Up to a constant, with 1 for half the variance of a step along the chain."""
    lag, length = abs(places - places[:, None]), np.sqrt(stiffness) + 1e-9

    def variogram(h: np.ndarray | float) -> np.ndarray:
        return h + length * np.expm1(-h / length)

    return noise * np.eye(len(places)) - variogram(lag) / variogram(1.0)


def _precision(covariance: np.ndarray) -> np.ndarray:
    """Of values whose common level is unknown."""
    ones = np.ones((len(covariance), 1))
    return np.linalg.inv(np.block([[covariance, ones], [ones.T, 0]]))[:-1, :-1]


class Link(NamedTuple):
    """The lost slices of a chain, given the rest. Each row of `rows`, times the slices, is an innovation."""

    lost: np.ndarray
    rows: np.ndarray
    precision: np.ndarray
    """Between the innovations, in units of one standard innovation."""
    tests: np.ndarray
    """Standard innovations that the known slices show."""


def link(chain: Chain, known: np.ndarray, moments: np.ndarray) -> Link:
    """`moments` holds the mean product of every pair of known slices, in like units."""
    seen = known[chain.members]
    own, lost, count = chain.members[seen], chain.members[~seen], len(known)
    between = moments[np.ix_(own, own)]

    def trial(shape: tuple[float, float]) -> tuple[float, np.ndarray, np.ndarray]:
        covariance = _covariance(chain.places, *shape)
        precision = _precision(covariance[np.ix_(seen, seen)])
        firmness = np.diag(precision)[:, None]
        if len(own) == 1:  # nothing tells how slices differ, so take them to differ as the cells of this one do
            return 0, covariance, np.ones((1, 1))
        errors = np.einsum("at,ts,as->a", precision / firmness, between, precision / firmness)
        return errors[1:-1].sum(), covariance, precision / np.sqrt(firmness)

    shapes = product(_STIFFNESS, _NOISE) if len(own) > 4 else [(0, 0.3)]
    _, covariance, tests = min(map(trial, shapes), key=lambda found: found[0])
    precision, place = _precision(covariance)[~seen], np.eye(count)[chain.members]
    inner = precision[:, ~seen]
    return Link(lost, np.linalg.solve(inner, precision) @ place, inner, tests @ place[seen])


def link_terms(found: Link, energies: np.ndarray, shapes: Shapes) -> np.ndarray:
    """What a link adds to M, B and K, given the band energies between slices."""
    own = np.einsum("at,bts,as->b", found.tests, energies, found.tests) / len(found.tests)
    return shapes.match(own[None])[0][:, None, None] * (found.rows.T @ found.precision @ found.rows)
