"""What only the other dates show: patches, however soft their edges, and dates that are hazy all over.

The thresholds are in stds. They were set between the patches of four real stacks and haze that was added to them.
"""

import numpy as np
from scipy import ndimage

from .cliffs import BONDS, step_std
from .spread import CLIP, MEAN_SIZE, local_mean, local_sum, quantile, robust_std, sample

_CONTOUR = 2.0
"""A patch is a connected set of residuals beyond this, or beyond half of it among neighbours that are."""
_CELL, _SOFT, _SHARP = 7.0, 4.5, 2.8
"""The least mean depth: of one cell, of a wide patch, and of a wide patch with a sharp edge."""
_EDGE = 3.5
"""An edge is sharp if its mean step is so many stds of a step. A contour through smooth residuals has about 2."""
_DATE = 6.0
"""How far the level of a date must depart. The dates are few, so their std is rough."""
_FEWEST_DATES = 8
"""With fewer, nothing tells how much the level of a date may vary."""
_LASTS = 2
"""A change lasts if so many more observations share it. Haze often hits a cell twice running, and seldom thrice."""


def level_departures(levels: np.ndarray, times: np.ndarray, side: int) -> np.ndarray:
    """For a date whose level lies far beyond those of both its neighbours, how far from their line; else 0."""
    if len(levels) < _FEWEST_DATES:
        return np.zeros_like(levels)
    early, late = levels[1:-1] - levels[:-2], levels[1:-1] - levels[2:]
    steps = np.maximum(np.diff(times), 1e-30)
    share = steps[1:] / (steps[:-1] + steps[1:])
    off_line = share * early + (1 - share) * late
    isolation = np.maximum(np.minimum(steps[1:], steps[:-1]) / steps.mean(), 1)
    std = max(robust_std(off_line), quantile(abs(off_line), 0.75) / 1.15) * np.sqrt(isolation)
    return np.pad(np.where(np.minimum(side * early, side * late) > _DATE * std, side * off_line, 0), 1)


def _unrest(residuals: np.ndarray) -> np.ndarray:
    """For each cell, the std of the positive residuals around it that three of the four nearest dates reach.

    That is large where things move, as rain does. An outlier gives the dates beside it negative residuals only.
    """
    local = np.array([local_mean(np.fmax(own, 0) ** 2, ~np.isnan(own), wide=True) for own in residuals])
    unrest = np.zeros_like(local)
    for date in range(len(local) * (len(local) > 4)):
        start = min(max(date - 2, 0), len(local) - 5)
        a, b, c, d = (local[k] for k in range(start, start + 5) if k != date)
        lows, highs = (np.minimum(a, b), np.minimum(c, d)), (np.maximum(a, b), np.maximum(c, d))
        unrest[date] = np.minimum(np.maximum(*lows), np.minimum(*highs))
    return np.sqrt(2 * unrest)


def residual_stds(residuals: np.ndarray, good: np.ndarray, side: int) -> np.ndarray:
    """The std of each residual: its date's, times a factor where the place is less predictable than most.

    A date's std comes from the side that is not under test, and is at least that of all dates.
    """
    halves = [-side * own.ravel()[sample(at)] for own, at in zip(residuals, good, strict=True)]
    halves = [each[each > 0] for each in halves]
    least = quantile(np.concatenate(halves), 0.68) or np.inf
    by_date = np.array([max(quantile(each, 0.68), least) for each in halves], np.float32)[:, None, None]
    sizes = np.where(good, np.minimum(abs(residuals) / by_date, 2 * CLIP), 0)
    factor = local_mean(sizes.sum(axis=0), good.sum(axis=0, dtype=np.float32)) / MEAN_SIZE
    factor = np.maximum(factor / max(quantile(factor[factor > 0], 0.5), 1), 1)
    return np.maximum(by_date * factor, _unrest(side * residuals))


def find_patches(residuals: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """The cells of one date whose residuals are too high, alone or as a patch."""
    scores = np.fmax(residuals / stds, -2 * _CONTOUR)
    if scores.max() < _SHARP:
        return np.zeros(scores.shape, bool)
    around = local_sum(np.minimum(scores, 2 * _CONTOUR) * ~np.isnan(residuals)) / 9
    inside = (scores > _CONTOUR) | ((scores > _CONTOUR / 2) & (around > 0.75 * _CONTOUR))
    labels, count = ndimage.label(inside)
    own, heights = labels[inside], scores[inside]
    sizes = np.maximum(np.bincount(own, minlength=count + 1), 1)
    depths = np.bincount(own, heights, count + 1) / sizes
    found, sharp = (depths > least + (_CELL - least) / sizes for least in (_SOFT, _SHARP))
    if (sharp & ~found).any():
        found |= sharp & (_edge_steps(residuals, labels, sharp) > _EDGE * step_std(residuals))
    inside[inside] = found[own] & (heights > depths[own] / 3)
    peaks = (scores > _CELL) & ~inside
    return inside | ndimage.binary_propagation(peaks, mask=scores > _SOFT) if peaks.any() else inside


def _edge_steps(residuals: np.ndarray, labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For the chosen patches, the mean step down across their edges."""
    sums, inside = np.zeros((2, len(chosen))), chosen[labels]
    outside = ~inside & ~np.isnan(residuals)
    for inner, outer in (*BONDS, *(ends[::-1] for ends in BONDS)):
        edge = inside[inner] & outside[outer]
        steps = residuals[inner][edge] - residuals[outer][edge]
        sums += [np.bincount(labels[inner][edge], each, len(chosen)) for each in (steps, None)]
    return sums[0] / np.maximum(sums[1], 1)


def _next_observations(anomalies: np.ndarray, date: int, cells: np.ndarray, way: int) -> np.ndarray:
    """For some flat `cells`, the next few observations in one direction; NaN where there are no more."""
    found, counts = np.full((_LASTS, cells.size), np.nan, np.float32), np.zeros(cells.size, int)
    todo = np.arange(cells.size)
    for other in range(date + way, len(anomalies) if way > 0 else -1, way):
        values = anomalies[other].ravel()[cells[todo]]
        found[counts[todo], todo] = values
        counts[todo] += ~np.isnan(values)
        if not (todo := todo[counts[todo] < _LASTS]).size:
            break
    return found


def passing(found: np.ndarray, residuals: np.ndarray, anomalies: np.ndarray, date: int) -> np.ndarray:
    """Those of a date's patches that do not last: neither the dates before nor those after share half their height."""
    if not found.any():
        return found
    labels, count = ndimage.label(found)
    cells = np.flatnonzero(found)
    own, half, passes = labels.ravel()[cells], residuals.ravel()[cells] / 2, np.arange(count + 1) > 0
    tested = np.zeros(count + 1, bool)
    for way in (-1, 1):
        changes = anomalies[date].ravel()[cells] - _next_observations(anomalies, date, cells, way)
        known = np.bincount(own, ~np.isnan(changes[0]), count + 1)
        passes &= np.bincount(own, np.fmax.reduce(changes) < half, count + 1) <= known / 2
        tested |= known > 0
    found = found.copy()
    found.ravel()[cells] = (passes & tested)[own]
    return found
