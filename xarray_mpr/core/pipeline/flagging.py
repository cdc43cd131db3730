"""Decides which gaps are filled, and why the others are not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..grid.cells import Cells
from ..grid.reach import distance, parts
from ..grid.reach.holes import Holes
from ..grid.tiles import Tile, Tiling
from .job import Limits

OBSERVED, FILLED, OUTSIDE, TOO_FAR, NO_DATA, TOO_LARGE, NOT_ENCLOSED, TOO_LONG, REPLACED = range(9)
SMOOTHED = 255
"""Marks the noisy observations until their tiles are blended. Then they are OBSERVED again."""


class TileLayout(NamedTuple):
    """Where a tile's observations and holes lie, as far as other tiles need to know."""

    outline: np.ndarray | None
    holes: parts.Parts | None


class Layout(NamedTuple):
    """The same for a whole slice, by tile."""

    outlines: dict[Tile, np.ndarray]
    hole_flags: dict[Tile, np.ndarray]
    """The flag of each hole that reaches the tile's sides."""


def find_layout(limits: Limits, core: Cells, angles: np.ndarray) -> TileLayout:
    return TileLayout(
        None if limits.max_distance is None else distance.outline(~np.isnan(angles), core.box),
        Holes(core.gaps(), core.box).outer() if limits.on_holes else None,
    )


def _hole_flags(limits: Limits, sums: np.ndarray) -> np.ndarray:
    area, edges = sums
    flags = np.where(limits.enclosed & (edges > 0), NOT_ENCLOSED, FILLED).astype(np.uint8)
    if limits.max_area is not None:
        flags[area > limits.max_area] = TOO_LARGE
    return flags


def join_layouts(tiling: Tiling, limits: Limits, layouts: Sequence[TileLayout]) -> Layout:
    by_tile = dict(zip(tiling.tiles, layouts, strict=True))
    outlines = {tile: each.outline for tile, each in by_tile.items() if each.outline is not None}
    holes = {tile: each.holes for tile, each in by_tile.items() if each.holes is not None}
    joined = parts.join_parts(holes, tiling) if holes else {}
    flags = {tile: _hole_flags(limits, sums) for tile, sums in joined.items()}
    return Layout(outlines, flags)


def flag_tile(
    tiling: Tiling, limits: Limits, layout: Layout, tile: Tile, cells: Cells, reached: np.ndarray | bool
) -> np.ndarray:
    """The flags of a tile's core, in which the data can have `reached` all cells, none, or some."""
    core = cells.cut(tiling.core(tile))
    flag = core.gaps() * np.where(reached, np.uint8(FILLED), np.uint8(NO_DATA))
    if core.domain is not None:
        flag[~core.domain] = OUTSIDE
    if limits.on_holes:
        holes = Holes(core.gaps(), core.box)
        flags = _hole_flags(limits, holes.sums)
        flags[holes.at_sides] = layout.hole_flags[tile]
        np.copyto(flag, flags[holes.labels], where=flag == FILLED)
    if limits.max_distance is not None:
        seen = ~np.isnan(core.observed())
        flag[distance.too_far(seen, flag == FILLED, tile, tiling, layout.outlines, limits.max_distance)] = TOO_FAR
    return flag
