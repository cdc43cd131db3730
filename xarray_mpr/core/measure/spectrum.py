"""The model's energy by lag, in the small-angle limit on an endless grid.

With S the symbol of the Laplacian, the spectrum is T / (S + κS²) = T/S − T/(S + 1/κ). Each term
integrates in closed form over the x wavenumber, which leaves a short quadrature over the other.
"""

import numpy as np

from ..kernels.jit import kernel, routine
from ..lattice.couplings import Parameters
from ..lattice.grids import listed
from .pairs import MAX_LAG

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_WAVES = np.exp(1j * np.pi * ((_ROOTS + 1) / 2) ** 2)  # crowded toward long waves
_SHARES = _WEIGHTS * (_ROOTS + 1) / 2


@routine
def unit_energies(stiffness: float, x: float, y: float, diagonal: float, line: bool, out: np.ndarray) -> None:
    """The mean of Δθ²/2 at T = 1, by lag (from 1) and direction; on a `line`, with the coupling `x` alone."""
    for lag in range(MAX_LAG):
        energy = (lag + 1) / (2 * x) if line else 0.0
        if line and stiffness > 0:
            root = np.sqrt((4 * x + 1 / stiffness) / stiffness)
            energy -= (1 - (2 * x / (2 * x + 1 / stiffness + root)) ** (lag + 1.0)) / root
        for direction in range(4):
            out[lag, direction] = energy
    for k in range(0 if line else _WAVES.size):
        wave = _WAVES[k]
        hop = x + abs(diagonal) * (wave.conjugate() if diagonal > 0 else wave)
        across = 2 * (1 - wave.real)
        for term in range(2 if stiffness > 0 else 1):
            rest = y * across + (1 / stiffness if term else 0.0)
            middle = 2 * (x + abs(diagonal))
            root = np.sqrt(rest * (rest + 2 * middle) + 4 * x * abs(diagonal) * across)
            decay = hop * (2 / (middle + rest + root))
            share = (1 - 2 * term) * _SHARES[k] / root
            for direction, step in enumerate((decay, wave, decay * wave, decay.conjugate() * wave)):
                power = 1 + 0j
                for lag in range(MAX_LAG):
                    power *= step
                    out[lag, direction] += share * (1 - power.real)


@kernel
def _each_energies(models: np.ndarray, line: bool, out: np.ndarray) -> None:
    for n in range(len(models)):
        unit_energies(models[n, 0], models[n, 1], models[n, 2], models[n, 3], line, out[n])


def form_of(model: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """Stiffness, x, y and diagonal along the last axis. A column counts as a row."""
    along = model.transposed() if shape[1] == 1 else model
    return np.stack(np.broadcast_arrays(along.stiffness, along.x, along.y, along.diagonal), axis=-1, dtype=float)


def lag_energies(model: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """The mean of Δθ²/2 by lag (from 1) and direction, for a slice of this shape. Parameters may be arrays."""
    forms = form_of(model, shape)
    out = np.empty((*forms.shape[:-1], MAX_LAG, 4))
    _each_energies(listed(forms, 1, float), min(shape) == 1, listed(out, 2, float))
    return np.asarray(model.temperature)[..., None, None] * out
