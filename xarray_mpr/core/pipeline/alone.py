"""The steps of the pipeline for one slice by itself. Each hands the stages the parts of the job that they use."""

from typing import Any, NamedTuple

import numpy as np

from ...settings import is_plain
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.tiles import Tile, Tiling
from ..model.scale import Scale
from . import correcting, flagging, measuring, settling, tile_writing
from .job import Job, Output, Slot, Subject
from .measuring import Energies, Fit, Spins
from .problem import Problem
from .sampling import HybridRun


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


def find_range(transform: str, tile: Tile, cells: Cells) -> measuring.Range:
    return measuring.find_extent(transform, cells)


def sum_energies(tiling: Tiling, subject: Subject, tile: Tile, cells: Cells, scale: Scale) -> Energies:
    core = tiling.core(tile).within(cells.box)
    return measuring.sum_energies(Spins(subject, scale, cells), core, subject.cosine, with_bonds=True)


def describe(
    tiling: Tiling, subject: Subject, likelihood: bool, scale: Scale, tiles: list[Energies], slot: Slot
) -> dict[str, Any]:
    fit = measuring.fit_slice(subject, tiling.shape, scale, tiles, slot.given, likelihood)
    return measuring.describe_fit(fit, tiling.shape)


def measure(job: Job, tile: Tile, cells: Cells, scale: Scale) -> Measured:
    subject, core = job.subject, job.tiling.core(tile)
    spins, inner = Spins(subject, scale, cells), core.within(cells.box)
    return Measured(
        measuring.sum_energies(spins, inner, subject.cosine, is_plain(subject.model)),
        settling.coarsen_tile(spins, core, bool(subject.model.local_temperature and job.sampling.samples)),
        flagging.find_layout(job.limits, cells.cut(core), spins.angles[inner]),
        spins if core == job.tiling.whole and not job.joint else None,
    )


def match(job: Job, scale: Scale, tiles: list[Measured], slot: Slot) -> Fit:
    return measuring.fit_slice(job.subject, job.tiling.shape, scale, [tile.energies for tile in tiles], slot.given)


def settle(job: Job, scale: Scale, tiles: list[Measured], fit: Fit, slot: Slot) -> Whole:
    coarse = [] if slot.together else [tile.coarse for tile in tiles]
    settled = settling.settle_slice(job.tiling, job.sampling, scale, fit, coarse)
    return Whole(
        settling.settle_channels(job.tiling, job.sampling, settled, coarse, slot.number),
        flagging.join_layouts(job.tiling, job.limits, [tile.layout for tile in tiles]),
        tiles[0].spins,
    )


def find_defect(job: Job, tile: Tile, cells: Cells, whole: Whole) -> correcting.Edge:
    return correcting.find_edge(job.subject, whole.settled, job.tiling.core(tile), cells)


def correct(tiling: Tiling, whole: Whole, tiles: list[correcting.Edge]) -> Whole:
    return whole._replace(settled=correcting.correct(tiling, whole.settled, tiles))


def _problem(job: Job, tile: Tile, cells: Cells, whole: Whole, gaps: np.ndarray) -> Problem:
    def spins_in(box: Box) -> Spins:
        if whole.spins is not None and whole.spins.cells.box == box:
            return whole.spins
        return Spins(job.subject, whole.settled.scale, cells.cut(box))

    part_means = None if whole.layout.part_means is None else whole.layout.part_means[tile]
    return Problem(job.subject, job.tiling, tile, whole.settled, spins_in, cells, gaps, part_means)


def sample(job: Job, tile: Tile, cells: Cells, out: Output, whole: Whole, slot: Slot) -> tile_writing.Overhang:
    scale = whole.settled.scale
    out.flag[:] = flagging.flag_tile(job.tiling, job.limits, whole.layout, tile, cells, not np.isnan(scale.low))
    units = tile_writing.make_units(scale, job.subject.half, job.sampling.bounds, out.layers.dtype)

    def layers_at(gaps: np.ndarray) -> tile_writing.Layers:
        if not scale.varies:
            return tile_writing.constant_layers(job.sampling, units)
        return tile_writing.sampled_layers(_problem(job, tile, cells, whole, gaps), job.sampling, units, slot.number)

    return tile_writing.write_tile(job.tiling, tile, cells, units, layers_at, out)


def relax(job: Job, chosen: Tile, tile: Tile, cells: Cells, whole: Whole) -> np.ndarray | None:
    gaps = np.flatnonzero(cells.cut(job.tiling.kept(job.tiling.core(tile))).gaps())
    if tile != chosen or not (gaps.size and whole.settled.scale.varies):
        return None
    units = tile_writing.make_units(whole.settled.scale, job.subject.half, None, cells.values.dtype)
    return HybridRun(_problem(job, tile, cells, whole, gaps), job.sampling, units, 0).relaxation()


def temperature(fit: Fit) -> dict[str, float]:
    return {"temperature": fit.parameters.temperature}
