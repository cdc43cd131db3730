"""The std of each slice of a group, given all the other slices."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import SOUTH, WEIGHT, Level, pyramid, with_weight
from ..grid.tiles import COARSE_DEPTH
from ..solve.elimination import eliminate_stack
from .multiscale import Cascade

_MARGIN = 8
"""Cells beyond those wanted that take part in smoothing the std."""
_STACKED_CELLS = 2**17
"""Whole slices go to the direct solver together up to so many cells, which stay in the cache."""


def sampled_std(chains: Cascade, box: Box, batches: int) -> tuple[np.ndarray, Box]:
    """A smoothed map of the chains' std at T = 1, and the cells that it covers: `box` and a few more."""
    wider = box.grown(_MARGIN).clipped(chains.box.inner(2))
    return chains.smooth_std(chains.std(batches), wider), wider


def _eliminated(level: Level, weights: Sequence[np.ndarray], models: Sequence[Parameters]) -> list[np.ndarray | None]:
    """The variances at T = 1 of whole slices; None for those whose gaps are too wide."""
    (rows, cols), count = level.box.shape, len(models)
    grid = np.tile(level.grid, (1, count, 1))
    grid[WEIGHT], grid[SOUTH, rows - 1 :: rows] = np.concatenate(weights), 0
    stacked, zeros = Level(grid, Box.stacked(count, rows, cols), 0), np.zeros((count, rows, cols), np.float32)
    found, solved = eliminate_stack(stacked, zeros, Parameters(*np.transpose(models)), True)
    assert found.variance is not None
    return [own if done else None for own, done in zip(found.variance.reshape(zeros.shape), solved, strict=True)]


def whole_slice_stds(
    level: Level,
    weights: Sequence[np.ndarray],
    models: Sequence[Parameters],
    keys: Sequence[np.uint64],
    effort: tuple[int, int],
) -> Iterator[np.ndarray]:
    """For slices that lie wholly on `level`, the std at T = 1. `effort` is the sampler's sweeps and batches."""
    step = max(_STACKED_CELLS // level.grid[0].size, 1)
    for start in range(0, len(models), step):
        some = np.s_[start : start + step]
        for k, variance in enumerate(_eliminated(level, weights[some], models[some]), start):
            if variance is None:
                levels = with_weight(level, weights[k], COARSE_DEPTH)
                chains = Cascade(levels[:-1], pyramid(levels[-1]), level.box, models[k], effort[0], keys[k])
            yield sampled_std(chains, level.box, effort[1])[0] if variance is None else np.sqrt(variance)
