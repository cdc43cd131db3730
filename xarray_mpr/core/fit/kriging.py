"""Fits the model by how well it predicts hidden cells from those around them.

Such cells lie at any lag, so their energies come from the model's continuous limit: with r the lag in
units of √κ, they are ln(r/2) + γ + K₀(r), over 2π. A constant brings them to the lattice's at lag 2.
"""

import numpy as np
from scipy.special import k0

from ...settings import Model
from ..grid.couplings import Parameters
from ..kernels.jit import helper, kernel, routine
from ..model.spectrum import unit_energies
from ..model.variogram import MAX_LAG
from .matching import LOWER, UPPER, fixed_parameters

_LEAST_HOLDOUTS = 40
"""They give a variance to about a fifth."""
_SEARCHED = 512
"""So many holdouts find the stiffness and the couplings; all of them find the temperature."""
_USUAL, _SPREAD = np.array([0.5, 0.0, 0.0]), np.array([4.0, 0.5, 0.5])
"""The normal prior of log stiffness, log x coupling, and arsinh of the diagonal coupling."""
_CAUTION, _STIFF = 0.11, 3.0
"""A stiffness well over _STIFF claims that the field is smooth at lags that sparse data never show. So it
must take this share off the holdouts' variance."""
_BATCH = 64
"""Holdouts that are solved side by side, as the lanes of vectors."""

# The curve is tabulated by the leading bits of r² as a float32, which saves a logarithm for each pair.
_SHIFT, _FIRST, _LAST = 16, 107 << 7, 187 << 7
_SQUARES = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _SHIFT).view(np.float32).astype(float)
_CURVE = (np.log(_SQUARES / 4) / 2 + np.euler_gamma + k0(np.sqrt(_SQUARES))) / (2 * np.pi)


@helper
def curve(square: float) -> float:
    bits = int(np.float32(square).view(np.int32))
    k = np.uint64(min(max(bits >> _SHIFT, _FIRST), _LAST - 1) - _FIRST)
    return _CURVE[k] + (bits & (2**_SHIFT - 1)) * 2.0**-_SHIFT * (_CURVE[k + np.uint64(1)] - _CURVE[k])


@routine
def _covariances(
    cells: np.ndarray, form: tuple[float, float, float], factor: float, nugget: float, matrix: np.ndarray
) -> None:
    """The lower triangle of the covariances of each holdout's contrasts. An empty place gets a huge variance."""
    for a in range(cells.shape[1]):
        for b in range(a, -1, -1):
            out, mine, theirs, own = matrix[a, b], matrix[a, a], matrix[b, b], np.float32(a != b)
            for n in range(_BATCH):
                down, right = cells[0, a, n] - own * cells[0, b, n], cells[1, a, n] - own * cells[1, b, n]
                out[n] = form[0] * right * right + form[1] * right * down + form[2] * down * down
            for n in range(_BATCH):
                out[n] = factor * curve(out[n]) + nugget
            for n in range(_BATCH):
                if a == b:
                    out[n] = 2 * out[n] if cells[2, a, n] == cells[2, a, n] else 1e30
                else:
                    out[n] = (mine[n] + theirs[n]) / 2 - out[n] if max(mine[n], theirs[n]) < 1e30 else 0.0


@routine
def _eliminate(matrix: np.ndarray, size: int) -> None:
    """Cholesky's factorisation of the first `size` columns; the rows below those become solutions."""
    for b in range(size):
        for a in range(b, len(matrix)):
            out = matrix[a, b]
            for k in range(b):
                left, right = matrix[a, k], matrix[b, k]
                for n in range(_BATCH):
                    out[n] -= left[n] * right[n]
            pivot = matrix[b, b]
            for n in range(_BATCH):
                out[n] = 1 / np.sqrt(max(out[n], 1e-9)) if a == b else out[n] * pivot[n]


