"""Correct: tiles beside a wide gap find what the coarse view has wrong there, and the view is solved again."""

from collections.abc import Sequence

from ..lattice.boxes import Box
from ..lattice.cells import Cells
from ..lattice.tiles import Tiling
from ..settle import defects
from ..settle.views import correct_view
from .job import Subject
from .measuring import Spins
from .settling import Settled


def find_defect(subject: Subject, settled: Settled, core: Box, cells: Cells) -> defects.Defect | None:
    def window(box: Box) -> defects.Window:
        spins = Spins(subject, settled.scale, cells.cut(box))
        return defects.Window(spins.levels, settled.untilted(spins))

    return None if settled.view is None else defects.find_defect(settled.view, settled.parameters, core, window)


def correct(tiling: Tiling, settled: Settled, tiles: Sequence[defects.Defect | None]) -> Settled:
    if settled.view is None:
        return settled
    return settled._replace(view=correct_view(settled.view, tiles, settled.parameters, tiling))
