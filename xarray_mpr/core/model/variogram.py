"""Sample energies: sums over the pairs of observed cells at given lags."""

import math

import numpy as np

from ..grid.grids import listed
from ..kernels.jit import kernel, routine
from ..kernels.vectors import SPAN, load, splat, total, where

MAX_LAG = 16
"""Short lags matter most to a fill, and a tile reads this far beyond its core."""
MAX_BEND = MAX_LAG // 2
ROWS = MAX_LAG + MAX_BEND
LAGS = (1, 2, 4, 8, 16)
"""Those that are matched. Lags between them would add little, as their errors are much the same."""
_ALL_LAGS = np.array([*LAGS, *(lag for lag in range(1, MAX_LAG) if lag not in LAGS)])
_VERSINE = tuple((-1) ** k / math.factorial(2 * k + 2) for k in range(13, -1, -1))
"""Taylor's series of (1 − cos x) / x², from its last term: exact in float64 up to π."""
DIRECTIONS = {0: (0, 1), 90: (1, 0), 45: (1, 1), 135: (1, -1)}
"""The step in rows and columns, by its angle from x toward y."""


@routine
def _sum_squares(
    padded: np.ndarray, runs: np.ndarray, rows: int, cols: int, lags: np.ndarray, own: np.ndarray, out: np.ndarray
) -> None:
    stride = padded.shape[1]
    for i in range(rows):
        start = i * stride + MAX_LAG
        for j in range(own.size):
            own[j] = padded[i, MAX_LAG + j] if j < cols else np.nan
        for lag in lags:
            for direction in range(4):
                jump = start + lag * (1, stride, stride + 1, stride - 1)[direction]
                squares = pairs = splat(0.0)
                for j in range(0, cols, SPAN):
                    contrast = load(own, j) - load(padded, jump + j)
                    seen = contrast == contrast
                    if runs.size:
                        seen = seen & (load(runs, (direction * rows + i) * runs.shape[2] + j) >= lag)
                    squares += where(seen, contrast * contrast, 0.0)
                    pairs += where(seen, 1.0, 0.0)
                out[0, lag - 1, direction] += 0.5 * total(squares)
                out[1, lag - 1, direction] += total(pairs)
                squares = pairs = splat(0.0)
                for j in range(0, cols if lag <= MAX_BEND else 0, SPAN):
                    middle = load(padded, jump + j)
                    bend = (load(own, j) - middle) + (load(padded, 2 * jump - start + j) - middle)
                    seen = bend == bend
                    if runs.size:
                        seen = seen & (load(runs, (direction * rows + i) * runs.shape[2] + j) >= 2 * lag)
                    squares += where(seen, bend * bend, 0.0)
                    pairs += where(seen, 1.0, 0.0)
                if lag <= MAX_BEND:
                    out[0, MAX_LAG + lag - 1, direction] += 0.5 * total(squares)
                    out[1, MAX_LAG + lag - 1, direction] += total(pairs)


@kernel
def _sum_each(
    padded: np.ndarray, runs: np.ndarray, cols: int, lags: np.ndarray, own: np.ndarray, out: np.ndarray
) -> None:
    """The lags between the powers of two are measured only where the mask hides many of those."""
    for n in range(len(padded)):
        for some in (lags[: len(LAGS)], lags[len(LAGS) :]):
            rich = 0
            for k in range(4 * MAX_LAG):
                rich += out[n, 1, k >> 2, k & 3] >= 100
            if rich < 8:
                _sum_squares(padded[n], runs, padded.shape[1] - MAX_LAG, cols, some, own, out[n])


def _padded(field: np.ndarray, core: tuple[slice, slice], blank: float) -> np.ndarray:
    """The core of a field, and the cells that its pairs reach."""
    top, left = core[0].start, core[1].start
    *lead, rows, cols = field[..., *core].shape
    padded = np.empty((*lead, rows + MAX_LAG, cols + 2 * MAX_LAG + SPAN), field.dtype)
    near = field[..., top : top + rows + MAX_LAG, max(left - MAX_LAG, 0) : left + cols + MAX_LAG]
    height, start = near.shape[-2], max(MAX_LAG - left, 0)
    stop = start + near.shape[-1]
    padded[..., :height, start:stop] = near
    padded[..., height:, :] = padded[..., :height, :start] = padded[..., :height, stop:] = blank
    return padded


def _runs(inside: np.ndarray) -> np.ndarray:
    """For each direction, how many steps one can take from each cell of the core without leaving the domain."""
    rows, cols = inside.shape[0] - MAX_LAG, inside.shape[1] - 2 * MAX_LAG
    runs = np.zeros((len(DIRECTIONS), rows, cols), np.uint8)
    for run, (down, right) in zip(runs, DIRECTIONS.values(), strict=True):
        free = np.ones((rows, cols), bool)
        for lag in range(1, MAX_LAG + 1):
            for i, j in {(lag * down, lag * right), ((lag - 1) * down, lag * right), (lag * down, (lag - 1) * right)}:
                free &= inside[i : i + rows, MAX_LAG + j : MAX_LAG + j + cols]
            run += free
    return runs.astype(np.float32)


def lag_sums(angles: np.ndarray, domain: np.ndarray | None, core: tuple[slice, slice]) -> np.ndarray:
    """Sum Δθ²/2 and count the pairs that start in `core`, by lag (from 1) and direction.

    After the MAX_LAG rows of pairs come MAX_BEND rows for the second differences of triples.
    A pair counts only if the line between its cells stays in the domain.
    Without a domain, `angles` may have leading axes.
    """
    *lead, _, cols = angles[..., *core].shape
    padded, out = listed(_padded(angles, core, np.nan), 2), np.zeros((*lead, 2, ROWS, 4))
    runs = np.empty((0, 0, 0), np.float32) if domain is None or domain.all() else _runs(_padded(domain, core, False))
    _sum_each(padded, runs, cols, _ALL_LAGS, np.empty(cols + SPAN, np.float32), listed(out, 3, float))
    return out


@kernel
def _sum_bonds(angles: np.ndarray, rows: int, cosine: bool, sums: np.ndarray) -> None:
    """Add up the energies by column."""
    for i in range(rows):
        for down in range(2 if i + 1 < len(angles) else 1):
            own, other = angles[i], angles[i + down, 1 - down :]
            for j in range(min(sums.size, other.size)):
                square, series = (own[j] - other[j]) ** 2, 0.0
                for term in _VERSINE:
                    series = term + square * series
                sums[j] += square * (series if cosine else 0.5) if square == square else 0.0


def bond_sum(angles: np.ndarray, core: tuple[slice, slice], cosine: bool) -> float:
    """Sum 1 − cos Δθ over the adjacent pairs that start in `core`, in float64 and with no cancellation."""
    rest = np.ascontiguousarray(angles[core[0].start :, core[1].start :], float)
    rows, cols = angles[core].shape
    _sum_bonds(rest, rows, cosine, sums := np.zeros(cols))
    return float(sums.sum())
