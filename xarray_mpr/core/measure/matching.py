"""Energy matching at several lags: finds stiffness, couplings and temperature together.

It matches the contrasts of pairs and the second differences of triples. A large-scale slope, as
from pole to equator, passes for anisotropy and stiffness in the first, and leaves the second alone.
"""

import numpy as np
from scipy.special import digamma

from ...settings import Model
from ..kernels.jit import kernel, routine
from ..lattice.couplings import Parameters
from .pairs import LAGS, MAX_BEND, MAX_LAG, ROWS
from .spectrum import lag_energies, unit_energies

_ENOUGH_PAIRS = 40
_LEAST_SHARE = 0.8
"""The share of the shortest lag's energy that the model must keep."""
_LAG = np.r_[1 : MAX_LAG + 1, 1 : MAX_BEND + 1][:, None]
_BENDS = np.arange(ROWS)[:, None] >= MAX_LAG
_REGULAR = np.isin(_LAG, LAGS)
LOWER, UPPER = np.array([-5.0, -3.0, -8.0]), np.array([8.0, 3.0, 8.0])
"""Limits of log stiffness, log x coupling, and the diagonal coupling."""


def fixed_parameters(model: Model) -> Parameters:
    """The model at T = 1, with everything that it leaves to the fit switched off."""
    stiffness = 0.0 if model.stiffness is True else float(model.stiffness)
    return Parameters(1.0, stiffness, *(model.anisotropy if isinstance(model.anisotropy, tuple) else (1.0, 1.0, 0.0)))


def _shape_of(model: Parameters) -> np.ndarray:
    return np.array([model.stiffness, model.x, model.y, model.diagonal])


def pooled_temperature(sums: np.ndarray, variance: float, unit: Parameters, shape: tuple[int, ...]) -> float:
    """Match the shortest lags that give enough pairs; without any contrast there, match the variance."""
    expected, sums = lag_energies(unit, shape), sums[:, :MAX_LAG]
    counts = np.cumsum(sums[1].sum(axis=1))
    lags = np.searchsorted(counts, min(_ENOUGH_PAIRS, counts[-1])) + 1
    if counts[-1] >= 4 and sums[0, :lags].any():
        return sums[0, :lags].sum() / (sums[1] * expected)[:lags].sum()
    return variance / expected[min(max(shape) // 2, len(expected)) - 1].mean()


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


@kernel
def _descend(
    point: np.ndarray, fixed: np.ndarray, line: bool, data: np.ndarray, work: np.ndarray, system: np.ndarray
) -> tuple[float, float]:
    """Move `point` by damped Gauss-Newton steps within the limits; return its `_misfit`.

    This is a kernel because SciPy's solvers would hold the GIL for longer than a small slice's fill takes.
    """
    trial, damping = system[3], 1e-3
    cost, mean = _misfit(point, fixed, line, data, work[3])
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
        gain = cost - _misfit(trial, fixed, line, data, work[0])[0]
        if gain > 0:
            point[0], point[1], point[2] = trial[0], trial[1], trial[2]
            cost, mean = _misfit(point, fixed, line, data, work[3])
        damping *= 0.2 if gain > 0 else 10
        if damping > 1e3 or 0 <= gain < 1e-4 * cost:
            break
    return cost, mean


def _as_lengths(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Narrow the differences between directions, for a field that is smoother than the model can be.

    The model's second differences grow at most as the square of the lag. Those that grow faster differ more
    between directions for the same ratio of lengths, and it is that ratio which the couplings should take.
    """
    near, far = MAX_LAG + 1, MAX_LAG + 7
    power = (logs[far] - logs[near]).mean() / np.log(4)
    if power <= 2 or counts[[near, far]].min() < 10 * _ENOUGH_PAIRS:
        return logs
    centre = logs.mean(axis=1, keepdims=True)
    return centre + (logs - centre) * (2 / power)


def match_lags(sums: np.ndarray, variance: float, model: Model, shape: tuple[int, ...]) -> Parameters:
    """Fit what the model leaves open and the pairs can support; switch the rest off."""
    unit = fixed_parameters(model)
    counts = sums[1] * (max(shape) // 2 >= _LAG * (1 + _BENDS))
    usable = (counts >= max(_ENOUGH_PAIRS, counts.max() / 200)) & _REGULAR
    if usable[:MAX_LAG].sum() < 8:  # a line, or sparse data: every lag must help
        usable = (counts > 0) & (counts >= counts.max() / 200)
    scales = np.count_nonzero(usable[:MAX_LAG].any(axis=1))
    if scales < 2 or counts[:MAX_LAG].sum() < 2 * _ENOUGH_PAIRS or not sums[0][usable].any():
        return unit._replace(temperature=pooled_temperature(sums, variance, unit, shape))

    halves = np.maximum(counts, 1) / 2
    energies = sums[0] / (2 * halves)
    # The logarithm of a mean of few squares is too low, by a known amount.
    logs = np.log(np.maximum(energies, 1e-6 * energies[usable].max())) + np.log(halves) - digamma(halves)
    # Short lags matter most to a fill. Lags with few pairs count for less, and second differences,
    # which a few sharp peaks can dominate, need many more.
    weights = usable * np.where(_BENDS, counts / (counts + 20_000), counts / (counts + 200) / _LAG**1.5)
    logs = _as_lengths(logs, counts)
    data = np.array([logs, weights / weights.sum()])
    directed = model.anisotropy is True and usable.any(axis=0).all() and sums[1].max() >= 4 * _ENOUGH_PAIRS
    fixed = _shape_of(unit.transposed() if shape[1] == 1 else unit)
    fixed[[model.stiffness is True, directed, directed, directed]] = np.nan

    def search(lean: float) -> tuple[float, Parameters]:
        point = np.array([0.5, 0.0, lean])
        cost, mean = _descend(point, fixed, min(shape) == 1, data, np.empty((4, ROWS, 4)), np.empty((4, 4)))
        x, y, diagonal = np.exp(point[1]), np.exp(-point[1]), point[2]
        found = np.exp(point[0]) / np.sqrt(1 + abs(diagonal) * (x + y)), x, y, diagonal
        return cost, Parameters(np.exp(mean), *np.where(np.isnan(fixed), found, _shape_of(unit)))

    # The misfit has a kink where the diagonal changes sides, so search from both.
    best = min(search(0.3), search(-0.3))[1] if directed else search(0.0)[1]
    # A field smoother than the model can be would pull T down until realizations were too flat.
    shortest = pooled_temperature(sums, variance, best._replace(temperature=1.0), shape)
    return best._replace(temperature=max(best.temperature, _LEAST_SHARE * shortest))
