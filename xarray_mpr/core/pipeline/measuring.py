"""Reduces a slice, tile by tile, to its variogram and its model."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...settings import MAX_TEMPERATURE, Model, is_plain
from ..fit import factors, single
from ..fit.matching import fixed_parameters, pooled_temperature
from ..grid.couplings import Parameters
from ..model import spacing, trend, variogram
from ..model.observations import Observations
from ..model.scale import Scale
from ..model.spectrum import lag_energies
from ..sample import curves
from ..watch import note
from .job import Subject

FIT_SHAPES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys((*Parameters._fields, "energy"), ()),
    **dict.fromkeys(("sample_energy", "model_energy"), (len(variogram.LAGS), len(variogram.DIRECTIONS))),
}
"""The shape of each entry that `describe_fit` gives."""


class Energies(NamedTuple):
    """Sums over the pairs that start in one tile."""

    lags: np.ndarray
    bonds: float
    moments: np.ndarray
    runs: np.ndarray | None
    """A sample of the steps that they span, if the cells differ."""
    cells: int
    """The count of those in the domain."""
    holdouts: single.Holdouts
    rises: np.ndarray


class Fit(NamedTuple):
    parameters: Parameters
    energy: float
    """The mean energy of adjacent observed pairs above the least possible: 1 + e."""
    lags: np.ndarray
    bonds: int
    """About how many pairs of adjacent cells the domain has."""
    slope: trend.Slope | None


def sum_energies(data: Observations, subject: Subject, core: tuple[slice, slice], with_bonds: bool) -> Energies:
    if data.scale.length is None:
        lags, runs = variogram.lag_sums(data.angles, data.cells.domain, core), None
    else:
        lags = spacing.spaced_sums(data.angles, data.levels[0], data.cells.domain, core)
        runs = spacing.sample_runs(data.levels[0], core)
    bonds = variogram.bond_sum(data.precise, core, subject.cosine) if with_bonds else np.nan
    own = data.angles[core]
    seen = ~np.isnan(own)
    # The spread matters only when pairs are lacking, so a few thousand values will do.
    count = int(np.count_nonzero(seen))
    some = np.s_[::8, ::8] if count >= 4096 and lags[0, 0].any() and seen[::8, ::8].any() else np.s_[:, :]
    few = own[some][seen[some]].astype(float)
    moments = np.array([few.size, few.sum(), (few * few).sum()]) * count / max(few.size, 1)
    domain = None if data.cells.domain is None else data.cells.domain[core]
    cells = own.size if domain is None else int(np.count_nonzero(domain))
    pattern, sized = single.Pattern(lags, count, cells), None if data.scale.length is None else data.levels[0]
    holdouts = (
        None if is_plain(subject.model) else single.needed_holdouts(pattern, own, domain, data.cells.box, core, sized)
    )
    rises = trend.rise_sums(data.angles, core, data.cells.box.cols.circle)
    return Energies(lags, bonds, moments, runs, cells, holdouts, rises)


def _added(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.add, arrays)


class SliceSums:
    """The sums of all the `tiles` of a slice."""

    def __init__(self, subject: Subject, shape: tuple[int, int], scale: Scale, tiles: Sequence[Energies]) -> None:
        self.scale, self.holdouts = scale, [each.holdouts for each in tiles]
        self.lags, self.runs = _added(each.lags for each in tiles), spacing.merge_runs([each.runs for each in tiles])
        self.adjacent, self.cells = self.lags[1, 0, :2].sum(), sum(each.cells for each in tiles)
        self.energy = sum(each.bonds for each in tiles) / self.adjacent if self.adjacent else np.nan
        self.count, first, second = _added(each.moments for each in tiles)
        self.variance = max(second / self.count - (first / self.count) ** 2, 1e-12) if self.count else np.nan
        planar = scale.varies and subject.adjusts and spacing.keeps_planes(self.runs, shape)
        self.slope = trend.find_slope(_added(each.rises for each in tiles), shape) if planar else None


def _fit_default(model: Model, shape: tuple[int, int], slices: Sequence[SliceSums]) -> Iterator[Parameters]:
    """The variograms of all slices are matched at once, which saves Python's time."""
    sums = np.array([trend.pairs_without(own.slope, own.lags) for own in slices])
    variances, runs = np.array([own.variance for own in slices]), [own.runs for own in slices]
    matched = np.transpose(factors.match_stack(sums, variances, runs, model, shape)).tolist()
    for own, row in zip(slices, matched, strict=True):
        slope = own.slope if own.runs is None else None  # holdouts lie at true lags, and the slope is per cell
        pattern = single.Pattern(own.lags, own.count, own.cells)
        yield single.fit_model(pattern, own.holdouts, slope, Parameters(*row), model, shape[1])


def _fit_paper(subject: Subject, shape: tuple[int, int], own: SliceSums, likelihood: bool) -> Parameters:
    model, unit, line, energy = subject.model, fixed_parameters(subject.model), min(shape) == 1, own.energy
    if not energy > 0 or own.adjacent < min(20, own.count / 20):  # too few adjacent pairs to tell: use longer lags
        energy = pooled_temperature(own.lags, own.variance, unit, shape) * lag_energies(unit, shape)[0, 0]
    temperature, rough = curves.most_likely(energy, model) if likelihood else curves.match(energy, model, line)
    if rough:
        note(
            f"{subject.label} is rougher than the model at any finite temperature; using the hottest tabulated, "
            f"T = {temperature:g}. Fills will lie near the middle of the range."
        )
    return unit._replace(temperature=temperature)


def fit_slices(
    subject: Subject, shape: tuple[int, int], slices: Sequence[SliceSums], given: Sequence[Parameters], likelihood: bool
) -> Iterator[Fit]:
    """For each slice, estimate the parameters that are NaN in `given`."""
    lacks = np.isnan(given).any(axis=1) if subject.adjusts else np.isnan([each.temperature for each in given])
    lacks = lacks & np.array([own.scale.varies for own in slices])
    estimates, unit = _fit_default(subject.model, shape, list(compress(slices, lacks))), fixed_parameters(subject.model)
    for own, known, lacking in zip(slices, given, lacks, strict=True):
        if known.temperature < 0 or known.temperature > MAX_TEMPERATURE:
            raise ValueError(
                f"temperature must lie from 0 to {MAX_TEMPERATURE:g}, "
                f"but is {known.temperature:g} for a slice of {subject.label}."
            )
        found = unit._replace(temperature=0.0 if own.count else np.nan)
        if lacking:
            found = next(estimates) if subject.adjusts else _fit_paper(subject, shape, own, likelihood)
        found = Parameters(*np.where(np.isnan(known), found, known).tolist())
        bonds = own.cells * (2 if min(shape) > 1 else 1)
        yield Fit(found, own.energy, factors.on_square_cells(own.lags, own.runs, found, shape), bonds, own.slope)


def describe_fit(fit: Fit, shape: tuple[int, int]) -> dict[str, np.ndarray | float]:
    """The parameters, the energy, and the data's and the model's energies by lag and direction."""
    rows = np.array(variogram.LAGS) - 1
    sums, counts = fit.lags[:, rows]
    return {
        **fit.parameters._asdict(),
        "energy": fit.energy,
        "sample_energy": np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0),
        "model_energy": lag_energies(fit.parameters, shape)[rows],
    }
