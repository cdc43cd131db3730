"""The direct solver for a line: kriging by one pass forward and one back.

A covariance that is a sum of two exponentials has a Cholesky factor that two numbers for each date describe. The
forward pass is that factorisation, or a Kalman filter; the backward one is de Jong's smoother. The terms of the
mean go through both as further columns, which makes it universal kriging.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel, routine
from ..model.lines import Covariance, Lines, Terms

_SLOW, _FAST, _WEIGHT = range(3)
"""For each date: its covariance with the two parts of the state given the dates before, and 1 over the variance of
its innovation, which is 0 in a gap."""
_FAINTEST = 1e-13
"""The least variance of an innovation, over the sill: some hundreds of roundings."""


class Smoothed(NamedTuple):
    """At each date, the mean and the process together."""

    mean: np.ndarray
    """From the other dates, given the terms' coefficients."""
    variance: np.ndarray
    doubt: np.ndarray
    """The variance that the coefficients add."""
    coefficients: np.ndarray


@routine
def _factorise(
    decays: np.ndarray, slow: float, fast: float, white: np.ndarray, values: np.ndarray, gains: np.ndarray
) -> None:
    s00 = s01 = s11 = 0.0
    for i in range(len(values)):
        a, b = decays[0, i], decays[1, i]
        s00, s01, s11 = s00 * (a * a), s01 * (a * b), s11 * (b * b)
        g0, g1 = slow - s01 - s00, fast - s01 - s11
        weight = (values[i] == values[i]) / max(g0 + g1 + white[i], _FAINTEST * (slow + fast))
        gains[i, _SLOW], gains[i, _FAST], gains[i, _WEIGHT] = g0, g1, weight
        s00, s01, s11 = s00 + g0 * g0 * weight, s01 + g0 * g1 * weight, s11 + g1 * g1 * weight


@routine
def _innovate(decays: np.ndarray, gains: np.ndarray, column: np.ndarray) -> None:
    """Take from each entry what the observed ones before it predict."""
    x0 = x1 = 0.0
    for i in range(len(column)):
        x0, x1 = x0 * decays[0, i], x1 * decays[1, i]
        new = column[i] - x0 - x1
        column[i] = new
        x0, x1 = x0 + gains[i, _SLOW] * gains[i, _WEIGHT] * new, x1 + gains[i, _FAST] * gains[i, _WEIGHT] * new


@routine
def _look_back(decays: np.ndarray, gains: np.ndarray, white: np.ndarray, variance: np.ndarray, own: np.ndarray) -> None:
    """Each date's variance given all others. `own` gets the factor that undoes an observation's pull on itself."""
    n00 = n01 = n11 = 0.0
    for i in range(len(variance) - 1, -1, -1):
        g0, g1, weight = gains[i, _SLOW], gains[i, _FAST], gains[i, _WEIGHT]
        h0, h1 = n00 * g0 + n01 * g1, n01 * g0 + n11 * g1
        later = g0 * h0 + g1 * h1
        own[i] = 1 / (1 + later * weight)
        variance[i] = max((g0 + g1 - later * white[i] * weight - later * (weight == 0)) * own[i], 0.0)
        pivot, a, b = weight * (1 + later * weight), decays[0, i], decays[1, i]
        n00, n11 = (n00 + pivot - 2 * h0 * weight) * (a * a), (n11 + pivot - 2 * h1 * weight) * (b * b)
        n01 = (n01 + pivot - (h0 + h1) * weight) * (a * b)


@routine
def _smooth(decays: np.ndarray, gains: np.ndarray, own: np.ndarray, column: np.ndarray) -> None:
    """Turn innovations into each entry less what all the other observed ones predict."""
    r0 = r1 = 0.0
    for i in range(len(column) - 1, -1, -1):
        rest = column[i] - gains[i, _SLOW] * r0 - gains[i, _FAST] * r1
        column[i] = rest * own[i]
        r0, r1 = (r0 + rest * gains[i, _WEIGHT]) * decays[0, i], (r1 + rest * gains[i, _WEIGHT]) * decays[1, i]


@routine
def _regress(columns: np.ndarray, gains: np.ndarray, priors: np.ndarray, gram: np.ndarray) -> None:
    """By the sweep operator, `gram` gets minus the coefficients' covariance, and in its last row their mean."""
    size = len(columns)
    for j in range(size):
        for k in range(j + 1):
            total = 1 / priors[j - 1] if j == k and 0 < j < size - 1 else 0.0
            for i in range(len(gains)):
                total += columns[j, i] * columns[k, i] * gains[i, _WEIGHT]
            gram[j, k] = gram[k, j] = total
    for p in range(size - 1):
        inverse = 1 / gram[p, p]
        for j in range(size):
            for k in range(size):
                if j != p and k != p:
                    gram[j, k] -= gram[j, p] * gram[p, k] * inverse
        for j in range(size):
            gram[j, p] = gram[p, j] = gram[j, p] * inverse
        gram[p, p] = -inverse


