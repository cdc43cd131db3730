"""Fills a batch of small slices at once. One by one, they would spend their time in Python.

The steps are the pipeline's for a slice of one tile, and call the same functions, with the slices along a
leading axis or one below the other. A slice that needs anything more is left to the pipeline: one that may
get a warning, or has a ragged domain, a lake, too few pairs or too wide a hole. That depends on the slice
alone, and so do its bits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...settings import MAX_TEMPERATURE, is_plain
from ..adjust import shores
from ..fit import factors, single
from ..fit.matching import LEAST_PAIRS
from ..fit.shared_sizes import SharedSizes
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.couplings import Parameters
from ..grid.grids import Level, finest, pyramid
from ..grid.tiles import BLOCK, COARSE_DEPTH
from ..model import local_temperature, outliers, spacing, trend, variogram
from ..model.scale import Scale, may_hold_sentinel
from ..sample.detail import detail_factor
from ..sample.marginals import Units, normal_summary
from ..solve.elimination import eliminate_stack
from . import flagging, tile_writing
from .job import Job, Limits, Output

_CELLS, _LARGEST = 2**18, 2**17
"""The most cells in a batch, and in one of its slices."""
_OVERHEAD = 256
"""The room that a slice takes beyond its cells."""
_GRID = (1, 2)
_HALO, _SCREEN = 48, 16
"""A circle is unrolled with so many more columns at each end. Its ends are screened unless a gap of so many rows runs
through them."""


class _Slices(NamedTuple):
    """The slices that are still in the batch."""

    places: np.ndarray
    angles: np.ndarray
    """Over the unrolled box."""
    lags: np.ndarray
    runs: np.ndarray
    """For each slice, a sample of its steps; None if the cells are alike."""

    def only(self, chosen: np.ndarray) -> "_Slices":
        return self if chosen.all() else _Slices(*(each[chosen] for each in self))


def capacity(job: Job) -> int:
    """How many of this job's slices make a batch; 0 if they cannot be batched."""
    tiling, sampling, subject = job.tiling, job.sampling, job.subject
    chains = sampling.realizations or (sampling.samples and sampling.metropolis_sweeps)
    model, cells = subject.model, math.prod(tiling.shape)
    if job.joint or chains or model.local_anisotropy or is_plain(model) or subject.transform == "normal_score":
        return 0
    small = cells <= _LARGEST and tiling.counts == (1, 1) and (not tiling.periodic or tiling.halo >= _HALO)
    return _CELLS // (cells + _OVERHEAD) if small else 0


def _unrolled(whole: Box) -> Box:
    return whole.grown(_HALO).aligned(BLOCK)


def _leaks(cells: Cells) -> np.ndarray:
    """For each slice of an unrolled circle, whether its gaps feel the ends."""
    gaps = cells.gaps()
    through = gaps[..., :_HALO].all(axis=2) | gaps[..., -_HALO:].all(axis=2)
    rows = ndimage.minimum_filter1d(through, _SCREEN, axis=1).any(axis=1)
    return rows | [cells._replace(values=own).leaks(_HALO) for own in cells.values]


def _flags(job: Job, cells: Cells, has_data: np.ndarray) -> np.ndarray:
    flag = cells.gaps() * np.where(has_data, flagging.FILLED, flagging.NO_DATA).astype(np.uint8)[:, None, None]
    if job.limits != Limits():
        for k, values in enumerate(cells.observed()):
            own = Cells(cells.box, values)
            layout = flagging.join_layouts(job.tiling, job.limits, [flagging.find_layout(job.limits, own, values)])
            flag[k] = flagging.flag_tile(job.tiling, job.limits, layout, (0, 0), own, has_data[k])
    if cells.domain is not None:
        flag[~cells.domain] = flagging.OUTSIDE
    return flag


def _measure(job: Job, values: np.ndarray, scale: Scale, index: np.ndarray, sizes: SharedSizes | None) -> _Slices:
    """Measure the slices at `index`, and keep those whose pairs tell all that the fit needs."""
    values, shape = values[index], values.shape[1:]
    whole, box = job.tiling.whole, _unrolled(job.tiling.whole)
    angles = box.take(scale.of(index[:, None, None]).angles(values, job.subject.half), whole)
    if sizes is None or not index.size:
        lags, runs = variogram.lag_sums(angles, None, whole.within(box)), np.full(index.size, None)
    else:
        lags, runs = sizes.measure(angles, whole)
    rankings = outliers.rank(values)
    odd = (
        outliers.may_have_outliers(rankings)
        | may_hold_sentinel(values, rankings)
        | ~local_temperature.has_contrast(lags)
    )
    odd |= lags[:, 1, : variogram.MAX_LAG].sum(axis=_GRID) < LEAST_PAIRS
    odd |= single.Pattern(lags, rankings.observed, math.prod(shape)).calls_for_holdouts(shape)
    odd |= shores.have_lakes(angles)
    return _Slices(index, angles, lags, runs).only(~odd)


def _fit(job: Job, slices: _Slices, given: np.ndarray) -> tuple[Parameters, trend.Slope | None]:
    shape, whole = job.tiling.shape, job.tiling.whole
    rises = trend.rise_sums(slices.angles, whole.within(_unrolled(whole)), job.tiling.periodic)
    rises[[not spacing.keeps_planes(runs, shape) for runs in slices.runs]] = 0
    slope = trend.find_slope(rises, shape)
    if np.isnan(given).any():
        rest = trend.pairs_without(slope, slices.lags)
        found = factors.match_stack(rest, np.full(len(rest), np.nan), list(slices.runs), job.subject.model, shape)
        given = np.where(np.isnan(given), np.transpose(found), given)
    return Parameters(*given.T), slope


