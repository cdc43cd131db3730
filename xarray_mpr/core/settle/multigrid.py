"""A multigrid V-cycle for Q = L + L (κ/area) L + pins, for any number of fields on one lattice.

All grids lie end to end in one padded plane. Work goes only to the spans of cells that hold a free
one. Q is applied as two Laplacians of differences, which float32 can do accurately where the
equivalent single stencil would cancel away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel, routine
from ..kernels.vectors import SPAN, Vector, aligned, load, magnitude, splat, store, total, unzip, where, zip_lanes
from ..lattice import grids
from ..lattice.boxes import Box
from ..lattice.couplings import (
    BEND,
    DOWN,
    FIRM,
    FREE,
    PAD,
    PIN,
    RIGHT,
    SLANT,
    Parameters,
    couple,
    inner,
    padded_shape,
    pin_shares,
)
from ..lattice.grids import Level
from .lines import Lines, factorise, substitute

AREA, MEMBER = PIN, FREE
"""Each field has pins and free cells of its own, so the lattice uses those two planes for these.
AREA holds the `pin_shares`; a cell's true area is 1 / BEND."""
_ORIGIN, _STRIDE, _SLANT, _ROWS = range(4)
NEAR, OWN, END = range(3)
_BENDING, _PIN, _MASS = range(3)
X, RHS, _BENT, _REST = range(4)

_SMOOTH = 3
_BAND = 12
_ROOTS = np.cos(np.pi * (np.arange(_SMOOTH) + 0.5) / _SMOOTH)
_STEPS = np.r_[np.tile(2 / ((1 + 1 / _BAND) + (1 - 1 / _BAND) * _ROOTS), 2), 0, -1].astype(np.float32)
"""The weights of Jacobi steps that make a Chebyshev smoother, twice over; then two steps that are not smoothing."""
RESIDUAL, PRODUCT = 2 * _SMOOTH, 2 * _SMOOTH + 1
"""The steps that find RHS − Qx, and Qx."""
_STRIP = 2048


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
        return int(self.grids[1, _ORIGIN] if len(self.grids) > 1 else self.planes.shape[1])


class Fields(NamedTuple):
    """What differs between the fields, along the first axis."""

    scale: np.ndarray
    """0 in fixed cells; elsewhere such that scaled Q has no eigenvalue above 1."""
    pins: np.ndarray
    spans: np.ndarray
    ranges: np.ndarray
    """For each grid, where among the spans those NEAR a free cell start, then those with their OWN, and the END."""
    terms: np.ndarray
    """For each grid: κ, the weight of a pin, and the mass."""
    lines: Lines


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
def relax(lattice: Lattice, fields: Fields, k: int, depth: int, x: np.ndarray, steps: range, out: np.ndarray) -> None:
    """Take some of the `_STEPS` on field `k`. Jacobi steps move x, and the others write to `out`.

    Each Laplacian trails the one before by a row, so that all the steps pass through memory once.
    """
    planes, bent, rhs, cursors = lattice.planes, lattice.work[_BENT], lattice.work[RHS], lattice.cursors
    stride, slant, bend = lattice.grids[depth, _STRIDE], lattice.grids[depth, _SLANT], planes[BEND]
    spans, ranges, bending = fields.spans[k], fields.ranges[k, depth], fields.terms[k, depth, _BENDING]
    scales, pins, lag = fields.scale[k], fields.pins[k], stride + 2 * SPAN
    for step in steps:
        cursors[step, NEAR], cursors[step, OWN] = ranges[NEAR], ranges[OWN]
    while cursors[steps.stop - 1, OWN] < ranges[END]:
        front = spans[cursors[steps.stop - 1, OWN]] + 2 * lag * (steps.stop - steps.start) + _STRIP
        for step in steps:
            n, weight = cursors[step, NEAR], _STEPS[step]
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
                    store(out, at, where(scale > 0.0, force if weight < 0 else load(rhs, at) - force, 0.0))
            cursors[step, OWN], front = n, front - 2 * lag


