"""Random forces whose covariance is the joint precision. Solving against one gives an exact draw's departure.

The noise is keyed on the slice and the cell, so tiles and windows that overlap draw alike there. Its
mean over each block is the coarse solution's noise, so a coarse draw continues a tile's beyond its boundary.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import BEND, DOWN, RIGHT, SLANT
from ..grid.tiles import BLOCK
from ..kernels.jit import kernel
from ..kernels.noise import make_key, mix, normals, pool
from ..kernels.vectors import CHAINS, SPAN, aligned, load, splat, store
from ..model.precision import BOND, MASS, STIFFNESS
from ..solve.multigrid import laplacian
from ..solve.operator import Operator

_KINDS = 5
"""One field for each of the three bonds, one for the mass and one for the stiffness."""
_STRIP = 256
"""Cells that stay in the cache for all slices."""


@kernel
def _white(ring: np.ndarray, key: np.uint64, top: int, runs: np.ndarray, out: np.ndarray) -> None:
    for kind in range(len(out)):
        for i in range(out.shape[1]):
            row = mix(mix(key, kind), top + i)
            for n in range(runs.size):
                store(out[kind, i], n * CHAINS, normals(ring, mix(row, runs[n])))


def _noise(key: np.uint64, top: int, rows: int, cols: np.ndarray, kinds: int = _KINDS) -> np.ndarray:
    runs, place = np.unique(cols // CHAINS, return_inverse=True)
    out = np.empty((kinds, rows, runs.size * CHAINS), np.float32)
    _white(pool(), key, top, runs, out)
    return out.take(place * CHAINS + cols % CHAINS, axis=2)


def white_noise(key: np.uint64, box: Box) -> np.ndarray:
    return _noise(key, box.rows.start, box.rows.length, box.cols.cells, 1)[0]


def noise(key: np.uint64, box: Box, depth: int) -> np.ndarray:
    """White noise on a box of the data's grid that starts on a block, or on a box of the coarse grid."""
    if depth:
        return _noise(~key, box.rows.start, box.rows.length, box.cols.cells)
    blocks, place = np.unique(box.cols.cells // BLOCK, return_inverse=True)
    rows = -(-box.rows.length // BLOCK)
    fine = _noise(key, box.rows.start, rows * BLOCK, (BLOCK * blocks[:, None] + np.arange(BLOCK)).ravel())
    strips = fine.reshape(_KINDS, rows, BLOCK, -1)
    sums = strips.sum(axis=2).reshape(_KINDS, rows, -1, BLOCK).sum(axis=3)
    change = _noise(~key, box.rows.start // BLOCK, rows, blocks) / BLOCK - sums / BLOCK**2
    strips += change.repeat(BLOCK, axis=2)[:, :, None]
    return fine[:, : box.rows.length].take(place * BLOCK + box.cols.cells % BLOCK, axis=2)


@kernel
def _kicks(planes: np.ndarray, white: np.ndarray, stride: int, slant: int, out: np.ndarray) -> None:
    """From noise that is weighted by the roots of the planes, forces of covariance area, L and L²/area."""
    for at in range(2 * stride, white.shape[1] - 4 * stride, SPAN):
        along = load(white[0], at) - load(white[0], at - 1) + load(white[1], at) - load(white[1], at - stride)
        store(out[MASS], at, load(white[3], at))
        store(out[BOND], at, along + load(white[2], at) - load(white[2], at - slant))
        store(out[STIFFNESS], at, laplacian(planes, white[4], at, stride, slant))


@kernel
def _mix(roots: np.ndarray, kicks: np.ndarray, out: np.ndarray) -> None:
    size = kicks.shape[2]
    for first in range(0, size, _STRIP):
        for t in range(len(out)):
            for at in range(first, min(first + _STRIP, size), SPAN):
                mass = bond = stiffness = splat(0.0)
                for s in range(len(out)):
                    mass += roots[MASS, t, s] * load(kicks, (3 * s + MASS) * size + at)
                    bond += roots[BOND, t, s] * load(kicks, (3 * s + BOND) * size + at)
                    stiffness += roots[STIFFNESS, t, s] * load(kicks, (3 * s + STIFFNESS) * size + at)
                store(out[t], at, mass + bond + stiffness)


def _nearest_orthogonal(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _root(matrix: np.ndarray, seams: np.ndarray) -> np.ndarray:
    """The root that is nearest to the identity, for slices of like size, so that each keeps its own noise.

    It is then turned so that the draws of the slices at the `seams` depend on their own noise alone.
    """
    unit = np.sqrt(np.diag(matrix)) + 1e-30
    values, vectors = np.linalg.eigh(matrix / unit / unit[:, None])
    root = unit[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    if not seams.size:
        return root
    rows = _nearest_orthogonal((vectors[seams] / np.sqrt(np.maximum(values, 1e-9))) @ vectors.T)
    turn = np.eye(len(matrix)) - rows.T @ rows
    turn[:, seams] = rows.T
    return root @ _nearest_orthogonal(turn)


def _force(operator: Operator, count: int, draw: Callable[[int, np.ndarray], Any], seams: Sequence[int]) -> np.ndarray:
    """`draw(k, out)` writes the white noise of slice k on padded planes."""
    planes, size = operator.lattice.planes, operator.lattice.size
    weights = np.sqrt(np.maximum([*planes[[RIGHT, DOWN, SLANT], :size], operator.area, planes[BEND, :size]], 0))
    white, kicks, force = aligned(_KINDS, size), aligned(count, 3, size), operator.planes()
    for k, own in enumerate(kicks):
        draw(k, white)
        white *= weights
        _kicks(planes, white, *operator.offsets, own)
    _mix(np.array([_root(term, np.array(seams, int)) for term in operator.terms], np.float32), kicks, force)
    return force


def random_force(
    operator: Operator, keys: Sequence[np.uint64], pins: np.ndarray | None = None, seams: Sequence[int] = ()
) -> np.ndarray:
    """A force on padded planes whose covariance is Q, plus the observations' precisions if `pins` gives them.

    `seams` lists the slices that another window solves too, and must draw alike.
    """

    def draw(k: int, out: np.ndarray) -> None:
        operator.cells(out)[:] = noise(keys[k], operator.box, operator.depth)

    force = _force(operator, len(keys), draw, seams)
    if pins is not None:
        for key, own, pin in zip(keys, operator.cells(force), operator.cells(pins), strict=True):
            own += np.sqrt(pin) * white_noise(make_key(int(key), "errors"), operator.box)
    return force


def unkeyed_force(operator: Operator, key: np.uint64, pins: np.ndarray | None) -> np.ndarray:
    """The same in less time, for a problem that has no neighbours to agree with."""
    count, size = operator.precision.size, operator.lattice.size
    runs = np.arange(-(-size // CHAINS))
    room = np.empty((_KINDS, 1, runs.size * CHAINS), np.float32)

    def draw(k: int, out: np.ndarray) -> None:
        _white(pool(), key, k, runs, room[: len(out)])
        out[:] = room[: len(out), 0, :size]

    force = _force(operator, count, draw, ())
    for k, pin in enumerate(() if pins is None else pins):
        draw(count + k, errors := np.empty((1, size), np.float32))
        force[k] += np.sqrt(pin) * errors[0]
    return force
