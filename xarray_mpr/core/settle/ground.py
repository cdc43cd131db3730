"""The ground state: conjugate gradients, preconditioned by a multigrid V-cycle.

All grids lie end to end in one array of planes. Work goes only to the spans of cells that hold a
gap. Q is applied as two Laplacians of differences, which float32 can do accurately where the
equivalent single stencil would cancel away.
"""

import numpy as np

from ..kernels.jit import helper, kernel, routine
from ..kernels.vectors import SPAN, Vector, aligned, load, splat, store, total, where
from ..lattice.boxes import Box
from ..lattice.couplings import BEND, DOWN, FIRM, FREE, PAD, PIN, RIGHT, SLANT, Parameters, couple, inner, padded_shape
from ..lattice.grids import AREA, HOLD, MEMBER, Level, coarsen

_TAKE, _SCALE, _X, _RHS, _BENT, _REST, _STATE, _SEARCH = range(FREE + 1, FREE + 9)
_ORIGIN, _STRIDE, _SLANT, _ROWS, _WIDE, _NARROW, _END = range(7)

_NARROW_EXCESS, _WIDE_EXCESS = 1e-5, 5e-2
"""The energy above the least, over T, at which to stop: for each gap if all are narrow, and otherwise
for the whole window."""
_MAX_STEPS = 2000
_SMOOTH = 3
_BAND = 12


@helper
def _laplacian(work: np.ndarray, plane: int, at: int, stride: int, slant: int) -> Vector:
    size = work.shape[1]
    x, right, down, skew = plane * size + at, RIGHT * size + at, DOWN * size + at, SLANT * size + at
    own = load(work, x)
    a = load(work, right) * (own - load(work, x + 1)) + load(work, right - 1) * (own - load(work, x - 1))
    b = load(work, down) * (own - load(work, x + stride))
    b += load(work, down - stride) * (own - load(work, x - stride))
    c = load(work, skew) * (own - load(work, x + slant))
    return a + b + (c + load(work, skew - slant) * (own - load(work, x - slant)))


@routine
def _apply(work: np.ndarray, spans: np.ndarray, grid: np.ndarray, plane: int, weight: float) -> None:
    """Find RHS − Q·plane. Move the plane by `weight` Jacobi steps, or with weight 0 keep it in REST."""
    size, stride, slant = work.shape[1], grid[_STRIDE], grid[_SLANT]
    for k in range(grid[_WIDE], grid[_NARROW]):
        at = spans[k]
        bent = load(work, BEND * size + at) * _laplacian(work, plane, at, stride, slant)
        store(work, _BENT * size + at, load(work, plane * size + at) + bent)
    for k in range(grid[_NARROW], grid[_END]):
        at = spans[k]
        x = load(work, plane * size + at)
        force = _laplacian(work, _BENT, at, stride, slant) + load(work, PIN * size + at) * x
        scale = load(work, _SCALE * size + at)
        if plane == _SEARCH:
            store(work, _REST * size + at, where(scale > 0.0, force, 0.0))
        elif weight > 0:
            store(work, plane * size + at, x + weight * scale * (load(work, _RHS * size + at) - force))
        else:
            store(work, _REST * size + at, where(scale > 0.0, load(work, _RHS * size + at) - force, 0.0))


@helper
def _bound(work: np.ndarray, at: int, stride: int, slant: int, plain: bool) -> Vector:
    """Sum over a cell's bonds their weight, or their weight times BENT at both ends."""
    size = work.shape[1]
    result = splat(0.0)
    for plane, offset in ((RIGHT + 0 * at, 1 + 0 * at), (DOWN + 0 * at, stride), (SLANT + 0 * at, slant)):
        ahead, behind = load(work, plane * size + at), load(work, plane * size + at - offset)
        if not plain:
            own = load(work, _BENT * size + at)
            ahead *= own + load(work, _BENT * size + at + offset)
            behind *= own + load(work, _BENT * size + at - offset)
        result += ahead + behind
    return result