@helper
def _around(planes: np.ndarray, x: np.ndarray, at: int, stride: int, slant: int) -> tuple[Vector, Vector]:
    """Sum over a cell's bonds their absolute weight, and that times x at the other end."""
    degree = pull = splat(0.0)
    for side in range(3):
        offset, bonds = 1 if side == RIGHT else stride if side == DOWN else slant, side * planes.shape[1] + at
        ahead, behind = magnitude(load(planes, bonds)), magnitude(load(planes, bonds - offset))
        degree += ahead + behind
        pull += ahead * load(x, at + offset) + behind * load(x, at - offset)
    return degree, pull


@helper
def _children(fine: np.ndarray, coarse: np.ndarray, at: int) -> int:
    """Where the children of a coarse span start."""
    row, col = divmod(at - coarse[_ORIGIN], coarse[_STRIDE])
    return fine[_ORIGIN] + (2 * row - PAD) * fine[_STRIDE] + 2 * col - PAD


@kernel
def _prepare(lattice: Lattice, fields: Fields, k: int, hold: np.ndarray) -> None:
    """Carry the finest grid's `hold` down the grids, list the spans, and find the pins and the scale."""
    planes, bent, area, member = lattice.planes, lattice.work[_BENT], lattice.planes[AREA], lattice.planes[MEMBER]
    spans, free, pins, count = fields.spans[k], fields.scale[k], fields.pins[k], 0
    for depth in range(len(lattice.grids)):
        grid, ranges, terms = lattice.grids[depth], fields.ranges[k, depth], fields.terms[k, depth]
        stride, slant, first = grid[_STRIDE], grid[_SLANT], grid[_ORIGIN] + grid[_STRIDE] * PAD
        for at in range(first, first + stride * grid[_ROWS], SPAN):
            if depth:
                held = members = splat(0.0)
                child = _children(lattice.grids[depth - 1], grid, at)
                for _ in range(2):
                    a, b = load(member, child), load(member, child + SPAN)
                    west, east = unzip(a * load(hold, child), b * load(hold, child + SPAN))
                    held += west + east
                    west, east = unzip(a, b)
                    members += west + east
                    child += lattice.grids[depth - 1, _STRIDE]
                store(hold, at, where(members > 0.0, held * members / (members + held * (members - 1.0)), 0.0))
            held, size = load(hold, at), load(area, at)
            loose = (held < FIRM) & (size > 0.0)
            store(free, at, where(loose, 1.0, 0.0))
            mass = terms[_MASS] / load(planes[BEND], at)
            store(pins, at, where(loose, mass + size * (terms[_PIN] * held / (1.0 - held)), 0.0))
        ranges[NEAR] = count
        for at in range(first, first + stride * grid[_ROWS], SPAN):
            near = load(free, at) + load(free, at - 1) + load(free, at + 1) + load(free, at - stride)
            if total(near + load(free, at + stride) + load(free, at - slant) + load(free, at + slant)) > 0:
                spans[count] = at
                count += 1
                degree = _around(planes, free, at, stride, slant)[0]
                store(bent, at, 1.0 + (2.0 * terms[_BENDING]) * degree * load(planes[BEND], at))
        ranges[OWN] = count
        for at in spans[ranges[NEAR] : ranges[OWN]]:
            if total(load(free, at)) > 0:
                spans[count] = at
                count += 1
                degree, pull = _around(planes, bent, at, stride, slant)
                bound = degree * load(bent, at) + pull + load(pins, at)  # on the absolute sum of Q's row
                store(free, at, where(bound > 0.0, load(free, at) / bound, 0.0))
        ranges[END] = count
        if ranges[END] == ranges[OWN]:
            break


@helper
def _add(array: np.ndarray, at: int, change: Vector) -> None:
    store(array, at, load(array, at) + change)


@helper
def _taken(member: np.ndarray, scale: np.ndarray, at: int, value: Vector) -> Vector:
    return where(load(scale, at) * load(member, at) > 0.0, value, 0.0)


