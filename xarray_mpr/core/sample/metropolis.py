"""Checkerboard sweeps under the full energy: cosine bonds, and walls at the ends of the range.

Cells come in 3×3 colours. Two kinds of sweep alternate. In one, a cell proposes an over-relaxed move
under the small-angle energy, and the Metropolis test weighs only what that leaves out. In the other
it takes a random step, which frees the cells whose law is far from the small-angle one.
"""

from typing import NamedTuple

import numpy as np

from ..grid.couplings import PAD, Parameters, inner, padded_shape
from ..grid.stencil import bond, stencil_row
from ..kernels import vmath
from ..kernels.jit import helper, kernel
from ..kernels.noise import mix, normals, pool, uniform_pair
from ..kernels.vectors import CHAINS, Vector, load_chains, splat_chains, store, where
from ..watch import check
from .rows import RowSystem, neighbour_offsets

_MEMORY = -0.85
"""Adler's over-relaxation: near −1 it moves the long waves fastest."""
_WALK = 2.0
"""A random walk mixes best with steps of about two stds."""


@helper
def _anharmonic(contrast: Vector) -> Vector:
    """1 − cos Δ − Δ²/2."""
    half = 0.5 * contrast
    sine = vmath.sin(half)
    return 2.0 * (sine - half) * (sine + half)


@kernel
def _stencils(
    planes: np.ndarray, order: np.ndarray, offsets: np.ndarray, places: np.ndarray, stencil: np.ndarray, out: np.ndarray
) -> None:
    for n in range(order.size):
        stencil_row(planes, order[n], offsets, places, stencil)
        for k in range(25):
            out[n, k] = stencil[k]


class _Checkerboard(NamedTuple):
    """The gaps in the order of their colours, and the energy around each."""

    planes: np.ndarray
    number: np.ndarray
    ground: np.ndarray
    order: np.ndarray
    cells: np.ndarray
    offsets: np.ndarray
    stencils: np.ndarray


class _Energy(NamedTuple):
    cosine: bool
    low: float
    high: float
    temperature: float
    proposal: float
    """The temperature of the proposals."""
    sign: float


@kernel
def _sweep(
    state: np.ndarray, field: _Checkerboard, law: _Energy, first: int, last: int, ring: np.ndarray, key: np.uint64
) -> None:
    planes, number, ground, order = field.planes, field.number, field.ground, field.order
    cells, offsets, stencils, cosine = field.cells, field.offsets, field.stencils, law.cosine
    low, high, temperature, proposal, sign = law.low, law.high, law.temperature, law.proposal, law.sign
    for sweep in range(first, last):
        stream = mix(key, sweep)
        walks = sweep % 2 == 1
        for n in range(order.size):
            at, rigidity = order[n], stencils[n, 12]
            if rigidity <= 0:
                continue
            centre = splat_chains(0.0)
            for k in range(25):
                other = number[at + (k // 5 - 2) * offsets[2] + k % 5 - 2]
                if other > 0 and k != 12 and stencils[n, k] != 0:
                    centre -= (stencils[n, k] / rigidity) * load_chains(state, other * CHAINS)
            old = load_chains(state, number[at] * CHAINS)
            draw = mix(stream, cells[number[at]])
            noise = (sign * np.sqrt(proposal / rigidity)) * normals(ring, draw)
            new = old + _WALK * noise if walks else centre + _MEMORY * (old - centre) + np.sqrt(1 - _MEMORY**2) * noise
            share = 1.0 if walks else 1 - temperature / proposal
            cost = (0.5 * rigidity * share) * (new - old) * (new + old - 2.0 * centre)
            for side in range(6):
                weight, there = bond(planes, at, side, offsets), at + offsets[side]
                if cosine and weight != 0:
                    base = (ground[at] - ground[there]) - load_chains(state, number[there] * CHAINS)
                    cost += weight * (_anharmonic(base + new) - _anharmonic(base + old))
            chance = uniform_pair(mix(draw, 1), old)[1]
            allowed = (new >= low - ground[at]) & (new <= high - ground[at])
            store(state, number[at] * CHAINS, where(allowed & (cost < -temperature * vmath.log(chance)), new, old))


class Corrector:
    """Moves chains from the small-angle law to the full one."""

    def __init__(
        self, system: RowSystem, model: Parameters, ground: np.ndarray, cosine: bool, walls: tuple[float, float]
    ) -> None:
        box, gaps = system.level.box, system.gaps
        shape = padded_shape(box.shape)
        self._model, self._cosine, self._walls = model, cosine, walls
        padded = np.zeros(shape[0] * shape[1], np.float32)
        inner(padded, box.shape)[:] = np.nan_to_num(ground)
        self._rest = np.zeros((system.size, 1), np.float32)
        """The ground state, by gap number."""
        self._rest[gaps.number, 0] = padded
        self._rest[0] = 0
        i, j = np.nonzero((system.number > 0) & (system.number < len(gaps.cells)))
        order = np.lexsort((j + 3 * (box.cols.cells[j] % 3), i, i + 3 * (box.rows.cells[i] % 3)))
        order = ((i + PAD) * shape[1] + j + PAD)[order]
        offsets, stencils = neighbour_offsets(model, shape[1]), np.empty((order.size, 25), np.float32)
        _stencils(system.planes, order, offsets, neighbour_offsets(model, 5), np.zeros(25), stencils)
        self._field = _Checkerboard(system.planes, gaps.number, padded, order, gaps.cells, offsets, stencils)

    def correct(self, unit: np.ndarray, sign: int, sweeps: int, key: np.uint64) -> np.ndarray:
        """Return departures from the ground state, given small-angle ones at T = 1. `sign` −1 mirrors all noise."""
        low, high = self._walls
        # Hotter proposals than this would mostly land beyond the walls.
        proposal = min(self._model.temperature, self._model.rigidity(0) * (high - low) ** 2 / 12)
        state = np.clip(
            np.float32(sign * np.sqrt(proposal)) * unit, np.float32(low) - self._rest, np.float32(high) - self._rest
        )
        state[0] = 0
        law = _Energy(self._cosine, *map(float, (low, high, self._model.temperature, proposal, sign)))
        for first in range(0, sweeps if proposal > 0 else 0, 4):
            check()
            _sweep(state, self._field, law, first, min(first + 4, sweeps), pool(), key)
        return state
