"""Energy matching at several lags: finds stiffness, couplings and temperature together.

It matches the contrasts of pairs and the second differences of triples. A large-scale slope, as
from pole to equator, passes for anisotropy and stiffness in the first, and leaves the second alone.

The sums may have leading axes, for many slices at once; the parameters are then arrays.
"""

from typing import Any

import numpy as np
from scipy.special import digamma

from ...settings import Model
from ..grid.couplings import Parameters
from ..grid.grids import listed
from ..kernels.jit import helper, kernel, routine
from ..model.spectrum import form_of, lag_energies, unit_energies
from ..model.variogram import LAGS, MAX_BEND, MAX_LAG, ROWS

LEAST_PAIRS = 4
"""With fewer, only the variance can tell the temperature."""
_ENOUGH_PAIRS = 40
"""For one lag of a variogram. Textbooks ask for 30 to 50."""
_LEAST_SHARE = 0.8
"""The share of the shortest lag's energy that the model must keep."""
_ISOTROPY = 2.5
"""How many independent pairs the prior of equal couplings counts for."""
_LAG = np.r_[1 : MAX_LAG + 1, 1 : MAX_BEND + 1][:, None]
_BENDS = np.arange(ROWS)[:, None] >= MAX_LAG
_TABLE = (-2, -1)
_REGULAR = np.isin(_LAG, LAGS)
LOWER, UPPER = np.array([-5.0, -3.0, -8.0]), np.array([8.0, 3.0, 8.0])
"""Limits of log stiffness, log x coupling, and the diagonal coupling."""


def fixed_parameters(model: Model) -> Parameters:
    """The model at T = 1, with everything that it leaves to the fit switched off."""
    stiffness = 0.0 if model.stiffness is True else float(model.stiffness)
    return Parameters(1.0, stiffness, *(model.anisotropy if isinstance(model.anisotropy, tuple) else (1.0, 1.0, 0.0)))


