"""A slope that runs across a whole slice.

The model has no such thing. In the pairs it would pass for stiffness and anisotropy, and the
conditional mean would level off toward the edge of the grid. So where a plane explains most of the contrasts, it is
taken out of both. That leaves the fill of an inner hole as it was, as a plane exerts no force there.
"""

from typing import Any, NamedTuple

import numpy as np

from ..grid.boxes import Box
from ..grid.grids import listed
from ..kernels.jit import kernel, routine
from .variogram import DIRECTIONS, MAX_LAG

_LAG = 8
"""Long enough for a slope to stand out from the roughness, and within a tile's margin."""
_ROWS = 64
"""About so many rows of a tile are looked at."""
_LEAST_PAIRS = 24
"""Their mean rise is then known to a fifth of their spread."""
_NONE, _WHOLE = 0.5, 0.85
"""Between these shares of the energy at _LAG that it explains, the plane counts in part."""
_STEPS = np.array(list(DIRECTIONS.values())).T[:, None] * np.arange(1, MAX_LAG + 1)[:, None]


class Slope(NamedTuple):
    """The rise of the angle from one cell of the data to the next; for many slices, arrays."""

    down: Any
    right: Any


def _rise(slope: Slope, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    return np.asarray(slope.down)[..., None, None] * rows + np.asarray(slope.right)[..., None, None] * cols


def plane(slope: Slope, box: Box, depth: int = 0) -> np.ndarray:
    """The plane over a box of any grid of the pyramid."""
    rows, cols = ((axis.cells + 0.5) * 2**depth for axis in box)
    return _rise(slope, rows[:, None], cols)


@routine
def _sum_rises(angles: np.ndarray, top: int, bottom: int, left: int, right: int, out: np.ndarray) -> None:
    for i in range(top, bottom, max((bottom - top) // _ROWS, 1) | 1):
        for axis in range(0 if i + _LAG < len(angles) else 1, 2):
            own, other = angles[i, left:right], angles[i + _LAG * (1 - axis), left + _LAG * axis : right + _LAG * axis]
            count = first = second = 0.0
            for j in range(other.size):
                rise = other[j] - own[j]
                known = float(rise) if rise == rise else 0.0
                count, first, second = count + (rise == rise), first + known, second + known * known
            out[0, axis] += count
            out[1, axis] += first
            out[2, axis] += second


@kernel
def _sum_each(angles: np.ndarray, top: int, bottom: int, left: int, right: int, out: np.ndarray) -> None:
    for n in range(len(angles)):
        _sum_rises(angles[n], top, bottom, left, right, out[n])


def rise_sums(angles: np.ndarray, core: tuple[slice, slice], periodic: bool) -> np.ndarray:
    """The count, sum and sum of squares of the rises from cells of the `core`, down and to the right."""
    out = np.zeros((*angles.shape[:-2], 3, 2))
    _sum_each(listed(angles, 2), core[0].start, core[0].stop, core[1].start, core[1].stop, listed(out, 2, float))
    out[..., 1, 1] *= not periodic  # no slope goes all the way round
    return out


def find_slope(sums: np.ndarray, shape: tuple[int, ...]) -> Slope | None:
    """The slope of each slice with these `rise_sums`: 0 where it explains too little, and None if it does in all."""
    counts, long = sums[..., 0, :], np.array(shape) > _LAG
    means, squares = (sums[..., k, :] / np.maximum(counts, 1) for k in (1, 2))
    share = (means * means).sum(axis=-1) / np.maximum(squares.sum(axis=-1), 1e-300)
    weight = np.clip((share - _NONE) / (_WHOLE - _NONE), 0, 1) * np.all((counts >= _LEAST_PAIRS) | ~long, axis=-1)
    return Slope(*(weight * means[..., axis] / _LAG for axis in range(2))) if weight.any() else None


def mean_slope(sums: np.ndarray) -> Slope:
    """The slope that these `rise_sums` show, however little it explains."""
    return Slope(*(sums[1] / np.maximum(sums[0], 1) / _LAG).tolist())


def pairs_without(slope: Slope | None, lags: np.ndarray) -> np.ndarray:
    """What is left of `lag_sums` without the slope. Its own error stays in, so that none turns negative."""
    if slope is None:
        return lags
    each, rest = _rise(slope, *_STEPS) ** 2 / 2, lags.copy()
    squares, counts = lags[..., 0, :MAX_LAG, :], lags[..., 1, :MAX_LAG, :]
    rest[..., 0, :MAX_LAG, :] = np.maximum(squares - each * counts, 0) + 4 * each * (counts > 0)
    return rest


def holdouts_without(slope: Slope | None, holdouts: np.ndarray) -> np.ndarray:
    if slope is None:
        return holdouts
    rest = holdouts.copy()
    rest[..., 2] -= slope.down * holdouts[..., 0] + slope.right * holdouts[..., 1]
    return rest
