"""Solves one tile of each law of a group, and writes its flags and layers."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...wording import option
from ..grid.cells import Cells
from ..grid.reach import parts
from ..grid.tiles import Tile
from ..model.observations import Observations
from ..sample.marginals import Marginal, Units, normal_summary
from ..watch import note
from .coarsening import Whole
from .flagging import Layout, flag_tile
from .job import Group, Job, Output, Sampling
from .joint_sampling import JointRun
from .law import Law
from .problem import Problem
from .sampling import HybridRun, sampled_layers
from .tile_writing import Overhang, constant_layers, make_units, write_tile

_SURE = 2
"""A mean that lies so many stds beyond the observed range is no chance."""


class Plan(NamedTuple):
    """Everything that a tile needs to know of its group."""

    group: Group
    wholes: list[Whole]
    layouts: list[Layout]
    """For each slice."""
    observations: Observations | None = None
    """Kept if the group is one slice of one tile. Those of many would not fit in memory."""


def _reached(whole: Whole, tile: Tile, core: Cells) -> np.ndarray | bool:
    """The cells of a core whose part of the domain holds data."""
    if whole.part_means is None or core.domain is None:
        return not all(np.isnan(scale.low) for scale in whole.law.scales)
    empty = np.isnan(whole.part_means[tile])
    return ~empty[parts.label(core.domain)] if empty[1:].any() else True


def _joint_layers(marginal: Marginal, sampling: Sampling, units: Units, gaps: np.ndarray) -> Iterator[np.ndarray]:
    mean = marginal.mean.ravel().take(gaps)
    if marginal.std is None:
        yield units.values(mean)
        return
    std = marginal.std.ravel().take(gaps)
    first, *rest = normal_summary(units, mean, std, sampling.quantiles)
    if sampling.bounds is None and units.linear:  # the observed range is no law, if others say that it is passed
        low, high = units.limits
        beyond = np.maximum(low - mean, mean - high) - _SURE * std
        rest[0] = np.maximum(rest[0], beyond * (units.scale.radius / units.half))
    yield units.values(mean) if units.linear else first  # the bounds must not pull apart what holds between slices
    yield from rest
    for departures in marginal.draws:
        yield units.values(mean + departures.ravel().take(gaps))


def _observed_range(law: Law, group: Group, index: int) -> tuple[float, float]:
    """That of a slice's variable within its group; with seasons, within the whole series."""
    own = [k for k, member in enumerate(law.members) if member.source == group.members[index].source]
    ends = [(law.scales[k].low, law.scales[k].high, *group.slots[law.slices[k]].extremes) for k in own]
    return float(np.nanmin(ends)), float(np.nanmax(ends))


def _write_alone(job: Job, tile: Tile, cells: Cells, out: Output, whole: Whole, plan: Plan) -> Overhang:
    (index,), (scale,), subject, sampling = whole.law.slices, whole.law.scales, job.subject, job.sampling
    units = make_units(scale, subject.half, sampling.bounds, out.layers.dtype)
    if not scale.varies:
        return write_tile(job.tiling, tile, cells, units, lambda gaps: constant_layers(sampling, units), out)

    def layers_at(gaps: np.ndarray) -> Iterator[np.ndarray]:
        problem = Problem(subject, job.tiling, tile, whole, [cells], plan.observations)
        yield from sampled_layers(problem, sampling, plan.group.slots[index].number, units, gaps)
        if not problem.converged:
            note(
                f"Some gaps of {subject.label} lie so far along thin channels of the domain that their fills are rough "
                "guesses, with too small a std. Pass "
                + option("max_distance")
                + " to leave them empty, or a larger "
                + option("halo")
                + "."
            )

    return write_tile(job.tiling, tile, cells, units, layers_at, out)


def _joint_marginals(
    job: Job, tile: Tile, cells: Sequence[Cells], whole: Whole, group: Group
) -> Iterator[tuple[int, Marginal]]:
    problem = Problem(job.subject, job.tiling, tile, whole, whole.law.cells(cells))
    run = JointRun(problem, job.sampling, group)
    if not problem.converged:
        note(f"The joint fill of {job.subject.label} did not converge everywhere. Check it with validate().")
    yield from run.solved()
    for places, bridge in whole.law.bridges:
        yield from run.empty(places, bridge, cells)


def write(job: Job, tile: Tile, cells: Sequence[Cells], outputs: Sequence[Output], plan: Plan) -> list[Overhang]:
    """Write one tile of the group's wanted slices, which have these `outputs`."""
    group, tiling, found = plan.group, job.tiling, {}
    outs = dict(zip((k for k, slot in enumerate(group.slots) if slot.wanted), outputs, strict=True))
    cores = [each.cut(tiling.core(tile)) for each in cells]
    for whole in plan.wholes:
        law = whole.law
        reached = _reached(whole, tile, law.cells(cores)[0])
        for k in [*np.compress(law.written, law.slices), *(k for places, _ in law.bridges for k in places)]:
            outs[k].flag[:] = flag_tile(tiling, job.limits, plan.layouts[k], tile, cores[k], reached)
        if law.own:
            k = law.slices[0]
            found[k] = _write_alone(job, tile, cells[k], outs[k], whole, plan)
            continue
        units: dict[int, Units] = {}
        for k, marginal in _joint_marginals(job, tile, cells, whole, group):
            if (series := group.members[k].series) not in units:
                scale = next(
                    scale for scale, member in zip(law.scales, law.members, strict=True) if member.series == series
                )
                bounds = job.sampling.bounds or _observed_range(law, group, k)
                units[series] = make_units(scale, job.subject.half, bounds, outs[k].layers.dtype)
            layers_at = partial(_joint_layers, marginal, job.sampling, units[series])
            found[k] = write_tile(tiling, tile, cells[k], units[series], layers_at, outs[k])
    return [found[k] for k in outs]


def relax(job: Job, chosen: Tile, tile: Tile, cells: Sequence[Cells], plan: Plan) -> np.ndarray | None:
    """The course of the paper's sampler on the `chosen` tile of a lone slice."""
    (whole,), gaps = plan.wholes, np.flatnonzero(cells[0].cut(job.tiling.kept(job.tiling.core(tile))).gaps())
    if tile != chosen or not (gaps.size and whole.law.varies):
        return None
    units = make_units(whole.law.scales[0], job.subject.half, None, cells[0].values.dtype)
    problem = Problem(job.subject, job.tiling, tile, whole, cells, plan.observations)
    return HybridRun(problem, job.sampling, units, 0, gaps).relaxation()
