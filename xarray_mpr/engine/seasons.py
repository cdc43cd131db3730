"""The tasks that find a series' seasons. Its dates go through in fixed runs, so no bit depends on the chunks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.grid.tiles import Tile, Tiling
from ..core.grid.windows import Span
from ..core.pipeline import cycles
from ..core.pipeline.cycles import Seasons, Totals
from ..core.pipeline.job import Subject
from .roster import Roster
from .stack import Inputs
from .tasks import Block

_RUN_CELLS, _SHORTEST_RUN = 2**22, 16
"""A run of dates has about so many cells, as a span has. With fewer dates, adding up would cost more than reading."""

ByTile = dict[Tile, list[Totals]]


def runs(length: int, tiling: Tiling) -> list[Span]:
    step = max(_RUN_CELLS // math.prod(tiling.shape), _SHORTEST_RUN)
    return [Span(range(*ends), range(*ends), step) for ends in pairwise([*range(0, length, step), length])]


def add_run(subject: Subject, roster: Roster, block: Block, inputs: Inputs, before: ByTile | None) -> ByTile:
    """Add the dates that the `roster` reads to the totals of each series in a block's tiles."""
    assert roster.basis is not None
    found: ByTile = {tile: [] for tile in block.tiles}
    for n, k in enumerate(roster.seasonal):
        cells = inputs.cells([roster.part(k, date) for date in roster.span.reads], block.core)
        own = replace(subject, transform="linear") if roster.series[k].array else subject
        for tile, totals in found.items():
            within = [each.cut(block.tiling.core(tile)) for each in cells]
            totals.append(
                cycles.add_dates(own, block.tiling, roster.basis, within, before[tile][n] if before else None)
            )
    return found


def summarise(totals: ByTile) -> dict[Tile, list[Any]]:
    return {tile: list(map(cycles.summarise, series)) for tile, series in totals.items()}


def find(roster: Roster, kept: np.ndarray | None, *blocks: dict[Tile, list[Any]]) -> Seasons:
    """The `roster` covers all dates."""
    assert roster.basis is not None
    tiles = {tile: found for block in blocks for tile, found in block.items()}
    filled = sum(not series.array for series in roster.series)
    return cycles.find_seasons(
        roster.basis, [tiles[at] for at in sorted(tiles)], filled, None if kept is None else kept.ravel()
    )


def map_shape(roster: Roster) -> tuple[int, int]:
    assert roster.basis is not None
    return len(roster.seasonal), roster.basis.waves.shape[1] + len(roster.basis.pairs)


def map_block(roster: Roster, block: Block, dtype: np.dtype, found: Seasons, totals: ByTile) -> np.ndarray:
    """`Cells.cycle` for each series. It takes no memory if no cycle is kept."""
    assert roster.basis is not None
    shape = (*map_shape(roster), *block.core.shape)
    if not found.kept.any():
        return np.broadcast_to(np.zeros((), dtype), shape)
    out = np.empty(shape, dtype)
    for tile, series in totals.items():
        cycles.map_cycles(roster.basis, found, series, out[..., *block.place(tile)])
    return out


def describe(found: Seasons, axes: int) -> np.ndarray:
    """Whether each cycle was kept, and its share of the variance, behind so many axes of length 1."""
    return np.array([found.kept, found.shares], float)[(None,) * axes]


def in_turn(subject: Subject, rosters: Sequence[Roster], block: Block, inputs: Sequence[Inputs]) -> ByTile:
    totals = None
    for roster, own in zip(rosters, inputs, strict=True):
        totals = add_run(subject, roster, block, own, totals)
    assert totals is not None
    return totals
