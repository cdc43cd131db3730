"""The model's energy by lag, in the small-angle limit on an endless grid.

With S the symbol of the Laplacian, the spectrum is T / (S + κS²) = T/S − T/(S + 1/κ). Each term
integrates in closed form over the x wavenumber, which leaves a short quadrature over the other.
"""

import numpy as np

from ..kernels.jit import kernel
from ..lattice.couplings import Parameters
from .pairs import MAX_LAG

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_WAVES = np.exp(1j * np.pi * ((_ROOTS + 1) / 2) ** 2)  # crowded toward long waves
_SHARES = _WEIGHTS * (_ROOTS + 1) / 2


@kernel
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


def lag_energies(model: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """The mean of Δθ²/2 by lag (from 1) and direction, for a slice of this shape."""
    out = np.empty((MAX_LAG, 4))
    along = model.transposed() if shape[1] == 1 else model
    unit_energies(*map(float, (along.stiffness, along.x, along.y, along.diagonal)), min(shape) == 1, out)
    return model.temperature * out
