"""What a tile needs to know of its whole group: the full model, each slice's level, and the joint coarse solution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...grid.grids import AREA, Level
from ...grid.tiles import VIEW_DEPTH
from ...model.precision import JointModel, Member
from ...sample.forces import random_force
from ...sample.joint_temperature import conditional, with_weight
from ...sample.spread import chamfer
from . import lost
from .bands import BANDS
from .patches import Sample
from .training import Coupling


class CoarseSlices(NamedTuple):
    """A group on the coarse solution's grid."""

    level: Level
    weights: np.ndarray
    means: np.ndarray
    """Of the observed angles; NaN where there are none."""

    def of(self, chosen: np.ndarray) -> "CoarseSlices":
        return CoarseSlices(self.level, self.weights[chosen], self.means[chosen])


class GroupLaw(NamedTuple):
    """For the `active` members of a group: those that are fitted, or follow some that are."""

    active: np.ndarray
    members: list[Member]
    model: JointModel
    levels: np.ndarray
    """The mean angle of each slice."""
    doubt: np.ndarray
    """The covariance of those of the empty slices."""
    factors: np.ndarray
    usual: np.ndarray


class JointView(NamedTuple):
    """Each slice on the coarse solution's grid, about its level."""

    pyramids: list[list[Level]]
    ground: np.ndarray
    distance: np.ndarray
    """From the slice's own data, in coarse cells."""
    draws: list[np.ndarray]


def _own_levels(coarse: CoarseSlices, model: JointModel, members: Sequence[Member]) -> np.ndarray:
    law = conditional(coarse.level, list(coarse.weights), model, members)
    start = [np.nanmean(means) if not np.isnan(means).all() else 0 for means in coarse.means]
    state = law.planes(np.where(np.isnan(coarse.means), np.array(start, np.float32)[:, None, None], coarse.means))
    law.relax(state, centred=True)
    return law.means(state)


def complete(coupling: Coupling, sample: Sample, coarse: CoarseSlices, units: np.ndarray, settings: Model) -> GroupLaw:
    """Add the slices that were not fitted, and find the levels. `units` holds each slice's value at angle 0
    and its change for an angle of 1."""
    count, fitted, (origin, unit) = len(sample.members), coupling.fitted, units
    known, pairs = sample.of(fitted), fitted[:, None] & fitted
    terms, levels, moments = coupling.model.terms.copy(), np.zeros(count), np.zeros((count, count))
    law = known.law(coupling.model.of(fitted))
    state = known.start(law)
    law.relax(state, centred=True)
    levels[fitted], usual = law.means(state), np.zeros((2, count))
    usual[:, fitted] = known.local_temperature(law, state).usual()

    active, empty = fitted.copy(), np.isnan(coarse.means).all(axis=(1, 2))
    if not fitted.all() or empty.any():
        filters, shapes = known.filters(law, settings)
        known.draw(law, state, 0)
        energies = np.zeros((BANDS, count, count))
        energies[:, pairs] = filters.energies(state, law.means(state)).sum(axis=0).reshape(BANDS, -1)
        energies *= unit * unit[:, None]
        centres = origin + unit * levels - np.mean((origin + unit * levels)[fitted])
        moments = energies.sum(axis=0) + centres * centres[:, None]
        for chain in lost.chains(sample.members, fitted):
            link = lost.link(chain, fitted, moments)
            scale = unit[link.lost].mean() ** 2
            terms += lost.link_terms(link, energies / scale, shapes) * unit * unit[:, None] / scale
            active[link.lost] = True
            usual[:, link.lost] = usual[:, np.setdiff1d(chain.members, link.lost)].mean(axis=1, keepdims=True)

    model, members = coupling.model._replace(terms=terms).of(active), sample.of(active).members
    whole = sample.level.box.shape == sample.shape
    if not (whole and (fitted | empty)[active].all()):
        rough = active & ~fitted if whole else active
        levels[rough] = _own_levels(coarse.of(active), model, members)[rough[active]]
    doubt = np.zeros((count, count))
    for chain in lost.chains(sample.members, active & ~empty):
        link, centres = lost.link(chain, active & ~empty, moments), np.where(empty, 0, origin + unit * levels)
        levels[link.lost] = (-link.rows @ centres - origin[link.lost]) / unit[link.lost]
        spread = np.mean((link.tests @ centres) ** 2) if len(link.tests) > 1 else 0.0
        doubt[np.ix_(link.lost, link.lost)] = spread * np.linalg.inv(link.precision) / unit[link.lost].mean() ** 2
    return GroupLaw(
        active,
        list(members),
        model,
        levels[active],
        doubt[np.ix_(active, active)],
        coupling.factors[active],
        usual[:, active],
    )


def _distance(weight: np.ndarray, circle: bool) -> np.ndarray:
    wrap = weight.shape[1] // 2 * circle
    distance = np.pad(weight == 0, ((0, 0), (wrap, wrap)), "wrap") * np.float32(4 * max(weight.shape))
    chamfer(distance)
    return distance[:, wrap : wrap + weight.shape[1]]


def make_joint_view(group: GroupLaw, coarse: CoarseSlices, keys: Sequence[Sequence[np.uint64]]) -> JointView:
    """`keys` holds the slices' keys for each realization that needs a draw on the view."""
    level, cols = coarse.level, coarse.level.box.cols
    # On a circle, go half as far again round each side, and keep the middle.
    box = level.box._replace(cols=cols.grown(cols.size // 2 + 2, cols.size // 2 + 2))
    wide, own = level.window(box), (..., *level.box.within(box))
    weights = [box.take(weight, level.box) for weight in coarse.weights]
    law = conditional(wide, weights, group.model, group.members)
    state = law.planes(box.take(coarse.means, level.box) - group.levels.astype(np.float32)[:, None, None])
    law.relax(state, excess=1e-4)
    draws = []
    for each in keys:
        draws.append(law.planes())
        law.relax(draws[-1], random_force(law, box, VIEW_DEPTH, each))
        draws[-1] = law.cells(draws[-1])[own].copy()
    pyramids = [with_weight(level, weight, None) for weight in coarse.weights]
    for levels in pyramids:
        levels[0] = levels[0]._replace(grid=levels[0].grid.astype(np.float16))  # every worker gets a copy
    distance = np.array([_distance(weight, cols.circle) for weight in coarse.weights])
    return JointView(pyramids, np.where(level.grid[AREA] > 0, law.cells(state)[own], np.nan), distance, draws)
