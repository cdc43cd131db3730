"""A tile and its surroundings, as the samplers see them."""

import numpy as np

from ..lattice.grids import Box, Level, finest, pyramid
from ..lattice.tiles import VIEW_DEPTH, Tile
from ..measure import local_temperature as heat
from ..sample.marginals import Units
from ..settle import parts as reach
from .job import Job, Patch
from .measuring import angles_of
from .settling import Plan

_SHORTER_HALOS = ((16, 3), (48, 6))
"""A halo that will do if no cell at this depth is empty: observations all round then screen the tile."""
_OVERHANG = 1.5
"""Walls stand no farther out than this many half ranges, so that the cosine stays one-to-one enough."""


class Scene:
    """`gaps` holds the flat places, in the tile's kept box, of the cells to be sampled."""

    def __init__(self, job: Job, plan: Plan, tile: Tile, patch: Patch, gaps: np.ndarray, units: Units) -> None:
        self.job, self.plan, self.tile, self.gaps, self.units = job, plan, tile, gaps, units
        assert plan.view is not None
        self.view = plan.view
        self.settled = True
        """False once the ground state has proved out of reach somewhere."""
        self.core = job.tiling.core(tile)
        self.kept = job.tiling.kept(self.core)
        box = job.tiling.window(self.core)
        ragged = patch.domain is not None and not patch.cut(box).inside().all()  # the view may miss a thin gap
        for halo, depth in () if ragged else _SHORTER_HALOS:
            near = job.tiling.window(self.core, min(job.tiling.halo, halo))
            levels = self.view.levels[depth - VIEW_DEPTH :][:1]
            if not any(level.window(near.coarser(depth)).has_empty_cell() for level in levels):
                box = near
                break
        self.patch = patch.cut(box)
        self.angles = angles_of(job, plan.scale, self.patch).astype(np.float32)

    def pyramid(self) -> list[Level]:
        """The grids under the window, up to the coarse view's."""
        own = pyramid(finest(self.angles, self.patch.inside(), self.patch.box), VIEW_DEPTH)
        return [*own[:-1], self.view.levels[0].window(own[-1].box)]

    def ground(self, levels: list[Level]) -> np.ndarray:
        """The ground state over the window; NaN where the tile knows of nothing to fill from."""
        ground, self.settled = self.view.ground_state(levels, self.angles, self.plan.parameters)
        if self.plan.part_means is not None and self.patch.domain is not None:
            # A channel too thin for the coarse view, with no data in the window, takes its part's mean.
            own = self.core.within(self.patch.box)
            lost = np.isnan(ground[own]) & self.patch.domain[own]
            if lost.any():
                ground[own][lost] = self.plan.part_means[self.tile][reach.label(self.patch.domain[own])[lost]]
                self.settled &= bool(np.isnan(ground[own][lost]).all())
        return ground

    def at_gaps(self, field: np.ndarray, box: Box | None = None) -> np.ndarray:
        """Pick the gaps from a field over the window, or over `box`."""
        return field[self.kept.within(box or self.patch.box)].ravel().take(self.gaps)

    def local_temperature(self, levels: list[Level]) -> np.ndarray:
        """The factor on each gap's variance."""
        if self.patch.heat is not None:
            factors = self.at_gaps(self.patch.heat)
            if not (np.isfinite(factors) & (factors >= 0)).all():
                raise ValueError(f"local_temperature must be positive and finite in every gap of {self.job.label}.")
            return factors
        if self.plan.heat is None:
            return np.ones(self.gaps.size, np.float32)
        sums = heat.contrasts(self.angles)
        return self.at_gaps(
            heat.local_temperature(sums, levels, self.view.cut(self.plan.heat, levels), self.plan.contrast)
        )

    @property
    def walls(self) -> tuple[float, float]:
        """The bounds as angles; under a local temperature the bounds come later, and the walls stand back."""
        farthest = _OVERHANG * self.job.half
        if self.job.model.local_temperature or self.patch.heat is not None:
            return -farthest, farthest
        low, high = np.clip(self.units.limits, -farthest, farthest)
        return float(low), float(high)