@routine
def _add_terms(columns: np.ndarray, gram: np.ndarray, mean: np.ndarray, doubt: np.ndarray) -> None:
    last = len(columns) - 1
    for i in range(len(mean)):
        mean[i] -= columns[last, i]
        doubt[i] = 0.0
    for j in range(last):
        for i in range(len(mean)):
            mean[i] += columns[j, i] * gram[last, j]
        for k in range(j + 1):
            factor = gram[j, k] * (1 + (j != k))
            for i in range(len(mean)):
                doubt[i] -= factor * columns[j, i] * columns[k, i]


@kernel
def _krige(
    decays: np.ndarray,
    amplitudes: np.ndarray,
    white: np.ndarray,
    values: np.ndarray,
    terms: tuple[np.ndarray, np.ndarray, np.ndarray],
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    (shared, guides, priors), (gains, columns, grams) = terms, work
    for n in range(len(values)):
        mean, variance, doubt = out[0, n], out[1, n], out[2, n]
        for i in range(len(mean)):
            mean[i] = columns[-1, i] = values[n, i] if values[n, i] == values[n, i] else 0.0
            for j in range(shared.shape[1]):
                columns[j, i] = shared[i, j]
            for j in range(guides.shape[1]):
                columns[shared.shape[1] + j, i] = guides[n, j, i]
        _factorise(decays[n], amplitudes[0, n], amplitudes[1, n], white[n], values[n], gains)
        for j in range(len(columns)):
            _innovate(decays[n], gains, columns[j])
        _regress(columns, gains, priors[n], grams[n])
        _look_back(decays[n], gains, white[n], variance, doubt)
        for j in range(len(columns)):
            _smooth(decays[n], gains, doubt, columns[j])
        _add_terms(columns, grams[n], mean, doubt)


@kernel
def _simulate(decays: np.ndarray, amplitudes: np.ndarray, none: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        _factorise(decays[n], amplitudes[0, n], amplitudes[1, n], none, none, gains)
        x0 = x1 = 0.0
        for i in range(out.shape[1]):
            step = out[n, i] * np.sqrt(gains[i, _WEIGHT])
            x0, x1 = x0 * decays[n, 0, i] + gains[i, _SLOW] * step, x1 * decays[n, 1, i] + gains[i, _FAST] * step
            out[n, i] = x0 + x1


class LineSolver:
    """For some lines: the process, the variance of the `white` part at each date, and the terms with their priors."""

    def __init__(self, lines: Lines, covariance: Covariance, white: np.ndarray, terms: Terms, priors: np.ndarray):
        steps = np.diff(lines.dates, prepend=lines.dates[0])
        self._decays = np.exp(-steps / np.stack([covariance.range, covariance.smoothness], axis=1)[:, :, None])
        if lines.pieces is not None:
            self._decays[:, :, 1:] *= np.diff(lines.pieces)[:, None] == 0
        self._amplitudes, self.white = np.array(covariance.amplitudes), np.array(white, order="C")
        self._terms = terms.shared, np.ascontiguousarray(np.nan_to_num(lines.guides)), np.ascontiguousarray(priors)

    def krige(self, values: np.ndarray) -> Smoothed:
        (count, length), size = values.shape, self._terms[2].shape[1] + 2
        work = np.empty((length, 3)), np.empty((size, length)), np.empty((count, size, size))
        out = np.empty((3, count, length))
        _krige(self._decays, self._amplitudes, self.white, np.ascontiguousarray(values), self._terms, work, out)
        return Smoothed(out[0], out[1], out[2], work[2][:, -1, :-1])

    def terms_at(self, coefficients: np.ndarray) -> np.ndarray:
        """The sum of the terms after the level, with these coefficients."""
        shared, guides, _ = self._terms
        total = np.zeros(self.white.shape)
        for k, column in enumerate([*shared.T[1:], *guides.transpose(1, 0, 2)]):
            total += coefficients[:, k, None] * column
        return total

    def simulate(self, normals: np.ndarray, for_terms: np.ndarray) -> np.ndarray:
        """An unconditional draw of the process and the terms, from standard normal numbers."""
        out, length = np.array(normals, order="C"), normals.shape[1]
        _simulate(self._decays, self._amplitudes, np.zeros(length), np.empty((length, 3)), out)
        priors = self._terms[2]
        return out + self.terms_at(for_terms[:, : priors.shape[1]] * np.sqrt(priors))
