"""One cell's row of the precision, from the planes that `couple` writes."""

import numpy as np

from ..kernels.jit import helper, routine
from ..kernels.vectors import item, loader, magnitude, total
from .couplings import BEND, RIGHT, SLANT

_load_four = loader(4)


@helper
def bond(planes: np.ndarray, at: int, side: int, offsets: np.ndarray) -> float:
    return item(planes, (RIGHT + (side >> 1)) * planes.shape[1] + at + (side & 1) * offsets[side])


@routine
def stencil_row(planes: np.ndarray, at: int, offsets: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """A cell's row of L + L (κ/area) L, as 5×5 values about it. Side 6 is the cell itself."""
    for k in range(25):
        out[k] = 0
    degree = 0.0
    for side in range(7):
        there, place = at + offsets[side], 12 + places[side]
        share = -np.float64(bond(planes, at, side, offsets)) if side < 6 else degree
        degree -= share
        bent, own = share * item(planes, BEND * planes.shape[1] + there), share
        if bent != 0:
            for onward in range(6):
                weight = bent * bond(planes, there, onward, offsets)
                own += weight
                out[np.uint64(place + places[onward])] -= weight
        out[np.uint64(place)] += own


@helper
def are_alike(planes: np.ndarray, at: int, other: int, offsets: np.ndarray) -> bool:
    """Whether two cells have the same row, because the 4×4 cells that it is made from are the same."""
    stride, difference = offsets[2], 0.0 * _load_four(planes, 0)
    for plane in range(BEND + 1):
        corner = plane * planes.shape[1] - 2 * stride - 2 + ((plane == SLANT) & (offsets[4] < stride))
        for row in range(4):
            first = corner + row * stride
            difference += magnitude(_load_four(planes, first + at) - _load_four(planes, first + other))
    return total(difference) == 0
