"""The order of the steps for a group of slices, and what each needs. A runner decides when and where they run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..settings import PAPER, is_plain
from .joint.training import Coupling
from .lattice.boxes import Box
from .lattice.cells import Cells
from .lattice.tiles import BLOCK, Tile, Tiling
from .measure.angles import Scale
from .measure.pairs import MAX_LAG
from .settle import defects
from .settle.views import has_rims
from .steps import blending, correcting, coupling, filling, flagging, joining, measuring, settling
from .steps.job import Job, Output, Roster, Slot, Subject
from .steps.measuring import Energies, Fit, Spins
from .steps.problem import Problem
from .steps.sampling import HybridRun

Step = Callable[..., Any]
Handle = Any
"""Stands for a step's results: a list with one for each slice of the group."""


class Runner(Protocol):
    """Runs steps on a group of slices. Every step returns a list with a result for each slice."""

    slots: Handle
    roster: Handle
    """Of a joint group, as a whole."""

    def reading(self, slices: bool, guides: bool) -> "Runner":
        """A runner whose steps get the cells of the slices to be filled, of the covariates, or of both in turn."""

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        """Run `step(tiles, cells, *needs)` for each tile, on the cells that it `reads` around its core.

        It starts when its first need is ready. For each slice, the results are listed in the order of the tiles.
        """

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        """Run `step(*needs)`."""

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        """Like `per_tile`, with the outputs after the cells. Then run `blend(tile, output, overhangs)` on each."""


class Measured(NamedTuple):
    """One tile's share of everything that needs the whole slice."""

    energies: Energies
    coarse: settling.CoarseTile
    layout: flagging.TileLayout
    spins: Spins | None
    """Kept if the tile is the whole slice. Those of many tiles would not fit in memory."""


class Whole(NamedTuple):
    """Everything that a tile needs to know of its slice."""

    settled: settling.Settled
    layout: flagging.Layout
    spins: Spins | None


def _for_each(step: Step, *lists: Sequence[Any]) -> list[Any]:
    return [step(*items) for items in zip(*lists, strict=True)]


def each(step: Step, *settings: Any) -> Step:
    """A step for a group, from one that takes these settings and then a single slice."""
    return partial(_for_each, partial(step, *settings))


def _core(core: Box) -> Box:
    return core


def _with_pairs(core: Box) -> Box:
    return core.grown(MAX_LAG).aligned(BLOCK)


def _extent(transform: str, tile: Tile, cells: Cells) -> measuring.Range:
    return measuring.find_extent(transform, cells)


def _energies(tiling: Tiling, subject: Subject, tile: Tile, cells: Cells, scale: Scale) -> Energies:
    core = tiling.core(tile).within(cells.box)
    return measuring.sum_energies(Spins(subject, scale, cells), core, subject.cosine, with_bonds=True)


def _describe(
    tiling: Tiling, subject: Subject, likelihood: bool, scale: Scale, tiles: list[Energies], slot: Slot
) -> dict[str, Any]:
    fit = measuring.fit_slice(subject, tiling.shape, scale, tiles, slot.given, likelihood)
    return measuring.describe_fit(fit, tiling.shape)


def _measure(job: Job, tile: Tile, cells: Cells, scale: Scale) -> Measured:
    subject, core = job.subject, job.tiling.core(tile)
    spins, inner = Spins(subject, scale, cells), core.within(cells.box)
    return Measured(
        measuring.sum_energies(spins, inner, subject.cosine, is_plain(subject.model)),
        settling.coarsen_tile(spins, core, bool(subject.model.local_temperature and job.sampling.samples)),
        flagging.find_layout(job.limits, cells.cut(core), spins.angles[inner]),
        spins if core == job.tiling.whole and not job.joint else None,
    )


def _match(job: Job, scale: Scale, tiles: list[Measured], slot: Slot) -> Fit:
    return measuring.fit_slice(job.subject, job.tiling.shape, scale, [tile.energies for tile in tiles], slot.given)


