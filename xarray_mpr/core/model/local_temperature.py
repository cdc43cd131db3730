"""Local temperature: the energy of the bonds around a cell, relative to the whole slice's.

On each grid it is the mean over 3×3 cells, shrunk toward the estimate on the next coarser grid. So
it follows the data closely where they are dense, and looks ever farther inside a gap.

A hole can be hotter than all that surrounds it, as where it hides a cliff. The fill shows
that by its steepness, which sets a floor under the estimate.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..grid.grids import AREA, EAST, SOUTH, Level, dense, listed
from ..grid.transfer import prolong, restrict
from ..kernels.jit import kernel, routine

_PRIOR = 20
"""How many pairs the coarser estimate counts for."""
_LEAST_DOUBT, _DOUBT = 0.02, 0.6
"""Where most pairs are missing, those that are left may be unlike the rest. So each missing one adds
this much to the prior: the first in any slice, and the second as well in one that lacks nearly all."""
_FLOOR = 1e-4
"""Flat ground keeps a hundredth of the usual std."""
_LAG = 8
"""A cliff in a narrow gap rises within so many cells."""
_STEEP = 0.25
"""The floor is this times the fill's energy at _LAG, over the data's, summed along x and y."""
_WRAP = 6
"""Cells round a circle: more than the 3 × 3 means and the interpolation reach on any grid."""


class Usual(NamedTuple):
    """What a slice's pairs are like on the whole. For a stack, each field has a leading axis."""

    contrast: Any
    """The mean squared contrast of adjacent observed cells."""
    doubt: Any
    steepness: np.ndarray
    """For x and y, what turns a squared rise into a floor; 0 if the pairs cannot tell."""


def has_contrast(lags: np.ndarray) -> np.ndarray:
    """Whether any adjacent cells differ."""
    return lags[..., 0, 0, :2].sum(axis=-1) > 0


def find_usual(lags: np.ndarray, bonds: float) -> Usual | None:
    """From the `lag_sums` of slices whose domains have so many `bonds`. None unless all have some contrast."""
    if not has_contrast(lags).all():
        return None
    squares, count = (lags[..., part, 0, :2].sum(axis=-1) for part in range(2))
    sums, counts = (lags[..., part, _LAG - 1, :2] for part in range(2))
    steepness = np.where((counts >= 5 * _PRIOR) & (sums > 0), _STEEP * counts / np.maximum(2 * sums, 1e-20), 0)
    doubt = _LEAST_DOUBT + _DOUBT * np.maximum(1 - count / bonds, 0) ** 6
    return Usual(2 * squares / count, doubt, steepness.astype(np.float32))


@kernel
def _contrasts(angles: np.ndarray, height: int, padded: np.ndarray, out: np.ndarray) -> None:
    """`padded` has two rows of NaN, with a cell to spare at each end."""
    zero, none, left, own, right = np.float32(0), padded[1], padded[0], padded[0, 1:], padded[0, 2:]
    for i in range(len(angles)):
        above = angles[i - 1] if i % height else none
        below = angles[i + 1] if (i + 1) % height else none
        squares, pairs, row = out[0, i], out[1, i], angles[i]
        for j in range(row.size):
            own[j] = row[j]
        for j in range(row.size):
            a, b, c, d = own[j] - above[j], own[j] - left[j], own[j] - right[j], own[j] - below[j]
            upper = (a * a if a == a else zero) + (b * b if b == b else zero)
            squares[j] = upper + (c * c if c == c else zero) + (d * d if d == d else zero)
            pairs[j] = np.float32(a == a) + np.float32(b == b) + np.float32(c == c) + np.float32(d == d)


def contrasts(angles: np.ndarray) -> np.ndarray:
    """For each cell, the sum of its squared contrasts with its observed neighbours, and their number.

    The slices along any leading axes come out one below the other.
    """
    rows = listed(angles, 1)
    out = np.empty((2, *rows.shape), np.float32)
    _contrasts(rows, angles.shape[-2], np.full((2, rows.shape[1] + 2), np.nan, np.float32), out)
    return out


def restrict_sums(sums: np.ndarray, levels: list[Level]) -> list[np.ndarray]:
    """The contrasts' sums on each of `levels`, given those on the first."""
    stack = [sums]
    for level, coarse in pairwise(levels):
        out = np.empty((len(sums), *coarse.box.shape), np.float32)
        for plane, target in zip(stack[-1], out, strict=True):
            restrict(plane, level, out=target)
        stack.append(out)
    return stack


