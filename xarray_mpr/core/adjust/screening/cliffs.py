"""What one slice shows by itself: cells and patches that a cliff cuts off all round, and lines that stand out."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .spread import CLIP, MEAN_SIZE, local_mean, robust_std, sample

_JOINED = 2.5
"""In stds of a step. Smaller steps join two cells; 99% of a normal field's do, so it stays in one piece."""
_CLIFF = 5.0
"""The least mean height of a cliff, in stds of a step. On white noise that is 7 stds of a cell."""
_ONE_WAY = 0.8
"""The least mean sign of the steps that leave a piece: nine in ten go the same way."""
_LINE_SHARE, _LINE_CELLS = 0.7, 16
"""A bad line has this share of its cells, and so many, a std beyond both neighbours. By chance 11% at most are."""
BONDS = ((np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]))
"""The two cells of each bond along y, and along x."""


def _steps(values: np.ndarray) -> list[np.ndarray]:
    return [values[second] - values[first] for first, second in BONDS]


def step_std(values: np.ndarray) -> float:
    """The typical step between adjacent cells of a slice."""
    return robust_std(np.concatenate([each.ravel()[sample(np.isfinite(each))] for each in _steps(values)]))


def _step_stds(values: np.ndarray, noise: np.ndarray | None) -> list[np.ndarray]:
    """For each bond: at least the slice's, and more on rough ground or between cells with a stated error."""
    sizes, counts = np.zeros((2, 2, *values.shape), np.float32)
    for size, count, step, (first, _) in zip(sizes, counts, _steps(values), BONDS, strict=True):
        size[first], count[first] = np.fmax(abs(step), 0), ~np.isnan(step)
    least = step_std(values) or np.inf
    std = np.full_like(values, least)
    for _ in range(2):
        mean = local_mean(np.minimum(sizes, CLIP * std).sum(axis=0), counts.sum(axis=0), wide=True)
        std = np.maximum(mean / MEAN_SIZE, least)
    if noise is None:
        return [std[first] for first, _ in BONDS]
    return [np.fmax(std[first], np.hypot(noise[first], noise[second])) for first, second in BONDS]


def _pieces(seen: np.ndarray, heights: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Label the cells that small steps join, on a grid that has a cell for each bond too."""
    grid = np.zeros([2 * size - 1 for size in seen.shape], bool)
    grid[::2, ::2], grid[1::2, ::2], grid[::2, 1::2] = seen, abs(heights[0]) < _JOINED, abs(heights[1]) < _JOINED
    labels, count = ndimage.label(grid)
    return labels[::2, ::2], count + 1


def _cut_off(
    values: np.ndarray, stds: Sequence[np.ndarray], others: Sequence[np.ndarray], sides: tuple[int, ...]
) -> np.ndarray:
    heights = [step / std for step, std in zip(_steps(values), stds, strict=True)]
    if not any((abs(each) > _CLIFF).any() for each in heights):
        return np.zeros(values.shape, bool)
    labels, count = _pieces(~np.isnan(values), heights)
    cuts = [(labels[a] != labels[b]) & ~np.isnan(each) for (a, b), each in zip(BONDS, heights, strict=True)]
    first, second = (
        np.concatenate([labels[ends[k]][cut] for ends, cut in zip(BONDS, cuts, strict=True)]) for k in (0, 1)
    )
    own, facing = np.r_[first, second], np.r_[second, first]

    def above(field: np.ndarray) -> np.ndarray:
        """How far each end of each cut bond lies above the other, in stds."""
        rises = np.concatenate(
            [(field[b][at] - field[a][at]) / std[at] for (a, b), at, std in zip(BONDS, cuts, stds, strict=True)]
        )
        return np.r_[-rises, rises]

    bonds, sizes = np.bincount(own, minlength=count), np.bincount(labels.ravel(), minlength=count)

    def mean(by_end: np.ndarray) -> np.ndarray:
        return np.bincount(own, by_end, count) / np.maximum(bonds, 1)

    height = mean(above(values))
    side = np.sign(height)
    found = np.isin(side, sides) & (abs(height) > _CLIFF) & (side * mean(np.sign(above(values))) >= _ONE_WAY)
    found &= (bonds > 1) & (mean(sizes[facing] > sizes[own]) >= 0.5) & (4 * sizes < sizes[1:].sum())
    for other in others:
        found &= side * mean(above(other)) < abs(height) / 2
    return found[labels]


def _bad_rows(values: np.ndarray, std: np.ndarray, others: Sequence[np.ndarray], side: int) -> np.ndarray:
    def stands_out(field: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.minimum(side * (field[rows] - field[rows - 1]), side * (field[rows] - field[rows + 1]))

    found, rows = np.zeros(values.shape, bool), np.arange(1, len(values) - 1)
    heights = stands_out(values, rows)
    beyond = np.count_nonzero(heights > std[1:], axis=1)
    for row in rows[(beyond >= _LINE_CELLS) & (beyond > _LINE_SHARE * np.isfinite(heights).sum(axis=1))]:
        found[row] = all(np.median(stands_out(other, row)) < np.nanmedian(heights[row - 1]) / 2 for other in others)
    return found


def find_cliffs(
    values: np.ndarray, noise: np.ndarray | None, others: Sequence[np.ndarray], sides: tuple[int, ...]
) -> np.ndarray:
    """The outliers of a slice. A feature stays if one of the `others`, which have no gaps, shows half of it."""
    stds = _step_stds(values, noise)
    found = _cut_off(values, stds, others, sides)
    for side in sides:
        found |= _bad_rows(values, stds[0], others, side)
        found |= _bad_rows(values.T, stds[1].T, [other.T for other in others], side).T
    return found & ~np.isnan(values)
