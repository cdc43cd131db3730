"""The steps of the pipeline that pass between single slices and their group."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...fit.joint.training import Coupling
from ...grid.cells import Cells
from ...grid.tiles import Tile, Tiling
from ...model.scale import Scale
from .. import measuring, tile_writing
from ..alone import Measured, Whole, sample
from ..job import Job, Output, Roster, Slot, Subject
from ..measuring import Fit
from . import coupling, joining, sharing


def guide_scales(subject: Subject, extents: list[list[measuring.Range]], roster: Roster) -> list[Scale]:
    labels = [roster.guide_labels[-1 - member.source] for member in roster.members if member.guide]
    return [
        measuring.find_scale(replace(subject, label=label, transform="linear"), tiles)
        for label, tiles in zip(labels, extents, strict=True)
    ]


def share(tiling: Tiling, roster: Roster, measured: list[list[Measured]], *found: list[Any]) -> sharing.Shared:
    scales, extents, guide_scales, guide_extents, fits = found
    grids = [[tile.coarse.grid for tile in tiles] for tiles in measured]
    return sharing.share(tiling, roster, scales + guide_scales, extents + guide_extents, fits, grids)


def hand_over(slots: list[Slot], joined: coupling.Joined) -> list[Slot]:
    return [slot._replace(together=bool(taken)) for slot, taken in zip(slots, joined.together, strict=False)]


def _with_constant(whole: Whole, series: Scale) -> Whole:
    """An empty slice takes the value of a series that has only one, and so no model."""
    if not (np.isnan(whole.settled.scale.low) and series.low == series.high):
        return whole
    return whole._replace(settled=whole.settled._replace(scale=series), layout=whole.layout._replace(part_means=None))


def sample_group(
    job: Job,
    tiles: list[Tile],
    cells: list[Cells],
    outputs: list[Output],
    wholes: list[Whole],
    slots: list[Slot],
    joined: coupling.Joined,
) -> list[tile_writing.Overhang]:
    found = joining.write_together(job, tiles[0], cells, outputs, [whole.layout for whole in wholes], slots, joined)
    wholes = list(map(_with_constant, wholes, joined.scales))
    each_slice = zip(tiles, cells, outputs, wholes, slots, strict=False)
    return [found.get(k) or sample(job, *own) for k, own in enumerate(each_slice)]


def describe_group(tiling: Tiling, fits: list[Fit], found: Coupling, shared: sharing.Shared) -> list[dict[str, Any]]:
    first, *rest = (measuring.describe_fit(fit, tiling.shape) for fit in fits)
    return [first | coupling.describe_coupling(found, shared), *rest]
