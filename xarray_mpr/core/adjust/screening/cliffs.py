"""What one slice shows by itself: cells and patches that a cliff cuts off all round, and lines that stand out."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from .spread import CLIP, MEAN_SIZE, local_mean, quantile, robust_std, sample

_JOINED = 2.5
"""In stds of a step. Smaller steps join two cells; 99% of a normal field's do, so it stays in one piece."""
_CLIFF = 5.0
"""The least mean height of a cliff, in stds of a step. On white noise that is 7 stds of a cell."""
_ONE_WAY = 0.8
"""The least mean sign of the steps that leave a piece: nine in ten go the same way."""
_LINE_SHARE, _LINE_CELLS = 0.7, 16
"""A bad line has this share of its cells, and so many, a std beyond both neighbours. By chance 11% at most are."""
_LINE_WIDTH = 3
"""In cells. A wider stripe is a patch."""
BONDS = ((np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]))
"""The two cells of each bond along y, and along x."""


def _steps(values: np.ndarray) -> list[np.ndarray]:
    return [values[second] - values[first] for first, second in BONDS]


def step_std(values: np.ndarray) -> float:
    """The typical step between adjacent cells of a slice."""
    return robust_std(np.concatenate([each.ravel()[sample(np.isfinite(each))] for each in _steps(values)]))


def _local_step_std(values: np.ndarray) -> np.ndarray:
    """At least the slice's, and more on rough ground."""
    sizes, counts = np.zeros((2, 2, *values.shape), np.float32)
    for size, count, step, (first, _) in zip(sizes, counts, _steps(values), BONDS, strict=True):
        size[first], count[first] = np.fmax(abs(step), 0), ~np.isnan(step)
    least = step_std(values) or np.inf
    std = np.full_like(values, least)
    for _ in range(2):
        mean = local_mean(np.minimum(sizes, CLIP * std).sum(axis=0), counts.sum(axis=0), wide=True)
        std = np.maximum(mean / MEAN_SIZE, least)
    return std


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


def _height(field: np.ndarray, above: int, below: int, columns: np.ndarray) -> float:
    """The median rise from two rows to those just between them."""
    rows = field.take([above, above + 1, below - 1, below], axis=0, mode="clip")[:, columns]
    rises = rows[1] - rows[0] + rows[2] - rows[3]
    return quantile(rises[~np.isnan(rises)], 0.5) / 2


def _bad_rows(values: np.ndarray, std: np.ndarray, others: Sequence[np.ndarray], sides: tuple[int, ...]) -> np.ndarray:
    """Stripes that most columns enter by a step one way, and leave by a step the other."""
    found, steps = np.zeros(values.shape, bool), np.diff(values, axis=0)
    known, beyond = ~np.isnan(steps), {1: steps > std, -1: steps < -std}
    for side, width in product(sides, range(1, _LINE_WIDTH + 1)):
        counts = np.count_nonzero(beyond[side][:-width] & beyond[-side][width:], axis=1)
        for row in np.flatnonzero(counts >= _LINE_CELLS).tolist():
            both = known[row] & known[row + width]
            if counts[row] > _LINE_SHARE * both.sum():
                own, *shown = (_height(side * each, row, row + width + 1, both) for each in (values, *others))
                flanks = _height(side * values, row - 1, row + width + 2, both)  # a ridge has as steep ones
                found[row + 1 : row + width + 1] |= max(flanks, *shown, 0) < own / 2
    return found


def _nearest(seen: np.ndarray) -> np.ndarray:
    """The flat place of each observed cell, and for a gap that of an observed neighbour, if it has one."""
    own = np.arange(seen.size, dtype=np.int32).reshape(seen.shape)
    places = own.copy()
    for gap, beside in (*BONDS, *(ends[::-1] for ends in BONDS)):
        np.copyto(places[gap], own[beside], where=seen[beside] & ~seen[gap])
    return places


def find_cliffs(
    values: np.ndarray, noise: np.ndarray | None, others: Sequence[np.ndarray], sides: tuple[int, ...]
) -> np.ndarray:
    """The outliers of a slice. A feature stays if one of the `others`, which have no gaps, shows half of it."""
    seen, std = ~np.isnan(values), _local_step_std(values)
    places = _nearest(seen)  # so that narrow gaps do not break the slice into pieces
    values, *others = (each.take(places) for each in (values, *others))
    stds = [std[first] for first, _ in BONDS]
    if noise is not None:
        noise = noise.take(places)
        stds = [np.fmax(own, np.hypot(noise[a], noise[b])) for own, (a, b) in zip(stds, BONDS, strict=True)]
    found = _cut_off(values, stds, others, sides)
    values = np.where(seen, values, np.nan)
    found |= _bad_rows(values, stds[0], others, sides)
    return seen & (found | _bad_rows(values.T, stds[1].T, [each.T for each in others], sides).T)
