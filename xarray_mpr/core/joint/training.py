"""Fits the joint model on a sample of a group's cells, and tries it on cells that it hides.

The band energies need whole slices, so the fit alternates with drawing the gaps.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...settings import Model
from ..kernels.noise import make_key
from ..kernels.vectors import SPAN
from ..lattice.couplings import Parameters
from ..lattice.grids import AREA, pyramid
from .bands import spectrum
from .grid import own_std, with_hold
from .model import BOND, MASS, STIFFNESS, JointModel, Member, gather, targets
from .modes import fit_terms
from .sample import ROUGH, Sample
from .spread import chamfer, widen

_ROUNDS = 12
_SETTLED = 0.03
"""The rounds end once the precision changes by less than this share."""
_LEAST_HIDDEN, _MOST_HIDDEN = 0.03, 0.5
_NO_MASS = 1e-6
_WORTH_COHERENCE = 1.04
_UNRELATED = 0.25
"""Slices are unrelated if this share of their coupling is chance."""
_CELLS_PER_SLICE = 4
"""If a slice has fewer observations than this for each slice, the model learns them by heart: it is tried on others."""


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


def _apart(own: Sequence[Parameters], couplings: Parameters) -> JointModel:
    """The joint model in which each slice keeps to its own."""
    terms = np.zeros((3, len(own)))
    terms[BOND] = [1 / max(each.temperature, 1e-12) for each in own]
    terms[STIFFNESS] = terms[BOND] * [each.stiffness for each in own]
    terms[MASS] = _NO_MASS * terms[BOND]
    return JointModel(terms[:, None] * np.eye(len(own)), couplings)


def _train(sample: Sample, own: Sequence[Parameters], settings: Model) -> tuple[JointModel, float]:
    """The model, starting from each slice's `own`; and the share of its correlations that is chance."""
    model = _apart(own, _shared_couplings([own[k] for k in targets(sample.members)]))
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
    unit = np.sqrt(np.diag(np.linalg.inv(precision)) / np.maximum(variances, 1e-12))
    return model._replace(terms=np.array([_NO_MASS, 1, stiffness])[:, None, None] * precision * unit * unit[:, None])


