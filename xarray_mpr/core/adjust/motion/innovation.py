"""The model in space of what is new on a date: its departure from the dates that are carried to it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16])
"""Those of the sample variogram, in about even ratios up to the longest that is summed."""
_MASSES, _STIFFNESSES = np.geomspace(3e-3, 3, 13), np.r_[0, np.geomspace(0.1, 100, 7)]
"""The models that are tried. A smaller mass would let the innovation reach across a tile's halo."""
_SIDE = 96
"""Of the torus on which their variograms are found."""


def variogram_sums(values: np.ndarray) -> np.ndarray:
    """At each lag, along both axes: half the sum of squared differences between numbers, and their count."""
    sums = np.zeros((2, len(LAGS)))
    for k, lag in enumerate(LAGS):
        for steps in (values[..., lag:] - values[..., :-lag], values[..., lag:, :] - values[..., :-lag, :]):
            known = steps[~np.isnan(steps)]
            sums[:, k] += np.square(known).sum(dtype=float) / 2, known.size
    return sums


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """The mass and stiffness of each model, and its covariance along an axis at a temperature of 1."""
    along = 2 - 2 * np.cos(2 * np.pi * fft.fftfreq(_SIDE))
    laplacian = along + along[:, None]
    models = np.array([(mass, stiffness) for mass in _MASSES for stiffness in _STIFFNESSES])
    spectra = [(1 / (mass + laplacian + stiffness * laplacian**2)).sum(axis=0) for mass, stiffness in models]
    covariances = fft.rfft(spectra).real
    return models, covariances / _SIDE**2


class Innovation(NamedTuple):
    """A field whose precision is (mass + L + stiffness × L²) / temperature."""

    mass: float
    stiffness: float
    correlation: np.ndarray
    """At 0, 1, 2 … cells."""
    variance: float
    temperature: float

    @classmethod
    def fit(cls, sums: np.ndarray) -> "Innovation":
        """The model with the least squared log ratio to some `variogram_sums`."""
        (models, covariances), (squares, counts) = _table(), sums
        weights = (counts + 1e-9) / np.sum(counts + 1e-9)
        ratios = np.log((squares / np.maximum(counts, 1) + 1e-14) / (covariances[:, :1] - covariances[:, LAGS]))
        levels = (ratios * weights).sum(axis=1)
        best = ((ratios - levels[:, None]) ** 2 * weights).sum(axis=1).argmin()
        (mass, stiffness), covariance, temperature = (
            models[best].tolist(),
            covariances[best],
            float(np.exp(levels[best])),
        )
        return cls(mass, stiffness, covariance / covariance[0], temperature * float(covariance[0]), temperature)

    def unknown(self, distance: np.ndarray) -> np.ndarray:
        """The share of its variance that is left at a distance from the nearest observation."""
        shares = (1 - self.correlation**2).astype(np.float32)
        return shares.take(np.minimum(distance + 0.5, len(shares) - 1).astype(np.intp))
