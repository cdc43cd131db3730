"""Fits the joint model on a sample of a group's cells, and decides whether to use it.

The band energies need whole slices, so the fit alternates with drawing the gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...grid.couplings import Parameters
from ...grid.grids import AREA
from ...model.precision import JointModel, Member, gather, targets
from .cross_validation import NO_MASS, Trial, apart, choose_hidden, try_model, without
from .modes import fit_terms
from .patches import ROUGH, Sample

_ROUNDS = 12
_SETTLED = 0.03
"""The rounds end once the precision changes by less than this share."""
_WORTH_COHERENCE = 1.04
_UNRELATED = 0.25
"""Slices are unrelated if this share of their coupling is chance."""
_CELLS_PER_SLICE, _SPARSE = 12, 0.15
"""A fit learns a slice by heart that has fewer observations than so many a member; or, with covariates, this share."""
_LEAST_OVERLAP, _MEMORY, _CLEAR_GAIN = 0.45, 0.97, 0.9
_TIED = 100
"""The others all but fix a slice if they cut its variance by this factor."""
_SHUNNED = 0.4
"""Dates shun each other's cells, as swaths do, if they overlap by this share less than chance would have it."""


class Coupling(NamedTuple):
    """What a fit finds for a group."""

    model: JointModel
    """Its terms are 0 for the slices that are not `fitted`."""
    fitted: np.ndarray
    factors: np.ndarray
    """For each slice, the factor on the variance with which 95% of the hidden cells were covered."""
    helps: np.ndarray
    """A slice for which it does not is filled by itself, if it has data."""


def _shared_couplings(own: Sequence[Parameters]) -> Parameters:
    """The median of the slices' own couplings."""
    x, y, diagonal = np.median([(each.x, each.y, each.diagonal) for each in own], axis=0).tolist()
    return Parameters(1.0, 0.0, x, y, diagonal)


def _chained(model: JointModel, members: Sequence[Member], memory: float) -> JointModel:
    """From a model of slices apart: each series with its typical terms, and this correlation between dates."""
    terms = model.terms.copy()
    for series in gather(members, lambda member: member.series, range(len(members))):
        if len(series) > 1:
            dates = np.array([members[k].date for k in series])
            typical = np.median(model.terms[:, series, series], axis=1)
            between = np.linalg.inv(memory ** abs(dates - dates[:, None]))
            terms[:, series[:, None], series] = typical[:, None, None] * between
    return model._replace(terms=terms)


def _overlap(sample: Sample) -> float:
    """The share of the observed cells that are observed on the next date too; 1 if there are no dates."""
    seen, members = ~np.isnan(sample.values), sample.members
    series = gather(members, lambda member: member.series, targets(members))
    both, either = np.sum([((seen[own[1:]] & seen[own[:-1]]).sum(), seen[own[1:]].sum()) for own in series], axis=0)
    return (both + 1) / (either + 1)


def _train(sample: Sample, own: Sequence[Parameters], settings: Model, memory: float) -> tuple[JointModel, float]:
    """The model, starting from each slice's `own`; and the share of its correlations that is chance."""
    model = apart(own, _shared_couplings([own[k] for k in targets(sample.members)]))
    if memory:
        model = _chained(model, sample.members, memory)
    law = sample.law(model)
    state, (filters, shapes) = sample.start(law), sample.filters(law, settings)
    law.relax(state, centred=True, excess=ROUGH)
    for turn in range(_ROUNDS):
        if turn:
            law = sample.law(model)
            sample.draw(law, state, turn)
        terms, chance = fit_terms(filters.energies(state, law.means(state)), sample.members, shapes)
        model, before = model._replace(terms=terms), model
        firmness = [np.einsum("ktt->kt", each.precision(np.array([0.1, 1.0]))) for each in (model, before)]
        if turn > 1 and abs(np.log(firmness[0] / firmness[1]).mean()) < _SETTLED:
            break
    return model, chance


def _separable(model: JointModel, own: Sequence[Parameters]) -> JointModel:
    """The slices' own typical model, with a joint one's correlations. It fills shared gaps as they would."""
    precision = model.precision(np.array([0.3]))[0]
    stiffness = float(np.median([each.stiffness for each in own]))
    variances = np.array([each.temperature * (1 + 0.3 * stiffness) / (1 + 0.3 * each.stiffness) for each in own])
    joint = np.diag(np.linalg.inv(precision))
    unit, tied = np.sqrt(joint / np.maximum(variances, 1e-12)), joint * np.diag(precision) > _TIED
    if tied.any():  # a sum that holds between slices survives only a common factor
        unit[tied] = np.exp(np.log(unit[tied]).mean())
    return model._replace(terms=np.array([NO_MASS, 1, stiffness])[:, None, None] * precision * unit * unit[:, None])


