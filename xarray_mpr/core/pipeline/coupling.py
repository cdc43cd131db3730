"""Fits a group as a whole, or takes its stored fit; and splits it into the problems to be solved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...wording import named, option
from ..adjust.screening.haze import haze_notes
from ..fit.joint.completion import Completion
from ..fit.joint.sample import Sample
from ..fit.joint.selection import Coupling, fit_group
from ..fit.nugget import fit_noise
from ..grid.couplings import Parameters
from ..grid.tiles import Tiling
from ..model.members import gather, targets
from ..model.precision import Precision
from ..model.scale import Scale
from ..watch import note
from .job import Group, Subject
from .law import Calibration, Law
from .measuring import Fit
from .sharing import Patch, Shared, join_patches

_OTHER_UNITS = 5.0
"""A range this many times the fitted one, or as much smaller, is more than other weather or other gaps explain."""
_FEW = 12
"""A slice with fewer observations knows neither its own variance nor its range, and borrows those of its group."""
_SEAM = 2
"""Dates on either side of the line between two windows. The step in a realization is least with so few."""
_GUESSED_NOISE = 0.05
"""The share of the variance that is taken for noise where the data cannot tell."""


class Coupled(NamedTuple):
    sample: Sample
    coupling: Coupling
    noises: np.ndarray
    """For each slice, the factor on its error variances."""


def _fitted_noises(subject: Subject, sample: Sample) -> np.ndarray:
    assert sample.variance is not None
    found, patches = np.zeros(len(sample.members)), (-1, sample.height, sample.values.shape[2])
    for own in gather(sample.members, lambda member: member.series, targets(sample.members)):
        values, variance = (each[own].reshape(len(own), *patches) for each in (sample.values, sample.variance))
        factor, seen = fit_noise(values, variance, (0, 2, 3)), variance > 0
        if factor is None and seen.any() and np.nanvar(values) > 0:
            factor = _GUESSED_NOISE * np.nanvar(values) / np.median(variance[seen])
            note(
                f"{subject.label} has too few adjacent observations to tell its noise from the field, so the noise is "
                f"taken as {_GUESSED_NOISE:.0%} of the variance. Pass its size as " + option("obs_std") + "."
            )
        found[own] = factor or 0.0
    return found


def _stored_coupling(subject: Subject, group: Group, scales: Sequence[Scale]) -> Coupling:
    """The stored coupling, in the present angles."""
    assert group.stored is not None
    stored, radii = group.stored, np.array([scale.line()[1] for scale in scales[: group.size]])
    fitted = (stored["fitted"] > 0) & [scale.varies for scale in scales[: group.size]]
    change = radii / np.where(fitted, stored["radius"], radii)
    for own in gather(group.members, lambda member: member.source, np.flatnonzero(fitted)):
        if abs(np.log(ratio := np.median(change[own]))) > np.log(_OTHER_UNITS):
            note(
                f"{group.subject(own[0], subject).label} spans {ratio:.3g} times the range that the "
                + named("model")
                + " was fitted on, so it may be in other units. A joint model keeps its own: "
                "convert the data, or fit again."
            )
    couplings = Parameters(1.0, 0.0, *stored["lattice"].tolist())
    return Coupling(
        Precision(stored["terms"] * change * change[:, None], couplings),
        fitted,
        stored["factor"],
        stored["helps"] > 0,
        bool(stored["seasonal"]) and group.seasonal,
    )


def _are_even(variances: np.ndarray) -> bool:
    return bool((variances == variances[:1]).all())


def _note_haze(subject: Subject, sample: Sample) -> None:
    """Errors that differ from cell to cell may well allow for the rims already."""
    for own in gather(sample.members, lambda member: member.series, targets(sample.members)):
        if sample.variance is None or _are_even(sample.variance[own][sample.seen[own]]):
            for text in haze_notes(subject.label, sample.values[own], sample.gaps[own]):
                note(text)


def couple(tiling: Tiling, subject: Subject, group: Group, shared: Shared, tiles: Sequence[list[Patch]]) -> Coupled:
    sample, noises = join_patches(tiling, group, tiles), np.full(group.size, float(bool(subject.noise)))
    _note_haze(subject, sample)
    if subject.noise == "fitted":
        noises = np.zeros(group.size) if group.stored is None else group.stored["noise"]
        noises = noises if noises[targets(sample.members)].all() else _fitted_noises(subject, sample)
    if sample.variance is not None:
        sample = replace(sample, variance=(sample.variance * noises[:, None, None]).astype(np.float32))
    if group.stored is not None:
        return Coupled(sample, _stored_coupling(subject, group, shared.scales), noises)
    return Coupled(sample, fit_group(sample, shared.models[: group.size], subject.model), noises)


def coupling_shapes(count: int, dates: int) -> dict[str, tuple[int, ...]]:
    """The shape of each entry that describes a window of so many slices and dates."""
    by_slice = dict.fromkeys(("fitted", "factor", "radius", "helps", "noise"), (count,))
    return {"terms": (3, count, count), "lattice": (3,), "date": (dates,), "owns": (2,), "seasonal": ()} | by_slice


def describe_coupling(subject: Subject, coupled: Coupled, shared: Shared) -> dict[str, Any]:
    coupling, lattice = coupled.coupling, coupled.coupling.precision.couplings
    return {
        "terms": coupling.precision.terms,
        "lattice": (lattice.x, lattice.y, lattice.diagonal),
        "helps": coupling.helps,
        "seasonal": coupling.seasonal,
        "fitted": coupling.fitted,
        "factor": coupling.factors,
        "radius": [scale.line()[1] for scale in shared.scales[: len(coupling.fitted)]],
        "noise": coupled.noises * (subject.noise == "fitted"),
    }


class Split(NamedTuple):
    laws: list[Law]
    """The joint one comes first, if there is one."""
    completion: Completion | None = None


def _units(group: Group, scales: Sequence[Scale], half: float) -> np.ndarray:
    """Each slice's transformed value at angle 0 and its change for an angle of 1, in a unit for each variable."""
    lines = np.array([scale.line() for scale in scales[: group.size]]).T
    for own in gather(group.members, lambda member: member.source, range(group.size)):
        lines[:, own] /= lines[1, own].max()
    return lines / [[1], [half]]


