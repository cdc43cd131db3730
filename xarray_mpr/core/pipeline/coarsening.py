"""Joins the tiles of a law's slices into their coarse solution, which is what each tile needs to know of the whole."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...settings import Multiscale
from ..fit.joint.completion import Completion
from ..grid.boxes import Box
from ..grid.grids import WEIGHT, Level, pyramid
from ..grid.reach import parts
from ..grid.reach.chamfer import chamfer
from ..grid.tiles import COARSE_DEPTH, Tile, Tiling
from ..grid.transfer import restrict
from ..kernels.noise import make_key
from ..model import local_temperature
from ..model.mean import Mean
from ..model.members import gap_sharers
from ..model.observations import Observations
from ..sample.forces import random_force
from ..sample.remote import remote_std
from ..solve.channels import Channels, Noise, solve_channels
from ..solve.coarse import CoarseSolution
from ..solve.coarse_solver import best_known, has_boundaries, response, solve_coarse
from ..solve.operator import Operator
from ..solve.pieces import Pieces, find_pieces
from ..solve.solver import SILL_EXCESS, least_known, system_on
from .job import Group, Job, Sampling
from .law import Law

_MORE_CHAINS = 4
"""The coarse grid runs this many times the chains of a tile, which halves their noise at a sixteenth of the cost."""


class CoarseSlice(NamedTuple):
    """One slice's share of a tile's core, on the coarse grid."""

    weight: np.ndarray
    mean: np.ndarray
    """Of the observed angles, less the seasons."""
    pieces: Pieces | None


class CoarseTile(NamedTuple):
    grid: np.ndarray
    slices: list[CoarseSlice]
    contrasts: np.ndarray | None
    parts: parts.Parts | None
    """Of the domain, with the observations in each."""


class Whole(NamedTuple):
    """Everything that a tile needs to know of a law's slices. If they are empty or constant, nothing is solved."""

    law: Law
    part_means: dict[Tile, np.ndarray] | None
    coarse: CoarseSolution | None = None
    channels: Sequence[Channels | None] = ()
    lakes: np.ndarray | None = None
    """On the coarse grid, like all that follow: a chart of those that are wide."""
    std: np.ndarray | None = None
    local_temperature: np.ndarray | None = None
    distance: np.ndarray | None = None
    """From each slice's own data."""
    draws: Sequence[np.ndarray] = ()


def coarsen_tile(job: Job, core: Box, slices: Iterable[tuple[Observations, Mean, bool]], alone: bool) -> CoarseTile:
    """Each slice comes with its prior mean, and says whether it is to be filled."""
    found, values = [], None
    for data, mean, filled in slices:
        (*finer, last), domain, box = data.levels, data.cells.domain, data.cells.box
        departures = average = data.angles if mean.waves is None else data.angles - mean.season(data)
        for level in finer:
            average = restrict(average, level, average=True)
        thin = domain is not None and (alone or has_boundaries(job.tiling))
        pieces = find_pieces(departures, domain, box, last, core) if thin and domain is not None else None
        weight, average = (core.coarser(COARSE_DEPTH).take(each, last.box) for each in (last.grid[WEIGHT], average))
        found.append(CoarseSlice(weight.astype(np.float16), average.copy(), pieces))  # all tiles' are kept at once
        if filled and domain is not None:
            values = core.take(data.angles, box) if values is None else np.fmax(values, core.take(data.angles, box))
    heated = alone and job.subject.model.local_temperature and job.sampling.samples
    return CoarseTile(
        core.coarser(COARSE_DEPTH).take(last.grid, last.box).astype(np.float16),
        found,
        core.coarser(COARSE_DEPTH).take(data.contrasts[-1], last.box).copy() if heated else None,
        None if values is None or domain is None else parts.find_parts(values, core.take(domain, box)),
    )


