"""Over-relaxed Gibbs sweeps of the small-angle energy, a whole row of gaps at a time.

The stencil spans two rows either way, so rows come in three colours. Given the other rows, a row is
Gaussian with a five-band precision, and is drawn exactly. That keeps the sweeps quick to mix under
strong anisotropy, where updates of single cells stall. Only gaps are stored, each as a vector of
chains, so the cost follows the gaps.
"""

from typing import NamedTuple

import numpy as np

from ..grid.couplings import FREE, PAD, PIN, SLANT, Parameters, couple, inner, padded_shape
from ..grid.grids import Level
from ..grid.stencil import are_alike, stencil_row
from ..kernels.jit import kernel
from ..kernels.noise import mix, normals, pool
from ..kernels.vectors import CHAINS, aligned, load_chains, splat_chains, store, total

_NEAR, _FAR, _SPREAD, _ALONE = range(4)
_BOUNDARY = 2
"""The reach of the stencil."""
_STRETCH = 16
"""Gaps whose chains fit in the first cache."""


class Gaps(NamedTuple):
    """The conditional law of each row of gaps on one grid. Gap number 0 stands for every observed cell."""

    number: np.ndarray
    """Each padded cell's gap number. The gaps on the boundary come last, and are never updated."""
    bounds: np.ndarray
    """The first gap of each row, and the first of the boundary."""
    cells: np.ndarray
    """Each gap's place in the whole grid, which keys its noise."""
    sites: np.ndarray
    """Each gap's place in the planes, and its row of `weights`."""
    jumps: np.ndarray
    """Flat offsets to the stencil's cells in other rows, then to the four in its own."""
    weights: np.ndarray
    """Minus the stencil at each jump; in the gap's own row, only toward the boundary. Last, how many of them count."""
    factors: np.ndarray
    """The row's LDLᵀ factors (two multipliers and D^-1/2), and the gap's variance given other rows."""


class RowSystem(NamedTuple):
    """A grid, its energy, and its `size` gap numbers."""

    level: Level
    planes: np.ndarray
    size: int
    gaps: Gaps

    @property
    def number(self) -> np.ndarray:
        return inner(self.gaps.number, self.level.box.shape)


@kernel
def _number(free: np.ndarray, inner_box: np.ndarray, number: np.ndarray, bounds: np.ndarray) -> int:
    top, bottom, left, right = inner_box[0], inner_box[1], inner_box[2], inner_box[3]
    count, rows, stride = 1, bounds.size - 1, free.shape[1]
    for i in range(rows):
        bounds[i] = count
        source, target = free[i + PAD, left + PAD :], number[i + PAD, left + PAD :]
        for j in range(right - left if top <= i < bottom else 0):
            count += source[j] > 0
            target[j] = (count - 1) * (source[j] > 0)
    bounds[rows] = count
    for i in range(rows):
        j = 0
        while j < stride - PAD:
            if top <= i < bottom and left <= j < right:
                j = right
            if free[i + PAD, j + PAD] > 0:
                number[i + PAD, j + PAD] = count
                count += 1
            j += 1
    return count


class _Stencil(NamedTuple):
    """How to find a gap's row of the precision."""

    offsets: np.ndarray
    places: np.ndarray
    """The same offsets within 5×5 cells."""
    slots: np.ndarray
    """The place of each jump within those."""
    rigidity: float


