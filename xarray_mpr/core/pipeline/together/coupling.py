"""Finds how the slices of a group are coupled, once each has been measured by itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...fit.joint.patches import Sample, mosaic, on_contours
from ...fit.joint.training import Coupling, fit_group
from ...fit.joint.view import CoarseSlices, GroupLaw, JointView, complete, make_joint_view
from ...grid.couplings import Parameters
from ...grid.grids import Level
from ...grid.reach import parts
from ...grid.tiles import BLOCK, VIEW_DEPTH, Tile, Tiling
from ...kernels.noise import make_key
from ...model.precision import JointModel, Member, gather, targets
from ...model.scale import Scale
from ...model.trend import Slope, tilted
from ...sample.local_temperature import Usual
from ...watch import note
from ..job import Roster, Sampling, Slot, Subject
from ..settling import join_tiles
from .sharing import Gathered, Shared, transformed_line


class Joined(NamedTuple):
    """Everything that a tile needs to know of its group."""

    scales: list[Scale]
    usuals: list[Usual | None]
    members: Sequence[Member]
    together: np.ndarray
    """The slices that the joint model fills. The others are filled each by itself."""
    slopes: Sequence[Slope | None] = ()
    law: GroupLaw | None = None
    view: JointView | None = None
    part_means: dict[Tile, np.ndarray] | None = None


class _Untilted(NamedTuple):
    """A group's sample and coarse solution, less each member's slope."""

    sample: Sample
    coarse: CoarseSlices
    slopes: list[Slope | None]


def _slope(data_weights: np.ndarray, means: np.ndarray, periodic: bool) -> Slope:
    """The mean rise of some coarse slices. It is linear in them, so what holds between series holds without it."""

    def rise(data_weights: np.ndarray, means: np.ndarray) -> float:
        weights = data_weights[:, 1:] * data_weights[:, :-1]
        return float(
            np.nansum(weights * np.diff(means, axis=1), dtype=float) / (BLOCK * weights.sum(dtype=float) + 1e-30)
        )

    return Slope(
        rise(data_weights, means), 0.0 if periodic else rise(data_weights.swapaxes(1, 2), means.swapaxes(1, 2))
    )


def _join_tiles(
    tiling: Tiling, members: Sequence[Member], shared: Shared, gathered: Sequence[Sequence[Gathered]]
) -> _Untilted:
    grid = join_tiles(tiling, [tile.grid for tile in gathered[0] if tile.grid is not None])
    level = Level(grid, tiling.whole.coarser(VIEW_DEPTH), VIEW_DEPTH)
    data_weights = np.array([join_tiles(tiling, [tile.weight for tile in tiles]) for tiles in gathered])
    means = np.array([join_tiles(tiling, [tile.mean for tile in tiles]) for tiles in gathered])
    slopes: list[Slope | None] = [None] * len(members)
    for own in gather(members, lambda member: member.series, range(len(members) * shared.sloped)):
        slope = _slope(data_weights[own], means[own], tiling.periodic)
        means[own] = tilted(means[own], level, slope, -1)
        slopes = [slope if k in own else other for k, other in enumerate(slopes)]
    grids = [grid for tile in gathered[0] for grid in tile.patch_grids]
    places = [Level(grid, box, 0) for grid, (_, box) in zip(grids, shared.patches, strict=True)]
    values = []
    for tiles, own_slope in zip(gathered, slopes, strict=True):
        patches = zip((patch for tile in tiles for patch in tile.patches), places, strict=True)
        values.append(np.concatenate([tilted(patch, place, own_slope, -1) for patch, place in patches]))
    sample = Sample(mosaic(grids), np.array(values), members, tiling.shape)
    return _Untilted(sample, CoarseSlices(level, data_weights, means), slopes)


def couple(
    tiling: Tiling,
    subject: Subject,
    roster: Roster,
    shared: Shared,
    gathered: Sequence[Sequence[Gathered]],
) -> Coupling:
    """Fit the group, or take its stored coupling into the present angles."""
    if roster.stored is not None:
        radii = np.array([transformed_line(scale)[1] for scale in shared.scales])
        stored, change = roster.stored, radii / roster.stored["radius"]
        model = JointModel(
            stored["terms"] * change * change[:, None], Parameters(1.0, 0.0, *stored["lattice"].tolist())
        )
        return Coupling(model, stored["fitted"] > 0, stored["factor"], stored["helps"] > 0)
    found = fit_group(_join_tiles(tiling, roster.members, shared, gathered).sample, shared.models, subject.model)
    if any(member.guide for member in roster.members):
        return found
    # Contours meet only where their slices agree, so the fit takes those for alike, and no hidden cell can tell.
    patches = np.array([patch for tiles in gathered for tile in tiles for patch in tile.patches])
    return found._replace(helps=np.zeros_like(found.helps)) if on_contours(patches) else found


def coupling_shapes(count: int) -> dict[str, tuple[int, ...]]:
    """The shape of each entry that `describe_coupling` gives for a group of so many."""
    return {"terms": (3, count, count), "lattice": (3,)} | dict.fromkeys(
        ("fitted", "factor", "radius", "helps"), (count,)
    )


def describe_coupling(coupling: Coupling, shared: Shared) -> dict[str, Any]:
    lattice = coupling.model.couplings
    return {
        "terms": coupling.model.terms,
        "lattice": (lattice.x, lattice.y, lattice.diagonal),
        "helps": coupling.helps,
        "fitted": coupling.fitted,
        "factor": coupling.factors,
        "radius": [transformed_line(scale)[1] for scale in shared.scales],
    }


def default_bounds(joined: Joined, index: int) -> tuple[float, float]:
    """The observed range of a slice's variable within its group."""
    source = joined.members[index].source
    own = [scale for scale, member in zip(joined.scales, joined.members, strict=True) if member.source == source]
    return float(np.fmin.reduce([scale.low for scale in own])), float(np.fmax.reduce([scale.high for scale in own]))