@routine
def _prepare(work: np.ndarray, spans: np.ndarray, grid: np.ndarray, count: int) -> int:
    """List the spans that are next to a free cell, then those that hold one, and scale the latter.

    The scale is one over a bound on the absolute sum of Q's row, so scaled Q has no eigenvalue above 1.
    """
    size, stride, slant = work.shape[1], grid[_STRIDE], grid[_SLANT]
    first = grid[_ORIGIN] + stride * PAD
    grid[_WIDE] = count
    for at in range(first, first + stride * grid[_ROWS], SPAN):
        free = FREE * size + at
        near = load(work, free) + load(work, free - 1) + load(work, free + 1) + load(work, free - stride)
        if total(near + load(work, free + stride) + load(work, free - slant) + load(work, free + slant)) > 0:
            spans[count] = at
            count += 1
            degree = _bound(work, at, stride, slant, np.bool_(True))
            store(work, _BENT * size + at, 1.0 + 2.0 * degree * load(work, BEND * size + at))
    grid[_NARROW] = count
    for k in range(grid[_WIDE], grid[_NARROW]):
        at = spans[k]
        free = load(work, FREE * size + at)
        if total(free) > 0:
            spans[count] = at
            count += 1
            bound = _bound(work, at, stride, slant, np.bool_(False)) + load(work, PIN * size + at)
            store(work, _SCALE * size + at, where(bound > 0.0, free / bound, 0.0))
        store(work, _TAKE * size + at, free * load(work, _TAKE * size + at))
    grid[_END] = count
    return count


