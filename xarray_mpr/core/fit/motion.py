"""Fits the motion of a series on a sample of its cells, and decides by cross-validation how far to follow it."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..adjust.motion.filters import slopes
from ..adjust.motion.flow import Flow
from ..adjust.motion.innovation import Innovation, variogram_sums
from ..adjust.motion.persistence import Persistence
from ..adjust.motion.scans import TERMS, Dynamics, Scans, Setting
from ..grid.grids import AREA, Level

_TRIED_DATES = 6
"""So many dates are enough for the few parameters."""
_LEAST_CELLS = 200
"""With fewer hidden cells, which are far from independent, a gain could not be told from chance."""
_LEAST_HIDDEN, _MOST_HIDDEN, _HOLE = 0.05, 0.5, 12
"""Where gaps would hide less than the first share of a date, square holes of this side are added, as large as a small
cloud. Where they would hide more than the second, half of them are dropped."""
_WORTH, _LEAST_SHARE = 0.995, 0.2
"""Motion is followed if it cuts the RMSE on hidden cells to the first share, with at least the second as its weight.
Still fields get weights under 0.2, with which even a far worse fill can gain by chance."""
_SLOWEST = 0.5
"""In cells for each date. A slower feature stays nearest to its own cell, and noise alone gives such flows."""
_MOST_CELLS = 20_000
"""For the fit of the variance."""
_ROUNDS, _FREEDOM = 30, 4
"""That fit takes the errors to follow Student's law, so that one new shower does not rule it."""
_FLOOR = 0.01
"""The least share of the mean squared error that is left where the carried dates are blank."""
_LEAST_FIELD = 0.25
"""Of the error on hidden cells, no less than this share is put down to the fill, and not to their own noise."""
_COVERED = 0.95, 1.96


Still = Callable[[np.ndarray], np.ndarray]
"""Gives the fill of the sample without motion, if the marked cells are hidden."""


class FlowPatch(NamedTuple):
    """A box of the sample."""

    level: Level
    flow: Flow
    """That of the coarse grid."""


class Trust(NamedTuple):
    """What hidden cells say of the fill that follows the flow."""

    dynamics: Dynamics
    share: float
    """Its weight against the fill without motion."""
    weights: np.ndarray
    """Of the terms of its variance."""


class SampledSeries(NamedTuple):
    """The sample of a series' dates with data."""

    patches: Sequence[FlowPatch]
    values: np.ndarray
    """By date, patch, row and column; about the series' mean, with NaN where nothing is observed."""
    setting: Setting
    noise: float
    """The usual error variance of an observation."""

    @property
    def dates(self) -> np.ndarray:
        return self.patches[0].flow.dates


def roughness(values: np.ndarray) -> float:
    """The mean squared slope of some data; their variance if they are too sparse to have slopes."""
    squares = np.square(slopes(values)).sum(axis=0)[..., 1:-1, 1:-1]
    known = squares[~np.isnan(squares)]
    return float(known.mean(dtype=float) if known.size >= _LEAST_CELLS else np.nanvar(values)) + 1e-20


def _spaced(indices: np.ndarray) -> np.ndarray:
    """Some of the indices, evenly apart."""
    return indices[np.unique(np.linspace(0, len(indices) - 1, _TRIED_DATES).round().astype(int))]


def _tried_dates(count: int) -> np.ndarray:
    """Those on which the fill is judged. Each keeps its next neighbours."""
    return _spaced(np.arange(1, max(count - 1, 2), 3))


def _fit(series: SampledSeries, values: np.ndarray, kept: np.ndarray) -> tuple[list[Scans], Dynamics]:
    """Follow and fill the patches of the `kept` dates."""
    scans = [
        Scans(patch.level, values[kept, n], patch.flow.between(series.dates[kept]), series.setting)
        for n, patch in enumerate(series.patches)
    ]
    count = len(scans[0].dates)
    lags, sums = zip(*(pair for each in scans for pair in each.pairs(_spaced(np.arange(count - 1)))), strict=True)
    persistence = Persistence.fit(np.array(lags), np.array(sums))
    dates = _spaced(np.arange(1, count - 1) if count > 2 else np.arange(count))[::2].tolist()
    innovations = np.array([each.innovations(k, persistence) for each in scans for k in dates])
    dynamics = Dynamics(persistence, Innovation.fit(variogram_sums(innovations)))
    for each in scans:
        each.fill(dynamics)
    return scans, dynamics


