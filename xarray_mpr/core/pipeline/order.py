"""The order of the steps for a group of slices, and what each needs. A runner decides when and where they run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...settings import PAPER
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.tiles import BLOCK, Tile
from ..model.scale import Scale
from ..model.variogram import MAX_LAG
from ..solve import tau
from ..solve.coarse_solver import has_boundaries
from . import blending, coarsening, correcting, coupling, flagging, measuring, sharing, solving, steps
from .coarsening import CoarseTile
from .coupling import Coupled, Split
from .job import Group, Job, Subject
from .law import Law
from .measuring import Fit
from .solving import Plan
from .steps import Measured

Step = Callable[..., Any]
Handle = Any
"""Stands for a step's result."""
Entries = list[dict[str, Any]]
"""What a pipeline gives for each slice of a group. What holds for them all comes with the first."""


class Runner(Protocol):
    """Runs steps on a group of slices."""

    group: Handle

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        """Run `step(tile, cells, *needs)` for each tile, on the cells of each slice that it `reads` around its core.

        It starts when its first need is ready. The results are listed in the order of the tiles.
        """

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        """Run `step(*needs)`."""

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        """Like `per_tile`, with the outputs after the cells. Then run `blend(tile, output, overhangs)` on each."""


def _core(core: Box) -> Box:
    return core


def _with_pairs(core: Box) -> Box:
    return core.grown(MAX_LAG).aligned(BLOCK)


class _Own(NamedTuple):
    """The handles of the steps that take each slice by itself."""

    ranges: Handle
    scales: Handle
    measured: Handle
    fits: Handle


def _scales(run: Runner, subject: Subject) -> tuple[Handle, Handle]:
    ranges = run.per_tile("range", partial(steps.find_ranges, subject), _core)
    return ranges, run.once("scale", partial(steps.find_scales, subject), ranges, run.group)


def _fit_each(run: Runner, job: Job, fills: bool, likelihood: bool = False) -> _Own:
    ranges, scales = _scales(run, job.subject)
    measured = run.per_tile("measure", partial(steps.measure, job, fills), _with_pairs, scales, run.group)
    return _Own(
        ranges, scales, measured, run.once("match", partial(steps.match, job, likelihood), scales, measured, run.group)
    )


def _fit_jointly(run: Runner, job: Job, own: _Own) -> tuple[Handle, Handle]:
    shared = run.once("share", partial(sharing.share, job.tiling), run.group, *own)
    patches = run.per_tile("gather", partial(sharing.gather_patches, job.subject), _core, shared, run.group)
    return shared, run.once("couple", partial(coupling.couple, job.tiling, job.subject), run.group, shared, patches)


def _alone(scales: Sequence[Scale], fits: Sequence[Fit]) -> Split:
    return Split([Law.alone(0, scales[0], fits[0])])


def _laws(split: Split) -> list[Law]:
    return split.laws


def _restrict(job: Job, tile: Tile, cells: Sequence[Cells], laws: Sequence[Law]) -> list[CoarseTile]:
    def slices(law: Law) -> Any:
        for k, own in enumerate(law.cells(cells)):
            yield law.observe(k, own, job.subject.half), law.means[k], not law.members[k].guide

    return [coarsening.coarsen_tile(job, job.tiling.core(tile), slices(law), law.own is not None) for law in laws]


def _solve_coarse(
    job: Job, split: Split, group: Group, measured: Sequence[Measured], coarse: Sequence[Any] | None = None
) -> Plan:
    by_law = zip(split.laws, zip(*coarse or ([tile.coarse] for tile in measured), strict=True), strict=True)
    wholes = [coarsening.solve_whole(job, group, law, split.completion, tiles) for law, tiles in by_law]
    by_slice = zip(*(tile.layouts for tile in measured), strict=True)
    layouts = [flagging.join_layouts(job.tiling, job.limits, tiles) for tiles in by_slice]
    return Plan(group, wholes, layouts, measured[0].observations)


def _find_edges(job: Job, tile: Tile, cells: Sequence[Cells], plan: Plan) -> list[correcting.Edge]:
    return [correcting.find_edge(job.subject, whole, job.tiling.core(tile), cells) for whole in plan.wholes]


def _correct(job: Job, plan: Plan, tiles: Sequence[Sequence[correcting.Edge]]) -> Plan:
    each = zip(plan.wholes, zip(*tiles, strict=True), strict=True)
    return plan._replace(wholes=[correcting.correct_whole(job.tiling, whole, edges) for whole, edges in each])


def _plan(run: Runner, job: Job, own: _Own) -> Handle:
    if job.joint:
        found = own.scales, own.fits, *_fit_jointly(run, job, own)
        split = run.once("split", partial(coupling.split, job.subject), run.group, *found)
        coarse = [run.per_tile("restrict", partial(_restrict, job), _with_pairs, run.once("laws", _laws, split))]
    else:
        split, coarse = run.once("split", _alone, own.scales, own.fits), []
    plan = run.once("coarse", partial(_solve_coarse, job), split, run.group, own.measured, *coarse)
    if not has_boundaries(job.tiling):
        return plan
    return run.once(
        "correct", partial(_correct, job), plan, run.per_tile("defect", partial(_find_edges, job), tau.reads, plan)
    )


def _describe_scales(scales: Sequence[Scale]) -> Entries:
    return [scale.describe() for scale in scales]


def _describe_fits(job: Job, fits: Sequence[Fit], *joint: Any) -> Entries:
    found: Entries = [measuring.describe_fit(fit, job.tiling.shape) for fit in fits]
    if joint:
        coupled: Coupled = joint[1]
        for entry, noise in zip(found, np.r_[coupled.noises, np.full(len(fits), np.nan)], strict=False):
            entry["obs_std"] = noise**0.5
        found[0] |= coupling.describe_coupling(job.subject, coupled, joint[0])
    return found


def _temperatures(fits: Sequence[Fit]) -> Entries:
    return [{"temperature": fit.parameters.temperature} for fit in fits]


def scale(run: Runner, job: Job) -> Handle:
    """For each slice, the map between all its values and its angles."""
    return run.once("describe", _describe_scales, _scales(run, replace(job.subject, model=PAPER))[1])


def fit(run: Runner, job: Job, likelihood: bool = False) -> Handle:
    """For each slice, its model and energies; with the first of a joint group, the coupling."""
    own = _fit_each(run, job, False, likelihood)
    joint = _fit_jointly(run, job, own) if job.joint else ()
    return run.once("describe", partial(_describe_fits, job), own.fits, *joint)


def fill(run: Runner, job: Job) -> Handle:
    """Write the layers and flags, and return each slice's temperature."""
    own, blend = _fit_each(run, job, True), partial(blending.blend_tile, job.tiling, blending.own_chains(job.sampling))
    run.write(partial(solving.write, job), blend, job.tiling.with_halo, _plan(run, job, own))
    return run.once("describe", _temperatures, own.fits)


def relaxation(run: Runner, job: Job, tile: Tile) -> Handle:
    """The course of the specific energy while the paper's sampler relaxes on one tile; None for the others."""
    plan = _plan(run, job, _fit_each(run, job, True))
    return run.per_tile("relax", partial(solving.relax, job, tile), job.tiling.with_halo, plan)
