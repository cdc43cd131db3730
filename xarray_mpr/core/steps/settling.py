"""Joins the surveys of a slice's tiles into what each tile needs to know of the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...settings import Multiscale
from ..kernels.noise import make_key
from ..lattice.couplings import Parameters
from ..lattice.grids import Level, pyramid
from ..lattice.tiles import VIEW_DEPTH, Tile
from ..measure import local_temperature as heat
from ..measure.angles import Scale
from ..settle import parts as reach
from ..settle.coarse import View, make_view, remote_std
from .job import Job
from .measuring import Survey, fit_slice

_GRID, _MEAN, _CONTRASTS = range(3)
_MORE_CHAINS = 4
"""The view runs this many times the chains of a tile."""


class Plan(NamedTuple):
    """Everything that a tile needs to know of its slice. An empty or constant slice has no view."""

    scale: Scale
    parameters: Parameters
    part_means: dict[Tile, np.ndarray] | None
    outlines: dict[Tile, np.ndarray]
    view: View | None = None
    std: np.ndarray | None = None
    heat: np.ndarray | None = None
    contrast: float = 0.0
    """The mean squared contrast of adjacent observed cells."""


def make_plan(job: Job, scale: Scale, surveys: Sequence[Survey], given: np.ndarray, notes: list[str]) -> Plan:
    tiling = job.tiling
    parameters = fit_slice(job, scale, surveys, given, notes).parameters
    by_tile = dict(zip(tiling.tiles, surveys, strict=True))
    parts = {tile: each.parts for tile, each in by_tile.items() if each.parts is not None}
    outlines = {tile: each.outline for tile, each in by_tile.items() if each.outline is not None}
    part_means = reach.join_parts(parts, tiling) if parts else None
    if not scale.varies:
        return Plan(scale, parameters, part_means, outlines)

    box = tiling.whole.coarser(VIEW_DEPTH)

    def gather(part: int) -> np.ndarray:
        pieces = {tile: each.coarse[part] for tile, each in by_tile.items()}
        out = np.empty(pieces[0, 0].shape[:-2] + box.shape, np.float32)
        for tile, piece in pieces.items():
            out[(..., *tiling.core(tile).coarser(VIEW_DEPTH).within(box))] = piece
        return out

    levels = pyramid(Level(gather(_GRID), box, VIEW_DEPTH))
    view, std = make_view(levels, gather(_MEAN), parameters, tiling), None
    if isinstance(job.sampler, Multiscale) and not job.metropolis_sweeps:
        std = remote_std(view, parameters, job.sampler.sweeps, _MORE_CHAINS * job.batches, make_key(job.seed, "view"))
    squares, count = np.sum([each.lags[:, 0, :2] for each in surveys], axis=(0, 2))
    local, contrast = None, 2 * squares / max(count, 1)
    if job.model.local_temperature and contrast > 0:
        local = heat.overall(gather(_CONTRASTS), levels, contrast)
    levels[0] = levels[0]._replace(grid=levels[0].grid.astype(np.float16))  # every worker gets a copy
    return Plan(scale, parameters, part_means, outlines, view._replace(levels=levels), std, local, contrast)
