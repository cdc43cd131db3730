"""A multigrid V-cycle for Q = L + L (κ/area) L + pins, for any number of fields on one lattice.

All grids lie end to end in one padded plane. Work goes only to the spans of cells that hold a free
one. Q is applied as two Laplacians of differences, which float32 can do accurately where the
equivalent single stencil would cancel away.
"""

from typing import NamedTuple

import numpy as np

from ..grid.couplings import BEND, DOWN, FREE, PAD, PIN, RIGHT, SLANT
from ..kernels.jit import helper, routine
from ..kernels.vectors import SPAN, Vector, load, magnitude, splat, store, unzip, where, zip_lanes
from .line_relaxation import LineFactors, substitute

AREA, MEMBER = PIN, FREE
"""Each field has pins and free cells of its own, so the lattice uses those two planes for these.
AREA holds the `pin_shares`; a cell's true area is 1 / BEND."""
ORIGIN, STRIDE, SKEWED, ROWS = range(4)
NEAR, OWN, END = range(3)
BENDING, PIN_WEIGHT, CELL_MASS, FIXING = range(4)
X, RHS, BENT, REST = range(4)

_SMOOTH = 3
"""Steps before and after each coarser grid. With one or two, a joint fill took no less time."""
_BAND = 12
"""The smoother damps the eigenvalues within this factor of the largest: about those that a coarser grid lacks."""
_ROOTS = np.cos(np.pi * (np.arange(_SMOOTH) + 0.5) / _SMOOTH)
STEPS = np.r_[np.tile(2 / ((1 + 1 / _BAND) + (1 - 1 / _BAND) * _ROOTS), 2), 0].astype(np.float32)
"""The weights of Jacobi steps that make a Chebyshev smoother, twice over; then a step that is not smoothing."""
RESIDUAL = 2 * _SMOOTH
"""The step that finds RHS − Qx."""
_STRIP = 2048
"""Cells that pass through all steps while they are in the cache."""


class Lattice(NamedTuple):
    """The bonds of all grids at κ = 1, and room to work in."""

    planes: np.ndarray
    grids: np.ndarray
    """For each grid: where it starts, the offsets to the cell below and along the diagonal, and its rows."""
    work: np.ndarray
    cursors: np.ndarray
    sized: bool

    @property
    def size(self) -> int:
        """The length of the finest grid's part of a plane."""
        return int(self.grids[1, ORIGIN] if len(self.grids) > 1 else self.planes.shape[1])


class Smoothers(NamedTuple):
    """What differs between the fields, along the first axis."""

    scale: np.ndarray
    """0 in fixed cells; elsewhere such that scaled Q has no eigenvalue above 1."""
    pins: np.ndarray
    spans: np.ndarray
    ranges: np.ndarray
    """For each grid, where among the spans those NEAR a free cell start, then those with their OWN, and the END."""
    terms: np.ndarray
    """For each grid: κ, the weight of a pin, the mass, and the data weight that fixes a cell."""
    lines: LineFactors


@helper
def laplacian(planes: np.ndarray, x: np.ndarray, at: int, stride: int, slant: int) -> Vector:
    size = planes.shape[1]
    right, down, skew = RIGHT * size + at, DOWN * size + at, SLANT * size + at
    own = load(x, at)
    a = load(planes, right) * (own - load(x, at + 1)) + load(planes, right - 1) * (own - load(x, at - 1))
    b = load(planes, down) * (own - load(x, at + stride)) + load(planes, down - stride) * (own - load(x, at - stride))
    c = load(planes, skew) * (own - load(x, at + slant))
    return a + b + (c + load(planes, skew - slant) * (own - load(x, at - slant)))


@routine
def relax(
    lattice: Lattice, smoothers: Smoothers, k: int, depth: int, x: np.ndarray, steps: range, out: np.ndarray
) -> None:
    """Take some of the `STEPS` on field `k`. Jacobi steps move x, and the residual goes to `out`.

    Each Laplacian trails the one before by a row, so that all the steps pass through memory once.
    """
    planes, bent, rhs, cursors = lattice.planes, lattice.work[BENT], lattice.work[RHS], lattice.cursors
    stride, slant, bend = lattice.grids[depth, STRIDE], lattice.grids[depth, SKEWED], planes[BEND]
    spans, ranges, bending = smoothers.spans[k], smoothers.ranges[k, depth], smoothers.terms[k, depth, BENDING]
    scales, pins, lag = smoothers.scale[k], smoothers.pins[k], stride + 2 * SPAN
    for step in steps:
        cursors[step, NEAR], cursors[step, OWN] = ranges[NEAR], ranges[OWN]
    while cursors[steps.stop - 1, OWN] < ranges[END]:
        front = spans[cursors[steps.stop - 1, OWN]] + 2 * lag * (steps.stop - steps.start) + _STRIP
        for step in steps:
            n, weight = cursors[step, NEAR], STEPS[step]
            while n < ranges[OWN] and spans[n] < front:
                at, n = spans[n], n + 1
                store(bent, at, load(x, at) + (bending * load(bend, at)) * laplacian(planes, x, at, stride, slant))
            cursors[step, NEAR], n = n, cursors[step, OWN]
            while n < ranges[END] and spans[n] < front - lag:
                at, n = spans[n], n + 1
                own, scale = load(x, at), load(scales, at)
                force = laplacian(planes, bent, at, stride, slant) + load(pins, at) * own
                if weight > 0:
                    store(x, at, own + weight * scale * (load(rhs, at) - force))
                else:
                    store(out, at, where(scale > 0.0, load(rhs, at) - force, 0.0))
            cursors[step, OWN], front = n, front - 2 * lag


