"""Puts the slices of a group on common scales and a common domain, and gathers their cells from the tiles."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ...fit.joint.patches import choose_patches
from ...grid.boxes import Box
from ...grid.cells import Cells
from ...grid.couplings import Parameters
from ...grid.grids import WEIGHT
from ...grid.reach import parts
from ...grid.tiles import Tile, Tiling
from ...model.precision import gather
from ...model.scale import Scale
from ...sample.local_temperature import Usual, find_usual
from ..job import Roster, Subject
from ..measuring import Fit, Range, Spins
from ..settling import coarsen_tile, join_tiles

_GUIDE = Parameters(1e-2, 1.0, 1.0, 1.0, 0.0)
"""The model that a covariate's gaps start from."""


class Shared(NamedTuple):
    """Each member's scale, which its series shares, and its own fit in those angles; and the patches to fit on."""

    scales: list[Scale]
    models: list[Parameters]
    usuals: list[Usual | None]
    patches: list[tuple[Tile, Box]]
    sloped: bool
    """Whether most of some series have a slope across the slice."""


class Gathered(NamedTuple):
    """One tile's share of one member. What all members share comes with the first."""

    weight: np.ndarray
    mean: np.ndarray
    patches: list[np.ndarray]
    grid: np.ndarray | None = None
    patch_grids: Sequence[np.ndarray] = ()
    domain_parts: parts.Parts | None = None


def _common(scales: Sequence[Scale], extents: Sequence[Sequence[Range]]) -> Scale:
    merged = Scale.merged(
        [tile.extent for own in extents for tile in own if tile.extent is not None], scales[0].transform
    )
    low, high = np.fmin.reduce([each.low for each in scales]), np.fmax.reduce([each.high for each in scales])
    return merged._replace(low=float(low), high=float(high))


def share(
    tiling: Tiling,
    roster: Roster,
    scales: Sequence[Scale],
    extents: Sequence[Sequence[Range]],
    fits: Sequence[Fit],
    grids: Sequence[Sequence[np.ndarray]],
) -> Shared:
    """From each member's own scale and extents, and the fits and coarse grids of the slices to be filled."""
    shared, members = list(scales), roster.members

    def common(own: np.ndarray) -> Scale:
        return _common([scales[k] for k in own], [extents[k] for k in own])

    for source in gather(members, lambda member: member.source, range(len(members))):
        for series in gather(members, lambda member: member.series, source):
            found = common(series)
            found = common(source) if np.isnan(found.low) else found
            for k in series:
                shared[k] = scales[k]._replace(
                    low=found.low, high=found.high, knots=found.knots, length=scales[0].length
                )
    seen = sum(join_tiles(tiling, [grid[WEIGHT] for grid in tiles]) for tiles in grids)
    models, usuals = [_GUIDE] * len(members), cast(list[Usual | None], [None] * len(members))
    for k, fit in enumerate(fits):
        if scales[k].varies:
            change = (transformed_line(scales[k])[1] / transformed_line(shared[k])[1]) ** 2
            models[k] = fit.parameters._replace(temperature=fit.parameters.temperature * change)
            if usual := find_usual(fit.lags, fit.bonds):
                usuals[k] = usual._replace(
                    contrast=usual.contrast * change, steepness=usual.steepness / np.float32(change)
                )
    sloped = any(
        2 * sum(fits[k].slope is not None for k in own) > sum(scales[k].varies for k in own)
        for own in gather(members, lambda member: member.series, range(len(fits)))
    )
    return Shared(shared, models, usuals, choose_patches(tiling, np.asarray(seen), len(members)), sloped)


def on_common_domain(cells: Sequence[Cells]) -> list[Cells]:
    """The slices on the union of their domains. Where one leaves its own, it has a gap that nobody will see."""
    domains = [each.domain for each in cells if each.domain is not None]
    union = np.logical_or.reduce(domains) if domains else None
    return [cells[0]._replace(values=each.observed(), domain=union) for each in cells]


def gather_tile(
    tiling: Tiling, subject: Subject, tiles: Sequence[Tile], cells: Sequence[Cells], shared: Shared, roster: Roster
) -> list[Gathered]:
    core, found, cells = tiling.core(tiles[0]), [], on_common_domain(cells)
    boxes, seen = [box for tile, box in shared.patches if tile == tiles[0]], np.zeros(core.shape, bool)
    for own, scale, member in zip(cells, shared.scales, roster.members, strict=True):
        spins = Spins(subject, scale, own)
        coarse = coarsen_tile(spins, core, with_contrasts=False)
        patches = [box.take(spins.angles, own.box).copy() for box in boxes]
        found.append(Gathered(coarse.grid[WEIGHT].copy(), coarse.mean, patches))
        if own.domain is not None and not member.guide:
            seen |= ~np.isnan(core.take(spins.angles, own.box))
    domain = cells[0].cut(core).domain
    found[0] = found[0]._replace(
        grid=coarse.grid,
        patch_grids=[box.take(spins.levels[0].grid, own.box).copy() for box in boxes],
        domain_parts=None if domain is None else parts.find_parts(np.where(seen, 0.0, np.nan), domain),
    )
    return found


def transformed_line(scale: Scale) -> tuple[float, float]:
    """The transformed value at position 0, and its change up to position 1."""
    if not scale.varies or scale.transform == "normal_score":
        return 0.0, 1.0
    linear = scale.logarithmic() if scale.transform == "log" else scale
    return linear.centre, linear.radius