def _settle(job: Job, scale: Scale, tiles: list[Measured], fit: Fit, slot: Slot) -> Whole:
    coarse = [] if slot.together else [tile.coarse for tile in tiles]
    settled = settling.settle_slice(job.tiling, job.sampling, scale, fit, coarse)
    return Whole(
        settling.settle_channels(job.tiling, job.sampling, settled, coarse, slot.number),
        flagging.join_layouts(job.tiling, job.limits, [tile.layout for tile in tiles]),
        tiles[0].spins,
    )


def _defect(job: Job, tile: Tile, cells: Cells, whole: Whole) -> correcting.Edge:
    return correcting.find_edge(job.subject, whole.settled, job.tiling.core(tile), cells)


def _correct(tiling: Tiling, whole: Whole, tiles: list[correcting.Edge]) -> Whole:
    return whole._replace(settled=correcting.correct(tiling, whole.settled, tiles))


def _problem(job: Job, tile: Tile, cells: Cells, whole: Whole, gaps: np.ndarray) -> Problem:
    def spins_in(box: Box) -> Spins:
        if whole.spins is not None and whole.spins.cells.box == box:
            return whole.spins
        return Spins(job.subject, whole.settled.scale, cells.cut(box))

    part_means = None if whole.layout.part_means is None else whole.layout.part_means[tile]
    return Problem(job.subject, job.tiling, tile, whole.settled, spins_in, cells, gaps, part_means)


def _sample(job: Job, tile: Tile, cells: Cells, out: Output, whole: Whole, slot: Slot) -> filling.Overhang:
    scale = whole.settled.scale
    out.flag[:] = flagging.flag_tile(job.tiling, job.limits, whole.layout, tile, cells, not np.isnan(scale.low))
    units = filling.make_units(scale, job.subject.half, job.sampling.bounds, out.layers.dtype)

    def layers_at(gaps: np.ndarray) -> filling.Layers:
        if not scale.varies:
            return filling.constant_layers(job.sampling, units)
        return filling.sampled_layers(_problem(job, tile, cells, whole, gaps), job.sampling, units, slot.number)

    return filling.write_tile(job.tiling, tile, cells, units, layers_at, out)


def _relax(job: Job, chosen: Tile, tile: Tile, cells: Cells, whole: Whole) -> np.ndarray | None:
    gaps = np.flatnonzero(cells.cut(job.tiling.kept(job.tiling.core(tile))).gaps())
    if tile != chosen or not (gaps.size and whole.settled.scale.varies):
        return None
    units = filling.make_units(whole.settled.scale, job.subject.half, None, cells.values.dtype)
    return HybridRun(_problem(job, tile, cells, whole, gaps), job.sampling, units, 0).relaxation()


def _temperature(fit: Fit) -> dict[str, float]:
    return {"temperature": fit.parameters.temperature}


def _guide_scales(subject: Subject, extents: list[list[measuring.Range]], roster: Roster) -> list[Scale]:
    labels = [roster.guide_labels[-1 - member.source] for member in roster.members if member.guide]
    return [
        measuring.find_scale(replace(subject, label=label, transform="linear"), tiles)
        for label, tiles in zip(labels, extents, strict=True)
    ]


def _share(tiling: Tiling, roster: Roster, measured: list[list[Measured]], *found: list[Any]) -> coupling.Shared:
    scales, extents, guide_scales, guide_extents, fits = found
    grids = [[tile.coarse.grid for tile in tiles] for tiles in measured]
    return coupling.share(tiling, roster, scales + guide_scales, extents + guide_extents, fits, grids)


def _hand_over(slots: list[Slot], joined: coupling.Joined) -> list[Slot]:
    return [slot._replace(together=bool(taken)) for slot, taken in zip(slots, joined.together, strict=False)]


def _sample_group(
    job: Job,
    tiles: list[Tile],
    cells: list[Cells],
    outputs: list[Output],
    wholes: list[Whole],
    slots: list[Slot],
    joined: coupling.Joined,
) -> list[filling.Overhang]:
    found = joining.write_together(job, tiles[0], cells, outputs, [whole.layout for whole in wholes], slots, joined)
    each_slice = zip(tiles, cells, outputs, wholes, slots, strict=False)
    return [found.get(k) or _sample(job, *own) for k, own in enumerate(each_slice)]


