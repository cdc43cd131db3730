"""Fits the size of the observations' errors: the nugget of their second differences."""

import numpy as np

_LAGS = (1, 2, 3)
_POWERS = np.linspace(1, 4, 31)
"""From a Brownian field's to that of a smooth one."""
_GROWTH = (3**_POWERS - 2**_POWERS) / (2**_POWERS - 1)
"""For a field whose second differences go as a power of the lag, their rise from lag 2 to 3 over that from 1 to 2."""
_LEAST_TRIPLES = 30
"""With so many, a mean square is known to a quarter."""
_LEAST_SHARE = 1e-3
"""Of the second differences at lag 1. Less noise than this changes no fill."""


def _mean_square(values: np.ndarray, variance: np.ndarray, axis: int, lag: int) -> tuple[float, int]:
    """That of the second differences, over what noise of this variance would give; and their count."""
    (a, b, c), (u, v, w) = (
        [np.moveaxis(each, axis, 0)[k * lag : max(each.shape[axis] - (2 - k) * lag, 0)] for k in range(3)]
        for each in (values, variance)
    )
    if not len(a):
        return np.nan, 0
    squares, expected = np.square(a - 2 * b + c, dtype=float), u + 4.0 * v + w
    usable = ~np.isnan(squares) & (expected > 0)
    if not usable.any():
        return np.nan, 0
    squares, expected = squares[usable], expected[usable].astype(float)
    share = np.minimum(np.quantile(expected[:: squares.size // 4096 + 1], 0.8) / expected, 1)
    return float(share @ squares / (share @ expected)), squares.size


def fit_noise(values: np.ndarray, variance: np.ndarray, axes: tuple[int, ...]) -> float | None:
    """The factor on the relative error `variance` of some `values`; None if the `axes` lack runs of three.

    Along each axis, the second differences are carried back to lag 0. The axes count by how little they had to be.
    """
    found, weights = [], []
    for axis in axes:
        (one, two, three), counts = zip(*(_mean_square(values, variance, axis, lag) for lag in _LAGS), strict=True)
        if min(counts) >= _LEAST_TRIPLES and one > 0:
            rise = max(two - one, 0)
            power = np.interp((three - two) / (rise + 1e-300), _GROWTH, _POWERS)
            field = rise / (2**power - 1)
            found.append(max(one - field, _LEAST_SHARE * one))
            weights.append(1 / (field**2 + 8 * one**2 / counts[0] + (0.05 * one) ** 2) ** 2)
    return float(np.average(found, weights=weights)) if found else None
