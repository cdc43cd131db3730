"""The specific energy e(T) of the paper's model, from unconditional simulation, and its inverse.

Energies here are 1 + e, the energy of a bond above the ground state's. The curves of the default
model ship as a table, which `make table` rebuilds; any other is simulated on first use.
"""

from functools import cache
from importlib import resources

import numpy as np
from scipy.special import i0e, i1e

from ...settings import PAPER, Model, half_range
from ..kernels.noise import make_key
from ..model.variogram import bond_sum
from .hybrid import Chain

TABLE = resources.files(__package__) / "energy_table.csv"


def simulate(model: Model, line: bool, side: int, sweeps: int, per_decade: int) -> np.ndarray:
    """Return temperatures and energies, cooling one chain through them from hot to cold."""
    half, cosine = half_range(model), model.interaction == "cosine"
    temperatures = np.logspace(-4, 2, 6 * per_decade + 1) * (2 * half / np.pi) ** 2
    shape = (1, side * side) if line else (side, side)
    everything = (slice(0, shape[0]), slice(0, shape[1]))
    bonds = 2 * side * side - sum(shape)
    start = np.random.default_rng(0).uniform(-half, half, shape)
    chain = Chain(start, np.ones(shape, bool), cosine, (-half, half), temperatures[-1], make_key("curve"))
    energies = []
    for temperature in temperatures[::-1]:
        chain.temperature = temperature
        chain.restriction = chain.natural_restriction()
        chain.advance(60 + sweeps // 4)
        course = []
        for _ in range(sweeps // 8):
            chain.advance(8)
            course.append(bond_sum(chain.angles(), everything, cosine))
        energies.append(np.mean(course) / bonds)
    return np.array([temperatures, np.maximum.accumulate(energies[::-1])])


@cache
def _curve(q: float, interaction: str, line: bool) -> np.ndarray:
    if (q, interaction) == (PAPER.q, PAPER.interaction):
        with TABLE.open() as table:
            return np.loadtxt(table, delimiter=",").T[[0, 2 if line else 1]]
    return simulate(Model(q, "cosine" if interaction == "cosine" else "gaussian"), line, 128, 160, 6)


def curve(model: Model, line: bool) -> np.ndarray:
    """Temperatures and energies, for a grid or for a `line` of cells."""
    return _curve(model.q if model.interaction == "cosine" else 0.5, model.interaction, line)


def match(energy: float, model: Model, line: bool) -> tuple[float, bool]:
    """The temperature with this energy, and whether the energy is beyond the hottest tabulated."""
    temperatures, energies = curve(model, line)
    if energy <= energies[0]:
        return energy * temperatures[0] / energies[0], False
    return np.exp(np.interp(np.log(energy), np.log(energies), np.log(temperatures))), energy > energies[-1]


def most_likely(energy: float, model: Model) -> tuple[float, bool]:
    """Like `match`, by maximum likelihood for a line of unbounded angles: I₁(1/T)/I₀(1/T) = −e."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    if model.interaction == "gaussian" or energy < 1e-6:
        return 2 * energy, False
    hottest = curve(model, True)[0, -1]

    def slope(temperature: float) -> float:
        return 1 - i1e(1 / temperature) / i0e(1 / temperature) - energy

    return (hottest, True) if slope(hottest) < 0 else (brentq(slope, 1e-7, hottest, xtol=1e-15), False)


def write_table(path: str) -> None:
    grid, line = (simulate(PAPER, is_line, 256, 4000, 12) for is_line in (False, True))
    header = "T, 1 + e on an open 256 x 256 grid, 1 + e on a line (q = 1/2, cosine)"
    np.savetxt(path, np.c_[grid.T, line[1]], "%.6e", ",", header=header)


if __name__ == "__main__":
    write_table(str(TABLE))
