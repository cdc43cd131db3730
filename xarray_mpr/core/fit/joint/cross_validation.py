"""Tries a joint model on observed cells that it hides, beside each slice's own model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...grid.couplings import Parameters
from ...grid.grids import pyramid
from ...kernels.noise import make_key
from ...kernels.vectors import SPAN
from ...model.precision import BOND, MASS, STIFFNESS, JointModel, Member, gather, targets
from ...sample.joint_temperature import own_std, with_weight
from ...sample.spread import chamfer, widen
from .bands import spectrum
from .patches import ROUGH, Sample

_LEAST_HIDDEN, _MOST_HIDDEN = 0.03, 0.5
NO_MASS = 1e-6


def apart(own: Sequence[Parameters], couplings: Parameters) -> JointModel:
    """The joint model in which each slice keeps to its own."""
    terms = np.zeros((3, len(own)))
    terms[BOND] = [1 / max(each.temperature, 1e-12) for each in own]
    terms[STIFFNESS] = terms[BOND] * [each.stiffness for each in own]
    terms[MASS] = NO_MASS * terms[BOND]
    return JointModel(terms[:, None] * np.eye(len(own)), couplings)


def choose_hidden(sample: Sample) -> np.ndarray:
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
    law = one.law(apart([own], own))
    state = one.start(law)
    law.relax(state, centred=True, excess=ROUGH)
    return law.cells(state)[0]


def without(sample: Sample, hidden: np.ndarray) -> Sample:
    return sample._replace(values=np.where(hidden, np.float32(np.nan), sample.values))


class Trial(NamedTuple):
    """What hidden cells say of a model. Its errors are relative to those of each slice alone."""

    factors: np.ndarray
    error: float
    errors: np.ndarray
    """For each slice, that of its variable."""


def _relative(errors: np.ndarray, members: Sequence[Member], among: Iterable[int]) -> float:
    """From each slice's two sums of squares, the geometric mean over the series."""
    sums = [errors[:, own].sum(axis=1) + 1e-12 for own in gather(members, lambda member: member.series, among)]
    return float(np.exp(np.mean([np.log(joint / alone) for joint, alone in sums or [(1, 1)]]) / 2))


def try_model(sample: Sample, model: JointModel, own: Sequence[Parameters], local: bool) -> Trial:
    """Hide cells and fill them."""
    hidden, count = choose_hidden(sample), len(own)
    seen = without(sample, hidden)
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
            levels, truth = with_weight(sample.level, ~np.isnan(seen.values[k])), sample.values[k][hidden[k]]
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
        if found.size >= 10:  # a few cells may widen the bars, but not narrow them
            factors[source] = np.clip(np.quantile(found, 0.95) / 1.96**2, 0.1 if found.size >= 40 else 1, 100)
    return Trial(factors, _relative(errors, sample.members, scores), relative)