def pooled_temperature(sums: np.ndarray, variance: Any, unit: Parameters, shape: tuple[int, ...]) -> Any:
    """Match the shortest lags that give enough pairs; without any contrast there, match the variance."""
    expected, squares, counts = lag_energies(unit, shape), sums[..., 0, :MAX_LAG, :], sums[..., 1, :MAX_LAG, :]
    by_lag = counts.sum(axis=-1, keepdims=True)
    pooled = np.cumsum(by_lag, axis=-2) - by_lag < _ENOUGH_PAIRS
    found, wanted = (pooled * squares).sum(axis=_TABLE), (pooled * counts * expected).sum(axis=_TABLE)
    told = (counts.sum(axis=_TABLE) >= LEAST_PAIRS) & (found > 0)
    farthest = expected[..., min(max(shape) // 2, MAX_LAG) - 1, :].mean(axis=-1)
    return np.where(told, found, variance) / np.where(told, wanted, farthest)


@routine
def _misfit(point: np.ndarray, fixed: np.ndarray, line: bool, data: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Write the weighted log ratios of data to model, about their mean. Return their sum of squares and that mean.

    `fixed` holds stiffness, x, y and diagonal, with NaN for those that `point` gives. `data` holds
    the log energies and their weights.
    """
    stiffness = fixed[0] if fixed[0] == fixed[0] else np.exp(point[0])
    x, y, diagonal = (
        (fixed[1], fixed[2], fixed[3]) if fixed[1] == fixed[1] else (np.exp(point[1]), np.exp(-point[1]), point[2])
    )
    if fixed[0] != fixed[0] and fixed[1] != fixed[1]:  # or a smooth field would buy stiffness with a false diagonal
        stiffness /= np.sqrt(1 + abs(diagonal) * (x + y))
    unit_energies(stiffness, x, y, diagonal, line, out)
    for lag in range(MAX_BEND):
        for k in range(4):
            out[MAX_LAG + lag, k] = 4 * out[lag, k] - out[2 * lag + 1, k]
    mean = squares = 0.0
    for lag in range(ROWS):
        for k in range(4):
            out[lag, k] = data[0, lag, k] - np.log(out[lag, k]) if data[1, lag, k] > 0 else 0.0
            mean += data[1, lag, k] * out[lag, k]
    for lag in range(ROWS):
        for k in range(4):
            out[lag, k] = np.sqrt(data[1, lag, k]) * (out[lag, k] - mean)
            squares += out[lag, k] * out[lag, k]
    return squares, mean


@helper
def _lopsidedness(point: np.ndarray) -> float:
    return point[1] ** 2 + np.log1p(point[2] ** 2)


@routine
def _descend(
    point: np.ndarray,
    fixed: np.ndarray,
    line: bool,
    data: np.ndarray,
    pull: float,
    work: np.ndarray,
    system: np.ndarray,
) -> tuple[float, float]:
    """Move `point` by damped Gauss-Newton steps within the limits; return its `_misfit`, with a `pull` to isotropy."""
    trial, damping = system[3], 1e-3
    cost, mean = _misfit(point, fixed, line, data, work[3])
    cost += pull * _lopsidedness(point)
    for _ in range(60):
        for a in range(3):
            for b in range(3):
                trial[b] = point[b] + 1e-5 * (a == b)
            _misfit(trial, fixed, line, data, work[a])
        # The normal equations, with the right-hand side in the last column.
        for a in range(3):
            for b in range(4):
                product = 0.0
                for lag in range(ROWS):
                    for k in range(4):
                        other = (work[b, lag, k] - work[3, lag, k]) * 1e5 if b < 3 else -work[3, lag, k]
                        product += (work[a, lag, k] - work[3, lag, k]) * 1e5 * other
                system[a, b] = product
            spring = pull * (a > 0) / (1 + (a == 2) * point[2] ** 2)
            system[a, a] += spring
            system[a, 3] -= spring * point[a]
            stuck = point[a] >= UPPER[a] if system[a, 3] > 0 else point[a] <= LOWER[a]
            system[a, a] += 1e12 if stuck else damping * (system[a, a] + 1e-6)
        for a in range(3):
            for b in range(3):
                share = system[b, a] / system[a, a] * (a != b)
                for k in range(4):
                    system[b, k] -= share * system[a, k]
        longest = 1.0
        for a in range(3):
            longest = max(longest, abs(system[a, 3] / system[a, a]) / 1.5)
        for a in range(3):
            trial[a] = min(max(point[a] + system[a, 3] / system[a, a] / longest, LOWER[a]), UPPER[a])
        gain = cost - _misfit(trial, fixed, line, data, work[0])[0] - pull * _lopsidedness(trial)
        if gain > 0:
            point[0], point[1], point[2] = trial[0], trial[1], trial[2]
            cost, mean = cost - gain, _misfit(point, fixed, line, data, work[3])[1]
        damping *= 0.2 if gain > 0 else 10
        if damping > 1e3 or 0 <= gain < 1e-4 * cost:
            break
    return cost, mean


@kernel
def _search(
    fixed: np.ndarray,
    line: bool,
    data: np.ndarray,
    pulls: np.ndarray,
    work: np.ndarray,
    system: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each slice, the best point and its log temperature.

    This is a kernel because SciPy's solvers would hold the GIL for longer than a small slice's fill takes.
    """
    point = system[4]
    for n in range(len(data)):
        directed, least = fixed[n, 3] != fixed[n, 3], np.inf
        for side in range(1 + directed):  # the misfit has a kink where the diagonal changes sides
            point[0], point[1], point[2] = 0.5, 0.0, (0.3 - 0.6 * side) * directed
            cost, mean = _descend(point, fixed[n], line, data[n], pulls[n], work, system)
            if not cost >= least:
                least, out[n, 0], out[n, 1], out[n, 2], out[n, 3] = cost, point[0], point[1], point[2], mean


def _as_lengths(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Narrow the differences between directions, for a field that is smoother than the model can be.

    The model's second differences grow at most as the square of the lag. Those that grow faster differ more
    between directions for the same ratio of lengths, and it is that ratio which the couplings should take.
    """
    near, far = MAX_LAG + 1, MAX_LAG + 7
    power = (logs[:, far] - logs[:, near]).mean(axis=-1) / np.log(4)
    smooth = (power > 2) & (counts[:, [near, far]].min(axis=_TABLE) >= 10 * _ENOUGH_PAIRS)
    centre = logs.mean(axis=-1, keepdims=True)
    return np.where(smooth[:, None, None], centre + (logs - centre) * (2 / np.maximum(power, 2))[:, None, None], logs)


def _usable(counts: np.ndarray) -> np.ndarray:
    """Which of the sums to match."""
    common = counts >= counts.max(axis=_TABLE, keepdims=True) / 200
    usable = common & (counts >= _ENOUGH_PAIRS) & _REGULAR
    scarce = usable[:, :MAX_LAG].sum(axis=_TABLE, keepdims=True) < 8  # a line, or sparse data: every lag must help
    return np.where(scarce, common & (counts > 0), usable)


def _weighted_logs(squares: np.ndarray, counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    halves = np.maximum(counts, 1) / 2
    energies = squares / (2 * halves)
    least = 1e-6 * (energies * usable).max(axis=_TABLE, keepdims=True)
    # The logarithm of a mean of few squares is too low, by a known amount.
    logs = np.log(np.maximum(energies, least)) + np.log(halves) - digamma(halves)
    # Short lags matter most to a fill. Lags with few pairs count for less, and second differences,
    # which a few sharp peaks can dominate, need many more.
    weights = usable * np.where(_BENDS, counts / (counts + 20_000), counts / (counts + 200) / _LAG**1.5)
    return np.stack([_as_lengths(logs, counts), weights / weights.sum(axis=_TABLE, keepdims=True)], axis=1)


def _pulls(squares: np.ndarray, counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The weight of the prior. The faster the energy grows with the lag, the fewer pairs are independent."""
    by_lag = (squares * usable)[:, :MAX_LAG].sum(axis=2) / np.maximum((counts * usable)[:, :MAX_LAG].sum(axis=2), 1)
    growth = by_lag.max(axis=1) / np.where(by_lag > 0, by_lag, np.inf).min(axis=1)
    return _ISOTROPY * np.minimum(growth, MAX_LAG**2) / counts.max(axis=_TABLE)


def _match(
    data: np.ndarray, pulls: np.ndarray, directed: np.ndarray, model: Model, shape: tuple[int, ...]
) -> np.ndarray:
    """For each slice: temperature, stiffness, x, y and diagonal."""
    unit = fixed_parameters(model)
    left_open = np.stack([np.full(len(data), model.stiffness is True), directed, directed, directed], axis=1)
    fixed, best = np.where(left_open, np.nan, form_of(unit, shape)), np.empty((len(data), 4))
    _search(fixed, min(shape) == 1, data, pulls, np.empty((4, ROWS, 4)), np.empty((5, 4)), best)
    stiffness, x, _, temperature = np.exp(best).T
    diagonal = best[:, 2]
    found = np.stack([stiffness / np.sqrt(1 + abs(diagonal) * (x + 1 / x)), x, 1 / x, diagonal], axis=1)
    return np.column_stack([temperature, np.where(left_open, found, form_of(unit, (2, 2)))])


def _noisiness(
    squares: np.ndarray, counts: np.ndarray, usable: np.ndarray, found: Parameters, shape: tuple[int, ...]
) -> np.ndarray:
    """The factor on T, at least 1, that gives the model the shortest second differences of the data.

    A smooth field with noise on it has more of them than a stiff model expects, and small gaps feel that most.
    """
    energies, own = lag_energies(found, shape), counts[:, MAX_LAG] * usable[:, MAX_LAG]
    expected = (own * (4 * energies[:, 0] - energies[:, 1])).sum(axis=1)
    ratio = np.divide((squares * usable)[:, MAX_LAG].sum(axis=1), expected, out=np.ones(len(own)), where=expected > 0)
    return np.maximum(ratio, 1) ** (own.sum(axis=1) / (own.sum(axis=1) + 10 * _ENOUGH_PAIRS))


def match_lags(sums: np.ndarray, variance: Any, model: Model, shape: tuple[int, ...]) -> Parameters:
    """Fit what the model leaves open and the pairs can support; switch the rest off."""
    lead, sums = sums.shape[:-3], listed(sums, 3, float)
    squares, counts = sums[:, 0], sums[:, 1] * (max(shape) // 2 >= _LAG * (1 + _BENDS))
    usable = _usable(counts)
    scales, pairs = usable[:, :MAX_LAG].any(axis=2).sum(axis=1), counts[:, :MAX_LAG].sum(axis=_TABLE)
    telling = (scales >= 2) & (pairs >= 2 * _ENOUGH_PAIRS) & (squares * usable).any(axis=_TABLE)
    directed = np.all(usable.any(axis=1), axis=1) & (sums[:, 1].max(axis=_TABLE) >= 4 * _ENOUGH_PAIRS)
    found = np.tile(fixed_parameters(model), (len(sums), 1))
    told = squares[telling], counts[telling], usable[telling]
    directed = directed[telling] & (model.anisotropy is True)
    found[telling, :5] = _match(_weighted_logs(*told), _pulls(*told), directed, model, shape)
    pooled = pooled_temperature(sums, variance, Parameters(*found.T)._replace(temperature=1.0), shape)
    # A field smoother than the model can be would pull T down until realizations were too flat.
    found[:, 0] = np.where(telling, np.maximum(found[:, 0], _LEAST_SHARE * pooled), pooled)
    found[telling, 0] *= _noisiness(*told, Parameters(*found[telling].T), shape)
    return Parameters(*found.T.reshape(-1, *lead))