@helper
def children(fine: np.ndarray, coarse: np.ndarray, at: int) -> int:
    """Where the children of a coarse span start."""
    row, col = divmod(at - coarse[ORIGIN], coarse[STRIDE])
    return fine[ORIGIN] + (2 * row - PAD) * fine[STRIDE] + 2 * col - PAD


@helper
def _add(array: np.ndarray, at: int, change: Vector) -> None:
    store(array, at, load(array, at) + change)


@helper
def _taken(member: np.ndarray, scale: np.ndarray, pins: np.ndarray, damp: float, at: int, value: Vector) -> Vector:
    """With `damp`, a cell takes part only as far as its data leave it free. Precise ones would stall the cycle."""
    own = load(scale, at)
    return where(own * load(member, at) > 0.0, value - damp * own * load(pins, at) * value, 0.0)


@helper
def _lean(bonds: np.ndarray, at: int) -> Vector:
    return where(magnitude(load(bonds, at)) > 0.0, 0.25, 0.0)


@routine
def _transfer(lattice: Lattice, smoothers: Smoothers, k: int, depth: int, down: bool) -> None:
    """Add the next coarser X to this grid's, a plane through each parent; or, going `down`, the transpose."""
    x, rest, rhs, scale = lattice.work[X], lattice.work[REST], lattice.work[RHS], smoothers.scale[k]
    right, below, member = lattice.planes[RIGHT], lattice.planes[DOWN], lattice.planes[MEMBER]
    fine, coarse, ranges = lattice.grids[depth], lattice.grids[depth + 1], smoothers.ranges[k, depth + 1]
    stride, spans = coarse[STRIDE], smoothers.spans[k, ranges[NEAR] : ranges[OWN]]
    pins, damp = smoothers.pins[k], np.float32(depth == 0)
    for at in spans[: spans.size * down]:
        store(rhs, at, splat(0.0))
    for at in spans:
        child = children(fine, coarse, at)
        west, east = _lean(right, at - 1), _lean(right, at)
        own = load(x, at)
        to_west, to_east = own + west * (load(x, at - 1) - own), own + east * (load(x, at + 1) - own)
        left = rightmost = kept = splat(0.0)
        for side in range(2):
            other = at + (2 * side - 1) * stride
            lean = _lean(below, min(at, other))
            if down:
                a = _taken(member, scale, pins, damp, child, load(rest, child))
                a, b = unzip(a, _taken(member, scale, pins, damp, child + SPAN, load(rest, child + SPAN)))
                left, rightmost, lean = left + a, rightmost + b, lean * (a + b)
                kept -= lean
                _add(rhs, other, lean)
            else:
                lean *= load(x, other) - own
                a, b = zip_lanes(to_west + lean, to_east + lean)
                _add(x, child, _taken(member, scale, pins, damp, child, a))
                _add(x, child + SPAN, _taken(member, scale, pins, damp, child + SPAN, b))
            child += fine[STRIDE]
        if down:
            _add(rhs, at - 1, west * left)
            _add(rhs, at + 1, east * rightmost)
            _add(rhs, at, kept + (1.0 - west) * left + (1.0 - east) * rightmost)


@helper
def own_spans(smoothers: Smoothers, k: int, depth: int) -> slice:
    return slice(smoothers.ranges[k, depth, OWN], smoothers.ranges[k, depth, END])


@routine
def _relax_lines(lattice: Lattice, smoothers: Smoothers, k: int, depth: int, steps: range) -> None:
    """Like `relax` on X, for a grid that has lines."""
    x, rest, scale = lattice.work[X], lattice.work[REST], smoothers.scale[k]
    spans = smoothers.spans[k][own_spans(smoothers, k, depth)]
    for step in steps:
        relax(lattice, smoothers, k, depth, x, range(RESIDUAL, RESIDUAL + 1), rest)
        for back in range(2 * (step < RESIDUAL)):
            substitute(smoothers.lines, k, depth, back > 0, rest)
            for at in spans:
                if back:
                    _add(x, at, STEPS[step] * load(rest, at))
                else:
                    store(rest, at, load(scale, at) * load(rest, at))


@routine
def cycle(lattice: Lattice, smoothers: Smoothers, k: int, out: np.ndarray) -> None:
    """Approximate `out` = Q⁻¹ RHS on the finest grid of field `k`."""
    x, rhs, rest, scale = lattice.work[X], lattice.work[RHS], lattice.work[REST], smoothers.scale[k]
    spans, depths = smoothers.spans[k], 0
    while depths < len(lattice.grids) and spans[own_spans(smoothers, k, depths)].size:
        depths += 1
    for turn in range(2 * depths - 1):
        down = turn < depths
        depth = turn if down else 2 * depths - 2 - turn
        onward = down and depth + 1 < depths
        start, stop = _SMOOTH if onward or not down else 0, RESIDUAL + onward
        if not down:
            _transfer(lattice, smoothers, k, depth, down)
        if smoothers.lines.starts[k, depth] < smoothers.lines.starts[k, depth + 1]:
            _relax_lines(lattice, smoothers, k, depth, range(start, stop))
        else:
            if down:
                first = STEPS[0]
                for at in spans[own_spans(smoothers, k, depth)]:
                    store(x, at, first * load(scale, at) * load(rhs, at))
            relax(lattice, smoothers, k, depth, x, range(start + down, stop), rest)
        if onward:
            _transfer(lattice, smoothers, k, depth, down)
    for depth in range(depths):  # the next field must find X empty
        for at in spans[own_spans(smoothers, k, depth)]:
            if depth == 0:
                store(out, at, load(x, at))
            store(x, at, splat(0.0))
