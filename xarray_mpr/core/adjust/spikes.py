"""Tells the outliers of a series from its lasting changes."""

from collections.abc import Sequence

import numpy as np

from ..model.lines import beside, quantile

LONGEST = 3
"""The most observations in a row that count as outliers. With a fifth spoilt at random, 99% of runs are as short."""
_RETURN = 1 / 3
"""After an outlier the series comes back by at least this share of its jump, and after a lasting change it does not.
The share leaves room for a cloud on the steepest part of a growing season."""
_QUARTILE = 0.6745
"""The median size of a standard normal number."""


def robust_scores(residuals: np.ndarray, least: float) -> np.ndarray:
    """Residuals less their median, over the std that their median size implies, or over `least`."""
    centred = residuals - quantile(residuals, 0.5)[:, None]
    return centred / np.maximum(quantile(abs(centred), 0.5) / _QUARTILE, least)[:, None]


def _passing(values: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """The suspects that lie in a short run, above the observations on both sides of it."""
    before, after = beside(~np.isnan(values) & ~suspect)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    rises = [values - np.take_along_axis(padded, side + 1, axis=1) for side in (before, after)]
    counts = np.pad(np.cumsum(suspect, axis=1), ((0, 0), (1, 0)))
    run = np.take_along_axis(counts, after, axis=1) - np.take_along_axis(counts, before + 1, axis=1)
    return suspect & (run <= LONGEST) & (np.fmin(*rises) > _RETURN * np.fmax(*rises))


def find_spikes(departures: np.ndarray, scores: np.ndarray, limit: float, sides: Sequence[int]) -> np.ndarray:
    """Those whose scores pass the limit on one of these `sides`, −1 for low and 1 for high, and do not last."""
    return np.logical_or.reduce([_passing(side * departures, side * scores > limit) for side in sides])