def _seams(group: Group, active: list[int]) -> list[int]:
    """Among the `active` slices, those within a few dates of the first wanted one or the last, if more lie beyond."""
    dates = np.array([group.members[k].date for k in active])
    wanted = [member.date for member, slot in zip(group.members, group.slots, strict=True) if slot.wanted]
    steps = np.unique(dates[~np.isnan(dates)])
    ends = np.searchsorted(steps, min(wanted)), np.searchsorted(steps, max(wanted), "right")
    near = [steps[max(end - _SEAM, 0) : end + _SEAM] for end in ends if 0 < end < steps.size]
    return np.flatnonzero(np.isin(dates, np.concatenate([[], *near]))).tolist()


def _joint_law(subject: Subject, group: Group, shared: Shared, coupled: Coupled, taken: np.ndarray) -> Split:
    """The law of all slices that are fitted or follow some that are. It writes those that are `taken`."""
    completion = Completion(coupled.coupling, coupled.sample, _units(group, shared.scales, subject.half), subject.model)
    active, bridges = np.flatnonzero(completion.active).tolist(), []
    for own in gather(group.members, lambda member: member.series, range(group.size, len(group.members))):
        if (bridge := completion.bridge([group.members[k] for k in own])) is not None:
            bridges.append((own.tolist(), bridge))
    factors = coupled.coupling.factors[active]
    law = Law(
        slices=active,
        written=taken[active].tolist(),
        members=[group.members[k] for k in active],
        scales=[shared.scales[k] for k in active],
        means=[shared.means[k] if coupled.coupling.seasonal else shared.means[k]._replace(waves=None) for k in active],
        noises=coupled.noises[active].tolist(),
        usuals=[None if subject.noise else shared.usuals[k] for k in active],
        precision=completion.precision,
        calibration=Calibration(factors, completion.usual, np.zeros((len(active),) * 2), completion.weights),
        seams=_seams(group, active),
        bridges=bridges,
    )
    return Split([law], completion)


def split(
    subject: Subject, group: Group, scales: Sequence[Scale], fits: Sequence[Fit], shared: Shared, coupled: Coupled
) -> Split:
    """A slice goes with the others if they help it, or if it needs them. Only a joint law has noise and seasons."""
    coupling, empty = coupled.coupling, np.isnan([scale.low for scale in scales])
    wanted, filled = np.array([slot.wanted for slot in group.slots]), targets(group.members[: group.size])
    few = (np.count_nonzero(coupled.sample.seen, axis=(1, 2)) < _FEW) & (filled.size > 1)
    needs = ~coupling.fitted | empty[: group.size] | few | bool(subject.noise or coupling.seasonal)
    taken, found = wanted[: group.size] & (coupling.helps | needs), Split([])
    usable = coupling.fitted[filled].any() and coupled.sample.seen[coupling.fitted].any()
    if usable and (taken.any() or len(wanted) > group.size):
        found = _joint_law(subject, group, shared, coupled, taken)
        for law in found.laws:
            wanted[np.compress(law.written, law.slices)] = False
            wanted[[k for dates, _ in law.bridges for k in dates]] = False
        if any(empty[own].all() for own in gather(group.members, lambda member: member.series, filled)):
            note(
                f"A band of {subject.label} has no data, and was filled from the bands beside it. That is right only "
                "if they are alike in size and unit; if not, drop that band."
            )
    for k in np.flatnonzero(wanted).tolist():
        constant = empty[k] and shared.scales[k].low == shared.scales[k].high  # so its series has one value to give
        found.laws.append(Law.alone(k, shared.scales[k] if constant else scales[k], fits[k]))
    return found
