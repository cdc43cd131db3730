"""The restricted likelihood of a line under many covariances at once, with one in each lane of a vector.

It is the forward pass of `solve.recursion` over the observed dates alone, so it scores each observation by how well
those before it predict it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel, routine
from ...kernels.vectors import loader, store

LANES = 16
"""The covariances that are tried at once: with more, the state no longer fits in the registers."""
PER_OCTAVE = 128
"""Steps and lengths are rounded to so many values in each doubling, 0.3% at most, so that a table holds the decays."""
OCTAVES = 30
"""They lie within so many doublings of a line's usual step."""
_RUN = 16
"""So many variances are multiplied before a logarithm is taken. Their product stays within a float's range."""
_SLOTS = 61
"""The decays of so many different steps are kept at hand; a prime."""
_load = loader(LANES)


class Observed(NamedTuple):
    """The observations of some lines, one line after the other."""

    starts: np.ndarray
    places: np.ndarray
    """Among the dates."""
    steps: np.ndarray
    """From the observation before, as `rounded` gives them."""
    errors: np.ndarray
    columns: np.ndarray
    """By observation: the covariates, then the value."""


def rounded(logarithms: np.ndarray) -> np.ndarray:
    """Lengths as whole numbers, from their logarithms to base 2 in usual steps."""
    return np.rint(np.clip(logarithms, -OCTAVES, OCTAVES) * PER_OCTAVE).astype(np.int64)


@cache
def _decays() -> np.ndarray:
    """exp(−step/length), by the difference of the two rounded numbers. Tiny ones would be slow to multiply."""
    ratios = np.exp2(np.arange(-2 * OCTAVES * PER_OCTAVE, 2 * OCTAVES * PER_OCTAVE + 1) / PER_OCTAVE)
    return np.where(ratios < 40, np.exp(-np.minimum(ratios, 40)), 0.0)


@routine
def _eliminate(gram: np.ndarray, precisions: np.ndarray, pivots: np.ndarray, squares: np.ndarray) -> None:
    """Integrate the terms out of the lower triangle of `gram`, which leaves the sum of squares."""
    size = len(gram)
    for p in range(size - 1):
        pivot = _load(gram[p, p], 0) + (precisions[p - 1] if p else 0.0)
        store(pivots[p], 0, pivot)
        for j in range(p + 1, size):
            factor = _load(gram[j, p], 0) / pivot
            for k in range(p + 1, j + 1):
                store(gram[j, k], 0, _load(gram[j, k], 0) - factor * _load(gram[k, p], 0))
    store(squares, 0, _load(gram[-1, -1], 0))


@kernel
def _filter(
    observed: Observed,
    terms: tuple[np.ndarray, np.ndarray],
    lengths: np.ndarray,
    variances: np.ndarray,
    table: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    factors: np.ndarray,
    squares: np.ndarray,
) -> None:
    (shared, precisions), (held, decays, states, gram) = terms, work
    size, split = len(gram), shared.shape[1]
    for n in range(len(lengths)):
        slow, fast = _load(variances[n, 0], 0), _load(variances[n, 1], 0)
        nugget, scale = _load(variances[n, 2], 0), _load(variances[n, 3], 0)
        s00 = s01 = s11 = zero = slow * 0.0
        product = zero + 1.0
        for k in range(_SLOTS):
            held[k] = -1
        for k in range(0, gram.size, LANES):
            store(gram, k, zero)
        for k in range(0, states.size, LANES):
            store(states, k, zero)
        for count, i in enumerate(range(observed.starts[n], observed.starts[n + 1])):
            step = observed.steps[i] + len(table) // 2
            slot = np.uint64(step) % np.uint64(_SLOTS)
            if held[slot] != step:
                held[slot] = step
                for k in range(2 * LANES):
                    decays[slot, k] = table[np.uint64(step - lengths[n, k])]
            a, b = _load(decays[slot], 0), _load(decays[slot], LANES)
            s00, s01, s11 = s00 * (a * a), s01 * (a * b), s11 * (b * b)
            g0, g1 = slow - s01 - s00, fast - s01 - s11
            variance = g0 + (g1 + (nugget + scale * observed.errors[i]))
            weight = 1.0 / variance
            k0, k1 = g0 * weight, g1 * weight
            s00, s01, s11 = s00 + g0 * k0, s01 + g0 * k1, s11 + g1 * k1
            product = variance if count % _RUN == 0 else product * variance
            store(factors[n], (size + count // _RUN) * LANES, product)
            for j in range(size):
                at = 3 * LANES * j
                x0, x1 = _load(states, at) * a, _load(states, at + LANES) * b
                new = (shared[observed.places[i], j] if j < split else observed.columns[i, j - split]) - x0 - x1
                store(states, at, x0 + k0 * new)
                store(states, at + LANES, x1 + k1 * new)
                store(states, at + 2 * LANES, new)
                new = new * weight
                for k in range(j + 1):
                    at = (j * size + k) * LANES
                    store(gram, at, _load(gram, at) + new * _load(states, (3 * k + 2) * LANES))
        _eliminate(gram, precisions[n], factors[n], squares[n])


def _lined_up(*shape: int) -> np.ndarray:
    """An array that starts on a cache line."""
    raw = np.empty(np.prod(shape) + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: raw.size - 8].reshape(shape)


def evaluate(
    observed: Observed, shared: np.ndarray, precisions: np.ndarray, lengths: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By line and lane, the logarithm of the determinant and the sum of squares.

    `lengths` holds the rounded range and smoothness, and `variances` the two amplitudes, the nugget and the factor
    on the errors; each by line, kind and lane. `precisions` are the priors' of the terms after the level.
    """
    count, size = len(lengths), precisions.shape[1] + 2
    work = (
        np.empty(_SLOTS, np.int64),
        _lined_up(_SLOTS, 2 * LANES),
        _lined_up(size, 3, LANES),
        _lined_up(size, size, LANES),
    )
    runs = np.diff(observed.starts).max() // _RUN + 1
    factors, squares = np.ones((count, size + runs, LANES)), np.empty((count, LANES))
    terms = shared, np.ascontiguousarray(precisions)
    _filter(observed, terms, lengths.reshape(count, -1), variances, _decays(), work, factors, squares)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(factors, out=factors).sum(axis=1) - np.log(precisions).sum(axis=1)[:, None], squares
