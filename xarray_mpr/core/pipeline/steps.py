"""The first steps, in which each slice of a group is measured and fitted by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...settings import is_plain
from ..grid.cells import Cells
from ..grid.tiles import BLOCK, Tile
from ..model.mean import Mean
from ..model.members import gather
from ..model.observations import Observations
from ..model.outliers import without_lasting
from ..model.scale import Scale
from . import flagging, measuring, ranging
from .coarsening import CoarseTile, coarsen_tile
from .job import Group, Job, Subject
from .law import on_common_domain
from .measuring import Energies, Fit
from .ranging import Range

_FLAT = 0.01
"""What observations count where no slice has a contrast, as on dry ground. They tell a fit next to nothing."""


class Measured(NamedTuple):
    """One tile's share of everything that needs whole slices."""

    energies: list[Energies]
    layouts: list[flagging.TileLayout]
    seen: np.ndarray | None = None
    """For a joint fit, how many observations each coarse cell has."""
    coarse: CoarseTile | None = None
    """For a slice by itself, whose coarse grid does not depend on its fit. That saves reading it once more."""
    observations: Observations | None = None
    """Kept if they are the whole group's."""


def find_ranges(subject: Subject, tile: Tile, cells: Sequence[Cells]) -> list[Range]:
    return [ranging.find_range(subject, each) for each in cells]


def find_scales(subject: Subject, tiles: Sequence[Sequence[Range]], group: Group) -> list[Scale]:
    ranges = list(zip(*tiles, strict=True))
    slots = [None if member.guide else slot for slot, member in zip(group.slots, group.members, strict=True)]
    found = [ranging.suspects(subject, own, slot) for own, slot in zip(ranges, slots, strict=True)]
    for series in gather(group.members, lambda member: member.series, range(group.size)):
        for k, own in zip(series.tolist(), without_lasting([found[k] for k in series]), strict=True):
            found[k] = own
    return [ranging.find_scale(group.subject(k, subject), ranges[k], found[k], slots[k]) for k in range(len(slots))]


def measure(
    job: Job, fills: bool, tile: Tile, cells: Sequence[Cells], scales: Sequence[Scale], group: Group
) -> Measured:
    """Unless it `fills`, only the energies are wanted."""
    subject, core, found = job.subject, job.tiling.core(tile), Measured([], [])
    inner, seen = core.within(cells[0].box), np.zeros(core.shape, np.float32) if job.joint else None
    varies = np.zeros(core.shape, bool)
    for own, scale, member in zip(cells, scales, group.members, strict=True):
        own = on_common_domain([cells[0], own], [1])[0] if member.guide else own
        data = Observations(own, scale._replace(length=scales[0].length), subject.half)
        if len(found.energies) > group.size:  # one empty date is like another
            found.energies.append(found.energies[-1])
        else:
            found.energies.append(measuring.sum_energies(data, subject, inner, is_plain(subject.model) or not fills))
        found.layouts.append(flagging.find_layout(job.limits, own.cut(core), data.angles[inner]))
        if seen is not None and not member.guide:
            seen += ~np.isnan(data.angles[inner])
            varies |= np.diff(data.angles[inner], prepend=data.angles[inner][:, :1]) ** 2 > 0
    if seen is not None:
        rows, cols = (np.arange(0, size, BLOCK) for size in core.shape)
        counts, contrasts = np.add.reduceat(np.add.reduceat([seen, varies], rows, 1), cols, 2)
        return found._replace(seen=counts * np.where(contrasts > 0, 1, _FLAT))
    if not fills:
        return found
    coarse = coarsen_tile(job, core, [(data, Mean(), True)], alone=True)
    return found._replace(coarse=coarse, observations=data if core == job.tiling.whole else None)


def match(job: Job, likelihood: bool, scales: Sequence[Scale], tiles: Sequence[Measured], group: Group) -> list[Fit]:
    subject, shape, by_slice = job.subject, job.tiling.shape, zip(*(tile.energies for tile in tiles), strict=True)
    sums = [measuring.SliceSums(subject, shape, *each) for each in zip(scales, by_slice, strict=True)]
    return list(measuring.fit_slices(subject, shape, sums, [slot.given for slot in group.slots], likelihood))
