"""The bonds of cells of any size and skew.

The couplings (x, y, d) stand for the energy density x θₓ² + y θᵧ² + d (θₓ ± θᵧ)² in true lengths. In a
cell's own steps that is a θᵢ² + b θⱼ² + 2c θᵢθⱼ, where a and b go as the shared side over the distance between
centres. Each square of four cells turns its c into a diagonal bond, and takes half as much from each of
its sides. Single bonds may then be negative, but no square's energy is.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel
from .grids import EAST, SKEW, SOUTH, TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST, Level, listed

NARROWEST = 6.0
"""No bond is stronger than that of a cell this many times as long as it is wide."""
_DEFINITE = 0.98
"""Keeps each square's energy positive, with a margin for rounding."""
_ALONG_X, _ALONG_Y, _CROSS, _WIDTH, _HEIGHT, _RIGHT, _DOWN = range(7)


class Bonds(NamedTuple):
    """Flat, padded planes."""

    right: np.ndarray
    down: np.ndarray
    slant: np.ndarray
    bend: np.ndarray


@helper
def _read_row(grid: np.ndarray, i: int, form: np.ndarray, bend: np.ndarray, out: np.ndarray) -> None:
    """Each cell's a times its height, b times its width, and c; and divide its `bend` by its true area."""
    half, one = np.float32(0.5), np.float32(1)
    mean, excess, diagonal = half * (form[0] + form[1]), half * (form[0] - form[1]), form[2]
    east, west, south, north, skew = (
        grid[TO_EAST, i],
        grid[TO_WEST, i],
        grid[TO_SOUTH, i],
        grid[TO_NORTH, i],
        grid[SKEW, i],
    )
    along_x, along_y, cross, width, height = out[_ALONG_X], out[_ALONG_Y], out[_CROSS], out[_WIDTH], out[_HEIGHT]
    for j in range(skew.size):
        width[j] = east[j] + west[j]
    for j in range(skew.size):
        height[j] = south[j] + north[j]
    for j in range(skew.size):
        cross[j] = one / np.sqrt(one - skew[j] * skew[j])
    for j in range(skew.size):
        bend[j] *= cross[j] / (width[j] * height[j])
    for j in range(skew.size):
        along_x[j] = height[j] * ((mean - diagonal * skew[j]) * cross[j] + excess)
    for j in range(skew.size):
        along_y[j] = width[j] * ((mean - diagonal * skew[j]) * cross[j] - excess)
    for j in range(skew.size):
        cross[j] *= diagonal - mean * skew[j]


@helper
def _sides(
    form: np.ndarray,
    other: np.ndarray,
    reach: np.ndarray,
    back: np.ndarray,
    side: np.ndarray,
    cap: float,
    out: np.ndarray,
) -> None:
    """The couplings between two runs of cells, were their shared sides wholly open."""
    for j in range(other.size):
        out[j] = np.float32(0.5) * (form[j] + other[j]) / max(reach[j] + back[j], cap * side[j])


@kernel
def _bond(grid: np.ndarray, forms: np.ndarray, bonds: Bonds, first: int, stride: int, room: np.ndarray) -> None:
    rows, cols = grid.shape[1:]
    for i in range(rows):
        form = forms[i * len(forms) // rows]
        half, lean, cap = np.float32(0.5), np.float32(-1 if form[2] < 0 else 1), form[3]
        at, own, above = first + i * stride, room[i % 2], room[1 - i % 2]
        _read_row(grid, i, form, bonds.bend[at:], own)
        right, east = bonds.right[at:], grid[EAST, i]
        _sides(own[_ALONG_X], own[_ALONG_X, 1:], grid[TO_EAST, i], grid[TO_WEST, i, 1:], own[_HEIGHT], cap, own[_RIGHT])
        for j in range(cols - 1):
            right[j] = east[j] * own[_RIGHT, j]
        if i == 0:
            continue
        upper, down, south = bonds.right[at - stride :], bonds.down[at - stride :], grid[SOUTH, i - 1]
        _sides(above[_ALONG_Y], own[_ALONG_Y], grid[TO_SOUTH, i - 1], grid[TO_NORTH, i], own[_WIDTH], cap, own[_DOWN])
        for j in range(cols):
            down[j] = south[j] * own[_DOWN, j]
        slant, higher = bonds.slant[at - stride + (form[2] < 0) :], grid[EAST, i - 1]
        for j in range(cols - 1):
            cross = (own[_CROSS, j] + own[_CROSS, j + 1]) + (above[_CROSS, j] + above[_CROSS, j + 1])
            most = min(own[_RIGHT, j], above[_RIGHT, j]) * min(own[_DOWN, j], own[_DOWN, j + 1])
            most = np.float32(_DEFINITE) * np.sqrt(most)
            whole = min(min(east[j], higher[j]), min(south[j], south[j + 1]))
            slant[j] = whole * min(max(lean * np.float32(0.25) * cross, -most), most)
        for side in (right, upper, down, down[1:]):
            for j in range(cols - 1):
                side[j] -= half * slant[j]


def write_bonds(level: Level, form: tuple[float, float, float], bonds: Bonds, first: int, stride: int) -> None:
    """Overwrite the bonds and scale the bend, in which the grid's `first` cell lies at that place.

    `form` holds the weights of θₓ², θᵧ² and 2θₓθᵧ in true lengths; in a stack, for each slice.
    """
    cap = 1 / NARROWEST if min(level.box.rows.size, level.box.cols.size) > 1 else 0
    room = np.empty((2, _DOWN + 1, level.box.shape[1]), np.float32)
    _bond(level.grid, listed(np.stack(np.broadcast_arrays(*form, cap), axis=-1), 1), bonds, first, stride, room)
