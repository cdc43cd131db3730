"""Sets up the V-cycle: its grids, their bonds, and each field's pins and spans."""

from collections.abc import Sequence

import numpy as np

from ..grid import grids
from ..grid.boxes import Box
from ..grid.couplings import BEND, DOWN, FREE, PAD, RIGHT, Parameters, couple, firm, inner, padded_shape, pin_shares
from ..grid.grids import Level
from ..kernels.jit import helper, kernel
from ..kernels.vectors import SPAN, Vector, aligned, load, magnitude, splat, store, total, unzip, where
from .line_relaxation import LineFactors, factorise
from .multigrid import (
    AREA,
    BENDING,
    BENT,
    CELL_MASS,
    END,
    FIXING,
    MEMBER,
    NEAR,
    ORIGIN,
    OWN,
    PIN_WEIGHT,
    REST,
    ROWS,
    SKEWED,
    STEPS,
    STRIDE,
    Lattice,
    Smoothers,
    children,
)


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


@kernel
def _prepare(lattice: Lattice, smoothers: Smoothers, k: int, data_weight: np.ndarray) -> None:
    """Carry the finest grid's `data_weight` down the grids, list the spans, and find the pins and the scale."""
    planes, bent, area, member = lattice.planes, lattice.work[BENT], lattice.planes[AREA], lattice.planes[MEMBER]
    spans, free, pins, count = smoothers.spans[k], smoothers.scale[k], smoothers.pins[k], 0
    for depth in range(len(lattice.grids)):
        grid, ranges, terms = lattice.grids[depth], smoothers.ranges[k, depth], smoothers.terms[k, depth]
        stride, slant, first = grid[STRIDE], grid[SKEWED], grid[ORIGIN] + grid[STRIDE] * PAD
        for at in range(first, first + stride * grid[ROWS], SPAN):
            if depth:
                held = members = splat(0.0)
                child = children(lattice.grids[depth - 1], grid, at)
                for _ in range(2):
                    a, b = load(member, child), load(member, child + SPAN)
                    west, east = unzip(a * load(data_weight, child), b * load(data_weight, child + SPAN))
                    held += west + east
                    west, east = unzip(a, b)
                    members += west + east
                    child += lattice.grids[depth - 1, STRIDE]
                store(data_weight, at, where(members > 0.0, held * members / (members + held * (members - 1.0)), 0.0))
            held, size = load(data_weight, at), load(area, at)
            loose = (held < terms[FIXING]) & (size > 0.0)
            store(free, at, where(loose, 1.0, 0.0))
            mass = terms[CELL_MASS] / load(planes[BEND], at)
            store(pins, at, where(loose, mass + size * (terms[PIN_WEIGHT] * held / (1.0 - held)), 0.0))
        ranges[NEAR] = count
        for at in range(first, first + stride * grid[ROWS], SPAN):
            near = load(free, at) + load(free, at - 1) + load(free, at + 1) + load(free, at - stride)
            if total(near + load(free, at + stride) + load(free, at - slant) + load(free, at + slant)) > 0:
                spans[count] = at
                count += 1
                degree = _around(planes, free, at, stride, slant)[0]
                store(bent, at, 1.0 + (2.0 * terms[BENDING]) * degree * load(planes[BEND], at))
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


def hierarchy(levels: Sequence[Level]) -> list[Level]:
    """The grids of a V-cycle, down to one on which every cell is held. It keeps those of `levels` that will do."""
    first = levels[0].box
    regular = not first.cols.circle and (first.rows.start | first.cols.start) % 2 ** (len(levels) - 1) == 0
    *own, last = levels if regular else levels[:1]
    grid = last.grid.copy()
    grid[grids.MEMBER] = grid[grids.AREA] > 0
    own.append(last._replace(grid=grid, box=Box.whole(last.box.shape)))
    while max(own[-1].box.shape) > 2 and own[-1].grid[grids.WEIGHT].min() < firm(own[-1].depth):
        own.append(grids.coarsen(own[-1]))
    return [own[0]._replace(box=first), *own[1:]]  # its place keys the noise


def make_lattice(levels: Sequence[Level], couplings: Parameters) -> Lattice:
    shapes = [padded_shape(level.box.shape) for level in levels]
    origins = np.cumsum([0] + [rows * stride for rows, stride in shapes]).tolist()
    planes, table = aligned(FREE + 1, origins[-1]), []
    for level, (rows, stride), origin in zip(levels, shapes, origins, strict=False):
        couple(level, couplings._replace(stiffness=4.0**level.depth), planes, origin)
        for own, theirs in ((AREA, pin_shares(level, couplings)), (MEMBER, level.grid[grids.MEMBER])):
            inner(planes[own, origin : origin + rows * stride], level.box.shape)[:] = theirs
        table.append((origin, stride, couplings.slant(stride), level.box.shape[0]))
    cursors = np.empty((len(STEPS), 2), np.int64)
    return Lattice(planes, np.array(table, np.int64), aligned(REST + 1, origins[-1]), cursors, levels[0].sized)


def _find_lines(lattice: Lattice, smoothers: Smoothers, k: int) -> None:
    room, lines = np.zeros((lattice.planes.shape[1], 3)), smoothers.lines
    for depth, (origin, stride, slant, rows) in enumerate(lattice.grids.tolist()):
        offsets, first = (1, -1, stride, -stride, slant, -slant, 0), origin + PAD * stride
        cells = first, first + rows * stride, int(lines.starts[k, depth])
        own = smoothers.pins[k], smoothers.scale[k], room, lines.links[k], lines.factors[k]
        bending = float(smoothers.terms[k, depth, BENDING])
        lines.starts[k, depth + 1] = factorise(lattice.planes, offsets, cells, bending, *own)


def make_smoothers(lattice: Lattice, depth: int, models: Parameters, weights: Sequence[np.ndarray]) -> Smoothers:
    """For `models` of arrays, and their data weights on the finest grid, at `depth`. A weight of 1 fixes a cell."""
    count, size, depths = len(weights), lattice.planes.shape[1], range(depth, depth + len(lattice.grids))
    terms = [(models.bending(d), models.pin(d), models.weight(d), np.full(count, firm(d))) for d in depths]
    smoothers = Smoothers(
        scale=aligned(count, size),
        pins=aligned(count, size),
        spans=np.empty((count, 2 * size // SPAN), np.int64),
        ranges=np.zeros((count, len(depths), END + 1), np.int64),
        terms=np.array(terms).transpose(2, 0, 1).astype(np.float32, order="C"),
        lines=LineFactors.empty(count, len(depths), size * lattice.sized),
    )
    room = lattice.work[REST]
    cells = inner(room[: lattice.size], weights[0].shape)
    for k, data_weight in enumerate(weights):
        cells[:] = data_weight
        _prepare(lattice, smoothers, k, room)
        if lattice.sized:
            _find_lines(lattice, smoothers, k)
    return smoothers
