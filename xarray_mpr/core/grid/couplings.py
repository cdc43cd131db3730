"""The small-angle energy on one grid of the pyramid: θᵀQθ/2, with Q = L + L (κ/area) L + pins.

L is the graph Laplacian of the bonds. Halving the resolution leaves the couplings as they are and
divides κ by four. The planes are padded on all sides, so a stencil needs no test for the edge.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..kernels.vectors import SPAN
from .bonds import Bonds, write_bonds
from .grids import AREA, EAST, SKEW, SOUTH, TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST, WEIGHT, Level, listed

RIGHT, DOWN, SLANT, BEND, PIN, FREE = range(6)
PAD = 2
"""The reach of the stencil of L²."""

FIRM = 0.75
"""A coarse cell whose data weight reaches this is treated as observed."""
_DETAIL = 1.0
"""The variance of a child about its parent's mean, over its variance given all its neighbours."""


def firm(depth: int) -> float:
    """The data weight that fixes a cell. On the data's own grid, only an exact observation does."""
    return FIRM if depth else 1.0


class Parameters(NamedTuple):
    """A slice's fitted model."""

    temperature: float
    stiffness: float
    x: float
    y: float
    diagonal: float
    mass: float = 0.0
    """The pull of each cell toward 0. Only a slice that is coupled to others has one."""

    def bending(self, depth: int) -> float:
        return self.stiffness / 4**depth

    def weight(self, depth: int) -> float:
        """The mass of a whole cell."""
        return self.mass * 4**depth

    def pin(self, depth: int) -> float:
        """The precision with which a cell of data weight ½ keeps to the mean of its observations."""
        if not depth:
            return self.rigidity(0)
        degree, bent = self._diagonals()
        rigidities = (self.mass * 4**k + degree + self.stiffness / 4**k * bent for k in range(depth))
        return depth / (_DETAIL * sum(1 / each for each in rigidities))

    def _diagonals(self) -> tuple[float, float]:
        """Those of L and of L²."""
        degree = 2 * (self.x + self.y + abs(self.diagonal))
        return degree, degree**2 + 2 * (self.x**2 + self.y**2 + self.diagonal**2)

    def rigidity(self, depth: int) -> float:
        """The diagonal of Q, far from any edge."""
        degree, bent = self._diagonals()
        return self.weight(depth) + degree + self.bending(depth) * bent

    def transposed(self) -> "Parameters":
        return self._replace(x=self.y, y=self.x)

    def slant(self, stride: int) -> int:
        """The flat offset of a cell's diagonal neighbour in the next row."""
        return stride + (1 if self.diagonal >= 0 else -1)


def padded_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return shape[0] + 2 * PAD + 2, -(-(shape[1] + 2 * PAD) // SPAN) * SPAN


def inner(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The view of a padded plane that holds the cells."""
    return plane.reshape(*plane.shape[:-1], *padded_shape(shape))[..., PAD : PAD + shape[0], PAD : PAD + shape[1]]


@kernel
def _couple(grid: np.ndarray, weights: np.ndarray, fixed: float, stride: int, origin: int, planes: np.ndarray) -> None:
    rows, cols = grid.shape[1:]
    zero, one = np.float32(0), np.float32(1)
    for i in range(rows):
        at, own = origin + (i + PAD) * stride + PAD, weights[i * len(weights) // rows]
        x, y, diagonal, bending, pin, mass = own[0], own[1], own[2], own[3], own[4], own[5]
        east, south, area, data_weight = grid[EAST, i], grid[SOUTH, i], grid[AREA, i], grid[WEIGHT, i]
        right, down, bend = planes[RIGHT, at:], planes[DOWN, at:], planes[BEND, at:]
        pins, free = planes[PIN, at:], planes[FREE, at:]
        for j in range(cols):
            bend[j] = bending / area[j] if area[j] > 0 else zero
        for j in range(cols):
            loose = (data_weight[j] < fixed) & (area[j] > 0)
            free[j] = loose
            pins[j] = area[j] * (mass + pin * data_weight[j] / (one - data_weight[j])) if loose else zero
        for j in range(cols - 1):
            right[j] = x * east[j]
        if i < rows - 1:
            for j in range(cols):
                down[j] = y * south[j]
            # A diagonal bond exists where all four sides of its square do.
            slant, lower, farther = planes[SLANT, at + (diagonal < 0) :], grid[EAST, i + 1], south[1:]
            for j in range(cols - 1):
                slant[j] = abs(diagonal) * min(min(east[j], lower[j]), min(south[j], farther[j]))


def couple(level: Level, parameters: Parameters, planes: np.ndarray, origin: int = 0) -> None:
    """Write a grid's bonds, stiffness, pins and free cells into zeroed planes, from `origin` on."""
    depth = level.depth
    weights = [parameters.x, parameters.y, parameters.diagonal, parameters.bending(depth), parameters.pin(depth)]
    weights.append(parameters.weight(depth))
    # In a stack, each slice has its own parameters.
    table = np.stack(np.broadcast_arrays(*weights), axis=1) if np.ndim(parameters.x) else np.array(weights)
    _couple(level.grid, listed(table, 1), firm(depth), padded_shape(level.box.shape)[1], origin, planes)
    if level.sized:
        _resize(level, parameters, planes[:, origin:])


def pin_shares(level: Level, parameters: Parameters) -> np.ndarray:
    """The factor on each cell's pin: its share of the domain, times its children's rigidity over square ones'."""
    if not (level.sized and level.depth):
        return level.grid[AREA]
    width, height = 2 * level.grid[TO_EAST], 2 * level.grid[TO_SOUTH]
    x, y, _ = true_form(level, parameters)
    x, y = (x, 0.0) if level.box.rows.size == 1 else (0.0, y) if level.box.cols.size == 1 else (x, y)
    degree, bending = x * height / width + y * width / height, 3 * parameters.bending(level.depth - 1)
    return level.grid[AREA] * degree * (1 + bending * degree / (width * height)) / ((x + y) * (1 + bending * (x + y)))


def true_form(level: Level, parameters: Parameters) -> tuple[float, float, float]:
    """The weights of θₓ², θᵧ² and 2θₓθᵧ in the energy. A line has no diagonal."""
    diagonal = parameters.diagonal if min(level.box.rows.size, level.box.cols.size) > 1 else 0.0
    return parameters.x + abs(diagonal), parameters.y + abs(diagonal), diagonal


def _resize(level: Level, parameters: Parameters, planes: np.ndarray) -> None:
    """Turn the planes of square cells into those of the level's own."""
    (rows, stride), grid = padded_shape(level.box.shape), level.grid
    write_bonds(level, true_form(level, parameters), Bonds(*planes[RIGHT : BEND + 1]), PAD * stride + PAD, stride)
    if level.depth or np.any(parameters.mass):
        pins, free = (inner(planes[plane, : rows * stride], level.box.shape) for plane in (PIN, FREE))
        held = grid[WEIGHT] * free
        area = (grid[TO_EAST] + grid[TO_WEST]) * (grid[TO_SOUTH] + grid[TO_NORTH]) * np.sqrt(1 - grid[SKEW] ** 2)
        mass, pin = (  # in a stack, each slice has its own
            np.repeat(each, len(pins) // np.size(each))[:, None]
            for each in (parameters.weight(level.depth), parameters.pin(level.depth))
        )
        pins[:] = mass * free * grid[AREA] * area
        pins += pin * pin_shares(level, parameters) * held / (1 - held)