@helper
def _lean(bonds: np.ndarray, at: int) -> Vector:
    return where(magnitude(load(bonds, at)) > 0.0, 0.25, 0.0)


@routine
def _transfer(lattice: Lattice, fields: Fields, k: int, depth: int, down: bool) -> None:
    """Add the next coarser X to this grid's, a plane through each parent; or, going `down`, the transpose."""
    x, rest, rhs, scale = lattice.work[X], lattice.work[_REST], lattice.work[RHS], fields.scale[k]
    right, below, member = lattice.planes[RIGHT], lattice.planes[DOWN], lattice.planes[MEMBER]
    fine, coarse, ranges = lattice.grids[depth], lattice.grids[depth + 1], fields.ranges[k, depth + 1]
    stride, spans = coarse[_STRIDE], fields.spans[k, ranges[NEAR] : ranges[OWN]]
    for at in spans[: spans.size * down]:
        store(rhs, at, splat(0.0))
    for at in spans:
        child = _children(fine, coarse, at)
        west, east = _lean(right, at - 1), _lean(right, at)
        own = load(x, at)
        to_west, to_east = own + west * (load(x, at - 1) - own), own + east * (load(x, at + 1) - own)
        left = rightmost = kept = splat(0.0)
        for side in range(2):
            other = at + (2 * side - 1) * stride
            lean = _lean(below, min(at, other))
            if down:
                a = _taken(member, scale, child, load(rest, child))
                a, b = unzip(a, _taken(member, scale, child + SPAN, load(rest, child + SPAN)))
                left, rightmost, lean = left + a, rightmost + b, lean * (a + b)
                kept -= lean
                _add(rhs, other, lean)
            else:
                lean *= load(x, other) - own
                a, b = zip_lanes(to_west + lean, to_east + lean)
                _add(x, child, _taken(member, scale, child, a))
                _add(x, child + SPAN, _taken(member, scale, child + SPAN, b))
            child += fine[_STRIDE]
        if down:
            _add(rhs, at - 1, west * left)
            _add(rhs, at + 1, east * rightmost)
            _add(rhs, at, kept + (1.0 - west) * left + (1.0 - east) * rightmost)


@helper
def own_spans(fields: Fields, k: int, depth: int) -> slice:
    return slice(fields.ranges[k, depth, OWN], fields.ranges[k, depth, END])


@routine
def _relax_lines(lattice: Lattice, fields: Fields, k: int, depth: int, steps: range) -> None:
    """Like `relax` on X, for a grid that has lines."""
    x, rest, scale = lattice.work[X], lattice.work[_REST], fields.scale[k]
    spans = fields.spans[k][own_spans(fields, k, depth)]
    for step in steps:
        relax(lattice, fields, k, depth, x, range(RESIDUAL, RESIDUAL + 1), rest)
        for back in range(2 * (step < RESIDUAL)):
            substitute(fields.lines, k, depth, back > 0, rest)
            for at in spans:
                if back:
                    _add(x, at, _STEPS[step] * load(rest, at))
                else:
                    store(rest, at, load(scale, at) * load(rest, at))


@routine
def cycle(lattice: Lattice, fields: Fields, k: int, out: np.ndarray) -> None:
    """Approximate `out` = Q⁻¹ RHS on the finest grid of field `k`."""
    x, rhs, rest, scale = lattice.work[X], lattice.work[RHS], lattice.work[_REST], fields.scale[k]
    spans, depths = fields.spans[k], 0
    while depths < len(lattice.grids) and spans[own_spans(fields, k, depths)].size:
        depths += 1
    for turn in range(2 * depths - 1):
        down = turn < depths
        depth = turn if down else 2 * depths - 2 - turn
        onward = down and depth + 1 < depths
        start, stop = _SMOOTH if onward or not down else 0, RESIDUAL + onward
        if not down:
            _transfer(lattice, fields, k, depth, down)
        if fields.lines.starts[k, depth] < fields.lines.starts[k, depth + 1]:
            _relax_lines(lattice, fields, k, depth, range(start, stop))
        else:
            if down:
                first = _STEPS[0]
                for at in spans[own_spans(fields, k, depth)]:
                    store(x, at, first * load(scale, at) * load(rhs, at))
            relax(lattice, fields, k, depth, x, range(start + down, stop), rest)
        if onward:
            _transfer(lattice, fields, k, depth, down)
    for depth in range(depths):  # the next field must find X empty
        for at in spans[own_spans(fields, k, depth)]:
            if depth == 0:
                store(out, at, load(x, at))
            store(x, at, splat(0.0))


