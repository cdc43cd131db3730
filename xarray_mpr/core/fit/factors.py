"""The fit on a grid whose cells differ.

Pairs are counted by their lag in cells. The model says how much more energy such pairs have at their true
lags than on square cells of the typical size. The sums are divided by that, and the fit is repeated until
the factors hold still. So the fitted model describes the field, and not the grid.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...settings import Model
from ..grid.couplings import Parameters
from ..kernels.jit import helper, kernel
from ..model.spacing import POWER
from ..model.variogram import DIRECTIONS, MAX_LAG, ROWS
from .kriging import curve
from .matching import match_lags

_ROUGH, _SMOOTH = 1.4, 1.8
"""Powers of the lag."""
_ENOUGH_PAIRS = 100
"""They give a variogram value to about a seventh."""
_ROUNDS, _CONVERGED = 6, 0.05
"""The fit is repeated up to so often, until no factor changes by more than this: the fit's own noise."""
_MODERATE = Parameters(1.0, 3.0, 1.0, 1.0, 0.0)
"""The model that gives the first factors."""
_STEPS = np.array(list(DIRECTIONS.values()))
_SQUARE = np.repeat([[1.0], [1.0], [0.0]], MAX_LAG, axis=1)
_LINE, _PLANE = -1.0, -2.0


@helper
def _energy(law: np.ndarray, across: float, down: float, skew: float) -> float:
    """The energy at a true lag, up to a factor.

    `law` holds the weights of x², y² and xy in the squared lag over the range, then a power or a kind of model.
    """
    cos = np.sqrt((1 + np.sqrt(1 - skew * skew)) / 2)
    x, y = across * cos + down * skew / (2 * cos), down * cos + across * skew / (2 * cos)
    square = law[0] * x * x + law[1] * y * y + law[2] * x * y
    if law[3] == _LINE:
        return np.sqrt(square) + np.expm1(-np.sqrt(square))
    return curve(square) if law[3] == _PLANE else square ** (law[3] / 2)


@helper
def _expected(law: np.ndarray, run: np.ndarray, row: int, down: int, right: int) -> float:
    """The energy that one run adds to a row of the sums; NaN if it meets a break."""
    lag, skew = row % MAX_LAG + 1, run[2, 0]
    x = y = far_x = far_y = 0.0
    for k in range(lag):
        x, y = x + (right * run[0, k] if right else 0), y + (run[1, k] if down else 0)
    for k in range(lag, 2 * lag if row >= MAX_LAG else 0):
        far_x, far_y = far_x + (right * run[0, k] if right else 0), far_y + (run[1, k] if down else 0)
    energy = _energy(law, x + far_x, y + far_y, skew)
    if row >= MAX_LAG:
        energy = 2 * (_energy(law, x, y, skew) + _energy(law, far_x, far_y, skew)) - energy
    length = abs(x + far_x) + y + far_y
    return energy * length ** (-POWER if law[3] == _LINE else 0.0) if length == length else np.nan


@kernel
def _compare(law: np.ndarray, runs: np.ndarray, square: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    for row in range(ROWS):
        for k in range(len(_STEPS)):
            total = known = 0.0
            for n in range(len(runs) if counts[row, k] > 0 else 0):
                energy = _expected(law, runs[n], row, _STEPS[k, 0], _STEPS[k, 1])
                if energy == energy:
                    total, known = total + energy, known + 1
            usual = _expected(law, square, row, _STEPS[k, 0], _STEPS[k, 1]) if total > 0 else 0.0
            out[row, k] = total / (known * usual) if usual > 0 else 1.0


def _factors(runs: np.ndarray, model: Parameters, kind: float, counts: np.ndarray) -> np.ndarray:
    """For each of the sums that has `counts`, the energy on this grid over that on square cells."""
    a, b, c = model.x + abs(model.diagonal), model.y + abs(model.diagonal), model.diagonal
    # The lattice itself cuts off short waves, as a slight stiffness would.
    unit = (a * b - c * c) * model.stiffness + np.sqrt(a * b - c * c) / 32
    law = [b / unit, a / unit, -2 * c / unit, kind]
    if kind == _LINE:
        law[:3] = 1 / (model.x * model.stiffness + 1e-4), 1 / (model.y * model.stiffness + 1e-4), 0
    out = np.empty(counts.shape)
    _compare(np.array(law), runs, _SQUARE, np.ascontiguousarray(counts), out)
    return out


def _power(sums: np.ndarray, factors: np.ndarray) -> float:
    """The power of the lag that the energy goes as, from one cell to four."""
    squares, counts = sums[:, [0, 3], :2]
    if not (squares.min() > 0 and counts.min() >= _ENOUGH_PAIRS):
        return 2.0
    one, four = np.log(squares / counts / factors[[0, 3], :2]).mean(axis=1)
    return max(float(four - one) / np.log(4), 0.05)


def factors(runs: np.ndarray | None, model: Parameters, sums: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The energy of each of the `sums` on this grid, over that on square cells.

    On a plane the model is too smooth at short lags for rough data, so their own power of the lag takes its place.
    """
    if runs is None:
        return np.ones_like(sums[1])
    if min(shape) == 1:
        return _factors(runs, model, _LINE, sums[1])
    modelled = found = _factors(runs, model, _PLANE, sums[1])
    for _ in range(2):
        power = _power(sums, found)
        if (share := min((_SMOOTH - power) / (_SMOOTH - _ROUGH), 1)) > 0:
            found = modelled ** (1 - share) * _factors(runs, model, power, sums[1]) ** share
    return found


def on_square_cells(sums: np.ndarray, runs: np.ndarray | None, model: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """The sums and counts that square cells would have given."""
    return sums if runs is None else np.stack([sums[0] / factors(runs, model, sums, shape), sums[1]])


def match_stack(
    sums: np.ndarray, variances: np.ndarray, runs: Sequence[Any], model: Model, shape: tuple[int, ...]
) -> Parameters:
    """Fit the slices along the first axis. Their `runs` are None if the cells are alike."""
    found, going = np.tile(_MODERATE, (len(sums), 1)), np.arange(len(sums))
    if all(each is None for each in runs):
        return match_lags(sums, variances, model, shape)

    def factors_now() -> np.ndarray:
        return np.array([factors(runs[k], Parameters(*found[k].tolist()), sums[k], shape) for k in going.tolist()])

    used = factors_now()
    for _ in range(_ROUNDS):
        square = np.stack([sums[going, 0] / used, sums[going, 1]], axis=1)
        found[going] = np.transpose(match_lags(square, variances[going], model, shape))
        before, used = used, factors_now()
        moving = abs(np.log(used / before)).max(axis=(1, 2)) > _CONVERGED
        if not moving.any():
            break
        going, used = going[moving], used[moving]
    return Parameters(*found.T)
