"""How long features of each size last, as seen by one who travels with them."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .filters import binomial

OCTAVES = 3
"""A date is split into so many octaves and the rest. More change the error on radar scans by under 0.2%."""
_LIFETIMES, _POWERS = np.geomspace(0.1, 1000, 150), np.linspace(0.4, 1.8, 15)
"""The stable correlations exp(−(lag / lifetime) ** power) that are tried. Nearer to 2, kriging is ill-conditioned."""


def _bands(values: np.ndarray) -> Iterable[np.ndarray]:
    for octave in range(OCTAVES):
        wider = binomial(values, 2**octave)
        yield values - wider
        values = wider
    yield values


def pair_sums(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each band of two dates in one frame, weighted sums: of their squared difference, their squares, and 1."""
    return np.array(
        [
            [np.sum((a - b) ** 2 * weights), np.sum((a * a + b * b) * weights), 2 * weights.sum()]
            for a, b in _bands(np.array([first, second]))
        ],
        float,
    )


class Persistence(NamedTuple):
    """For each band, from the finest, its variance and its correlation in time."""

    variances: tuple[float, ...]
    lifetimes: tuple[float, ...]
    powers: tuple[float, ...]

    @classmethod
    def fit(cls, lags: np.ndarray, sums: np.ndarray) -> "Persistence":
        """By the composite likelihood of the differences, from the `pair_sums` at some lags. Short lags count most."""
        lifetimes, powers = (each.ravel() for each in np.meshgrid(_LIFETIMES, _POWERS))
        variogram = -np.expm1(-((lags / lifetimes[:, None]) ** powers[:, None]))
        differences, squares, counts = np.moveaxis(sums / lags[:, None, None], 2, 0)
        best = (differences / variogram[..., None] + squares * np.log(variogram)[..., None]).sum(axis=1).argmin(axis=0)
        variances = squares.sum(axis=0) / (counts.sum(axis=0) + 1e-30)
        return cls(tuple(variances), tuple(lifetimes[best]), tuple(powers[best]))


@lru_cache(256)
def kriging(persistence: Persistence, lags: tuple[float, ...]) -> tuple[np.ndarray, float]:
    """Each band's weights for the dates at these lags, and the variance of the error over all bands.

    The octaves fade toward 0. The weights of the rest add up to 1.
    """
    places, (variances, lifetimes, powers) = np.array([0, *lags]), np.array(persistence)
    correlation = np.exp(-((abs(places - places[:, None]) / lifetimes[:, None, None]) ** powers[:, None, None]))
    between, toward = correlation[:, 1:, 1:] + 1e-9 * np.eye(len(lags)), correlation[:, 1:, 0]
    weights, level = np.moveaxis(np.linalg.solve(between, np.stack([toward, np.ones_like(toward)], axis=2)), 2, 0)
    weights[-1] += level[-1] * (1 - weights[-1].sum()) / level[-1].sum()
    error = np.c_[-np.ones(len(weights)), weights]
    variance = np.einsum("b,bi,bij,bj->", variances, error, correlation, error)
    return weights.astype(np.float32), max(float(variance), 0.0)


def weighted_sum(weights: np.ndarray, images: np.ndarray) -> np.ndarray:
    """The sum of some images with a weight for each band of each. It smooths once for each octave, by Horner's rule."""
    steps = np.diff(weights, axis=0, prepend=np.float32(0))
    total = np.einsum("k,kij->ij", steps[-1], images)
    for octave in reversed(range(OCTAVES)):
        total = binomial(total, 2**octave) + np.einsum("k,kij->ij", steps[octave], images)
    return total
