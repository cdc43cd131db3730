"""The pass over a whole series that finds its seasons, before any of its windows is filled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fit import seasons
from ..fit.seasons import Basis, NormalEquations, Prior
from ..grid.cells import Cells
from ..grid.tiles import Tiling
from .job import Subject

_SAMPLED = 1024
"""Cells of a slice whose whole series are kept. A domain may leave only a quarter of them."""
_POOR = 0.25
"""An observation of less weight stays out of that sample."""


class Totals(NamedTuple):
    """What one tile of one series has shown so far."""

    equations: NormalEquations
    sample: list[np.ndarray]
    extremes: tuple[float, float]


class Seasons(NamedTuple):
    kept: np.ndarray
    """For each cycle, whether it is used."""
    shares: np.ndarray
    """For each cycle, its share of the variance in time."""
    priors: list[Prior | None]
    """For each series, like the next. One that never changes has none."""
    extremes: list[tuple[float, float]]


def _weights(subject: Subject, values: np.ndarray, cells: Sequence[Cells]) -> np.ndarray:
    """1 for an observation, and less as its error nears the values' own spread; 0 in a gap."""
    seen = ~np.isnan(values)
    if cells[0].error_variance is None or not seen.any():
        return seen.astype(float)
    variance = np.array([each.error_variance for each in cells], float).reshape(values.shape)
    usual = np.median(variance[seen])
    if subject.noise == "stated":
        usual = max(usual, values[seen & (variance <= usual)].var())
    return np.where(seen, 1 / (1 + np.nan_to_num(variance) / (usual or 1.0)), 0)


def add_dates(subject: Subject, tiling: Tiling, basis: Basis, cells: Sequence[Cells], before: Totals | None) -> Totals:
    """Add the next dates of one tile of one series. The `basis` covers just those."""
    values = np.array([each.observed() for each in cells], float).reshape(len(cells), -1)
    weights, ends = _weights(subject, values, cells), before.extremes if before else (np.nan, np.nan)
    good = np.where(weights >= _POOR, values, np.nan)
    extremes = float(np.fmin.reduce(good, None, initial=ends[0])), float(np.fmax.reduce(good, None, initial=ends[1]))
    if subject.transform == "log":
        weights *= values > 0  # the fill refuses the others
        values = np.log(values, out=np.full(values.shape, np.nan), where=weights > 0)
    size = values.shape[1]
    count = min(-(-_SAMPLED * size // (tiling.shape[0] * tiling.shape[1])), size)
    places = np.arange(size) if count == size else (np.arange(count) * 0.6180339887 % 1 * size).astype(int)
    sample, own = (
        np.where(weights[:, places] >= _POOR, values[:, places], np.nan),
        NormalEquations.of(basis, values, weights),
    )
    if before is None:
        return Totals(own, [sample], extremes)
    return Totals(before.equations.plus(own), [*before.sample, sample], extremes)


def summarise(totals: Totals) -> tuple[np.ndarray, tuple[float, float]]:
    """All that `find_seasons` needs of a tile."""
    return np.concatenate(totals.sample), totals.extremes


def find_seasons(
    basis: Basis,
    tiles: Sequence[Sequence[tuple[np.ndarray, tuple[float, float]]]],
    filled: int,
    kept: np.ndarray | None,
) -> Seasons:
    """From each tile's summary of each series, the first of which are to be `filled`. Unless it is given which cycles
    are `kept`, cross-validation on those decides."""
    by_series = list(zip(*tiles, strict=True))
    samples = [seasons.telling_cells(np.concatenate([sample for sample, _ in own], axis=1)) for own in by_series]
    extremes = [
        (np.fmin.reduce([ends[0] for _, ends in own]), np.fmax.reduce([ends[1] for _, ends in own]))
        for own in by_series
    ]
    telling, none = [each for each in samples[:filled] if each is not None], np.zeros(len(basis.cycles), bool)
    kept = none if not telling else seasons.choose_cycles(basis, telling) if kept is None else kept > 0
    priors = [
        None if each is None or not kept.any() else seasons.fit_prior(basis, basis.used(kept), each) for each in samples
    ]
    shares = [seasons.explained(basis, prior, kept) for prior in priors[:filled] if prior is not None]
    return Seasons(kept, np.mean(shares or [none], axis=0), priors, extremes)


def map_cycles(basis: Basis, found: Seasons, series: Sequence[Totals], out: np.ndarray) -> None:
    """Write `Cells.cycle` for each series over one tile."""
    for prior, totals, own in zip(found.priors, series, out, strict=True):
        own[:] = 0 if prior is None else seasons.cell_cycles(basis, prior, totals.equations).reshape(own.shape)