def draw_keys(sampling: Sampling, numbers: Sequence[int], realization: int) -> list[np.uint64]:
    return [make_key(sampling.seed, sampling.stream, "joint", number, realization) for number in numbers]


def member_numbers(slots: Sequence[Slot], count: int) -> np.ndarray:
    """What keys each member's noise. A covariate's matters only in its own gaps."""
    return np.array(
        [slot.number for slot in slots] + [-k - 1 - count * slots[0].number for k in range(len(slots), count)]
    )


def _note_empty_bands(subject: Subject, members: Sequence[Member], empty: np.ndarray) -> None:
    if any(empty[own].all() for own in gather(members, lambda member: member.series, targets(members))):
        note(
            f"A band of {subject.label} has no data, and was filled from the bands beside it. That is right only "
            "if they are alike in size and unit; if not, drop that band."
        )


def join(
    tiling: Tiling,
    subject: Subject,
    sampling: Sampling,
    roster: Roster,
    slots: Sequence[Slot],
    shared: Shared,
    gathered: Sequence[Sequence[Gathered]],
    coupling: Coupling,
) -> Joined:
    members = roster.members
    sample, coarse, slopes = _join_tiles(tiling, members, shared, gathered)
    varies = np.array([scale.varies for scale in shared.scales])
    coupling = coupling._replace(fitted=coupling.fitted & varies)
    filled = np.isin(np.arange(len(members)), targets(members))
    alone = Joined(shared.scales, shared.usuals, members, np.zeros(len(members), bool))
    if not (coupling.fitted & filled).any() or np.isnan(sample.values[coupling.fitted]).all():
        return alone
    bare = np.isnan(coarse.means).all(axis=(1, 2)) | ~coupling.fitted
    if not ((coupling.helps | bare) & filled).any():
        return alone
    lines = np.array([transformed_line(scale) for scale in shared.scales]).T
    for own in gather(members, lambda member: member.source, range(len(members))):
        lines[:, own] /= lines[1, own].max()
    law = complete(coupling, sample, coarse, lines / [[1], [subject.half]], subject.model)
    _note_empty_bands(subject, law.members, np.isnan(coarse.means[law.active]).all(axis=(1, 2)))
    numbers, rim = member_numbers(slots, len(members))[law.active].tolist(), tiling.counts != (1, 1) or tiling.periodic
    keys = [draw_keys(sampling, numbers, k) for k in range(sampling.realizations * rim)]
    found = {
        at: tile.domain_parts
        for at, tile in zip(tiling.tiles, gathered[0], strict=True)
        if tile.domain_parts is not None
    }
    return alone._replace(
        together=law.active & filled & (bare | coupling.helps),
        slopes=slopes,
        law=law,
        view=make_joint_view(law, coarse.of(law.active), keys),
        part_means=parts.part_means(found, tiling) if found else None,
    )
