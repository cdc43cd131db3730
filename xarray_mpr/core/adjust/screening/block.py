"""The tests in their order, for one block of cells and dates."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...watch import check
from .cliffs import find_cliffs, step_std
from .patches import find_patches, level_departures, passing, residual_stds
from .prediction import Prediction, levels_and_pattern, predict, regress
from .rims import find_rims
from .spread import CLIP, centre, quantile, robust_std, sample

DATES, DATE_HALO = 48, 4
"""So many dates with data are judged at a time, as in a joint fill, with so many more on either side."""
FEWEST_DATES = 3
"""It takes two dates to outvote a third."""
_ROUNDS, _SETTLED = 3, 0.15
"""Outliers spoil the predictions, so these are made again without them, until the cells that change sides hold
under this share of the squared residuals."""
_GROSS, _LARGEST = 10.0, 1e4
"""In stds of the values. Cells beyond the first start as outliers; the second keeps float32 from overflowing."""


class Cube(NamedTuple):
    """Some dates of one series, in their order. A raster is a series of one date."""

    values: np.ndarray
    """NaN in gaps and outside the domain."""
    gaps: np.ndarray
    noise: np.ndarray | None
    """The std of each observation's error."""
    guides: Sequence[np.ndarray]
    times: np.ndarray

    def of(self, dates: np.ndarray) -> "Cube":
        noise = None if self.noise is None else self.noise[dates]
        return Cube(
            self.values[dates], self.gaps[dates], noise, [each[dates] for each in self.guides], self.times[dates]
        )


def _standardised(values: np.ndarray) -> tuple[np.ndarray, float]:
    """As float32 about 0, and the unit."""
    some = values.ravel()[sample(~np.isnan(values))].astype(float)
    middle = quantile(some, 0.5)
    unit = robust_std(some - middle) or 1.0
    with np.errstate(over="ignore"):
        return np.clip((values - middle) / unit, -_LARGEST, _LARGEST).astype(np.float32, copy=False), unit


def _prepared(block: Cube, relative: bool) -> tuple[Cube, np.ndarray]:
    """The block in standard units, and the cells whose stated error is small enough to judge others by."""
    values, unit = _standardised(block.values)
    noise, trusted = block.noise, ~np.isnan(values)
    if noise is not None:
        typical = quantile(noise.ravel()[sample(trusted)], 0.5)
        step = quantile(np.array([step_std(each) for each in np.where(noise <= typical, values, np.nan)]), 0.5)
        # Where only ratios are stated, the typical error may be as large as the steps allow.
        noise = noise * (step / np.sqrt(2) / (typical or 1) if relative else 1 / unit)
        trusted &= noise <= max(CLIP * step, quantile(noise.ravel()[sample(trusted)], 0.5))
        noise = np.minimum(noise, _LARGEST).astype(np.float32)
    guides = [np.nan_to_num(_standardised(each)[0]) for each in block.guides]
    return block._replace(values=values, noise=noise, guides=guides), trusted


def _cliffs(block: Cube, others: Sequence[Sequence[np.ndarray]], sides: tuple[int, ...]) -> np.ndarray:
    noises = [None] * len(block.values) if block.noise is None else block.noise
    return np.array([find_cliffs(*each, sides) for each in zip(block.values, noises, others, strict=True)])