def _local_temperature(slices: _Slices, level: Level, filled: np.ndarray, models: Parameters) -> np.ndarray:
    shape, lags = (level.box.rows.size, level.box.cols.size), slices.lags
    if level.sized:
        each = zip(lags, slices.runs, np.transpose(models).tolist(), strict=True)
        lags = np.array([factors.on_square_cells(sums, runs, Parameters(*own), shape) for sums, runs, own in each])
    usual = local_temperature.find_usual(lags, math.prod(shape) * (2 if min(shape) > 1 else 1))
    assert usual is not None
    levels = pyramid(level, max((max(shape) - 1).bit_length(), COARSE_DEPTH))
    if level.sized:
        contrasts = spacing.contrasts(slices.angles.reshape(level.box.shape), level)
        squares, weights = contrasts.reshape(2, len(lags), -1).sum(axis=-1, dtype=float)
        usual = usual._replace(contrast=squares / weights)
    else:
        contrasts = local_temperature.contrasts(slices.angles)
    sums = local_temperature.restrict_sums(contrasts, levels)
    heat = local_temperature.descend(sums, levels, np.ones(levels[-1].box.shape, np.float32), usual)
    local_temperature.heat_steep_gaps(heat.reshape(filled.shape), filled, slices.angles, usual)
    return heat


def _sample(
    job: Job, slices: _Slices, given: np.ndarray, units: Units, out: Output, sizes: SharedSizes | None
) -> np.ndarray:
    """Write the gaps of the slices whose holes can be eliminated; return their temperatures, NaN for the others."""
    (rows, cols), count, sampling = job.tiling.shape, len(slices.places), job.sampling
    models, slope = _fit(job, slices, given[slices.places])
    unrolled = _unrolled(job.tiling.whole)
    box = Box.stacked(count, rows, cols)._replace(cols=unrolled.cols)
    angles = slices.angles.reshape(box.shape)
    level = finest(angles, np.ones(box.shape, bool), box) if sizes is None else sizes.stacked(angles, box)
    plane = np.float32(0) if slope is None else trend.plane(slope, unrolled).astype(np.float32)
    found, solved = eliminate_stack(level, slices.angles - plane, models, sampling.samples > 0)
    filled = found.mean.reshape(slices.angles.shape) + plane
    places = np.flatnonzero((out.flag[slices.places] == flagging.FILLED) & solved[:, None, None])
    own = places // (rows * cols)
    gaps = places + places // cols * (box.shape[1] - cols) - box.cols.start if job.tiling.periodic else places
    units = units.of(slices.places[own])
    if found.variance is None:
        layers = [units.values(filled.take(gaps))]
    else:
        gain = np.sqrt(models.temperature).astype(np.float32)[own]
        if job.subject.model.local_temperature:
            gain *= np.sqrt(_local_temperature(slices, level, filled, models).take(gaps))
            if level.sized:
                gain *= np.sqrt(detail_factor(level, models, box, gaps, found.variance.take(gaps)))
        layers = normal_summary(units, filled.take(gaps), gain * np.sqrt(found.variance.take(gaps)), sampling.quantiles)
    targets = places + (slices.places[own] - own) * (rows * cols)
    for target, layer in zip(out.layers, layers, strict=True):
        target.reshape(-1)[targets] = layer
    return np.where(solved, models.temperature, np.nan)


def fill_batch(job: Job, cells: Cells, given: np.ndarray, out: Output) -> tuple[np.ndarray, np.ndarray]:
    """Write into `out`, each of whose layers is contiguous. Return which slices are done, and their temperatures."""
    subject, values = job.subject, cells.observed()
    scale = Scale(subject.transform, *(end.reduce(values, axis=_GRID).astype(float) for end in (np.fmin, np.fmax)))
    units = tile_writing.make_units(scale, subject.half, job.sampling.bounds, out.layers.dtype)
    has_data, asked = ~np.isnan(scale.low), Parameters(*given.T).temperature
    usual = ~((asked < 0) | (asked > MAX_TEMPERATURE) | ((scale.low <= 0) & (subject.transform == "log")))
    if cells.domain is not None:
        usual &= cells.domain.all(axis=_GRID) | ~cells.domain.any(axis=_GRID)
    out.flag[:] = _flags(job, cells, has_data)
    tile_writing.write_observed(cells.values, out.layers)

    done, temperature = usual & ~scale.varies, np.where(np.isnan(asked) & has_data, 0.0, asked)
    for k in np.flatnonzero(done & has_data):
        out.layers[:, k, out.flag[k] == flagging.FILLED] = np.c_[
            tile_writing.constant_layers(job.sampling, units.of(k))
        ]
    unrolled = cells.cut(_unrolled(cells.box))
    sizes, usual = SharedSizes.of(unrolled), usual & ~_leaks(unrolled) if job.tiling.periodic else usual
    slices = _measure(job, values, scale, np.flatnonzero(usual & scale.varies), sizes)
    if slices.places.size:
        temperature[slices.places] = _sample(job, slices, given, units, out, sizes)
        done[slices.places] = ~np.isnan(temperature[slices.places])
    return done, temperature
