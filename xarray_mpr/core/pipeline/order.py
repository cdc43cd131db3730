"""The order of the steps for a group of slices, and what each needs. A runner decides when and where they run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from ...settings import PAPER
from ..grid.boxes import Box
from ..grid.tiles import BLOCK, Tile
from ..model.scale import Scale
from ..model.variogram import MAX_LAG
from ..solve import tau
from ..solve.views import has_rims
from . import alone, blending, measuring
from .job import Job, Subject
from .together import coupling, group, sharing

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


def _for_each(step: Step, *lists: Sequence[Any]) -> list[Any]:
    return [step(*items) for items in zip(*lists, strict=True)]


def each(step: Step, *settings: Any) -> Step:
    """A step for a group, from one that takes these settings and then a single slice."""
    return partial(_for_each, partial(step, *settings))


def _core(core: Box) -> Box:
    return core


def _with_pairs(core: Box) -> Box:
    return core.grown(MAX_LAG).aligned(BLOCK)


class _FirstStage(NamedTuple):
    """The handles of the first stage, in which each slice is measured by itself."""

    extents: Handle
    scales: Handle
    measured: Handle
    fits: Handle


def _scales(run: Runner, subject: Subject) -> tuple[Handle, Handle]:
    extents = run.per_tile("range", each(alone.find_range, subject.transform), _core)
    return extents, run.once("scale", each(measuring.find_scale, subject), extents, run.slots)


def _first_stage(run: Runner, job: Job) -> _FirstStage:
    extents, scales = _scales(run, job.subject)
    measured = run.per_tile("measure", each(alone.measure, job), _with_pairs, scales)
    return _FirstStage(
        extents, scales, measured, run.once("match", each(alone.match, job), scales, measured, run.slots)
    )


def _couple(run: Runner, job: Job, first: _FirstStage) -> tuple[Handle, Handle, Handle]:
    """What a group shares, what its tiles gathered, and its coupling."""
    tiling, subject = job.tiling, job.subject
    extents = run.reading(False, True).per_tile("range-covariates", each(alone.find_range, "linear"), _core)
    scales = run.once("scale-covariates", partial(group.guide_scales, subject), extents, run.roster)
    found = first.scales, first.extents, scales, extents, first.fits
    shared = run.once("share", partial(group.share, tiling), run.roster, first.measured, *found)
    gather = partial(sharing.gather_tile, tiling, subject)
    gathered = run.reading(True, True).per_tile("gather", gather, _with_pairs, shared, run.roster)
    couple = partial(coupling.couple, tiling, subject)
    return shared, gathered, run.once("couple", couple, run.roster, shared, gathered)


def _wholes(run: Runner, job: Job, first: _FirstStage, slots: Handle) -> Handle:
    wholes = run.once("settle", each(alone.settle, job), first.scales, first.measured, first.fits, slots)
    if not has_rims(job.tiling):
        return wholes
    found = run.per_tile("defect", each(alone.find_defect, job), tau.reads, wholes)
    return run.once("correct", each(alone.correct, job.tiling), wholes, found)


def scale(run: Runner, job: Job) -> Handle:
    """For each slice, the map between all its values and its angles."""
    return run.once("describe", each(Scale.describe), _scales(run, replace(job.subject, model=PAPER))[1])


def fit(run: Runner, job: Job, likelihood: bool = False) -> Handle:
    """For each slice, its model and energies; with the first of a joint group, the coupling."""
    if job.joint:
        shared, _, found = _couple(run, job, first := _first_stage(run, job))
        return run.once("describe", partial(group.describe_group, job.tiling), first.fits, found, shared)
    scales = _scales(run, job.subject)[1]
    energies = run.per_tile("measure", each(alone.sum_energies, job.tiling, job.subject), _with_pairs, scales)
    return run.once("match", each(alone.describe, job.tiling, job.subject, likelihood), scales, energies, run.slots)


def fill(run: Runner, job: Job) -> Handle:
    """Write the layers and flags, and return each slice's temperature."""
    first, slots, sample, joined = _first_stage(run, job), run.slots, each(alone.sample, job), []
    if job.joint:
        join = partial(coupling.join, job.tiling, job.subject, job.sampling)
        joined = [run.once("join", join, run.roster, slots, *_couple(run, job, first))]
        slots, sample = run.once("hand-over", group.hand_over, slots, *joined), partial(group.sample_group, job)
    blend = partial(blending.blend_tile, job.tiling, blending.own_chains(job.sampling))
    wholes = _wholes(run, job, first, slots)
    run.reading(True, True).write(sample, blend, job.tiling.with_halo, wholes, slots, *joined)
    return run.once("describe", each(alone.temperature), first.fits)


def relaxation(run: Runner, job: Job, tile: Tile) -> Handle:
    """The course of the specific energy while the paper's sampler relaxes on one tile; None for the others."""
    wholes = _wholes(run, job, _first_stage(run, job), run.slots)
    return run.per_tile("relax", each(alone.relax, job, tile), job.tiling.with_halo, wholes)
