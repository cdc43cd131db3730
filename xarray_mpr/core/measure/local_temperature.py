"""Local temperature: the energy of the bonds around a cell, relative to the whole slice's.

On each grid it is the mean over 3×3 cells, shrunk toward the estimate on the next coarser grid. So
it follows the data closely where they are dense, and looks ever farther inside a gap.
"""

import numpy as np

from ..kernels.jit import kernel
from ..lattice.grids import EAST, SOUTH, Level, dense
from ..lattice.transfer import collect, refine

_PRIOR = 20
"""How many pairs the coarser estimate counts for."""
_FLOOR = 1e-4
_WRAP = 6


@kernel
def _contrasts(padded: np.ndarray, out: np.ndarray) -> None:
    zero = np.float32(0)
    for i in range(out.shape[1]):
        above, left, own, right, below = (
            padded[i, 1:],
            padded[i + 1],
            padded[i + 1, 1:],
            padded[i + 1, 2:],
            padded[i + 2, 1:],
        )
        squares, pairs = out[0, i], out[1, i]
        for j in range(out.shape[2]):
            a, b, c, d = own[j] - above[j], own[j] - left[j], own[j] - right[j], own[j] - below[j]
            upper = (a * a if a == a else zero) + (b * b if b == b else zero)
            squares[j] = upper + (c * c if c == c else zero) + (d * d if d == d else zero)
            pairs[j] = np.float32(a == a) + np.float32(b == b) + np.float32(c == c) + np.float32(d == d)


def contrasts(angles: np.ndarray) -> np.ndarray:
    """For each cell, the sum of its squared contrasts with its observed neighbours, and their number."""
    padded = np.full((angles.shape[0] + 2, angles.shape[1] + 2), np.nan, np.float32)
    padded[1:-1, 1:-1] = angles
    out = np.empty((2, *angles.shape), np.float32)
    _contrasts(padded, out)
    return out


def collect_sums(sums: np.ndarray, levels: list[Level]) -> list[np.ndarray]:
    """The contrasts' sums on each of `levels`, given those on the first."""
    stack = [sums]
    for level in levels[:-1]:
        stack.append(np.stack([collect(plane, level) for plane in stack[-1]]))
    return stack


@kernel
def _shrink(sums: np.ndarray, grid: np.ndarray, usual: float, lines: np.ndarray, out: np.ndarray) -> None:
    """Blend the sums over 3×3 connected cells into `out`. `lines` keeps the sums along the last three rows."""
    rows, cols = out.shape
    zero, prior, scale = np.float32(0), np.float32(_PRIOR), np.float32(1 / usual)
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
            squares, pairs, factor = lines[0, 3], lines[1, 3], out[i]
            for j in range(cols):
                coarser = factor[j] if factor[j] == factor[j] else np.float32(1)
                factor[j] = max((scale * squares[j] + prior * coarser) / (pairs[j] + prior), np.float32(_FLOOR))


def descend(stack: list[np.ndarray], levels: list[Level], factor: np.ndarray, usual: float) -> np.ndarray:
    """Carry the estimate on the last of `levels` to the first. `usual` is the mean squared contrast."""
    for level, coarse, sums in reversed([*zip(levels, levels[1:], stack, strict=False)]):
        factor = refine(factor, coarse, level)
        _shrink(sums, level.grid, float(usual), np.zeros((2, 4, factor.shape[1]), np.float32), factor)
    return factor


def overall(sums: np.ndarray, levels: list[Level], usual: float) -> np.ndarray:
    """The estimate on the first grid of a whole slice's pyramid. On a circle, each grid goes a little way round."""
    wider = [level.window(level.box.grown(_WRAP)) for level in levels]
    stack = collect_sums(sums, levels)
    stack = [dense(wide.box.take(own, level.box)) for own, wide, level in zip(stack, wider, levels, strict=True)]
    factor = descend(stack, wider, np.ones(wider[-1].box.shape, np.float32), usual)
    return factor[levels[0].box.within(wider[0].box)]