@routine
def _transfer(work: np.ndarray, spans: np.ndarray, fine: np.ndarray, coarse: np.ndarray, down: bool) -> None:
    """Add the coarse X to the fine X, a plane through each parent; or, going `down`, the transpose."""
    x, rest, take, rhs, right, below = work[_X], work[_REST], work[_TAKE], work[_RHS], work[RIGHT], work[DOWN]
    one, stride, wide = np.uint64(1), np.uint64(coarse[_STRIDE]), np.uint64(fine[_STRIDE])
    quarter, zero = np.float32(0.25), np.float32(0)
    if down:
        for k in range(coarse[_WIDE], coarse[_NARROW]):
            store(rhs, spans[k], splat(0.0))
    for k in range(coarse[_WIDE], coarse[_NARROW]):
        row, first = divmod(spans[k] - coarse[_ORIGIN], coarse[_STRIDE])
        corner = fine[_ORIGIN] + (2 * row - PAD) * fine[_STRIDE] - PAD
        for col in range(max(first, PAD), min(first + SPAN, (fine[_STRIDE] + PAD) // 2)):
            c, f = np.uint64(spans[k] + col - first), np.uint64(corner + 2 * col)
            west, east = quarter if right[c - one] > 0 else zero, quarter if right[c] > 0 else zero
            north, south = quarter if below[c - stride] > 0 else zero, quarter if below[c] > 0 else zero
            if down:
                nw, ne = rest[f] * take[f], rest[f + one] * take[f + one]
                sw, se = rest[f + wide] * take[f + wide], rest[f + wide + one] * take[f + wide + one]
                west, east, north, south = (west * (nw + sw), east * (ne + se), north * (nw + ne), south * (sw + se))
                rhs[c - one] += west
                rhs[c] += (nw + ne) + (sw + se) - ((west + east) + (north + south))
                rhs[c + one] += east
                rhs[c - stride] += north
                rhs[c + stride] += south
            else:
                own = x[c]
                west, east = own + west * (x[c - one] - own), own + east * (x[c + one] - own)
                north, south = north * (x[c - stride] - own), south * (x[c + stride] - own)
                x[f] += take[f] * (west + north)
                x[f + one] += take[f + one] * (east + north)
                x[f + wide] += take[f + wide] * (west + south)
                x[f + wide + one] += take[f + wide + one] * (east + south)


@routine
def _cycle(work: np.ndarray, spans: np.ndarray, grids: np.ndarray, weights: np.ndarray) -> None:
    """Approximate X = Q⁻¹ RHS on the finest grid."""
    size, plane = work.shape[1], np.int64(_X)
    for depth in range(len(grids)):
        grid = grids[depth]
        for k in range(grid[_NARROW], grid[_END]):
            at = spans[k]
            store(work, _X * size + at, weights[0] * load(work, _SCALE * size + at) * load(work, _RHS * size + at))
        for step in range(1, weights.size):
            _apply(work, spans, grid, plane, weights[step])
        if depth + 1 < len(grids):
            _apply(work, spans, grid, plane, 0.0)
            _transfer(work, spans, grid, grids[depth + 1], np.bool_(True))
    for depth in range(len(grids) - 1, -1, -1):
        if depth + 1 < len(grids):
            _transfer(work, spans, grids[depth], grids[depth + 1], np.bool_(False))
        for step in range(weights.size):
            _apply(work, spans, grids[depth], plane, weights[step])


@routine
def _dot(work: np.ndarray, spans: np.ndarray, a: int, b: int) -> float:
    size, result = work.shape[1], 0.0
    for at in spans:
        result += total(load(work, a * size + at) * load(work, b * size + at))
    return result


@routine
def _combine(work: np.ndarray, spans: np.ndarray, a: int, keep: float, b: int, add: float) -> None:
    size = work.shape[1]
    for at in spans:
        store(work, a * size + at, keep * load(work, a * size + at) + add * load(work, b * size + at))


@kernel
def _solve(
    work: np.ndarray, spans: np.ndarray, grids: np.ndarray, weights: np.ndarray, enough: float, limit: int
) -> int:
    """Minimise the energy over the free cells of STATE; return the number of steps taken."""
    count = depth = np.int64(0)
    for grid in grids:
        count = _prepare(work, spans, grid, count)
        if grid[_END] == grid[_NARROW]:
            break
        depth += 1
    if depth == 0:
        return 0
    top, gaps = grids[0], spans[grids[0, _NARROW] : grids[0, _END]]
    x, rhs, rest, state, search = (np.int64(_X), np.int64(_RHS), np.int64(_REST), np.int64(_STATE), np.int64(_SEARCH))
    _apply(work, spans, top, state, 0.0)
    _combine(work, gaps, rhs, 0.0, rest, 1.0)
    before = np.inf
    for step in range(limit):
        _cycle(work, spans, grids[:depth], weights)
        excess = _dot(work, gaps, x, rhs)
        _combine(work, gaps, search, excess / before, x, 1.0)
        _apply(work, spans, top, search, 0.0)
        curvature = _dot(work, gaps, search, rest)
        if not (excess > 1e-30 and curvature > 0):
            return step
        _combine(work, gaps, state, 1.0, search, excess / curvature)
        # The slower the descent has been, the more of it is still to come.
        if excess * excess / curvature * (step + 1) < enough:
            return step + 1
        _combine(work, gaps, rhs, 1.0, rest, -excess / curvature)
        before = excess
    return limit


def _hierarchy(level: Level, fixed: np.ndarray) -> list[Level]:
    """The grids of the V-cycle, on which `fixed` cells count as observed."""
    grid = level.grid.copy()
    np.copyto(grid[HOLD], 1, where=fixed)
    grid[MEMBER] = grid[AREA] > 0
    own = [Level(grid, Box.whole(fixed.shape), level.depth)]
    while max(own[-1].box.shape) > 2 and own[-1].grid[HOLD].min() < FIRM:
        own.append(coarsen(own[-1]))
    return own


def settle(levels: list[Level], values: np.ndarray, guess: np.ndarray, model: Parameters) -> tuple[np.ndarray, bool]:
    """Return the state of least energy on the first of `levels`, given the observed (or, if coarse, mean) `values`.

    The rim keeps its `guess`. Cells whose guess is NaN have nothing to rest on, and stay NaN.
    Also return whether the search converged.
    """
    level, shape = levels[0], guess.shape
    lost = np.isnan(guess)
    fixed = lost | level.box.rim(2)
    # The coarse grids say how wide the gaps are, unless the domain hides a thin one from them.
    wide = level.depth > 0 or levels[3].has_empty_cell() or not level.grid[AREA].all()
    levels = _hierarchy(level, fixed) if wide or levels[2].has_empty_cell() else [level]
    shapes = [padded_shape(each.box.shape) for each in levels]
    origins = np.cumsum([0] + [rows * stride for rows, stride in shapes])
    work = aligned(_SEARCH + 1, origins[-1])
    grids = np.zeros((len(levels), _END + 1), np.int64)
    for k, (each, (_, stride)) in enumerate(zip(levels, shapes, strict=True)):
        couple(each, model, work, int(origins[k]))
        if k + 1 < len(levels):
            inner(work[_TAKE, origins[k] : origins[k + 1]], each.box.shape)[:] = each.grid[MEMBER]
        grids[k, :_WIDE] = origins[k], stride, model.slant(stride), each.box.shape[0]
    state, rhs, pins, free = (inner(work[plane, : origins[1]], shape) for plane in (_STATE, _RHS, PIN, FREE))
    state[:] = guess
    state[lost] = free[fixed] = 0
    if level.depth:
        np.multiply(pins, values, out=rhs, where=pins > 0)
    roots = np.cos(np.pi * (np.arange(_SMOOTH) + 0.5) / _SMOOTH)
    weights = 2 / ((1 + 1 / _BAND) + (1 - 1 / _BAND) * roots)
    excess = _WIDE_EXCESS if wide else _NARROW_EXCESS * float(work[FREE, : origins[1]].sum())
    spans = np.empty(2 * origins[-1] // SPAN, np.int64)
    steps = _solve(work, spans, grids, weights, float(excess * model.temperature), _MAX_STEPS)
    state[lost] = np.nan
    return state.copy(), steps < _MAX_STEPS
