"""Correct: tiles beside a wide gap find what the coarse view has wrong there, and the view is solved again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..lattice.boxes import Box
from ..lattice.cells import Cells
from ..lattice.grids import AREA, HOLD, Level
from ..lattice.tiles import BLOCK, VIEW_DEPTH, Tile, Tiling
from ..measure import shores
from ..settle import defects
from ..settle.views import correct_view
from .job import Subject
from .measuring import Spins
from .settling import Settled, join_tiles


class Edge(NamedTuple):
    """What a tile beside a wide gap has found."""

    defect: defects.Defect | None = None
    lakes: np.ndarray | None = None
    """A chart of its core on the view's grid, if it has any. Tiles in the middle of a lake see no shore."""


def find_edge(subject: Subject, settled: Settled, core: Box, cells: Cells) -> Edge:
    def window(box: Box) -> defects.Window:
        spins = Spins(subject, settled.scale, cells.cut(box))
        return defects.Window(spins.levels, settled.untilted(spins))

    defect = None if settled.view is None else defects.find_defect(settled.view, settled.parameters, core, window)
    if defect is None or not subject.model.local_temperature:
        return Edge(defect)
    near = cells.cut(defects.reads(core))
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
    return shores.join_charts(charts, (view.grid[HOLD] == 0) & (view.grid[AREA] == 1))


def correct(tiling: Tiling, settled: Settled, tiles: Sequence[Edge]) -> Settled:
    if settled.view is None:
        return settled
    view = correct_view(settled.view, [each.defect for each in tiles], settled.parameters, tiling)
    return settled._replace(view=view, lakes=_join_lakes(tiling, view.levels[0], tiles))