def _hidden(sample: Sample) -> np.ndarray:
    """Observed cells under shifted copies of the gaps: on every third date, and on all where all share the gap.

    A covariate is hidden with them where it shared the gap, since it will not be there to help.
    """
    (rows, cols), own = sample.level.box.shape, targets(sample.members)
    seen, (y, x) = np.zeros(sample.values.shape, bool), np.ogrid[:rows, :cols]
    seen[own] = ~np.isnan(sample.values[own])
    moved = np.roll(sample.gaps, (rows // 3, cols // 3), axis=(1, 2))
    dates = np.unique([member.date for member in sample.members], return_inverse=True)[1]
    chosen = (dates % 3 == 0)[:, None, None]
    hidden = seen & (moved & chosen | moved[own].all(axis=0))
    if hidden.sum() < _LEAST_HIDDEN * (seen & chosen).sum():  # gaps too few to copy, or that land on themselves
        hidden |= seen & chosen & ((y + 4) % 12 < 4 + 8 * (rows < 12)) & ((x + y // 12 * 5 + 4) % 12 < 4)
    for plane, observed in zip(hidden, seen, strict=True):
        if plane.sum() > _MOST_HIDDEN * observed.sum():
            plane &= (y // 16 + x // 16) % 3 == 1
    for k in np.setdiff1d(np.arange(len(seen)), own):
        beside = own if np.isnan(sample.members[k].date) else own[dates[own] == dates[k]]
        hidden[k] = moved[k] & hidden[beside].any(axis=0)
    return hidden


def _filled_alone(one: Sample, own: Parameters) -> np.ndarray:
    law = one.law(_apart([own], own))
    state = one.start(law)
    law.relax(state, centred=True, excess=ROUGH)
    return law.cells(state)[0]


def _without(sample: Sample, hidden: np.ndarray) -> Sample:
    return sample._replace(values=np.where(hidden, np.float32(np.nan), sample.values))


class _Trial(NamedTuple):
    """What hidden cells say of a model. Its errors are relative to those of each slice alone."""

    factors: np.ndarray
    error: float
    errors: np.ndarray
    """For each slice, that of its variable."""


def _relative(errors: np.ndarray, members: Sequence[Member], among: Iterable[int]) -> float:
    """From each slice's two sums of squares, the geometric mean over the series."""
    sums = [errors[:, own].sum(axis=1) + 1e-12 for own in gather(members, lambda member: member.series, among)]
    return float(np.exp(np.mean([np.log(joint / alone) for joint, alone in sums or [(1, 1)]]) / 2))


def _try(sample: Sample, model: JointModel, own: Sequence[Parameters], local: bool) -> _Trial:
    """Hide cells and fill them."""
    hidden, count = _hidden(sample), len(own)
    seen = _without(sample, hidden)
    law = seen.law(model)
    state = seen.start(law)
    law.relax(state, centred=True, excess=ROUGH)
    temperature = seen.local_temperature(law, state)
    widening = seen.gaps * np.float32(max(sample.level.box.shape))
    for plane in widening:
        chamfer(plane)
    widen(model, spectrum(law.mean_couplings(), sample.shape, SPAN), widening, np.logical_or.reduce(hidden))
    scores, errors = {}, np.zeros((2, count))
    for scene, factor in temperature.maps(temperature.usual()):
        for k in (k for k in scene if hidden[k].any()):
            levels, truth = with_hold(sample.level, ~np.isnan(seen.values[k])), sample.values[k][hidden[k]]
            std = own_std(levels, pyramid(levels[-1]), sample.level.box, model.own(k), (2, 1), make_key("trial", k))
            squares = np.square(law.cells(state)[k][hidden[k]] - truth, dtype=float)
            scores[k] = squares / ((std * std * widening[k] * (factor if local else 1))[hidden[k]] + 1e-30)
            alone = _filled_alone(seen.of(np.arange(count) == k), own[k])[hidden[k]] - truth
            errors[:, k] = squares.sum(), np.square(alone, dtype=float).sum()
    factors, relative = np.ones(count), np.full(count, np.inf)
    for source in gather(sample.members, lambda member: member.source, range(count)):
        found = np.concatenate([np.zeros(0), *(scores[k] for k in source if k in scores)])
        if not sample.members[source[0]].guide:
            relative[source] = _relative(errors, sample.members, (k for k in source if k in scores))
        if found.size >= 40:
            factors[source] = np.clip(np.quantile(found, 0.95) / 1.96**2, 0.1, 100)
    return _Trial(factors, _relative(errors, sample.members, scores), relative)


def _can_be_fitted(sample: Sample) -> np.ndarray:
    """The slices that have enough data, in a series that varies. A covariate must vary within a slice."""
    counts = np.count_nonzero(~np.isnan(sample.values), axis=(1, 2))
    fitted = counts >= max(min(0.01 * np.count_nonzero(sample.level.grid[AREA]) + 30, counts.max() / 4), 1)
    for own in gather(sample.members, lambda member: member.series, np.flatnonzero(fitted)):
        values, axes = sample.values[own], (1, 2) if sample.members[own[0]].guide else None
        fitted[own] = np.any(np.nanmin(values, axes) < np.nanmax(values, axes))
    return fitted


def fit_group(sample: Sample, own: Sequence[Parameters], settings: Model) -> Coupling:
    """`own` holds each slice's model by itself."""
    count, fitted = len(own), _can_be_fitted(sample)
    terms, factors, helps = np.zeros((3, count, count)), np.ones(count), np.zeros(count, bool)
    part, own = sample.of(fitted), [each for each, taken in zip(own, fitted, strict=True) if taken]
    filled = targets(part.members).size
    if not filled:
        return Coupling(JointModel(terms, Parameters(1.0, 0.0, 1.0, 1.0, 0.0)), np.zeros(count, bool), factors, helps)
    model, chance = _train(part, own, settings)
    local, related = bool(settings.local_temperature), len(own) > 1 and chance < _UNRELATED
    few = np.count_nonzero(~np.isnan(part.values)) < _CELLS_PER_SLICE * len(own) ** 2
    tried = _train(_without(part, _hidden(part)), own, settings)[0] if few else model
    trial = _try(part, tried, own, local)
    gains = related and trial.error < 0.99
    if related and filled > 1 and not gains:  # slices that share their gaps gain no accuracy, but still coherence
        plain = _separable(model, own)
        plain_trial = _try(part, plain, own, local)
        if plain_trial.error < trial.error:
            model, trial = plain, plain_trial
        gains = trial.errors.min() < _WORTH_COHERENCE
    factors[fitted], helps[fitted] = trial.factors, gains & (trial.errors < _WORTH_COHERENCE)
    terms[:, fitted[:, None] & fitted] = model.terms.reshape(3, -1)
    return Coupling(model._replace(terms=terms), fitted, factors, helps)