def _screen_slices(block: Cube, trusted: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Too few dates to predict one from the others. They and the covariates can still vouch for a feature."""
    rims = find_rims(np.where(trusted, block.values, np.nan), block.gaps, sides)
    others = []
    for k, values in enumerate(block.values):
        guides = [*(each[k] for each in block.guides), *np.nan_to_num(np.delete(block.values, k, axis=0))]
        others.append([regress(values, sample(trusted[k]), guides)] if guides else [])
    return rims | _cliffs(block._replace(values=np.where(rims, np.nan, block.values)), others, sides)


class _Residuals(NamedTuple):
    prediction: Prediction
    levels: np.ndarray
    residuals: np.ndarray
    anomalies: np.ndarray
    """The values, less each date's level and each cell's mean."""


def _residuals(block: Cube, good: np.ndarray) -> _Residuals:
    levels, pattern = levels_and_pattern(block.values, good)
    centred = block.values - levels[:, None, None]
    prediction = predict(centred, good, block.guides)
    residuals = centred - prediction.best
    for own, at in zip(residuals, good, strict=True):
        own -= centre(own.ravel()[sample(at)])
    return _Residuals(prediction, levels, residuals, centred - pattern)


def _outliers(block: Cube, good: np.ndarray, fit: _Residuals, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells in patches, and those that share the departure of a whole date."""
    stds = residual_stds(fit.residuals, good, side)
    if block.noise is not None:
        typical = quantile(block.noise.ravel()[sample(good)], 0.5)
        stds = np.fmax(stds, np.sqrt(np.maximum(stds**2 - typical**2, 0) + block.noise**2))
    residuals, anomalies = side * fit.residuals, side * fit.anomalies
    patches, dates = np.zeros((2, *good.shape), bool)
    for k, departure in enumerate(level_departures(fit.levels, block.times, side)):
        check()
        patches[k] = passing(find_patches(residuals[k], stds[k]), residuals[k], anomalies, k)
        if departure and departure > 2 * quantile(stds[k][good[k]], 0.5):
            dates[k] = residuals[k] > -np.maximum(departure / 2, CLIP * stds[k])
    return patches, dates


def _screen_series(block: Cube, trusted: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Rims and whole dates are dropped for good. Patches are judged anew in each round."""
    spread = max(quantile(abs(block.values.ravel()[sample(trusted)]), 0.9), 1)
    good = trusted & (abs(block.values) < _GROSS * spread)
    anomalies = np.where(good, block.values - levels_and_pattern(block.values, good)[1], np.nan)
    dropped = find_rims(anomalies, block.gaps & trusted.any(axis=0), sides)
    good &= ~dropped
    for _ in range(_ROUNDS):
        block = block._replace(values=np.where(dropped, np.nan, block.values))
        fit = _residuals(block, good)
        patches, dates = np.any([_outliers(block, good, fit, side) for side in sides], axis=0)
        patches[dates.any(axis=(1, 2))] = False  # or what is clear of a hazy date would pass for a patch
        dropped |= dates
        before, good = good, trusted & ~dropped & ~patches
        squares = np.square(fit.residuals)
        if np.nansum(squares[before != good]) <= _SETTLED * squares[good].sum():
            break
    return dropped | patches | _cliffs(block, list(zip(*fit.prediction, strict=True)), sides)


def _screen_window(block: Cube, sides: tuple[int, ...], relative: bool) -> np.ndarray:
    ready, trusted = _prepared(block, relative)
    found = (_screen_slices if len(trusted) < FEWEST_DATES else _screen_series)(ready, trusted, sides)
    return found if block.noise is None else found & (block.noise > 0)


def screen(block: Cube, sides: tuple[int, ...], relative: bool = False) -> np.ndarray:
    """The observations that lie too low (side −1) or too high (+1). The errors may be `relative` to each other.

    An observation whose stated error is 0 is never among them.
    """
    found, held = np.zeros(block.values.shape, bool), np.flatnonzero(~np.isnan(block.values).all(axis=(1, 2)))
    for start, stop in pairwise(np.cumsum([0, *even_parts(held.size, DATES)] if held.size else [])):
        first = max(start - DATE_HALO, 0)
        window = block.of(held[first : stop + DATE_HALO])
        found[held[start:stop]] = _screen_window(window, sides, relative)[start - first : stop - first]
    return found


def even_parts(length: int, most: int) -> tuple[int, ...]:
    """The sizes of the fewest parts, as equal as may be."""
    return tuple(np.diff(np.linspace(0, length, -(-length // most) + 1).round().astype(int)).tolist())