@kernel
def _predict(batches: np.ndarray, model: np.ndarray, energies: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    stiffness, x, y, diagonal = model[0], model[1], model[2], model[3]
    xx, yy, size = x + abs(diagonal), y + abs(diagonal), batches.shape[2]
    root = np.sqrt(xx * yy - diagonal**2)
    unit = root**2 * stiffness + root / 32  # the lattice itself cuts off short waves, as a slight stiffness would
    form = yy / unit, -2 * diagonal / unit, xx / unit
    unit_energies(stiffness, x, y, diagonal, False, energies)
    nugget = 0.0
    for k, square in enumerate((form[0], form[2], form[0] + form[1] + form[2], form[0] - form[1] + form[2])):
        nugget += (energies[1, k] - curve(4 * square) / root) / 4
    for batch in range(len(batches)):
        cells = batches[batch]
        _covariances(cells, form, 1 / root, max(nugget, 0.0), matrix)
        for a in range(size):
            for n in range(_BATCH):
                matrix[size, a, n] = 1
                matrix[size + 1, a, n] = cells[2, a, n] if cells[2, a, n] == cells[2, a, n] else 0
        _eliminate(matrix, size)
        for n in range(_BATCH):
            precision = pull = 0.0
            for a in range(size):
                precision += matrix[size, a, n] ** 2
                pull += matrix[size, a, n] * matrix[size + 1, a, n]
            out[0, batch * _BATCH + n], out[1, batch * _BATCH + n] = pull / precision, 1 / precision


class Kriging:
    """Predicts the hidden cell of each holdout. The holdouts lie side by side in batches, so that loops vectorise."""

    def __init__(self, holdouts: np.ndarray) -> None:
        self._count, size = holdouts.shape[:2]
        whole = np.resize(holdouts, (-(-self._count // _BATCH), _BATCH, size, 3))
        self._batches = whole.transpose(0, 3, 2, 1).copy()
        self._work = np.empty((MAX_LAG, 4)), np.empty((size + 2, size, _BATCH))

    def errors(self, model: Parameters) -> np.ndarray:
        """Each holdout's error, and the variance that the model gives it at T = 1."""
        out = np.empty((2, len(self._batches) * _BATCH))
        _predict(self._batches, np.array([model.stiffness, model.x, model.y, model.diagonal], float), *self._work, out)
        return out[:, : self._count]


def can_tell(holdouts: np.ndarray) -> bool:
    """Whether there are enough holdouts for a fit, and not all of them level."""
    return len(holdouts) >= _LEAST_HOLDOUTS and bool((abs(holdouts[:_SEARCHED, :, 2]) > 0).any())


def validated_temperature(holdouts: np.ndarray, model: Parameters) -> float:
    """The temperature at which the model's error bars match its errors."""
    errors, variances = Kriging(holdouts).errors(model)
    return float(np.mean(errors**2 / variances))


def match_holdouts(holdouts: np.ndarray, observed: float, model: Model) -> Parameters:
    """The most probable values of what the model leaves open, given the holdouts among so many `observed` cells."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    fixed, few = fixed_parameters(model), Kriging(holdouts[:_SEARCHED])
    free = np.array([model.stiffness is True] + 2 * [model.anisotropy is True])
    evidence = min(len(holdouts), _SEARCHED, observed) / 2  # holdouts overlap

    def parameters(steps: np.ndarray) -> Parameters:
        point = _USUAL.copy()
        point[free] += _SPREAD[free] * steps
        stiffness, x, diagonal = np.clip([point[0], point[1], np.sinh(point[2])], LOWER, UPPER)
        size = np.sqrt(1 + 2 * abs(diagonal) * np.cosh(x))  # the couplings must not stand in for stiffness
        found = fixed._replace(stiffness=np.exp(stiffness) / size) if free[0] else fixed
        return found._replace(x=np.exp(x), y=np.exp(-x), diagonal=diagonal) if free[1] else found

    def cost(steps: np.ndarray) -> float:
        tried = parameters(steps)
        errors, variances = few.errors(tried)
        prior = steps @ steps / evidence + _CAUTION * tried.stiffness / (tried.stiffness + _STIFF)
        return np.log(variances).mean() + np.log(np.mean(errors**2 / variances)) + prior

    best = np.zeros(free.sum())
    if best.size:
        simplex = np.vstack([best, np.eye(best.size)])
        options = {"initial_simplex": simplex, "xatol": 0.15, "fatol": 0.003, "maxfev": 80}
        best = minimize(cost, best, method="Nelder-Mead", options=options).x
    return parameters(best)._replace(temperature=validated_temperature(holdouts, parameters(best)))
