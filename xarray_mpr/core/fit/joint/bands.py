"""Splits slices into bands of scales, and measures the energy that each pair of slices shares in each band."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ...grid.couplings import BEND, DOWN, RIGHT, SLANT
from ...kernels.jit import kernel
from ...kernels.vectors import SPAN, aligned, load, splat, store, total
from ...solve.multigrid import laplacian
from ...solve.operator import Operator

_TIMES = (0.25, 1.5, 8.0, 40.0)
"""The bands lie between fields that have diffused for so long."""
BANDS = len(_TIMES) + 1
_STRIP = 256
"""Cells that stay in the cache for all slices."""


@lru_cache(32)
def _series(largest: float) -> np.ndarray:
    """For each of `_TIMES`, a short Chebyshev series near exp(−time·symbol) that is 1 at 0."""
    degrees = [int(np.sqrt(5 * time * largest)) + 2 for time in _TIMES]
    series = np.zeros((len(_TIMES), degrees[-1] + 1))
    for row, time, degree in zip(series, _TIMES, degrees, strict=True):
        nodes = chebyshev.chebpts1(degree + 1)
        row[: degree + 1] = chebyshev.chebfit(nodes, np.exp(time * largest * (nodes - 1) / 2), degree)
    return series / series.sum(axis=1, keepdims=True)


@kernel
def _split(
    planes: np.ndarray, stride: int, slant: int, step: float, series: np.ndarray, pair: np.ndarray, out: np.ndarray
) -> None:
    """Split `pair[0]` into bands, by the recurrence of the Chebyshev polynomials in 1 − step·L/area."""
    first, last = 2 * stride, pair.shape[1] - 4 * stride
    for at in range(first, last, SPAN):
        store(out[0], at, load(pair, at))
        for band in range(1, BANDS):
            store(out[band], at, series[band - 1, 0] * load(pair, at))
    for degree in range(1, series.shape[1]):
        now, other, lowest = pair[1 - degree % 2], pair[degree % 2], 1
        twice, back = np.float32(1 + (degree > 1)), np.float32(degree > 1)
        while series[lowest - 1, degree] == 0:
            lowest += 1
        for at in range(first, last, SPAN):
            moved = load(now, at) - step * load(planes[BEND], at) * laplacian(planes, now, at, stride, slant)
            moved = twice * moved - back * load(other, at)
            store(other, at, moved)
            for band in range(lowest, BANDS):
                store(out[band], at, load(out[band], at) + series[band - 1, degree] * moved)
    for band in range(BANDS - 1):
        for at in range(first, last, SPAN):
            store(out[band], at, load(out[band], at) - load(out[band + 1], at))


@kernel
def _products(bands: np.ndarray, weights: np.ndarray, strip: int, folds: np.ndarray, out: np.ndarray) -> None:
    count, size = len(bands), weights.size
    for band in range(BANDS):
        for first in range(0, size, strip):
            sums = out[folds[first // strip], band]
            for t in range(count):
                for s in range(t + 1):
                    product = splat(0.0)
                    for at in range(first, min(first + strip, size), SPAN):
                        product += load(weights, at) * load(bands[t, band], at) * load(bands[s, band], at)
                    sums[t, s] += total(product)
                    sums[s, t] = sums[t, s]


def _halves(weights: np.ndarray) -> tuple[int, np.ndarray]:
    """The length of the strips, and the half that each belongs to. On a small grid they are short, or one gets all."""
    for strip in (_STRIP, SPAN):
        shares = np.add.reduceat(weights, np.arange(0, weights.size, strip), dtype=float)
        folds = (4 * (np.cumsum(shares) - shares / 2)).astype(np.int64) % 2
        if 0.2 < shares @ folds < 0.8:
            break
    return strip, folds


class Filters:
    """The band-pass filters on the grid of an `operator`, whose cells count by the padded `weights`."""

    def __init__(self, operator: Operator, weights: np.ndarray) -> None:
        self._planes, self._offsets, size = operator.lattice.planes, operator.offsets, operator.lattice.size
        planes = self._planes[:, :size]
        steps = zip((RIGHT, DOWN, SLANT), (1, *operator.offsets), strict=True)
        degree = sum(abs(planes[k]) + np.roll(abs(planes[k]), step) for k, step in steps)
        self._largest = float(np.ceil(2 * (degree * planes[BEND]).max() + 1e-3))
        self._weights = weights * operator.area
        self._weights /= self._weights.sum(dtype=float)
        self._strip, self._folds = _halves(self._weights)
        self._bands = aligned(operator.terms.shape[1], BANDS, size)
        self.cells = 1 / float(np.square(self._weights).sum(dtype=float))

    def gains(self, symbols: np.ndarray) -> np.ndarray:
        """The share of each eigenvalue's energy that each band passes."""
        passed = chebyshev.chebval(np.maximum(1 - 2 * symbols / self._largest, -1), _series(self._largest).T)
        return np.diff(passed, axis=0, prepend=1, append=0) ** 2

    def energies(self, state: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """For two halves of the cells and each band, the product of every pair of slices about their levels."""
        pair, series = aligned(2, state.shape[1]), _series(self._largest).astype(np.float32)
        for plane, level, bands in zip(state, levels.tolist(), self._bands, strict=True):
            np.subtract(plane, level, out=pair[0])
            _split(self._planes, *self._offsets, 2 / self._largest, series, pair, bands)
        out = np.zeros((2, BANDS, len(state), len(state)))
        _products(self._bands, self._weights, self._strip, self._folds, out)
        return out
