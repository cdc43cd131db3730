"""Relaxation by lines, for cells that are much longer than they are wide.

Where the bonds along one axis far outweigh the others, as toward a pole, Jacobi steps stall on errors that
are smooth along that axis. So each run of such cells is solved whole. Its block of Q is LDLᵀ with five
bands: D goes into the V-cycle's scale, and L is kept here. For all other cells L is the identity.
"""

from typing import NamedTuple

import numpy as np

from ..grid.couplings import BEND, DOWN, RIGHT
from ..kernels.jit import helper, kernel, routine

_OUTWEIGHS = 3.0
"""Beyond about this anisotropy, smoothing cell by cell stalls."""
_BOUND = 3.4
"""Q is at most this many times its blocks."""
_PIVOT, _NEAR, _STEP = range(3)


class LineFactors(NamedTuple):
    """The cells that are relaxed by lines, for each field along the first axis."""

    links: np.ndarray
    """A cell's place, and the offset to the next on its line."""
    factors: np.ndarray
    """Its entries of L, toward the two cells before it."""
    starts: np.ndarray
    """Where each grid's cells start among them, and the end."""

    @classmethod
    def empty(cls, fields: int, grids: int, size: int) -> "LineFactors":
        shape = fields, size, 2
        return cls(np.empty(shape, np.int32), np.empty(shape, np.float32), np.zeros((fields, grids + 1), np.int64))


@helper
def _bond(planes: np.ndarray, at: int, side: int, offsets: tuple[int, ...]) -> float:
    return np.float64(planes[RIGHT + side // 2, np.uint64(at + min(offsets[side], 0))])


@helper
def _band(planes: np.ndarray, bending: float, at: int, step: int, offsets: tuple[int, ...]) -> tuple[float, ...]:
    """The entries of L + L (κ/area) L between a cell and itself, and the two before it."""
    degree = own = near = far = 0.0
    for side in range(6):
        degree += _bond(planes, at, side, offsets)
    for side in range(7):
        offset = offsets[side]
        share = -_bond(planes, at, side, offsets) if side < 6 else degree
        through, total = share * bending * planes[BEND, np.uint64(at + offset)], share
        for onward in range(6):
            weight, end = through * _bond(planes, at + offset, onward, offsets), offset + offsets[onward]
            total += weight
            own, near, far = (
                own - weight * (end == 0),
                near - weight * (end == -step),
                far - weight * (end == -2 * step),
            )
        own, near = own + total * (offset == 0), near + total * (offset == -step)
    return own, near, far


@kernel
def factorise(
    planes: np.ndarray,
    offsets: tuple[int, ...],
    cells: tuple[int, int, int],
    bending: float,
    pins: np.ndarray,
    scale: np.ndarray,
    room: np.ndarray,
    links: np.ndarray,
    factors: np.ndarray,
) -> int:
    """List and factorise the lines of one grid; return the list's new end.

    `cells` holds the grid's first place, its last, and the list's end so far. `room` starts as zeros.
    """
    first, last, count = cells
    stride, right, down = offsets[2], planes[RIGHT], planes[DOWN]
    for at in range(first, last):
        if not scale[at] > 0:
            continue
        x, y = abs(right[at]) + abs(right[at - 1]), abs(down[at]) + abs(down[at - stride])
        step = 1 if x > _OUTWEIGHS * y else stride if y > _OUTWEIGHS * x else 0
        if step:
            own, one, two = _band(planes, bending, at, step, offsets)
            before, before_that, near, far = room[at - step], room[at - 2 * step], 0.0, 0.0
            if before_that[_STEP] == step:
                far, one = two / before_that[_PIVOT], one - two * before[_NEAR]
            if before[_STEP] == step:
                near = one / before[_PIVOT]
            pivot = own + pins[at] - far * two - near * one
            pivot = pivot if pivot > 1e-11 * own else own  # a piece that nothing on this grid holds in place
            room[at, _PIVOT], room[at, _NEAR], room[at, _STEP] = pivot, near, step
            links[count, 0], links[count, 1], factors[count, 0], factors[count, 1] = at, step, near, far
            scale[at] = 1 / (_BOUND * pivot)
            count += 1
    return count


@routine
def substitute(lines: LineFactors, k: int, depth: int, back: bool, x: np.ndarray) -> None:
    """Apply L⁻¹ to x on one grid of field `k`; or going `back`, its transpose."""
    first, last, links, factors = lines.starts[k, depth], lines.starts[k, depth + 1], lines.links[k], lines.factors[k]
    for turn in range(first, last):
        n = np.uint64(first + last - 1 - turn if back else turn)
        at, step = links[n, 0], links[n, 1]
        own, near, far = np.uint64(at), np.uint64(at - step), np.uint64(at - 2 * step)
        if back:
            x[near] -= factors[n, 0] * x[own]
            x[far] -= factors[n, 1] * x[own]
        else:
            x[own] = x[own] - factors[n, 1] * x[far] - factors[n, 0] * x[near]
