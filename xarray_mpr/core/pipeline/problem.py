"""The problem that one tile poses to a sampler: its gaps, its halo, and the coarse solution beyond."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..adjust import local_anisotropy, shores
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import TO_EAST, Level, pyramid
from ..grid.reach import parts
from ..grid.tiles import BLOCK, VIEW_DEPTH, Tile, Tiling
from ..model.trend import tilted
from ..sample.detail import detail_factor
from ..sample.local_temperature import descend, heat_steep_gaps
from ..solve import channels
from ..solve.elimination import eliminate
from .job import Subject
from .measuring import Spins
from .settling import Settled

_SHORTER_HALOS = ((16, 3), (48, 6))
"""A halo that will do if no cell at this depth is empty: observations all round then screen the tile."""
_SCREENED_DEPTH, _WIDE_DEPTH = 5, 6
"""An empty cell at the first depth lets the variance feel the boundary. One at the second bars elimination."""


def _has_empty_cell(whole: list[Level], box: Box, depth: int) -> bool:
    return any(level.window(box.coarser(depth)).has_empty_cell() for level in whole[depth - VIEW_DEPTH :][:1])


def needed_box(tiling: Tiling, tile: Tile, cells: Cells, whole: list[Level]) -> Box:
    """A tile with the shortest halo that will do, given the grids of the `whole` slice."""
    core = tiling.core(tile)
    box = tiling.with_halo(core)
    if cells.domain is None or cells.cut(box).inside().all():  # otherwise the view may miss a thin gap
        for halo, depth in _SHORTER_HALOS:
            near = tiling.with_halo(core, min(tiling.halo, halo))
            if not (_has_empty_cell(whole, near, depth) or cells.cut(near).leaks(halo)):
                return near
    return box


def fixed_factors(factors: np.ndarray, label: str) -> np.ndarray:
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise ValueError(f"local_temperature must be positive and finite in every gap of {label}.")
    return factors


class Problem:
    """`gaps` holds the flat places, in the tile's kept box, of the cells to be sampled."""

    def __init__(
        self,
        subject: Subject,
        tiling: Tiling,
        tile: Tile,
        settled: Settled,
        spins_in: Callable[[Box], Spins],
        cells: Cells,
        gaps: np.ndarray,
        part_means: np.ndarray | None = None,
    ) -> None:
        assert settled.view is not None
        self.subject, self.tile, self.settled, self.view, self.gaps = subject, tile, settled, settled.view, gaps
        self._part_means, self._halo = part_means, tiling.halo
        self.variance: np.ndarray | None = None
        """Over the tile and its halo at T = 1, if `ground` could find it."""
        self.converged = True
        """False once the ground state has proved out of reach somewhere."""
        self.core = tiling.core(tile)
        self.kept = tiling.kept(self.core)
        self.spins = spins_in(needed_box(tiling, tile, cells, self.view.levels))
        self.cells = self.spins.cells

    @cached_property
    def levels(self) -> list[Level]:
        """The grids under the tile and its halo, up to the coarse solution's."""
        *own, last = self.spins.levels
        return [*own, self.view.levels[0].window(last.box)]

    @cached_property
    def lakes(self) -> list[shores.Lake]:
        """Only a model that estimates its local temperature takes such hints from the data."""
        if not self.subject.model.local_temperature or self.cells.local_temperature is not None:
            return []
        lakes = shores.find_lakes(self.spins.angles, inside := self.cells.inside())
        if self.settled.lakes is not None:
            chart = self.view.cut(self.settled.lakes, self.levels)
            corners = np.ix_(*(axis.cells % BLOCK == 0 for axis in self.cells.box))
            lakes += shores.charted_lakes(chart, np.isnan(self.spins.angles) & inside, corners)
        return lakes

    @cached_property
    def channels(self) -> channels.InWindow | None:
        found, inside = self.settled.channels, self.cells.domain
        if found is None or inside is None:
            return None
        return channels.in_window(found, np.isnan(self.spins.angles), inside, self.cells.box)

    def _is_screened(self) -> bool:
        """Whether observations lie between the tile and the boundary of its halo, if it has one."""
        box, depth = self.cells.box, min(self._halo.bit_length() - 1, _SCREENED_DEPTH)
        halo = max(self.kept.cols.start - box.cols.start, box.cols.stop - self.kept.cols.stop)
        whole = (self.cells.domain is None or self.cells.domain.all()) and not self.cells.leaks(halo)
        return box.inner(1) == box or bool(whole and not _has_empty_cell(self.view.levels, box, depth))

    def _least_energy(self, wanted: Box, with_variance: bool, guess: np.ndarray | None = None) -> np.ndarray:
        levels, model, box, thin = self.levels, self.settled.parameters, self.cells.box, self.channels
        angles = self.settled.untilted(self.spins)
        if guess is None:
            guess = self.view.guess(levels, angles)
            if thin is not None:
                thin.fade(guess, thin.share)
        if min(box.shape) <= 2**_WIDE_DEPTH or not _has_empty_cell(self.view.levels, box, _WIDE_DEPTH):
            found = eliminate(levels, guess, model, wanted, self._is_screened(), with_variance)
            if found is not None:
                self.variance = found.variance
                return found.ground
        ground, self.converged = self.view.ground_state(
            levels, angles, model, guess, unseen=None if thin is None else thin.share
        )
        if thin is not None and self.view.reach is not None:
            thin.fade(ground, thin.remoteness)
        return ground

    def _steer(self) -> np.ndarray:
        """Deform `levels` to follow a first fill, and return that."""
        first, model = self._least_energy(self.cells.box, False), self.settled.parameters
        fill = local_anisotropy.FirstFill(first, np.isnan(self.spins.angles), model.stiffness)
        steered = pyramid(local_anisotropy.steer(self.levels, model, [fill]), VIEW_DEPTH)
        steered[-1].grid[:TO_EAST] = self.levels[-1].grid[:TO_EAST]
        self.levels = steered
        return first

    def ground(self, with_variance: bool = False) -> np.ndarray:
        """The ground state over the tile and its halo; NaN where the tile knows of nothing to fill from."""
        first = self._steer() if local_anisotropy.applies(self.subject.model, self.cells.box) else None
        ground = tilted(self._least_energy(self.kept, with_variance, first), self.levels[0], self.settled.slope, 1)
        if self._part_means is not None and self.cells.domain is not None:
            # A channel too thin for the coarse solution, with no data in the halo, takes its part's mean.
            own = self.core.within(self.cells.box)
            lost = np.isnan(ground[own]) & self.cells.domain[own]
            if lost.any():
                ground[own][lost] = self._part_means[parts.label(self.cells.domain[own])[lost]]
                self.converged &= bool(np.isnan(ground[own][lost]).all())
        shores.flatten(ground, self.lakes)
        return ground

    def at_gaps(self, field: np.ndarray, box: Box | None = None) -> np.ndarray:
        """Pick the gaps from a field over the tile and its halo, or over `box`."""
        return field[self.kept.within(box or self.cells.box)].ravel().take(self.gaps)

    def detail(self, variance: np.ndarray) -> np.ndarray:
        """The factor on each gap's `variance` for its cell's shape. It is part of an estimated local temperature."""
        level = self.levels[0]
        if not level.sized or self.settled.local_temperature is None or self.cells.local_temperature is not None:
            return np.ones(1, np.float32)
        return detail_factor(level, self.settled.parameters, self.kept, self.gaps, variance)

    def local_temperature(self, ground: np.ndarray) -> np.ndarray:
        """The factor on each gap's variance."""
        if self.cells.local_temperature is not None:
            return fixed_factors(self.at_gaps(self.cells.local_temperature), self.subject.label)
        usual = self.settled.usual
        if self.settled.local_temperature is None or usual is None:
            return np.ones(self.gaps.size, np.float32)
        coarsest = self.view.cut(self.settled.local_temperature, self.levels)
        factors = descend(self.spins.contrasts, self.levels, coarsest, usual)
        heat_steep_gaps(factors, ground, self.spins.angles, usual)
        shores.cool(factors, self.lakes, usual.contrast)
        return self.at_gaps(factors)
