"""Measure: reduces a slice, tile by tile, to its scale, its pair energies and its model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...settings import MAX_TEMPERATURE, is_plain
from ..lattice.couplings import Parameters
from ..lattice.grids import finest, pyramid
from ..lattice.tiles import BLOCK, VIEW_DEPTH, Tile
from ..lattice.transfer import collect
from ..measure import local_temperature as heat
from ..measure import pairs
from ..measure.angles import Extent, Scale, extent, likely_sentinel
from ..measure.matching import fixed_parameters, match_lags, pooled_temperature
from ..measure.spectrum import lag_energies
from ..sample import curves
from ..settle import parts as reach
from .job import Job, Patch

MEASURES = len(Parameters._fields) + 1 + 2 * len(pairs.LAGS) * len(pairs.DIRECTIONS)
"""The length of `Fit.to_row`."""


class Survey(NamedTuple):
    """One tile's share of everything that needs the whole slice."""

    lags: np.ndarray
    bonds: float
    moments: np.ndarray
    coarse: tuple[np.ndarray, ...] = ()
    """On the coarse view's grid: the grid itself, the mean angle, and if needed the contrasts' sums."""
    parts: reach.Parts | None = None
    outline: np.ndarray | None = None


class Fit(NamedTuple):
    parameters: Parameters
    energy: float
    """The mean energy of adjacent observed pairs above the ground state's: 1 + e."""
    lags: np.ndarray

    def to_row(self, job: Job) -> np.ndarray:
        """The parameters, the energy, then the data's and the model's energies by lag and direction."""
        sums, counts = self.lags[:, np.array(pairs.LAGS) - 1]
        expected = lag_energies(self.parameters, job.tiling.shape)[np.array(pairs.LAGS) - 1]
        measured = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
        return np.r_[self.parameters, self.energy, measured.ravel(), expected.ravel()]


def tile_extent(job: Job, tile: Tile, patch: Patch) -> Extent | None:
    return extent(patch.cut(job.tiling.core(tile)).observed(), job.transform)


def find_scale(job: Job, extents: Sequence[Extent | None], notes: list[str]) -> Scale:
    found = [each for each in extents if each is not None]
    scale = Scale.merged(found, job.transform)
    code = likely_sentinel(found) if found else None
    if code is not None:
        notes.append(
            f"{job.label} holds the value {code:.10g}, far from all others. "
            f"If it means 'missing', pass nodata={code:.10g}."
        )
    if job.transform == "log" and scale.low <= 0:
        raise ValueError(
            f"{job.label} has values down to {scale.low:g}, and transform='log' needs positive data. "
            "Use transform='linear' or 'normal_score', or pass nodata= if that value means 'missing'."
        )
    return scale


def angles_of(job: Job, scale: Scale, patch: Patch) -> np.ndarray:
    """θ as float64, centred on 0, with NaN where nothing is observed."""
    angles = np.ascontiguousarray(scale.encode(patch.observed()))
    angles *= job.half
    return angles


def survey_tile(job: Job, scale: Scale, tile: Tile, patch: Patch) -> Survey:
    core = job.tiling.core(tile)
    patch = patch.cut(core.grown(pairs.MAX_LAG).aligned(BLOCK))
    inner = core.within(patch.box)
    precise = angles_of(job, scale, patch)
    angles = precise.astype(np.float32)
    lags = pairs.lag_sums(angles, patch.domain, inner)
    bonds = pairs.bond_sum(precise, inner, job.cosine) if is_plain(job.model) or job.sampler is None else np.nan
    own = angles[inner]
    seen = ~np.isnan(own)
    # The spread matters only when pairs are lacking, so a few thousand values will do.
    count = np.count_nonzero(seen)
    few = (
        own[seen].astype(float) if count < 4096 or not lags[0, 0].any() else own[::8, ::8][seen[::8, ::8]].astype(float)
    )
    survey = Survey(lags, bonds, np.array([few.size, few.sum(), (few * few).sum()]) * count / max(few.size, 1))
    if job.sampler is None:
        return survey
    levels = pyramid(finest(angles, patch.inside(), patch.box), VIEW_DEPTH)
    mean = angles
    for level in levels[:-1]:
        mean = collect(mean, level, average=True)
    planes: list[np.ndarray] = [levels[-1].grid.astype(np.float16), mean]  # all surveys are held at once
    if job.model.local_temperature:
        planes.append(heat.collect_sums(heat.contrasts(angles), levels)[-1])
    return survey._replace(
        coarse=tuple(core.coarser(VIEW_DEPTH).take(each, levels[-1].box).copy() for each in planes),
        parts=None if patch.domain is None else reach.find_parts(own, patch.domain[inner]),
        outline=None if job.max_distance is None else reach.outline(seen, core),
    )


def fit_slice(job: Job, scale: Scale, surveys: Sequence[Survey], given: np.ndarray, notes: list[str]) -> Fit:
    """Estimate the parameters that are NaN in `given`."""
    lags = np.sum([each.lags for each in surveys], axis=0)
    adjacent = lags[1, 0, :2].sum()
    energy = sum(each.bonds for each in surveys) / adjacent if adjacent else np.nan
    count, first, second = np.sum([each.moments for each in surveys], axis=0)
    variance = max(second / count - (first / count) ** 2, 1e-12) if count else np.nan
    shape, found = job.tiling.shape, fixed_parameters(job.model)
    if given[0] < 0 or given[0] > MAX_TEMPERATURE:
        raise ValueError(
            f"temperature must lie from 0 to {MAX_TEMPERATURE:g}, but is {given[0]:g} for a slice of {job.label}."
        )
    if not scale.varies:
        found = found._replace(temperature=0.0 if count else np.nan)
    elif not is_plain(job.model):
        found = match_lags(lags, variance, job.model, shape) if np.isnan(given).any() else found
    elif np.isnan(given[0]):
        line, matched = min(shape) == 1, energy
        if not energy > 0 or adjacent < min(20, count / 20):  # too few adjacent pairs to tell: use longer lags
            matched = pooled_temperature(lags, variance, found, shape) * lag_energies(found, shape)[0, 0]
        temperature, rough = (
            curves.most_likely(matched, job.model) if job.likelihood else curves.match(matched, job.model, line)
        )
        found = found._replace(temperature=temperature)
        if rough:
            notes.append(
                f"{job.label} is rougher than the model at any finite temperature; using the hottest tabulated, "
                f"T = {temperature:g}. Fills will lie near the middle of the range."
            )
    return Fit(Parameters(*map(float, np.where(np.isnan(given), found, given))), energy, lags)
