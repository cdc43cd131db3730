"""Correct: tiles beside a wide gap find what the coarse solution has wrong there, and the view is solved again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..adjust import shores
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import AREA, WEIGHT, Level
from ..grid.tiles import BLOCK, VIEW_DEPTH, Tile, Tiling
from ..solve import tau
from ..solve.views import correct_view
from .job import Subject
from .measuring import Spins
from .settling import Settled, join_tiles


class Edge(NamedTuple):
    """What a tile beside a wide gap has found."""

    defect: tau.Defect | None = None
    lakes: np.ndarray | None = None
    """A chart of its core on the coarse grid, if it has any. Tiles in the middle of a lake see no shore."""


def find_edge(subject: Subject, settled: Settled, core: Box, cells: Cells) -> Edge:
    def window(box: Box) -> tau.Window:
        spins = Spins(subject, settled.scale, cells.cut(box))
        return tau.Window(spins.levels, settled.untilted(spins))

    defect = None if settled.view is None else tau.find_defect(settled.view, settled.parameters, core, window)
    if defect is None or not subject.model.local_temperature:
        return Edge(defect)
    near = cells.cut(tau.reads(core))
    lakes = shores.find_lakes(Spins(subject, settled.scale, near).angles, near.inside())
    if not lakes:
        return Edge(defect)
    return Edge(defect, core.take(shores.chart(lakes, near.box.shape), near.box)[:, ::BLOCK, ::BLOCK].copy())


def _join_lakes(tiling: Tiling, view: Level, tiles: Sequence[Edge]) -> np.ndarray | None:
    if all(each.lakes is None for each in tiles):
        return None

    def chart(tile: Tile, edge: Edge) -> np.ndarray:
        dry = shores.chart([], tiling.core(tile).coarser(VIEW_DEPTH).shape)
        return edge.lakes if edge.lakes is not None else dry * np.nan if edge.defect is None else dry

    charts = join_tiles(tiling, list(map(chart, tiling.tiles, tiles)))
    return shores.join_charts(charts, (view.grid[WEIGHT] == 0) & (view.grid[AREA] == 1))


def correct(tiling: Tiling, settled: Settled, tiles: Sequence[Edge]) -> Settled:
    if settled.view is None:
        return settled
    view = correct_view(settled.view, [each.defect for each in tiles], settled.parameters, tiling)
    return settled._replace(view=view, lakes=_join_lakes(tiling, view.levels[0], tiles))
