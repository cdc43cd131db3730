"""Predicts each date of a stack from the other dates and the covariates, by a regression over its cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .spread import centre, quantile, sample

_RIDGE = 4.0
"""Coefficients shrink as if so many more cells had shown none, which matters only where a date has few."""
_TRIMS, _TRIMMED = 2, 3.7
"""How often a fit is trimmed, and at how many median misses: 2.5 stds. A wide patch would bend a plain fit."""


def levels_and_pattern(values: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stack as a level for each date plus a value for each cell: medians and means, in turn.

    A date without `good` cells takes its level from its neighbours.
    """
    places, pattern = [sample(each) for each in good], np.zeros(values.shape[1:], np.float32)
    counts, held = np.maximum(good.sum(axis=0, dtype=np.float32), 1), good.any(axis=(1, 2))
    for _ in range(2):
        rests = (own.ravel()[at] - pattern.ravel()[at] for own, at in zip(values, places, strict=True))
        levels = np.array([quantile(rest, 0.5) for rest in rests], np.float32)
        levels[~held] = np.interp(np.flatnonzero(~held), np.flatnonzero(held), levels[held]) if held.any() else 0
        pattern = np.where(good, values - levels[:, None, None], 0).sum(axis=0) / counts
    return levels, pattern


def _least_squares(table: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights and the offset that give the last row from the others."""
    means = table.mean(axis=1)
    table = table - means[:, None]
    products = table @ table.T
    gram = products[:-1, :-1] + np.diag(products.diagonal()[:-1] * _RIDGE / table.shape[1] + 1e-12)
    weights = np.linalg.solve(gram, products[:-1, -1])
    return weights, float(means[-1] - weights @ means[:-1])


def regress(
    target: np.ndarray, places: np.ndarray, predictors: Sequence[np.ndarray], start: np.ndarray | None = None
) -> np.ndarray:
    """The least-squares fit of a slice at some flat `places`, at every cell.

    With a `start`, the fit is trimmed: it leaves out the places that this guess, and then its own, miss by far.
    """
    if not places.size:
        return np.zeros_like(target)
    table = np.array([each.ravel()[places] for each in (*predictors, target)], float)
    if start is None:
        weights, offset = _least_squares(table)
    else:
        guess = start.ravel()[places]
        for _ in range(_TRIMS):
            misses = abs(table[-1] - guess - centre(table[-1] - guess))
            weights, offset = _least_squares(table[:, misses <= _TRIMMED * quantile(misses, 0.5)])
            guess = weights @ table[:-1]
    fitted = np.full_like(target, offset)
    for weight, each in zip(weights.tolist(), predictors, strict=True):
        fitted += weight * each
    return fitted


class Prediction(NamedTuple):
    """Of each date, less its level. None of them has seen the cell that it predicts."""

    best: np.ndarray
    before: np.ndarray
    """The date before, with its gaps predicted from earlier ones."""
    after: np.ndarray


def _carried(values: np.ndarray, good: np.ndarray, places: Sequence[np.ndarray], usual: np.ndarray) -> np.ndarray:
    """For each date, the one before it, with its gaps predicted in turn. The first gets what is `usual`."""
    carried = np.empty_like(values)
    carried[0] = usual[0]
    for k, last in enumerate(carried[:-1]):
        change = regress(values[k] - last, places[k], (last, usual[k]))
        carried[k + 1] = np.where(good[k], values[k], last + change)
    return carried


def predict(values: np.ndarray, good: np.ndarray, guides: Sequence[np.ndarray]) -> Prediction:
    """From the `good` cells of dates whose levels have been taken out. The guides have no gaps."""
    known, places = np.where(good, values, 0), [sample(each) for each in good]
    usual = (known.sum(axis=0) - known) / np.maximum(good.sum(axis=0, dtype=np.float32) - good, 1)
    before, after = _carried(values, good, places, usual), _carried(values[::-1], good[::-1], places[::-1], usual[::-1])
    after, best = after[::-1], usual.copy()
    for k in np.flatnonzero(good.any(axis=(1, 2))):
        near = (*before[max(k - 1, 1) : k + 1], *after[k : min(k + 2, len(values) - 1)])
        predictors = (usual[k], *near, *(guide[k] for guide in guides))
        best[k] = regress(values[k], places[k], predictors, (before[k] + after[k]) / 2)
    return Prediction(best, before, after)