@kernel
def _assemble(
    planes: np.ndarray,
    form: _Stencil,
    row_keys: np.ndarray,
    col_keys: np.ndarray,
    stencil: np.ndarray,
    here: np.ndarray,
    gaps: Gaps,
) -> None:
    offsets, places, slots, rigidity = form.offsets, form.places, form.slots, form.rigidity
    number, bounds, cells, sites = gaps.number, gaps.bounds, gaps.cells, gaps.sites
    jumps, weights, factors = gaps.jumps, gaps.weights, gaps.factors
    stride, active, off_row = offsets[2], bounds[-1], jumps.size - 4
    kind, like, band = -1, 0, stencil[25:]  # the band is a table, since a branch there is unpredictable
    for i in range(row_keys.size):
        origin, found = (i + PAD) * stride + PAD, 0
        row = number[origin:]
        for j in range(col_keys.size if bounds[i + 1] > bounds[i] else 0):
            here[np.uint64(found)] = j
            found += (row[j] > 0) & (row[j] < active)
        pivot = pivot_before = 1.0
        near, before, before_that = 0.0, -3, -3
        for n in range(found):
            j = here[n]
            at, gap = np.uint64(origin + j), np.uint64(bounds[i] + n)
            # Most gaps share the stencil of the one before.
            whole = (j >= 4) & (j < col_keys.size - 4)
            if not (whole and like and are_alike(planes, origin + j, like, offsets)):
                stencil_row(planes, origin + j, offsets, places, stencil)
                kind += 1
                for k in range(jumps.size):
                    weights[kind, k] = -stencil[slots[k]] * (k < off_row or number[origin + j + jumps[k]] >= active)
                weights[kind, jumps.size] = off_row if whole else jumps.size
                like = (origin + j) * whole
            cells[gap], sites[gap, 0], sites[gap, 1] = row_keys[i] + col_keys[np.uint64(j)], at, kind
            band[1], band[2] = stencil[11], stencil[10]
            first, second = band[np.uint64(min(j - before, 3))], band[np.uint64(min(j - before_that, 3))]
            before, before_that = j, before
            far = second / pivot_before
            first -= second * near
            near = first / pivot
            diagonal = stencil[12] + planes[PIN, at]
            pivot_before, pivot = pivot, diagonal - far * second - near * first
            if pivot <= 1e-11 * diagonal:  # a piece that nothing on this grid holds in place
                pivot = rigidity
            factors[gap, _NEAR], factors[gap, _FAR], factors[gap, _SPREAD] = near, far, 1 / np.sqrt(pivot)
        # The diagonal of the row's covariance, by Takahashi's recursion.
        next_own = after_own = between = near = far = far_next = 0.0
        for n in range(found):
            gap = np.uint64(bounds[i] + found - 1 - n)
            with_next, with_after = -near * next_own - far * between, -near * between - far * after_own
            own = factors[gap, _SPREAD] ** 2 - near * with_next - far * with_after
            factors[gap, _ALONE] = own
            after_own, next_own, between = next_own, own, with_next
            near, far, far_next = factors[gap, _NEAR], far_next, factors[gap, _FAR]


def neighbour_offsets(model: Parameters, stride: int) -> np.ndarray:
    """Flat offsets along each of the six bonds, in the order of the planes, and 0 for the cell."""
    return np.array([1, -1, stride, -stride, model.slant(stride), -model.slant(stride), 0])


