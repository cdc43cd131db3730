"""Decides which gaps are filled, and why the others are not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..lattice.cells import Cells
from ..lattice.tiles import Tile, Tiling
from ..settle import distance, parts
from .job import Limits

OBSERVED, FILLED, OUTSIDE, TOO_FAR, NO_DATA = range(5)


class TileLayout(NamedTuple):
    """Where a tile's domain and observations lie, as far as other tiles need to know."""

    parts: parts.Parts | None
    outline: np.ndarray | None


class Layout(NamedTuple):
    """The same for a whole slice, by tile."""

    part_means: dict[Tile, np.ndarray] | None
    outlines: dict[Tile, np.ndarray]


def find_layout(limits: Limits, core: Cells, angles: np.ndarray) -> TileLayout:
    return TileLayout(
        None if core.domain is None else parts.find_parts(angles, core.domain),
        None if limits.max_distance is None else distance.outline(~np.isnan(angles), core.box),
    )


def join_layouts(tiling: Tiling, layouts: Sequence[TileLayout]) -> Layout:
    by_tile = dict(zip(tiling.tiles, layouts, strict=True))
    found = {tile: each.parts for tile, each in by_tile.items() if each.parts is not None}
    outlines = {tile: each.outline for tile, each in by_tile.items() if each.outline is not None}
    return Layout(parts.join_parts(found, tiling) if found else None, outlines)


def flag_tile(tiling: Tiling, limits: Limits, layout: Layout, tile: Tile, cells: Cells, has_data: bool) -> np.ndarray:
    """The flags of a tile's core."""
    core = cells.cut(tiling.core(tile))
    flag = core.gaps() * np.uint8(FILLED if has_data else NO_DATA)
    if core.domain is not None and layout.part_means is not None:
        empty = np.isnan(layout.part_means[tile])
        if empty[1:].any():
            flag[empty[parts.label(core.domain)]] = NO_DATA
        flag[~core.domain] = OUTSIDE
    if limits.max_distance is not None:
        seen = ~np.isnan(core.observed())
        flag[distance.too_far(seen, flag == FILLED, tile, tiling, layout.outlines, limits.max_distance)] = TOO_FAR
    return flag
