"""Settle: joins the tiles of a slice into its coarse solution, which is what each tile needs to know of the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...settings import Multiscale
from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import Level, pyramid
from ..grid.tiles import VIEW_DEPTH, Tiling
from ..grid.transfer import restrict
from ..kernels.noise import make_key
from ..model.scale import Scale
from ..model.trend import Slope, tilted
from ..sample import local_temperature
from ..sample.local_temperature import Usual
from ..sample.remote import remote_std
from ..solve.channels import Channels, Noise, solve_channels
from ..solve.coarse import CoarseView
from ..solve.pieces import Pieces, find_pieces
from ..solve.views import make_view
from .job import Sampling
from .measuring import Fit, Spins

_MORE_CHAINS = 4
"""The view runs this many times the chains of a tile."""


class CoarseTile(NamedTuple):
    """A tile's core on the coarse solution's grid."""

    grid: np.ndarray
    mean: np.ndarray
    contrasts: np.ndarray | None
    pieces: Pieces | None


class Settled(NamedTuple):
    """A slice's model and coarse solution. An empty or constant slice has no view."""

    scale: Scale
    parameters: Parameters
    view: CoarseView | None = None
    std: np.ndarray | None = None
    local_temperature: np.ndarray | None = None
    usual: Usual | None = None
    slope: Slope | None = None
    """The view, and every solve under it, works on the angles less this plane."""
    lakes: np.ndarray | None = None
    """On the coarse grid, a chart of those that are wide."""
    channels: Channels | None = None

    def untilted(self, spins: Spins) -> np.ndarray:
        return tilted(spins.angles, spins.levels[0], self.slope, -1)


def coarsen_tile(spins: Spins, core: Box, with_contrasts: bool) -> CoarseTile:
    def own(plane: np.ndarray) -> np.ndarray:
        return core.coarser(VIEW_DEPTH).take(plane, spins.levels[-1].box).copy()

    mean = spins.angles
    for level in spins.levels[:-1]:
        mean = restrict(mean, level, average=True)
    grid = spins.levels[-1].grid.astype(np.float16)  # all tiles' grids are held at once
    domain, box = spins.cells.domain, spins.cells.box
    pieces = None if domain is None else find_pieces(spins.angles, domain, box, spins.levels[-1], core)
    return CoarseTile(own(grid), own(mean), own(spins.contrasts[-1]) if with_contrasts else None, pieces)


def join_tiles(tiling: Tiling, pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Put together a field on the coarse solution's grid from the cores of all tiles."""
    box = tiling.whole.coarser(VIEW_DEPTH)
    out = np.empty(pieces[0].shape[:-2] + box.shape, np.float32)
    for tile, piece in zip(tiling.tiles, pieces, strict=True):
        out[(..., *tiling.core(tile).coarser(VIEW_DEPTH).within(box))] = piece
    return out


def settle_channels(
    tiling: Tiling, sampling: Sampling, settled: Settled, tiles: Sequence[CoarseTile], number: int
) -> Settled:
    """Add the thin channels of the slice with this `number`."""
    found = [each.pieces for each in tiles if each.pieces is not None]
    if settled.view is None or not found:
        return settled
    nodes, links = (np.concatenate(each) for each in zip(*found, strict=True))
    if settled.slope is not None:
        nodes["mean"] -= settled.slope.down * (nodes["row"] + 0.5) + settled.slope.right * (nodes["col"] + 0.5)
    noise = None
    if sampling.samples and isinstance(sampling.sampler, Multiscale) and not sampling.metropolis_sweeps:
        keys = [make_key(sampling.seed, number, "channels", sampling.stream, k) for k in range(sampling.realizations)]
        noise = Noise(settled.std, make_key(sampling.seed, "channels"), keys)
    channels = solve_channels(Pieces(nodes, links), settled.view, tiling.whole, settled.parameters, noise)
    return settled._replace(channels=channels)


def settle_slice(tiling: Tiling, sampling: Sampling, scale: Scale, fit: Fit, tiles: Sequence[CoarseTile]) -> Settled:
    parameters = fit.parameters
    if not (scale.varies and tiles):
        return Settled(scale, parameters)
    grid = join_tiles(tiling, [each.grid for each in tiles])
    levels = pyramid(Level(grid, tiling.whole.coarser(VIEW_DEPTH), VIEW_DEPTH))
    means = tilted(join_tiles(tiling, [each.mean for each in tiles]), levels[0], fit.slope, -1)
    view, std = make_view(levels, means, parameters, tiling), None
    if sampling.samples and isinstance(sampling.sampler, Multiscale) and not sampling.metropolis_sweeps:
        key = make_key(sampling.seed, "view")
        std = remote_std(levels, parameters, sampling.sampler.sweeps, _MORE_CHAINS * sampling.batches, key)
    local, usual = None, local_temperature.find_usual(fit.lags, fit.bonds)
    sums = [each.contrasts for each in tiles if each.contrasts is not None]
    if sums and usual is not None:
        joined = join_tiles(tiling, sums)
        if levels[0].sized and joined[0].any():  # bonds have weights there
            usual = usual._replace(contrast=float(joined[0].sum(dtype=float) / joined[1].sum(dtype=float)))
        local = local_temperature.overall(joined, levels, usual)
    levels[0] = levels[0]._replace(grid=levels[0].grid.astype(np.float16))  # every worker gets a copy
    return Settled(scale, parameters, view._replace(levels=levels), std, local, usual, fit.slope)
