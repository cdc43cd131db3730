"""Tiles beside a wide gap find what the coarse solution has wrong there, and that is solved again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..adjust import shores
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import AREA, WEIGHT, Level
from ..grid.tiles import BLOCK, COARSE_DEPTH, Tile, Tiling
from ..solve import tau
from ..solve.coarse import Slices
from ..solve.coarse_solver import correct
from .coarsening import Whole, join_tiles
from .job import Subject


class Edge(NamedTuple):
    """What a tile beside a wide gap has found."""

    defect: tau.Defect | None = None
    lakes: np.ndarray | None = None
    """A chart of its core on the coarse grid, if it has any. Tiles in the middle of a lake see no shore."""


def find_edge(subject: Subject, whole: Whole, core: Box, cells: Sequence[Cells]) -> Edge:
    law = whole.law

    def within(box: Box) -> Slices:
        for k, own in enumerate(law.cells([each.cut(box) for each in cells])):
            data = law.observe(k, own, subject.half)
            yield data.levels, law.means[k].departures(data)

    defect = None if whole.coarse is None else tau.find_defect(whole.coarse, core, within)
    if defect is None or not (subject.adjusts and law.own):
        return Edge(defect)
    near = cells[law.slices[0]].cut(tau.reads(core))
    lakes = shores.find_lakes(law.observe(0, near, subject.half).angles, near.inside())
    if not lakes:
        return Edge(defect)
    return Edge(defect, core.take(shores.chart(lakes, near.box.shape), near.box)[:, ::BLOCK, ::BLOCK].copy())


def _join_lakes(tiling: Tiling, coarse: Level, tiles: Sequence[Edge]) -> np.ndarray | None:
    if all(each.lakes is None for each in tiles):
        return None

    def chart(tile: Tile, edge: Edge) -> np.ndarray:
        dry = shores.chart([], tiling.core(tile).coarser(COARSE_DEPTH).shape)
        return edge.lakes if edge.lakes is not None else dry * np.nan if edge.defect is None else dry

    charts = join_tiles(tiling, list(map(chart, tiling.tiles, tiles)))
    return shores.join_charts(charts, (coarse.grid[WEIGHT] == 0) & (coarse.grid[AREA] == 1))


def correct_whole(tiling: Tiling, whole: Whole, tiles: Sequence[Edge]) -> Whole:
    if whole.coarse is None:
        return whole
    coarse = correct(whole.coarse, [each.defect for each in tiles], tiling)
    return whole._replace(coarse=coarse, lakes=_join_lakes(tiling, coarse.levels[0], tiles))