def build(level: Level, model: Parameters, row_keys: np.ndarray, col_keys: np.ndarray) -> RowSystem | None:
    """Set up the sweeps on one grid; None if it has no gap."""
    shape = padded_shape(level.box.shape)
    planes = np.zeros((FREE + 1, shape[0] * shape[1]), np.float32)
    couple(level, model, planes)
    number, bounds = np.zeros(shape, np.int32), np.empty(level.box.shape[0] + 1, np.int64)
    rows, cols = level.box.inner(_BOUNDARY).within(level.box)
    count = _number(
        planes[FREE].reshape(shape), np.array([rows.start, rows.stop, cols.start, cols.stop]), number, bounds
    )
    if count == 1:
        return None
    offsets = neighbour_offsets(model, shape[1])
    active, places = bounds[-1], neighbour_offsets(model, 5)
    steps = places[: 6 if model.diagonal or (level.sized and planes[SLANT].any()) else 4].tolist()
    reached = {step + onward for step in steps for onward in [0, *steps * (model.stiffness > 0)]}
    slots = 12 + np.array([*sorted(place for place in reached if abs(place) > 2), -2, -1, 1, 2])
    gaps = Gaps(
        number=number.ravel(),
        bounds=bounds,
        cells=np.empty(active, np.int64),
        sites=np.empty((active, 2), np.uint32),
        jumps=(slots // 5 - 2) * shape[1] + slots % 5 - 2,
        weights=np.empty((active, slots.size + 1), np.float32),
        factors=np.empty((active, 4), np.float32),
    )
    form = _Stencil(offsets, places, slots, float(model.rigidity(level.depth)))
    _assemble(planes, form, row_keys, col_keys, np.zeros(25 + 4), np.empty(shape[1], np.int64), gaps)
    return RowSystem(level, planes, count, gaps)


@kernel
def _sweep(
    state: np.ndarray,
    gaps: Gaps,
    order: np.ndarray,
    relaxations: np.ndarray,
    ring: np.ndarray,
    key: np.uint64,
    line: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Update the rows in `order`, which counts through the sweeps, at temperature 1.

    A relaxation factor of 0 changes nothing, and adds to `variance` each gap's variance given the
    other rows and the mean square of its conditional mean: a less noisy estimate than the chains' squares.
    """
    number, bounds, cells, sites = gaps.number, gaps.bounds, gaps.cells, gaps.sites
    jumps, weights, factors = gaps.jumps, gaps.weights, gaps.factors
    one, size = np.uint64(1), np.uint64(CHAINS)
    for turn in order:
        sweep, row = divmod(turn, bounds.size - 1)
        omega = relaxations[sweep]
        kick, stream = np.float32(np.sqrt(omega * (2 - omega))), mix(key, sweep)
        end, stop = np.uint64(bounds[row]), np.uint64(bounds[row + 1])
        while end < stop:
            first = end
            last = before = splat_chains(0.0)
            while end < stop:
                pull = splat_chains(0.0)
                at, stencil = np.int64(sites[end, 0]), weights[sites[end, 1]]
                for k in range(int(stencil[np.uint64(jumps.size)])):
                    pull += stencil[k] * load_chains(state, np.uint64(number[np.uint64(at + jumps[k])]) * size)
                last, before = pull - factors[end, _FAR] * before - factors[end, _NEAR] * last, last
                store(line, (end - first) * size, last)
                end += one
                # Turn back where the row falls apart, while this stretch is still in the cache.
                if (
                    end - first >= _STRETCH
                    and end + one < stop
                    and (factors[end, _NEAR] == 0) & (factors[end, _FAR] == 0) & (factors[end + one, _FAR] == 0)
                ):
                    break
            carried = farther = splat_chains(0.0)
            for back in range(end - first):
                gap = end - np.uint64(back) - one
                spread, pull = factors[gap, _SPREAD], load_chains(line, (gap - first) * size)
                if omega > 0:
                    noise = normals(ring, mix(stream, cells[gap]))
                    move = (omega * spread * spread) * pull + (kick * spread) * noise - carried
                    store(state, gap * size, move + (np.float32(1) - omega) * load_chains(state, gap * size))
                else:
                    move = (spread * spread) * pull - carried
                    variance[gap] += factors[gap, _ALONE] + total(move * move) * np.float32(1 / CHAINS)
                carried, farther = farther + factors[gap, _NEAR] * move, factors[gap, _FAR] * move


def sweep(system: RowSystem, state: np.ndarray, relaxations: list[float], key: np.uint64, variance: np.ndarray) -> None:
    """Sweep once for each relaxation factor."""
    # A row waits only for earlier colours and sweeps of the rows beside it. So this order gives the
    # same result as taking colours and sweeps in turn, but passes through memory once.
    rows = system.level.box.rows
    times = np.arange(rows.length) + 3 * (rows.cells % 3) + 9 * np.arange(len(relaxations))[:, None]
    order, line = np.argsort(times, axis=None, kind="stable"), aligned(system.level.box.shape[1], CHAINS)
    _sweep(state, system.gaps, order, np.array(relaxations, np.float32), pool(), key, line, variance)
