"""The true sizes of cells, in units of a slice's typical cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .cells import Cells
from .grids import SKEW, TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST, Level

_LEAST, _MOST = 1e-3, 1e3
"""The range of a step."""
_EVEN = 0.02
"""Steps that differ by less are alike: no fit could tell so slight an anisotropy."""


class Steps(NamedTuple):
    """A summary of one tile's steps."""

    least: np.ndarray
    """Within the domain: of the step along x, the step along y and the skew. Likewise the next."""
    most: np.ndarray
    logs: float
    """The sum of `count` logarithms of the step along y."""
    sampled: int


def summarise(cells: Cells) -> Steps | None:
    if cells.step_x is None or cells.step_y is None:
        return None
    planes = [cells.step_x, cells.step_y] + ([] if cells.skew is None else [cells.skew])
    least, most = np.zeros((2, 3))
    for k, plane in enumerate(planes):
        plane = plane if cells.domain is None or cells.skew is None else plane[cells.domain]
        least[k], most[k] = np.fmin.reduce(plane, None, initial=np.inf), np.fmax.reduce(plane, None, initial=-np.inf)
    few = cells.step_y[:, ::17]
    few = few[few > 0].astype(float)
    return Steps(least, most, float(np.log(few).sum()), few.size)


def are_usable(tiles: Sequence[Steps]) -> bool:
    return all((tile.least[:2] > 0).all() for tile in tiles)


def typical_length(tiles: Sequence[Steps]) -> float | None:
    """The true length that counts as one cell; None if all cells are alike and square."""
    least, most = np.min([tile.least for tile in tiles], axis=0), np.max([tile.most for tile in tiles], axis=0)
    if not most[0] > 0 or (most[:2].max() <= (1 + _EVEN) * least[:2].min() and max(-least[2], most[2]) <= _EVEN):
        return None
    return float(np.exp(sum(tile.logs for tile in tiles) / max(sum(tile.sampled for tile in tiles), 1)))


def write_sizes(cells: Cells, length: float, grid: np.ndarray) -> None:
    """Fill in the planes of a grid that hold its sizes."""
    for step, ahead in ((cells.step_x, grid[TO_EAST]), (cells.step_y, grid[TO_SOUTH])):
        assert step is not None
        np.multiply(step, np.float32(0.5 / length), out=ahead)
        if cells.skew is not None:
            ahead[~(ahead > 0)] = 0.5
        np.clip(ahead, _LEAST / 2, _MOST / 2, out=ahead)
    grid[TO_WEST, :, 1:], grid[TO_WEST, :, 0] = grid[TO_EAST, :, :-1], grid[TO_EAST, :, 0]
    grid[TO_NORTH, 1:], grid[TO_NORTH, 0] = grid[TO_SOUTH, :-1], grid[TO_SOUTH, 0]
    grid[SKEW] = 0 if cells.skew is None else cells.skew


def bias(levels: Sequence[Level]) -> float:
    """How much the shapes of a slice's cells strengthen the bonds along x, against those along y."""
    if not levels[0].sized:
        return 1.0
    grid = next(level.grid for level in levels if level.grid[0].size <= 2**14)
    ratio = grid[TO_SOUTH].astype(float) / grid[TO_EAST]
    return float(np.sqrt((ratio**2).mean() / (ratio**-2).mean()))


def sizes_around(level: Level, part: tuple[slice, slice]) -> np.ndarray:
    """For each cell in a `part` of the grid, along a last axis: the mean steps nearby along x and y, the skew,
    and how far the cell lies along x and y from where such mean steps would put it."""
    means, shifts = [], []
    for axis, plane in ((1, TO_EAST), (0, TO_SOUTH)):
        steps = 2 * level.grid[plane]
        means.append(ndimage.uniform_filter1d(steps, 5, axis=axis))
        shifts.append(np.cumsum(steps - means[-1], axis=axis) - (steps - means[-1]))
    return np.stack([plane[part] for plane in (*means, level.grid[SKEW], *shifts)], axis=-1)
