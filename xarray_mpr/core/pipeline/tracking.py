"""Finds the motion of each series of a group, as far as it is the same in every tile."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...wording import named
from ..adjust.motion.filters import block_means
from ..adjust.motion.flow import Flow, coarse_flow, coarse_images, detail
from ..adjust.motion.scans import Setting
from ..adjust.motion.search import LARGEST_SHIFT, excess_shift
from ..fit import motion
from ..fit.joint.cross_validation import NO_MASS
from ..fit.joint.patches import choose_patches
from ..fit.joint.sample import Sample
from ..fit.motion import Trust
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import Level, dense
from ..grid.tiles import BLOCK, Tile
from ..model.mean import Mean
from ..model.members import gather, targets
from ..model.observations import Observations
from ..model.precision import Precision
from ..model.scale import Scale
from ..solve.solver import SILL_EXCESS
from ..watch import note
from . import sharing
from .coarsening import join_tiles
from .coupling import Coupled
from .job import Group, Job
from .law import on_common_domain
from .sharing import Patch, Shared, join_patches

_WRAP = 32
"""Coarse cells that are repeated at each end of a circle. The flow feels an end no farther."""
_MARGIN = 2 * BLOCK
"""Of the halo, so much lies beyond the farthest cell that is carried, for the filters."""


class Blocks(NamedTuple):
    """The departures of a tile's slices on the coarse grid."""

    means: np.ndarray
    weights: np.ndarray
    gappy: np.ndarray
    """For each slice, whether it has a gap."""


class Track(NamedTuple):
    """The coarse flow of one series."""

    slices: np.ndarray
    """The places in the group of its dates with data."""
    step: float
    """The usual time between them, which is the flow's unit."""
    flow: Flow
    gappy: bool


class Tracks(NamedTuple):
    series: list[Track]
    shared: Shared
    """With the patches on which to try them."""


class Motion(NamedTuple):
    """A series that is worth following."""

    track: Track
    priors: dict[int, tuple[Scale, Mean]]
    """By their places in the group, for its dates with data and its empty ones."""
    setting: Setting
    in_gaps: Trust | None
    on_empty_dates: Trust | None


def coarsen(job: Job, tile: Tile, cells: Sequence[Cells], shared: Shared, group: Group) -> Blocks:
    found = []
    for own, scale, mean in zip(on_common_domain(cells, range(group.size)), shared.scales, shared.means, strict=False):
        values = mean.departures(Observations(own, scale, job.subject.half))
        seen = ~np.isnan(values)
        sums, weights = block_means(np.array([np.where(seen, values, 0), seen], np.float32), BLOCK)
        found.append((sums / np.maximum(weights, 1e-9), weights.astype(np.float16), (own.inside() & ~seen).any()))
    return Blocks(*map(np.array, zip(*found, strict=True)))


def _slice_flow(job: Job, images: np.ndarray, weights: np.ndarray, dates: np.ndarray) -> Flow:
    """That of the whole slice, which may close into a circle."""
    if (shift := excess_shift(detail(images) * weights, np.diff(dates))) is not None:
        note(
            f"The features of {job.subject.label} move about {shift} cells from one date to the next, and "
            + named("motion")
            + f" follows up to {LARGEST_SHIFT}. Coarsen the grid, or use dates that lie closer together."
        )
    cols, wrap = images.shape[2], _WRAP * job.tiling.periodic
    images, weights = (each.take(range(-wrap, cols + wrap), 2, mode="wrap") for each in (images, weights))
    flow = coarse_flow(images, weights, dates)
    return flow._replace(velocity=flow.velocity[..., wrap : wrap + cols])


def track(job: Job, group: Group, shared: Shared, tiles: Sequence[Blocks]) -> Tracks:
    """The patches go where the dates differ most: most of a radar scan may be dry."""
    means, weights = (join_tiles(job.tiling, [tile[part] for tile in tiles]) for part in range(2))
    gappy, change, found = np.any([tile.gappy for tile in tiles], axis=0), np.zeros(means.shape[1:]), []
    held = [k for k in targets(group.members[: group.size]).tolist() if weights[k].any() and shared.scales[k].varies]
    for own in gather(group.members, lambda member: member.series, held):
        if len(own) > 1:
            dates, images = np.array([group.members[k].date for k in own]), coarse_images(means[own], weights[own])
            step = float(np.median(np.diff(dates)))
            found.append(Track(own, step, _slice_flow(job, images, weights[own], dates / step), gappy[own].any()))
            change += np.sum(abs(np.diff(images, axis=0)) * weights[own[1:]], axis=0)
    return Tracks(found, shared._replace(patches=choose_patches(job.tiling, np.sqrt(change), group.size)))