def hierarchy(levels: Sequence[Level]) -> list[Level]:
    """The grids of a V-cycle, down to one on which every cell is held. It keeps those of `levels` that will do."""
    first = levels[0].box
    regular = not first.cols.circle and (first.rows.start | first.cols.start) % 2 ** (len(levels) - 1) == 0
    *own, last = levels if regular else levels[:1]
    grid = last.grid.copy()
    grid[grids.MEMBER] = grid[grids.AREA] > 0
    own.append(last._replace(grid=grid, box=Box.whole(last.box.shape)))
    while max(own[-1].box.shape) > 2 and own[-1].grid[grids.HOLD].min() < FIRM:
        own.append(grids.coarsen(own[-1]))
    return own


def make_lattice(levels: Sequence[Level], couplings: Parameters) -> Lattice:
    shapes = [padded_shape(level.box.shape) for level in levels]
    origins = np.cumsum([0] + [rows * stride for rows, stride in shapes]).tolist()
    planes, table = aligned(FREE + 1, origins[-1]), []
    for level, (rows, stride), origin in zip(levels, shapes, origins, strict=False):
        couple(level, couplings._replace(stiffness=4.0**level.depth), planes, origin)
        for own, theirs in ((AREA, pin_shares(level, couplings)), (MEMBER, level.grid[grids.MEMBER])):
            inner(planes[own, origin : origin + rows * stride], level.box.shape)[:] = theirs
        table.append((origin, stride, couplings.slant(stride), level.box.shape[0]))
    cursors = np.empty((len(_STEPS), 2), np.int64)
    return Lattice(planes, np.array(table, np.int64), aligned(_REST + 1, origins[-1]), cursors, levels[0].sized)


def _find_lines(lattice: Lattice, fields: Fields, k: int) -> None:
    room, lines = np.zeros((lattice.planes.shape[1], 3)), fields.lines
    for depth, (origin, stride, slant, rows) in enumerate(lattice.grids.tolist()):
        offsets, first = (1, -1, stride, -stride, slant, -slant, 0), origin + PAD * stride
        cells = first, first + rows * stride, int(lines.starts[k, depth])
        own = fields.pins[k], fields.scale[k], room, lines.links[k], lines.factors[k]
        bending = float(fields.terms[k, depth, _BENDING])
        lines.starts[k, depth + 1] = factorise(lattice.planes, offsets, cells, bending, *own)


def make_fields(lattice: Lattice, depth: int, models: Sequence[Parameters], holds: Sequence[np.ndarray]) -> Fields:
    """A field for each model and its hold on the finest grid, which lies at `depth`. A hold of 1 fixes a cell."""
    count, size, depths = len(models), lattice.planes.shape[1], range(depth, depth + len(lattice.grids))
    fields = Fields(
        scale=aligned(count, size),
        pins=aligned(count, size),
        spans=np.empty((count, 2 * size // SPAN), np.int64),
        ranges=np.zeros((count, len(depths), END + 1), np.int64),
        terms=np.array([[(m.bending(d), m.pin(d), m.weight(d)) for d in depths] for m in models], np.float32),
        lines=Lines.empty(count, len(depths), size * lattice.sized),
    )
    room = lattice.work[_REST]
    for k, hold in enumerate(holds):
        inner(room[: lattice.size], hold.shape)[:] = hold
        _prepare(lattice, fields, k, room)
        if lattice.sized:
            _find_lines(lattice, fields, k)
    return fields
