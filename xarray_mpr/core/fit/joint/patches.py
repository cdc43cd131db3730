"""The few cells of a group on which its model is fitted and tried."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...grid.boxes import Axis, Box
from ...grid.grids import AREA, SOUTH, Level
from ...grid.tiles import BLOCK, VIEW_DEPTH, Tile, Tiling
from ...kernels.noise import make_key
from ...model.precision import JointModel, Member
from ...sample.forces import random_force
from ...sample.joint_temperature import LocalTemperature, conditional
from ...solve.solver import Conditional
from .bands import Filters, spectrum
from .modes import Shapes

ROUGH = 1e-2
"""The energy above the least, for each gap, that will do in a fit."""
_PATCHES, _FEWER = 6, 4
_SIDE = 80
_LEVEL, _THIN, _COMMONEST = 0.7, 0.1, 0.75
"""On contours, at least the first share of adjacent observations are equal, at most the second are amid others on
all four sides, and at most the third have one value, which sets them apart from dry ground."""


def choose_patches(tiling: Tiling, seen: np.ndarray, slices: int) -> list[tuple[Tile, Box]]:
    """Boxes of one shape, each within a tile: a small slice whole, or else some that are spread over the data.

    `seen` says how well each cell of the coarse solution is observed.
    """
    rows, cols = tiling.shape
    if rows * cols <= 1.25 * _PATCHES * _SIDE**2 and tiling.counts == (1, 1):
        return [((0, 0), tiling.whole)]
    height, width = (
        int(min(np.diff(edges).min(), _SIDE**2 // min(other, _SIDE)))
        for edges, other in zip(tiling.edges, (cols, rows), strict=True)
    )
    view, found = tiling.whole.coarser(VIEW_DEPTH), []
    for tile in tiling.tiles:
        core = tiling.core(tile)
        tops, lefts = (
            np.linspace(axis.start, axis.stop - size, axis.length // size).astype(int) // BLOCK * BLOCK
            for axis, size in ((core.rows, height), (core.cols, width))
        )
        for top in tops.tolist():
            for left in lefts.tolist():
                box = Box(Axis(top, top + height, rows), Axis(left, left + width, cols, tiling.periodic))
                found.append((float(seen[box.coarser(VIEW_DEPTH).within(view)].mean()), tile, box))
    enough = 0.5 * max(share for share, _, _ in found)
    good = [(tile, box) for share, tile, box in found if share >= enough]
    picks = (np.arange(4 * _PATCHES) * 0.618034 + 0.3) % 1 * len(good)  # evenly, but in step with no row of boxes
    return [
        good[k] for k in sorted(list(dict.fromkeys(picks.astype(int).tolist()))[: _FEWER if slices > 16 else _PATCHES])
    ]


def mosaic(grids: Sequence[np.ndarray]) -> Level:
    """The grids of some patches, one below the other and not joined."""
    grid = np.concatenate(grids, axis=1)
    height = grids[0].shape[1]
    grid[SOUTH, height - 1 :: height] = 0
    return Level(grid, Box.whole(grid.shape[1:]), 0)


def on_contours(values: np.ndarray) -> bool:
    """Whether the observations of some slices lie on thin lines, each of one value."""
    seen = ~np.isnan(values)
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (1, 2)])
    amid = seen[:, 1:-1, 1:-1] & seen[:, :-2, 1:-1] & seen[:, 2:, 1:-1] & seen[:, 1:-1, :-2] & seen[:, 1:-1, 2:]
    pairs, count = np.count_nonzero(~np.isnan(steps)), np.count_nonzero(seen)
    return bool(
        min(values.shape[1:]) > 2
        and pairs > count / 4
        and np.count_nonzero(steps == 0) > _LEVEL * pairs
        and amid.sum() < _THIN * count
        and np.unique(values[seen], return_counts=True)[1].max() < _COMMONEST * count
    )


class Sample(NamedTuple):
    """Some cells of a group's slices, from a slice of `shape`."""

    level: Level
    values: np.ndarray
    """Angles, with NaN where nothing is observed."""
    members: Sequence[Member]
    shape: tuple[int, int]

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.values) & (self.level.grid[AREA] > 0)

    def of(self, chosen: np.ndarray) -> "Sample":
        return self._replace(
            values=self.values[chosen], members=[self.members[k] for k in np.flatnonzero(chosen).tolist()]
        )

    def law(self, model: JointModel) -> Conditional:
        return conditional(self.level, (~np.isnan(self.values)).astype(np.float32), model, self.members)

    def start(self, law: Conditional) -> np.ndarray:
        """The padded slices, with their means in the gaps."""
        means = np.nan_to_num(self.values).sum(axis=(1, 2)) / np.maximum((~np.isnan(self.values)).sum(axis=(1, 2)), 1)
        return law.planes(np.where(self.gaps, means[:, None, None].astype(np.float32), self.values))

    def filters(self, law: Conditional, model: Model) -> tuple[Filters, Shapes]:
        """A cell counts by the share of slices observed there: the others only repeat the model."""
        weights = law.planes()[0]
        law.cells(weights)[:] = np.mean(~np.isnan(self.values), axis=0) ** 2
        filters, waves = Filters(law, weights), spectrum(law.mean_couplings(), self.shape)
        return filters, Shapes(waves, filters.gains(waves.symbols), filters.cells, model)

    def draw(self, law: Conditional, state: np.ndarray, turn: int) -> None:
        keys = [make_key("fit", turn, k) for k in range(len(state))]
        law.relax(state, random_force(law, self.level.box, 0, keys), centred=True, excess=ROUGH)

    def local_temperature(self, law: Conditional, ground: np.ndarray) -> LocalTemperature:
        return LocalTemperature(self.level, law, ground, True, self.gaps, self.members)
