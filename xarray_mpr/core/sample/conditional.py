"""The std of each slice of a group, given all the other slices."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import WEIGHT, Level, pyramid, repeated, stackable, with_weight
from ..grid.tiles import COARSE_DEPTH
from ..solve.elimination import FOR_VARIANCE, eliminate_stack
from .multiscale import Cascade

_MARGIN = 8
"""Cells beyond those wanted that take part in smoothing the std."""


def sampled_std(chains: Cascade, box: Box, batches: int) -> tuple[np.ndarray, Box]:
    """A smoothed map of the chains' std at T = 1, and the cells that it covers: `box` and a few more."""
    wider = box.grown(_MARGIN).clipped(chains.box.inner(2))
    return chains.smooth_std(chains.std(batches), wider), wider


def _eliminated(level: Level, weights: Sequence[np.ndarray], models: Sequence[Parameters]) -> list[np.ndarray | None]:
    """The variances at T = 1 of whole slices; None for those whose gaps are too wide."""
    stacked, zeros = repeated(level, len(models)), np.zeros(np.shape(weights), np.float32)
    stacked.grid[WEIGHT] = np.concatenate(weights)
    found, solved = eliminate_stack(stacked, zeros, Parameters(*np.transpose(models)), True, FOR_VARIANCE)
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
    step = stackable(level)
    for start in range(0, len(models), step):
        some = np.s_[start : start + step]
        for k, variance in enumerate(_eliminated(level, weights[some], models[some]), start):
            if variance is None:
                levels = with_weight(level, weights[k], COARSE_DEPTH)
                chains = Cascade(levels[:-1], pyramid(levels[-1]), level.box, models[k], effort[0], keys[k])
            yield sampled_std(chains, level.box, effort[1])[0] if variance is None else np.sqrt(variance)
