"""Chooses the few cells of a group on which its model is fitted and cross-validated."""

from collections.abc import Sequence

import numpy as np

from ...grid.boxes import Axis, Box
from ...grid.grids import SOUTH, Level
from ...grid.tiles import BLOCK, COARSE_DEPTH, Tile, Tiling

_FEW_SLICES, _MANY_SLICES = (6, 80), (4, 64)
"""The number of patches and their side, for up to 16 slices and for more. The widest band of scales spans 30 cells."""
_WHOLE = 48_000
"""A slice of up to so many cells costs little more than six patches."""


def choose_patches(tiling: Tiling, seen: np.ndarray, slices: int) -> list[tuple[Tile, Box]]:
    """Boxes of one shape, each within a tile: a small slice whole, or else some that are spread over the data.

    `seen` says how well each coarse cell is observed.
    """
    (rows, cols), (count, side) = tiling.shape, _MANY_SLICES if slices > 16 else _FEW_SLICES
    if rows * cols <= _WHOLE and tiling.counts == (1, 1):
        return [((0, 0), tiling.whole)]
    height, width = (
        int(min(np.diff(edges).min(), side**2 // min(other, side)))
        for edges, other in zip(tiling.edges, (cols, rows), strict=True)
    )
    coarse, found = tiling.whole.coarser(COARSE_DEPTH), []
    for tile in tiling.tiles:
        core = tiling.core(tile)
        tops, lefts = (
            np.linspace(axis.start, axis.stop - size, axis.length // size).astype(int) // BLOCK * BLOCK
            for axis, size in ((core.rows, height), (core.cols, width))
        )
        for top in tops.tolist():
            for left in lefts.tolist():
                box = Box(Axis(top, top + height, rows), Axis(left, left + width, cols, tiling.periodic))
                found.append((float(seen[box.coarser(COARSE_DEPTH).within(coarse)].mean()), tile, box))
    enough = 0.5 * max(share for share, _, _ in found)
    good = [(tile, box) for share, tile, box in found if share >= enough]
    picks = (np.arange(4 * count) * 0.618034 + 0.3) % 1 * len(good)  # evenly, but in step with no row of boxes
    return [good[k] for k in sorted(list(dict.fromkeys(picks.astype(int).tolist()))[:count])]


def mosaic(grids: Sequence[np.ndarray]) -> Level:
    """The grids of some patches, one below the other and not joined."""
    grid = np.concatenate(grids, axis=1)
    height = grids[0].shape[1]
    grid[SOUTH, height - 1 :: height] = 0
    return Level(grid, Box.whole(grid.shape[1:]), 0)