def _describe_group(tiling: Tiling, fits: list[Fit], found: Coupling, shared: coupling.Shared) -> list[dict[str, Any]]:
    first, *rest = (measuring.describe_fit(fit, tiling.shape) for fit in fits)
    return [first | coupling.describe_coupling(found, shared), *rest]


class _Alone(NamedTuple):
    """The handles of the first stage, in which each slice is measured by itself."""

    extents: Handle
    scales: Handle
    measured: Handle
    fits: Handle


def _scales(run: Runner, subject: Subject) -> tuple[Handle, Handle]:
    extents = run.per_tile("range", each(_extent, subject.transform), _core)
    return extents, run.once("scale", each(measuring.find_scale, subject), extents, run.slots)


def _alone(run: Runner, job: Job) -> _Alone:
    extents, scales = _scales(run, job.subject)
    measured = run.per_tile("measure", each(_measure, job), _with_pairs, scales)
    return _Alone(extents, scales, measured, run.once("match", each(_match, job), scales, measured, run.slots))


def _couple(run: Runner, job: Job, alone: _Alone) -> tuple[Handle, Handle, Handle]:
    """What a group shares, what its tiles gathered, and its coupling."""
    tiling, subject = job.tiling, job.subject
    extents = run.reading(False, True).per_tile("range-covariates", each(_extent, "linear"), _core)
    scales = run.once("scale-covariates", partial(_guide_scales, subject), extents, run.roster)
    found = alone.scales, alone.extents, scales, extents, alone.fits
    shared = run.once("share", partial(_share, tiling), run.roster, alone.measured, *found)
    gather = partial(coupling.gather_tile, tiling, subject)
    gathered = run.reading(True, True).per_tile("gather", gather, _with_pairs, shared, run.roster)
    couple = partial(coupling.couple, tiling, subject)
    return shared, gathered, run.once("couple", couple, run.roster, shared, gathered)


def _wholes(run: Runner, job: Job, alone: _Alone, slots: Handle) -> Handle:
    wholes = run.once("settle", each(_settle, job), alone.scales, alone.measured, alone.fits, slots)
    if not has_rims(job.tiling):
        return wholes
    found = run.per_tile("defect", each(_defect, job), defects.reads, wholes)
    return run.once("correct", each(_correct, job.tiling), wholes, found)


def scale(run: Runner, job: Job) -> Handle:
    """For each slice, the map between all its values and its angles."""
    return run.once("describe", each(Scale.describe), _scales(run, replace(job.subject, model=PAPER))[1])


def fit(run: Runner, job: Job, likelihood: bool = False) -> Handle:
    """For each slice, its model and energies; with the first of a joint group, the coupling."""
    if job.joint:
        shared, _, found = _couple(run, job, alone := _alone(run, job))
        return run.once("describe", partial(_describe_group, job.tiling), alone.fits, found, shared)
    scales = _scales(run, job.subject)[1]
    energies = run.per_tile("measure", each(_energies, job.tiling, job.subject), _with_pairs, scales)
    return run.once("match", each(_describe, job.tiling, job.subject, likelihood), scales, energies, run.slots)


def fill(run: Runner, job: Job) -> Handle:
    """Write the layers and flags, and return each slice's temperature."""
    alone, slots, sample, joined = _alone(run, job), run.slots, each(_sample, job), []
    if job.joint:
        join = partial(coupling.join, job.tiling, job.subject, job.sampling)
        joined = [run.once("join", join, run.roster, slots, *_couple(run, job, alone))]
        slots, sample = run.once("hand-over", _hand_over, slots, *joined), partial(_sample_group, job)
    blend = partial(blending.blend_tile, job.tiling, blending.own_chains(job.sampling))
    wholes = _wholes(run, job, alone, slots)
    run.reading(True, True).write(sample, blend, job.tiling.with_halo, wholes, slots, *joined)
    return run.once("describe", each(_temperature), alone.fits)


def relaxation(run: Runner, job: Job, tile: Tile) -> Handle:
    """The course of the specific energy while the paper's sampler relaxes on one tile; None for the others."""
    wholes = _wholes(run, job, _alone(run, job), run.slots)
    return run.per_tile("relax", each(_relax, job, tile), job.tiling.with_halo, wholes)