def join_tiles(tiling: Tiling, pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Put together a field on the coarse grid from the cores of all tiles."""
    box = tiling.whole.coarser(COARSE_DEPTH)
    out = np.empty(pieces[0].shape[:-2] + box.shape, np.float32)
    for tile, piece in zip(tiling.tiles, pieces, strict=True):
        out[(..., *tiling.core(tile).coarser(COARSE_DEPTH).within(box))] = piece
    return out


def draw_keys(sampling: Sampling, numbers: Sequence[int], realization: int) -> list[np.uint64]:
    return [make_key(sampling.seed, sampling.stream, "joint", number, realization) for number in numbers]


def _with_levels(law: Law, completion: Completion, pyramids: list[list[Level]], data: np.ndarray) -> Law:
    """Add each slice's level to its prior mean: from the sample if that is the whole slice, or else the coarse grid."""
    weights = [levels[0].grid[WEIGHT] for levels in pyramids]
    if (own := completion.own_levels()) is None:
        system = system_on(least_known(pyramids[0][0], weights, 0), weights, law.precision, gap_sharers(law.members))
        seen, operator = ~np.isnan(data), system.operator
        start = np.nansum(data, axis=(1, 2), keepdims=True) / np.maximum(seen.sum(axis=(1, 2), keepdims=True), 1)
        state = operator.planes(np.where(seen, data, start))
        system.solve(state, SILL_EXCESS * system.unknowns, operator.planes(data), centred=True)
        own = operator.means(state)
    levels, doubt = completion.levels(own, np.sqrt(np.count_nonzero(weights, axis=(1, 2))))
    assert law.calibration is not None
    means = [mean._replace(level=level) for mean, level in zip(law.means, levels.tolist(), strict=True)]
    return law._replace(means=means, calibration=law.calibration._replace(doubt=doubt))


def _channels(job: Job, whole: Whole, index: int, tiles: Sequence[CoarseTile], number: int) -> Channels | None:
    """The thin channels of one slice, which has this `number`."""
    found = [each for tile in tiles if (each := tile.slices[index].pieces) is not None]
    if not found:
        return None
    assert whole.coarse is not None
    sampling, law, (level, slope, _), noise = job.sampling, whole.law, whole.law.means[index], None
    nodes, links = (np.concatenate(each) for each in zip(*found, strict=True))
    nodes["mean"] -= level + (slope.down * (nodes["row"] + 0.5) + slope.right * (nodes["col"] + 0.5) if slope else 0)
    if sampling.samples and isinstance(sampling.sampler, Multiscale) and not sampling.metropolis_sweeps:
        draws = range(sampling.realizations if law.own else 0)
        keys = [make_key(sampling.seed, number, "channels", sampling.stream, k) for k in draws]
        noise = Noise(whole.std, make_key(sampling.seed, "channels"), keys)
    own = whole.coarse._replace(pyramids=whole.coarse.pyramids[index:], mean=whole.coarse.mean[index:])
    return solve_channels(Pieces(nodes, links), own, job.tiling.whole, law.own or law.precision.marginal(index), noise)


def _for_one_slice(job: Job, whole: Whole, levels: list[Level], tiles: Sequence[CoarseTile]) -> Whole:
    """Add the std and the local temperature far from data."""
    sampling, law, usual = job.sampling, whole.law, whole.law.usuals[0]
    if sampling.samples and isinstance(sampling.sampler, Multiscale) and not sampling.metropolis_sweeps:
        effort = sampling.sampler.sweeps, _MORE_CHAINS * sampling.batches
        whole = whole._replace(std=remote_std(levels, law.model(0), *effort, make_key(sampling.seed, "view")))
    if usual is None or tiles[0].contrasts is None:
        return whole
    sums = join_tiles(job.tiling, [tile.contrasts for tile in tiles if tile.contrasts is not None])
    if levels[0].sized and sums[0].any():  # bonds have weights there
        usual = usual._replace(contrast=float(sums[0].sum(dtype=float) / sums[1].sum(dtype=float)))
    factors = local_temperature.overall(sums, levels, usual)
    return whole._replace(law=law._replace(usuals=[usual]), local_temperature=factors)


def _distance(weight: np.ndarray, circle: bool) -> np.ndarray:
    wrap = weight.shape[1] // 2 * circle
    distance = (weight == 0).take(range(-wrap, weight.shape[1] + wrap), 1, mode="wrap") * np.float32(
        4 * max(weight.shape)
    )
    chamfer(distance)
    return distance[:, wrap : wrap + weight.shape[1]]


def _for_joint_slices(job: Job, whole: Whole, numbers: Sequence[int]) -> Whole:
    """Add the distances from data, and the coarse draws that give tiles their boundaries in each realization."""
    assert whole.coarse is not None
    coarse, draws, tiling = whole.coarse, [], job.tiling
    for k in range(job.sampling.realizations * has_boundaries(tiling)):
        operator = Operator([coarse.levels[0]], coarse.precision)
        force = operator.cells(random_force(operator, draw_keys(job.sampling, numbers, k), seams=whole.law.seams))
        draws.append(response(coarse, np.ascontiguousarray(force), tiling))
    distance = np.array([_distance(levels[0].grid[WEIGHT], tiling.periodic) for levels in coarse.pyramids])
    return whole._replace(distance=distance, draws=draws)


def solve_whole(job: Job, group: Group, law: Law, completion: Completion | None, tiles: Sequence[CoarseTile]) -> Whole:
    tiling, box, count = job.tiling, job.tiling.whole.coarser(COARSE_DEPTH), len(law.slices)
    found = {at: tile.parts for at, tile in zip(tiling.tiles, tiles, strict=True) if tile.parts is not None}
    part_means = parts.part_means(found, tiling) if found and any(each.sums.any() for each in found.values()) else None
    if not law.varies:
        return Whole(law, part_means)
    grid, pyramids = join_tiles(tiling, [tile.grid for tile in tiles]), []
    for k in range(count):
        grid[WEIGHT] = join_tiles(tiling, [tile.slices[k].weight for tile in tiles])
        pyramids.append(pyramid(Level(grid.copy(), box, COARSE_DEPTH)))
    means = np.array([join_tiles(tiling, [tile.slices[k].mean for tile in tiles]) for k in range(count)])

    def departures() -> np.ndarray:
        return np.array([own - mean.trend(box, COARSE_DEPTH) for own, mean in zip(means, law.means, strict=True)])

    if law.own is None and completion is not None:
        law = _with_levels(law, completion, pyramids, departures())
    start = CoarseSolution(law.precision, gap_sharers(law.members), pyramids, best_known(pyramids), departures())
    whole, numbers = Whole(law, part_means, solve_coarse(start, tiling)), [group.slots[k].number for k in law.slices]
    whole = _for_one_slice(job, whole, pyramids[0], tiles) if law.own else _for_joint_slices(job, whole, numbers)
    whole = whole._replace(channels=[_channels(job, whole, k, tiles, number) for k, number in enumerate(numbers)])
    for levels in (*pyramids, start.levels):
        levels[0] = levels[0]._replace(grid=levels[0].grid.astype(np.float16))  # every worker gets a copy
    return whole
