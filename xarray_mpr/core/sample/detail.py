"""The variance that cells of an unusual shape leave out.

The model's bonds stand for cell means, and its stiffness makes it smooth below the scale of a typical cell.
Data are point values, and no smoother there than a little above it. So next to an observation, a narrow
or a wide cell would be far too sure of itself. This matters near the poles most of all.
"""

import numpy as np

from ..grid.bonds import NARROWEST
from ..grid.boxes import Box
from ..grid.couplings import Parameters, true_form
from ..grid.grids import SKEW, TO_EAST, Level
from ..model.spectrum import lag_energies

_MODEL_POWER = 3.0
"""The model's variance goes as this power of the distance along a narrow cell's row."""


def _power(model: Parameters, shape: tuple[int, int]) -> np.ndarray:
    """The power of the lag that the energy of second differences goes as, below one cell.

    On a plane, the model's power from one cell to two is right at 2, and too high for rougher data.
    """
    energies = lag_energies(model._replace(temperature=1.0), shape)[..., :2].sum(axis=-1)
    one, two, four = energies[..., 0], energies[..., 1], energies[..., 3]
    power = np.log2((4 * two - four) / (4 * one - two))
    return power**2 / 2 if min(shape) > 1 else power


def _lone_variance(bonds: np.ndarray, bend: np.ndarray) -> np.ndarray:
    degree = bonds.sum(axis=0)
    return 1 / (degree + bend * (degree**2 + (bonds**2).sum(axis=0)))


def detail_factor(level: Level, model: Parameters, box: Box, gaps: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The factor on the `variance` at T = 1 of some `gaps`, which are flat places in a `box` of a sized grid.

    A lone gap gets at least the variance of a square one, scaled to its distance from its neighbours as the
    data's contrasts scale. What that adds grows with a gap's own variance, up to that of a square cell.
    """
    shape, (x, y, _) = (level.box.rows.size, level.box.cols.size), true_form(level, model)
    i, j = np.divmod(gaps, box.shape[1])
    x, y = x * (shape[1] > 1), y * (shape[0] > 1)
    table = np.array(np.broadcast_arrays(x, x, y, y, model.stiffness, _power(model, shape)), np.float32)
    table = table[:, i // shape[0]] if table.ndim > 1 else table[:, None]  # in a stack, each slice has its own
    weights, stiffness, power = table[:4], table[4], table[5]
    rows, cols = box.within(level.box)
    places = (i + rows.start) * level.box.shape[1] + j + cols.start
    sizes = level.grid[TO_EAST:].reshape(SKEW + 1 - TO_EAST, -1).take(places, axis=1)
    steps, sine = 2 * sizes[:4], np.sqrt(1 - sizes[4] ** 2)
    width, height = sizes[0] + sizes[1], sizes[2] + sizes[3]
    sides = np.array([height, height, width, width])
    if min(shape) > 1:
        steps = np.maximum(steps, sides / NARROWEST)
    own = _lone_variance(weights * sides / (steps * sine), stiffness / (width * height * sine))
    square = _lone_variance(weights, stiffness)
    due = square * weights.sum(axis=0) / (weights * np.exp(-power * np.log(steps * sine))).sum(axis=0)
    grown = due * np.exp(power / _MODEL_POWER * np.log(np.maximum(variance / own, 1)))
    return 1 + np.maximum(1 - own / due, 0) * np.minimum(grown, np.maximum(due, square)) / np.maximum(variance, own)
