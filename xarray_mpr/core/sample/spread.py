"""The std of a joint fill.

The sampler gives a slice's variance given all the others. The others are uncertain too, by a factor
that follows from the spectrum: a slice knows nothing of the waves that are shorter than its
distance from data, so each wave has the variance that it has when just those slices are unknown.
"""

import numpy as np

from ..grid.grids import dense
from ..kernels.jit import kernel
from ..kernels.vectors import SPAN, aligned, load, splat, store, total, where
from ..model.precision import Precision
from ..model.spectrum import Spectrum

_FARTHEST = 1e7
"""Beyond any distance in a slice."""
_KNOWN = 1.0
"""A wave is half known where its eigenvalue times the squared distance from data is this."""


@kernel
def _widen(
    distance: np.ndarray,
    pins: np.ndarray,
    wanted: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    symbols: np.ndarray,
    order: np.ndarray,
    inverse: np.ndarray,
    room: np.ndarray,
) -> None:
    """Replace each distance by the factor on the variance. The lanes of a vector are the waves.

    Slices join from the farthest to the nearest, and each adds a row to the inverse of the Cholesky
    factor of their precision. Its squares are what that slice adds to the variance of those before.
    """
    count, waves = len(distance), load(symbols, 0)
    pivots, sums, alone = room[0], room[1], room[2]
    for cell in wanted:
        found = 0
        for t in range(count):
            if distance[t, cell] > 0:
                n, found = found, found + 1
                while n > 0 and distance[order[n - 1], cell] < distance[t, cell]:
                    order[n], n = order[n - 1], n - 1
                order[n] = t
        for n in range(found):
            own = 1.0 + load(variances[order[n]], 0) * (pins[order[n], cell] if pins.size else np.float32(0))
            row, new, pivot = table[order[n]], inverse[n], own
            for a in range(n):
                share = splat(0.0)
                for b in range(a + 1):
                    share += load(inverse[a], b * SPAN) * load(row, order[b] * SPAN)
                scaled = share * load(pivots, a * SPAN)
                pivot -= share * scaled
                store(new, a * SPAN, 0.0 - scaled)
                for b in range(a):
                    store(new, b * SPAN, load(new, b * SPAN) - scaled * load(inverse[a], b * SPAN))
            pivot = 1.0 / where(pivot > 1e-6, pivot, 1e-6)
            store(new, n * SPAN, splat(1.0))
            store(pivots, n * SPAN, pivot)
            unknown = waves * (distance[order[n], cell] * distance[order[n], cell])
            unknown = unknown * unknown / (1.0 + unknown * unknown)
            store(alone, n * SPAN, unknown / own)
            store(sums, n * SPAN, splat(0.0))
            for b in range(n + 1):
                store(
                    sums, b * SPAN, load(sums, b * SPAN) + unknown * pivot * load(new, b * SPAN) * load(new, b * SPAN)
                )
        for n in range(found):
            weight = load(weights[order[n]], 0)
            distance[order[n], cell] = total(weight * load(sums, n * SPAN)) / total(weight * load(alone, n * SPAN))


def widen(
    model: Precision, spectrum: Spectrum, distance: np.ndarray, wanted: np.ndarray, pins: np.ndarray | None
) -> None:
    """In the `wanted` cells, turn each slice's float32 distance from its data into a factor on its variance.

    A noisy observation is unknown at all wavelengths, but for its precision, which `pins` gives.
    """
    if pins is not None:
        distance[pins > 0] = _FARTHEST
    count, spare = len(distance), (0, SPAN - len(spectrum.symbols))
    symbols = np.pad(spectrum.symbols, spare, "edge")
    precision = model.at(symbols)
    own = np.einsum("ktt->kt", precision)
    table = (precision / np.sqrt(own[:, :, None] * own[:, None, :])).transpose(1, 2, 0).reshape(count, -1)
    weights = (np.pad(spectrum.shares, spare)[:, None] * own[-1] / own).T
    arrays = (np.array(each, np.float32, order="C") for each in (table, weights, 1 / own.T, symbols / _KNOWN))
    scratch = np.empty(count, np.int64), aligned(count, count * SPAN), aligned(3, count * SPAN)
    flat = np.empty((0, 0), np.float32) if pins is None else dense(pins).reshape(count, -1)
    _widen(distance.reshape(count, -1), flat, np.flatnonzero(wanted), *arrays, *scratch)
    for factors, own_pins in zip(distance, pins, strict=True) if pins is not None else ():
        if (noisy := (own_pins > 0) & wanted).any():  # a gap leans on data that are in doubt
            np.maximum(factors, np.median(factors[noisy]), out=factors, where=own_pins == 0)


@kernel
def _unexplained(gaps: np.ndarray, table: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Eliminate each cell's gaps from the matrix `table`, and keep its diagonal. The lanes are the slices."""
    count, width = table.shape
    left = columns[count]
    for cell in range(gaps.shape[1]):
        found = 0
        for at in range(0, width, SPAN):
            store(left, at, splat(1.0))
        for t in range(count):
            if gaps[t, cell]:
                scale = np.float32(1) / np.sqrt(max(left[t], np.float32(1e-5)))
                for at in range(0, width, SPAN):
                    column = load(table[t], at)
                    for n in range(found):
                        column -= columns[n, t] * load(columns[n], at)
                    store(columns[found], at, scale * column)
                    store(left, at, load(left, at) - (scale * column) * (scale * column))
                found += 1
        for t in range(count):
            out[t, cell] = max(left[t], np.float32(1e-3))


def expected_squares(model: Precision, gaps: np.ndarray) -> np.ndarray:
    """What `Operator.squared_residuals` come to on average: under 1 where other slices have gaps."""
    count, precision = len(gaps), model.at([4.0])[0]
    unit = np.diag(precision) ** -0.5
    table = np.pad(precision * unit * unit[:, None], ((0, 0), (0, -count % SPAN))).astype(np.float32, order="C")
    out = np.empty(gaps.shape, np.float32)
    _unexplained(gaps.reshape(count, -1), table, aligned(count + 1, table.shape[1]), out.reshape(count, -1))
    return out
