"""Fits the precision of a group to a sample of its cells, by stochastic EM.

The band energies need whole slices, so matching them alternates with drawing the gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...grid.couplings import Parameters
from ...model import spacing, variogram
from ...model.members import Member, gather, targets
from ...model.precision import Precision
from .. import factors
from .modes import fit_terms
from .sample import Sample, Solved

_ROUNDS = 12
"""A guard. Most fits converge in four to seven."""
_CONVERGED = 0.03
"""The rounds end once the precision changes by less than this share, which is about what one draw changes it by."""
_MEMORY = 0.97
"""The correlation between successive dates in a start with memory: that of slow fields such as sea level."""
_TYPICAL_WAVE = 0.3
"""The Laplacian's eigenvalue for waves of about a dozen cells, which carry most of the error in a cloud gap."""
_POOLED_SLICES = 12
"""So many slices tell the anisotropy."""


class Trained(NamedTuple):
    precision: Precision
    chance: float
    """The share of its correlations between slices that is chance."""
    draw: Solved


def with_memory(apart: Precision, members: Sequence[Member]) -> Precision:
    """From a model of slices apart: each series with its typical terms, and a strong correlation between dates."""
    terms = apart.terms.copy()
    for series in gather(members, lambda member: member.series, range(len(members))):
        if len(series) > 1:
            dates = np.array([members[k].date for k in series])
            typical = np.median(apart.terms[:, series, series], axis=1)
            terms[:, series[:, None], series] = typical[:, None, None] * np.linalg.inv(
                _MEMORY ** abs(dates - dates[:, None]) + 1e-3 * np.eye(len(dates))
            )
    return apart._replace(terms=terms)


def train(sample: Sample, precision: Precision, settings: Model, draw: Solved | None = None) -> Trained:
    """From a first `precision`; or from one that is nearly right, and its `draw`."""
    first, draw = 0 if draw is None else 2, draw or sample.solve(precision)
    filters, shapes = sample.filters(sample.operator(precision), settings)
    for turn in range(first, _ROUNDS):
        if turn > first:
            draw = sample.solve(precision, draw, turn)
        energies = filters.energies(sample.as_if_observed(draw, turn), draw.levels)
        terms, chance = fit_terms(energies, sample.members, shapes, sample.even_noise)
        precision, before = precision._replace(terms=terms), precision
        firmness = [np.einsum("ktt->kt", each.at([0.1, 1.0])) for each in (precision, before)]
        if turn > max(first, 1) and abs(np.log(firmness[0] / firmness[1]).mean()) < _CONVERGED:
            break
    return Trained(precision, chance, draw)


def unexplained_couplings(sample: Sample, trained: Trained, settings: Model) -> Parameters:
    """The anisotropy of what the other slices leave unexplained, where a slice is observed."""
    between, own = trained.precision.at([_TYPICAL_WAVE])[0], targets(sample.members)
    own = own[:: -(-len(own) // _POOLED_SLICES)]
    residuals = np.tensordot((between / np.sqrt(np.diag(between))[:, None])[own], trained.draw.cells, 1)
    patches = np.where(sample.seen[own], residuals, np.nan).reshape(-1, sample.height, residuals.shape[2])
    shape, level = patches.shape[1:], sample.level
    sums = variogram.lag_sums(patches.astype(np.float32), None, np.s_[0 : shape[0], 0 : shape[1]]).sum(axis=0)
    runs = spacing.merge_runs([spacing.sample_runs(level, level.box.within(level.box))]) if level.sized else None
    found = factors.match_stack(sums[None], np.ones(1), [runs], settings, shape)
    return Parameters(1.0, 0.0, *np.ravel([found.x, found.y, found.diagonal]).tolist())


def explained(precision: Precision) -> float:
    """The largest share of a slice's variance that the others explain, at the scale of a cloud gap."""
    between = precision.at([_TYPICAL_WAVE])[0]
    return float(1 - 1 / np.max(np.diag(between) * np.diag(np.linalg.inv(between))))


def separable(joint: Precision, own: Sequence[Parameters], couplings: Parameters, mass: float) -> Precision:
    """The slices' own typical model, with a joint one's correlations. It fills shared gaps as they would."""
    between, stiffness = joint.at([_TYPICAL_WAVE])[0], float(np.median([each.stiffness for each in own]))
    alone = [each.temperature / (1 + _TYPICAL_WAVE * each.stiffness) for each in own]
    variances, marginal = np.multiply(alone, 1 + _TYPICAL_WAVE * stiffness), np.diag(np.linalg.inv(between))
    unit, tied = np.sqrt(marginal / np.maximum(variances, 1e-12)), marginal * np.diag(between) > 100
    if tied.any():  # a sum that holds between slices survives only a common factor
        unit[tied] = np.exp(np.log(unit[tied]).mean())
    return Precision(np.array([mass, 1, stiffness])[:, None, None] * between * unit * unit[:, None], couplings)