def _can_be_fitted(sample: Sample) -> np.ndarray:
    """The slices that have enough data, in a series that varies. A covariate must vary within a slice."""
    counts = np.count_nonzero(~np.isnan(sample.values), axis=(1, 2))
    most = counts[targets(sample.members)].max()
    fitted = counts >= max(min(0.01 * np.count_nonzero(sample.level.grid[AREA]) + 30, most / 4), 1)
    for own in gather(sample.members, lambda member: member.series, np.flatnonzero(fitted)):
        values, axes = sample.values[own], (1, 2) if sample.members[own[0]].guide else None
        fitted[own] = np.any(np.nanmin(values, axes) < np.nanmax(values, axes))
    return fitted


class _Attempt(NamedTuple):
    model: JointModel
    chance: float
    trial: Trial


def _attempt(sample: Sample, own: Sequence[Parameters], settings: Model, memory: float) -> _Attempt:
    """A fit and its trial. Where it would know the hidden cells by heart, one made without them is tried too."""
    model, chance = _train(sample, own, settings, memory)
    seen = np.count_nonzero(~np.isnan(sample.values[targets(sample.members)]), axis=(1, 2)).mean()
    local = bool(settings.local_temperature)
    trial = try_model(sample, model, own, local)
    guided = any(member.guide for member in sample.members)
    if seen < max(_CELLS_PER_SLICE * len(own), guided * _SPARSE * np.count_nonzero(sample.level.grid[AREA])):
        blind = try_model(sample, _train(without(sample, choose_hidden(sample)), own, settings, memory)[0], own, local)
        trial = blind._replace(factors=np.maximum(blind.factors, trial.factors))
    return _Attempt(model, chance, trial)


def _best_attempt(sample: Sample, own: Sequence[Parameters], settings: Model) -> _Attempt:
    """Where dates seldom see the same cells, the rounds hardly leave their start. So try one with memory first."""
    overlap = _overlap(sample)
    found = _attempt(sample, own, settings, _MEMORY) if overlap < _LEAST_OVERLAP else None
    if found is None or found.trial.error > _CLEAR_GAIN:
        return _attempt(sample, own, settings, 0)
    filled = sample.of(np.isin(np.arange(len(own)), targets(sample.members)))
    unchecked = 1 - overlap * (1 + filled.gaps.sum() / np.count_nonzero(~np.isnan(filled.values)))
    if unchecked > _SHUNNED:  # little checks that memory, so the std moves toward what it is without it
        fitted = found.model, _train(sample, own, settings, 0)[0]
        firmness = [np.diag(each.precision(np.array([0.03]))[0]) for each in fitted]
        wider = max(float(np.median(firmness[0] / firmness[1])), 1) ** unchecked
        return found._replace(trial=found.trial._replace(factors=np.maximum(found.trial.factors, wider)))
    return found


def fit_group(sample: Sample, own: Sequence[Parameters], settings: Model) -> Coupling:
    """`own` holds each slice's model by itself."""
    count, fitted = len(own), _can_be_fitted(sample)
    terms, factors, helps = np.zeros((3, count, count)), np.ones(count), np.zeros(count, bool)
    part, own = sample.of(fitted), [each for each, taken in zip(own, fitted, strict=True) if taken]
    filled = targets(part.members).size
    if not filled:
        return Coupling(JointModel(terms, Parameters(1.0, 0.0, 1.0, 1.0, 0.0)), np.zeros(count, bool), factors, helps)
    model, chance, trial = _best_attempt(part, own, settings)
    local, related = bool(settings.local_temperature), len(own) > 1 and chance < _UNRELATED
    gains = related and trial.error < 0.99
    if related and filled > 1 and not gains:  # slices that share their gaps gain no accuracy, but still coherence
        plain = _separable(model, own)
        plain_trial = try_model(part, plain, own, local)
        if plain_trial.error < trial.error:
            model, trial = plain, plain_trial
        gains = trial.errors.min() < _WORTH_COHERENCE
    factors[fitted], helps[fitted] = trial.factors, gains & (trial.errors < _WORTH_COHERENCE)
    terms[:, fitted[:, None] & fitted] = model.terms.reshape(3, -1)
    return Coupling(model._replace(terms=terms), fitted, factors, helps)
