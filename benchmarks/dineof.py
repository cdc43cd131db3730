"""Plain DINEOF, our own, from its description by Beckers and Rixen (2003): a truncated SVD, iterated.

It has none of the later refinements, such as the filter on the temporal covariance.
"""

import numpy as np

_HIDDEN = 0.03
_PATIENCE = 3


def _iterate(matrix: np.ndarray, missing: np.ndarray, rank: int, tolerance: float) -> None:
    """Replace the missing entries by those of the best approximation of this rank, until they stay put."""
    for _ in range(300):
        modes = np.linalg.eigh(matrix @ matrix.T)[1][:, -rank:]
        new = (modes @ (modes.T @ matrix))[missing]
        change = np.sqrt(np.mean((new - matrix[missing]) ** 2))
        matrix[missing] = new
        if change < tolerance:
            return


def fill(stack: np.ndarray) -> np.ndarray:
    """Fill (slice, y, x), with the rank that best restores some hidden cells. Empty slices get the mean."""
    data = stack.reshape(len(stack), -1)
    ever = np.isfinite(data).any(axis=0)
    data, mean, tolerance = data[:, ever], np.nanmean(data), 1e-3 * np.nanstd(data)
    gaps = np.isnan(data)
    hidden = ~gaps & (np.random.default_rng(0).random(data.shape) < _HIDDEN)
    matrix, best, errors = np.where(gaps | hidden, 0, data - mean), None, []
    for rank in range(1, len(data)):
        _iterate(matrix, gaps | hidden, rank, tolerance)
        errors.append(np.std(matrix[hidden] + mean - data[hidden]))
        if errors[-1] == min(errors):
            best = matrix.copy()
        elif rank > np.argmin(errors) + _PATIENCE:
            break
    matrix = np.where(gaps, best, data - mean)
    _iterate(matrix, gaps, int(np.argmin(errors)) + 1, tolerance)
    out = np.full((len(stack), ever.size), mean)
    out[:, ever] = matrix + mean
    return out.reshape(stack.shape)
