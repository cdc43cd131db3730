"""The model's energy by lag, in the small-angle limit on an endless grid.

With S the symbol of the Laplacian, the spectrum is T / (S + κS²) = T/S − T/(S + 1/κ). Each term
integrates in closed form over the x wavenumber, which leaves a short quadrature over the other.
"""

from typing import NamedTuple

import numpy as np

from ..grid.couplings import Parameters
from ..grid.grids import listed
from ..kernels.jit import kernel, routine
from ..kernels.vectors import loader, square_root, total
from .variogram import MAX_LAG

_NODES = 48
"""Of the Gauss-Legendre rule, crowded toward the long waves, where a stiff model's spectrum is steep."""
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(_NODES)
_WAVES = np.pi * ((_ROOTS + 1) / 2) ** 2  # crowded toward long waves
_TABLE = np.array([np.cos(_WAVES), np.sin(_WAVES), _WEIGHTS * (_ROOTS + 1) / 2])
_load_nodes = loader(_NODES)


@routine
def unit_energies(stiffness: float, x: float, y: float, diagonal: float, line: bool, out: np.ndarray) -> None:
    """The mean of Δθ²/2 at T = 1, by lag (from 1) and direction; on a `line`, with the coupling `x` alone."""
    root = np.sqrt((4 * x + 1 / stiffness) / stiffness)
    ratio, power = 2 * x / (2 * x + 1 / stiffness + root), 1.0
    for lag in range(MAX_LAG):
        power *= ratio
        for direction in range(4):
            out[lag, direction] = (lag + 1) / (2 * x) - (1 - power) / root if line else 0.0
    cos, sin, shares = _load_nodes(_TABLE, 0), _load_nodes(_TABLE, _NODES), _load_nodes(_TABLE, 2 * _NODES)
    across, middle = 2.0 * (1.0 - cos), 2 * (x + abs(diagonal))
    for term in range(0 if line else 1 + (stiffness > 0)):
        rest = y * across + (1 / stiffness if term else 0.0)
        roots = square_root(rest * (rest + 2 * middle) + 4 * x * abs(diagonal) * across)
        share, shrink = (1 - 2 * term) * shares / roots, 2.0 / (middle + rest + roots)
        # A step along x multiplies each wave by a complex decay, and a step along y by its own phase.
        real, imaginary = shrink * (x + abs(diagonal) * cos), shrink * (-diagonal * sin)
        for direction in range(4):
            step, size = real, real * real + imaginary * imaginary
            if direction == 1:
                step, size = cos, 1.0 + 0.0 * cos
            elif direction > 1:
                step = real * cos + (2 * direction - 5) * imaginary * sin
            before, now = share, share * step
            for lag in range(MAX_LAG):  # the real parts of the step's powers, by Chebyshev's recurrence
                out[lag, direction] += total(share - now)
                before, now = now, 2.0 * step * now - size * before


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


class Spectrum(NamedTuple):
    """The eigenvalues of the Laplacian of a slice, gathered in bins."""

    symbols: np.ndarray
    shares: np.ndarray


def spectrum(couplings: Parameters, shape: tuple[int, int], bins: int = _NODES) -> Spectrum:
    """For a whole slice with even couplings, without the uniform mode."""

    def waves(size: int) -> tuple[np.ndarray, np.ndarray]:
        edges = np.unique(np.r_[0, np.geomspace(1, size, 64).round(), np.linspace(0, size, 33).round()])
        return np.pi * (edges[1:] + edges[:-1] - 1) / 2 / size, np.diff(edges)

    (ky, rows), (kx, cols) = map(waves, shape)
    straight = couplings.x * (2 - 2 * np.cos(kx)) + couplings.y * (2 - 2 * np.cos(ky[:, None]))
    slant = abs(couplings.diagonal) * (min(shape) > 1)
    symbols = np.array([straight + slant * (2 - 2 * np.cos(ky[:, None] + sign * kx)) for sign in (1, -1)])
    symbols, counts = symbols.reshape(2, -1)[:, 1:].ravel(), np.tile(np.outer(rows, cols).ravel()[1:], 2)
    if not symbols.size:
        return Spectrum(np.ones(1), np.ones(1))
    logs = np.log(symbols)
    places = ((logs - logs.min()) / (np.ptp(logs) + 1e-9) * bins).astype(int).clip(0, bins - 1)
    shares = np.bincount(places, counts)
    return Spectrum(
        np.exp(np.bincount(places, counts * logs)[shares > 0] / shares[shares > 0]), shares[shares > 0] / counts.sum()
    )