def gather_patches(job: Job, tile: Tile, cells: Sequence[Cells], tracks: Tracks, group: Group) -> list[Patch]:
    return sharing.gather_patches(job.subject, tile, cells, tracks.shared, group)


def flow_over(flow: Flow, box: Box) -> Flow:
    """A slice's flow, for the blocks of a box that are counted from its corner."""
    rows, cols = (axis.cells[np.arange(0, axis.length, BLOCK)] // BLOCK for axis in box)
    return flow._replace(velocity=flow.velocity[:, :, rows[:, None], cols])


def _patches(sample: Sample, flow: Flow, boxes: Sequence[Box]) -> list[motion.FlowPatch]:
    grids = np.split(sample.level.grid, len(boxes), axis=1)
    return [
        motion.FlowPatch(Level(dense(grid), Box.whole(box.shape), 0), flow_over(flow, box))
        for grid, box in zip(grids, boxes, strict=True)
    ]


def _still(sample: Sample, shared: Shared, coupled: Coupled, slices: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The fill without motion of some slices of the sample, if these cells of them are hidden."""
    coupling, everywhere = coupled.coupling, np.zeros(sample.values.shape, bool)
    everywhere[slices] = hidden.reshape(len(slices), *everywhere.shape[1:])
    precision = coupling.precision
    if not coupling.helps[slices].any():
        precision = Precision.apart(shared.models[: precision.size], precision.couplings, NO_MASS)
    rest, found = sample.without(everywhere).of(coupling.fitted), np.zeros(everywhere.shape, np.float32)
    found[coupling.fitted] = rest.solve(precision.of(coupling.fitted), excess=SILL_EXCESS).cells
    return found[slices].reshape(hidden.shape)


def _validate(job: Job, group: Group, shared: Shared, coupled: Coupled, sample: Sample, own: Track) -> Motion | None:
    """Only dates that the joint model was fitted on have a fill without motion to compare with."""
    boxes, fitted = [box for _, box in shared.patches], coupled.coupling.fitted[own.slices]
    slices = own.slices[fitted]
    values = sample.values[slices].reshape(len(slices), len(boxes), *boxes[0].shape)
    if len(slices) < 2 or np.isnan(values).all():
        return None
    centre, reach = float(np.nanmean(values, dtype=float)), max(job.tiling.halo - _MARGIN, BLOCK)
    setting = Setting(motion.roughness(values), reach, coupled.coupling.precision.couplings)
    patches = _patches(sample, own.flow.between(own.flow.dates[fitted]), boxes)
    noise = 0.0 if sample.variance is None else float(np.median(sample.variance[slices][sample.seen[slices]]))
    series = motion.SampledSeries(patches, values - centre, setting, noise)

    def still(hidden: np.ndarray) -> np.ndarray:
        return _still(sample, shared, coupled, slices, hidden) - centre

    kin = group.members[slices[0]].series
    empty = [k for k in range(group.size, len(group.members)) if group.members[k].series == kin]
    pair = len(slices) == 2  # it has no date to spare
    in_gaps = motion.try_gaps(series, still) if own.gappy or (empty and pair) else None
    on_empty = in_gaps if pair else motion.try_dates(series, still) if empty else None
    priors = {k: (shared.scales[k], shared.means[k]._replace(level=centre)) for k in [*own.slices.tolist(), *empty]}
    return Motion(own, priors, setting, in_gaps, on_empty) if in_gaps or on_empty else None


def validate(job: Job, group: Group, tracks: Tracks, coupled: Coupled, tiles: Sequence[list[Patch]]) -> list[Motion]:
    """Those of the tracks that help on hidden cells."""
    sample, shared = join_patches(job.tiling, group, tiles), tracks.shared
    if not coupled.coupling.seasonal:  # the two fills must be compared about the prior mean that was fitted
        sample = sample.without_seasons()
        shared = shared._replace(means=[mean._replace(waves=None) for mean in shared.means])
    if sample.variance is not None:
        sample = replace(sample, variance=(sample.variance * coupled.noises[:, None, None]).astype(np.float32))
    found = (_validate(job, group, shared, coupled, sample, own) for own in tracks.series)
    return [each for each in found if each is not None]


def enlist(coupled: Coupled, motions: Sequence[Motion]) -> Coupled:
    """Dates that help each other along the flow are filled together, even if they do not cell by cell."""
    helps = coupled.coupling.helps.copy()
    for each in motions:
        helps[each.track.slices] |= each.in_gaps is not None
    return coupled._replace(coupling=coupled.coupling._replace(helps=helps))
