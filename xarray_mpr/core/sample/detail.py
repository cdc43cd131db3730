"""The variance that cells of an unusual shape leave out.

The model's bonds stand for cell means, and its stiffness makes it smooth below the scale of a typical cell.
Data are point values, and no smoother there than a little above it. So next to an observation, a narrow
or a wide cell would be far too sure of itself. This matters near the poles most of all.
"""

import numpy as np

from ..lattice.bonds import NARROWEST
from ..lattice.boxes import Box
from ..lattice.couplings import Parameters, true_form
from ..lattice.grids import SKEW, TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST, Level
from ..measure.spectrum import lag_energies

_MODEL_POWER = 3.0
"""The model's variance goes as this power of the distance along a narrow cell's row."""


def _power(model: Parameters, shape: tuple[int, int]) -> float:
    """The power of the lag that the energy of second differences goes as, below one cell.

    On a plane, the model's power from one cell to two is right at 2, and too high for rougher data.
    """
    one, two, _, four = lag_energies(model._replace(temperature=1.0), shape)[:4, :2].sum(axis=1)
    power = float(np.log2((4 * two - four) / (4 * one - two)))
    return power**2 / 2 if min(shape) > 1 else power


def _lone_variance(bonds: np.ndarray, bend: np.ndarray | float) -> np.ndarray:
    degree = bonds.sum(axis=0)
    return 1 / (degree + bend * (degree**2 + (bonds**2).sum(axis=0)))


def detail_factor(level: Level, model: Parameters, box: Box, gaps: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor on the `variance` at T = 1 of some `gaps`, which are flat places in a `box` of a sized grid.

    A lone gap gets at least the variance of a square one, scaled to its distance from its neighbours as the
    data's contrasts scale. What that adds grows with a gap's own variance, up to that of a square cell.
    """
    shape = level.box.rows.size, level.box.cols.size
    i, j = np.divmod(gaps, box.shape[1])
    sizes = box.take(level.grid, level.box)[:, i, j]
    x, y, _ = true_form(level, model)
    weights = np.repeat([x * (shape[1] > 1), y * (shape[0] > 1)], 2).astype(np.float32)[:, None]
    width, height = sizes[TO_EAST] + sizes[TO_WEST], sizes[TO_SOUTH] + sizes[TO_NORTH]
    sine, sides = np.sqrt(1 - sizes[SKEW] ** 2), np.array([height, height, width, width])
    steps = 2 * sizes[TO_EAST:SKEW]
    if min(shape) > 1:
        steps = np.maximum(steps, sides / NARROWEST)
    own = _lone_variance(weights * sides / (steps * sine), model.stiffness / (width * height * sine))
    square, power = float(_lone_variance(weights, model.stiffness)[0]), _power(model, shape)
    due = square * weights.sum() / (weights * (steps * sine) ** -power).sum(axis=0)
    grown = np.minimum(due * np.maximum(variance / own, 1) ** (power / _MODEL_POWER), np.maximum(due, square))
    return 1 + np.maximum(1 - own / due, 0) * grown / np.maximum(variance, own)