@kernel
def _shrink(
    sums: np.ndarray,
    grid: np.ndarray,
    usual: np.ndarray,
    doubt: np.ndarray,
    full: float,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    """Blend the sums over 3×3 connected cells into `out`. `lines` keeps the sums along the last three rows.

    `full` is the count of pairs for each unit of area, where none is missing.
    """
    rows, cols = out.shape
    zero = np.float32(0)
    for i in range(-1, rows):
        for plane in range(2):
            if i + 1 < rows:
                own, east, line = sums[plane, i + 1], grid[EAST, i + 1], lines[plane, (i + 1) % 3]
                after, shifted = own[1:], line[1:]
                line[cols - 1] = own[cols - 1]
                for j in range(cols - 1):
                    line[j] = own[j] + np.float32(east[j] > 0) * after[j]
                for j in range(cols - 1):
                    shifted[j] += np.float32(east[j] > 0) * own[j]
            if i >= 0:
                above, here, below = lines[plane, (i + 2) % 3], lines[plane, i % 3], lines[plane, (i + 1) % 3]
                north, south, box = grid[SOUTH, max(i - 1, 0)], grid[SOUTH, i], lines[plane, 3]
                up, down = np.float32(i > 0), np.float32(i + 1 < rows)
                for j in range(cols):
                    box[j] = (
                        here[j]
                        + (up if north[j] > 0 else zero) * above[j]
                        + (down if south[j] > 0 else zero) * below[j]
                    )
        if i >= 0:
            squares, pairs, factor, area = lines[0, 3], lines[1, 3], out[i], grid[AREA, i]
            scale, unsure = np.float32(1 / usual[i * usual.size // rows]), np.float32(doubt[i * usual.size // rows])
            for j in range(cols):
                prior = np.float32(_PRIOR) + unsure * max(np.float32(full) * area[j] - pairs[j], zero)
                coarser = factor[j] if factor[j] == factor[j] else np.float32(1)
                factor[j] = max((scale * squares[j] + prior * coarser) / (pairs[j] + prior), np.float32(_FLOOR))


def _full_count(level: Level) -> float:
    """The contrasts in 3×3 cells of this grid, for each unit of their area, if none is missing."""
    return (36.0 if min(axis.size for axis in level.box) > 1 else 6.0) * 4**level.depth


def descend(stack: list[np.ndarray], levels: list[Level], factor: np.ndarray, usual: Usual) -> np.ndarray:
    """Carry the estimate on the last of `levels` to the first."""
    contrast, doubt = listed(usual.contrast, 0, float), listed(usual.doubt, 0, float)
    for level, coarse, sums in reversed([*zip(levels, levels[1:], stack, strict=False)]):
        factor = prolong(factor, coarse, level)
        lines = np.zeros((2, 4, factor.shape[1]), np.float32)
        _shrink(sums, level.grid, contrast, doubt, _full_count(level), lines, factor)
    return factor


def overall(sums: np.ndarray, levels: list[Level], usual: Usual) -> np.ndarray:
    """The estimate on the first grid of a whole slice's pyramid. On a circle, each grid goes a little way round."""
    wider = [level.window(level.box.grown(_WRAP)) for level in levels]
    stack = restrict_sums(sums, levels)
    stack = [dense(wide.box.take(own, level.box)) for own, wide, level in zip(stack, wider, levels, strict=True)]
    factor = descend(stack, wider, np.ones(wider[-1].box.shape, np.float32), usual)
    return factor[levels[0].box.within(wider[0].box)]


@routine
def _heat(mean: np.ndarray, angles: np.ndarray, weights: np.ndarray, steps: np.ndarray, factor: np.ndarray) -> None:
    """`steps` keeps the steps down from the last _LAG rows, and then those along the present one."""
    rows, cols = mean.shape
    zero, half, along = np.float32(0), _LAG // 2, steps[_LAG]
    for i in range(1 - half, rows):
        k, down, inner = min(i + half, rows - 1), steps[(i + half) % _LAG], along[half:]
        lower, upper, below, above = mean[k], mean[max(k - 1, 0)], angles[k], angles[max(k - 1, 0)]
        for j in range(cols):
            step, seen = lower[j] - upper[j], below[j] - above[j]
            down[j] = step if (step == step) & (seen != seen) & (i + half < rows) else zero
        if i >= 0:
            left, right, before, after, out = mean[i], mean[i, 1:], angles[i], angles[i, 1:], factor[i]
            for j in range(cols - 1):
                step, seen = right[j] - left[j], after[j] - before[j]
                inner[j] = step if (step == step) & (seen != seen) else zero
            for j in range(cols):
                x = y = zero
                for n in range(_LAG):
                    x += along[np.uint64(j + n)]
                    y += steps[n, j]
                out[j] = max(out[j], weights[0] * x * x + weights[1] * y * y)


@kernel
def _heat_each(
    mean: np.ndarray, angles: np.ndarray, weights: np.ndarray, steps: np.ndarray, factor: np.ndarray
) -> None:
    for n in range(len(mean)):
        for k in range(_LAG):
            for j in range(steps.shape[1]):
                steps[k, j] = 0
        _heat(mean[n], angles[n], weights[n], steps, factor[n])


def heat_steep_gaps(factor: np.ndarray, mean: np.ndarray, angles: np.ndarray, usual: Usual) -> None:
    """Raise `factor` where the conditional `mean` climbs more within the gaps of `angles` than the data usually do."""
    steps = np.zeros((_LAG + 1, mean.shape[-1] + _LAG), np.float32)
    _heat_each(listed(mean, 2), listed(angles, 2), listed(usual.steepness, 1), steps, listed(factor, 2))
