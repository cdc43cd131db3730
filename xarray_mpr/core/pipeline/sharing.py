"""Puts the slices of a group on common scales, and gathers a sample of their cells from the tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fit.joint.patches import choose_patches, mosaic
from ..fit.joint.sample import Sample, Seasonal
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.couplings import Parameters
from ..grid.tiles import Tile, Tiling
from ..model.local_temperature import Usual, find_usual
from ..model.mean import CYCLE, Mean
from ..model.members import gather, targets
from ..model.observations import Observations
from ..model.scale import Scale
from ..model.trend import Slope, mean_slope
from .coarsening import join_tiles
from .job import Group, Subject
from .law import on_common_domain
from .measuring import Fit
from .ranging import Range
from .steps import Measured

_UNFITTED = Parameters(1e-2, 1.0, 1.0, 1.0, 0.0)
"""The model that a slice without contrast starts from: a moderately rough field. The first round replaces it."""


class Shared(NamedTuple):
    """For each slice: the scale of its series, and in those angles its prior mean so far and its own fit."""

    scales: list[Scale]
    means: list[Mean]
    models: list[Parameters]
    usuals: list[Usual | None]
    patches: list[tuple[Tile, Box]]
    """Where to fit."""


class Patch(NamedTuple):
    grid: np.ndarray
    departures: np.ndarray
    variance: np.ndarray | None
    seasons: np.ndarray
    """The cycles, and their doubts, if there are any."""


def _common_scales(group: Group, scales: Sequence[Scale], ranges: Sequence[Sequence[Range]]) -> list[Scale]:
    def common(own: np.ndarray) -> Scale:
        extents = [tile[k].extent for k in own for tile in ranges]
        merged = Scale.merged([each for each in extents if each is not None], scales[own[0]].transform)
        low, high = np.fmin.reduce([scales[k].low for k in own]), np.fmax.reduce([scales[k].high for k in own])
        return merged._replace(low=float(low), high=float(high), length=scales[0].length)

    shared = list(scales)
    for source in gather(group.members, lambda member: member.source, range(len(scales))):
        for series in gather(group.members, lambda member: member.series, source):
            found = common(series)
            found = common(source) if np.isnan(found.low) else found
            for k in series:
                shared[k] = found._replace(outliers=scales[k].outliers)
    return shared


def _slopes(group: Group, fits: Sequence[Fit], rises: np.ndarray, varies: np.ndarray) -> list[Slope | None]:
    """One plane for each series, if most slices of any have one. Seasons hold it already.

    It is linear in the slices, so what holds between series holds without it.
    """
    slopes: list[Slope | None] = [None] * len(fits)
    filled = gather(group.members, lambda member: member.series, targets(group.members))
    if any(2 * sum(fits[k].slope is not None for k in own) > varies[own].sum() for own in filled):
        for own in gather(group.members, lambda member: member.series, range(len(fits))):
            for k in own if group.slots[own[0]].waves is None else ():
                slopes[k] = mean_slope(rises[own].sum(axis=0))
    return slopes


def share(
    tiling: Tiling,
    group: Group,
    ranges: Sequence[Sequence[Range]],
    scales: Sequence[Scale],
    tiles: Sequence[Measured],
    fits: Sequence[Fit],
) -> Shared:
    """From each slice's own scale and fit."""
    shared, varies = _common_scales(group, scales, ranges), np.array([scale.varies for scale in scales])
    models, usuals, rises = [_UNFITTED] * len(fits), list[Usual | None]([None] * len(fits)), np.zeros((len(fits), 3, 2))
    for k in np.flatnonzero(varies).tolist():
        change, fit = scales[k].line()[1] / shared[k].line()[1], fits[k]
        models[k] = fit.parameters._replace(temperature=fit.parameters.temperature * change**2)
        rises[k] = sum(tile.energies[k].rises for tile in tiles) * change ** np.arange(3.0)[:, None]
        if usual := find_usual(fit.lags, fit.bonds):
            steepness = usual.steepness / np.float32(change**2)
            usuals[k] = usual._replace(contrast=usual.contrast * change**2, steepness=steepness)
    slopes = _slopes(group, fits, rises, varies)
    means = [Mean(0.0, slope, slot.waves) for slope, slot in zip(slopes, group.slots, strict=True)]
    seen = join_tiles(tiling, [tile.seen for tile in tiles if tile.seen is not None])
    return Shared(shared, means, models, usuals, choose_patches(tiling, seen, group.size))


def gather_patches(subject: Subject, tile: Tile, cells: Sequence[Cells], shared: Shared, group: Group) -> list[Patch]:
    found = []
    for box in (box for at, box in shared.patches if at == tile):
        common = on_common_domain([each.cut(box) for each in cells], range(group.size))
        data = [Observations(own, scale, subject.half, 1.0) for own, scale in zip(common, shared.scales, strict=False)]
        departures = np.array([mean.departures(own) for own, mean in zip(data, shared.means, strict=False)])
        variances = [np.zeros(box.shape, np.float32) if own.variance is None else own.variance for own in data]
        seasons = np.ones((2, group.size * group.seasonal, *box.shape), np.float32)
        for k, (own, mean) in enumerate(zip(data, shared.means, strict=False) if group.seasonal else ()):
            seasons[:, k] = np.broadcast_arrays(mean.season(own), mean.doubt(own.cells), own.angles)[:2]
        grid = data[targets(group.members)[0]].levels[0].grid
        found.append(Patch(grid, departures, np.array(variances) if subject.noise else None, seasons))
    return found


def _unit_waves(group: Group) -> np.ndarray:
    """Over evenly spread dates, products of these are the correlations of a fitted cycle's errors."""
    none = next(0 * slot.waves[CYCLE] for slot in group.slots if slot.waves is not None)
    waves = np.array([none if slot.waves is None else slot.waves[CYCLE] for slot in group.slots[: group.size]])
    waves[:, 0] *= 0.5**0.5  # a constant has twice a wave's mean square
    return waves / np.maximum(np.linalg.norm(waves, axis=1, keepdims=True), 1e-30)


def join_patches(tiling: Tiling, group: Group, tiles: Sequence[Sequence[Patch]]) -> Sample:
    """The sample, with its error variances as they were given."""
    grids, departures, variances, seasons = zip(*(patch for tile in tiles for patch in tile), strict=True)
    variance = None if variances[0] is None else np.concatenate(variances, axis=1)
    values, members = np.concatenate(departures, axis=1), group.members[: group.size]
    cycles, doubts = np.concatenate(seasons, axis=2)
    seasonal = Seasonal(cycles, doubts, _unit_waves(group)) if group.seasonal else None
    return Sample(mosaic(grids), values, members, tiling.shape, grids[0].shape[1], variance, seasonal)