def _variance_weights(terms: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The weights of greatest likelihood, by multiplicative updates; then scaled to cover 95% of the errors."""
    step = -(-squares.size // _MOST_CELLS)
    terms, squares = terms[:, ::step].astype(float), squares[::step].astype(float)
    weights = np.full(TERMS, squares.mean() / (terms.sum(axis=0).mean() + 1e-30))
    for _ in range(_ROUNDS):
        variance = np.einsum("k,kc->c", weights, terms) + 1e-30
        tempered = (_FREEDOM + 1) * squares / (_FREEDOM * variance + squares)
        observed, expected = np.einsum("kc,jc->jk", terms, np.array([tempered, np.ones_like(variance)]) / variance)
        prior = _LEAST_CELLS / 10 / (weights + 1e-30)  # holds the weight of a term that the hidden cells lack
        weights *= (observed + prior) / (expected + prior)
        weights[0] = max(weights[0], _FLOOR * squares.mean() / (terms[0].mean() + 1e-30))
    variance = np.einsum("k,kc->c", weights, terms) + 1e-30
    return (weights * np.quantile(squares / variance, _COVERED[0]) / _COVERED[1] ** 2).astype(np.float32)


def _judge(series: SampledSeries, hidden: np.ndarray, still: np.ndarray, kept: np.ndarray) -> Trust | None:
    """Fill the hidden cells from the `kept` dates, and compare with `still`, the fill without motion."""
    if hidden.sum() < _LEAST_CELLS:
        return None
    scans, dynamics = _fit(series, np.where(hidden, np.float32(np.nan), series.values), kept)
    speed = np.sqrt(np.mean([np.square(each.flow.velocity).sum(axis=1) for each in scans]))
    if speed < _SLOWEST:
        return None
    found = []
    for k, n in product(_tried_dates(len(hidden)).tolist(), range(len(scans))):
        mean, support, terms = scans[n].estimate(series.dates[k], dynamics)
        rows = [series.values[k, n], still[k, n], support * (mean - still[k, n]), support, *terms]
        found.append(np.array([row[hidden[k, n]] for row in rows]))
    truth, first, change, support, *rest = np.concatenate(found, axis=1)
    error, bounds = truth - first, (np.nanmin(series.values), np.nanmax(series.values))
    share = float(np.clip(np.sum(error * change, dtype=float) / (np.square(change).sum(dtype=float) + 1e-30), 0, 1))
    squares, trusted = (truth - np.clip(first + share * change, *bounds)) ** 2, support > 0.5
    gains = squares.sum() < _WORTH**2 * np.square(truth - np.clip(first, *bounds)).sum()
    if not gains or share < _LEAST_SHARE or trusted.sum() < _LEAST_CELLS:
        return None
    of_field = max(1 - series.noise / (float(squares[trusted].mean()) + 1e-30), _LEAST_FIELD)
    return Trust(dynamics, share, of_field * _variance_weights(np.array(rest)[:, trusted], squares[trusted]))


def _hidden_cells(seen: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Those under shifted copies of the gaps: on the dates that are tried, and on all where all share the gap."""
    (rows, cols), tried = seen.shape[2:], np.isin(np.arange(len(seen)), _tried_dates(len(seen)))[:, None, None, None]
    moved, (y, x) = np.roll(gaps, (rows // 3, cols // 3), axis=(2, 3)), np.ogrid[:rows, :cols]
    hidden = seen & (moved & tried | moved.all(axis=0))
    share = (hidden & tried).sum() / max((seen & tried).sum(), 1)
    if share < _LEAST_HIDDEN:
        return hidden | seen & tried & ((y // _HOLE + 2 * (x // _HOLE)) % 5 == 0)
    return hidden & ((y // (2 * _HOLE) + x // (2 * _HOLE)) % 2 == 0) if share > _MOST_HIDDEN else hidden


def try_gaps(series: SampledSeries, still: Still) -> Trust | None:
    """Hide some cells of some dates."""
    seen = ~np.isnan(series.values)
    hidden = _hidden_cells(seen, ~seen & np.array([patch.level.grid[AREA] > 0 for patch in series.patches]))
    return _judge(series, hidden, still(hidden), np.ones(len(seen), bool))


def _best_still(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The regression of a date on the same cells of other dates. Kriging in time can do no better."""
    seen, terms = ~np.isnan(values), np.array([np.ones_like(values), *others], float)
    design = terms[:, seen]
    gram, moments = np.einsum("ac,bc->ab", design, design), np.einsum("ac,c->a", design, values[seen])
    return np.einsum("a,a...->...", np.linalg.lstsq(gram, moments, None)[0], terms)


def try_dates(series: SampledSeries, still: Still) -> Trust | None:
    """Hide some dates whole, of at least three."""
    filled = still(np.zeros(series.values.shape, bool))
    tried = _tried_dates(len(filled))
    kept = ~np.isin(np.arange(len(filled)), tried)
    for k in tried.tolist():
        nearest = np.argsort(np.where(kept, abs(series.dates - series.dates[k]), np.inf))[: min(kept.sum(), 4)]
        filled[k] = _best_still(series.values[k], filled[nearest])
    return _judge(series, ~np.isnan(series.values) & ~kept[:, None, None, None], filled, kept)
