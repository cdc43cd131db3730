"""The problem that one tile poses: the gaps of a law's slices, a halo, and the coarse solution beyond."""

from collections.abc import Sequence

import numpy as np

from ..adjust import local_anisotropy, shores, swaths
from ..caching import cached_property
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import TO_EAST, Level, with_weight
from ..grid.reach import parts
from ..grid.tiles import BLOCK, COARSE_DEPTH, Tile, Tiling
from ..model.members import gather, targets
from ..model.observations import Observations
from ..sample.detail import detail_factor
from ..solve.channels import InWindow, in_windows
from ..solve.elimination import Solution, eliminate
from ..solve.solver import Subproblem
from .coarsening import Whole
from .job import Subject

_SHORTER_HALOS = ((16, 3), (48, 6))
"""A halo that will do if no cell at this depth is empty: observations all round then screen the tile."""
_SCREENED_DEPTH, _WIDE_DEPTH = 5, 6
"""An empty cell at the first depth lets the variance feel the boundary. One at the second bars elimination."""


def _has_empty_cell(whole: list[Level], box: Box, depth: int) -> bool:
    return any(level.window(box.coarser(depth)).has_empty_cell() for level in whole[depth - COARSE_DEPTH :][:1])


def _needed_box(tiling: Tiling, tile: Tile, cells: Cells, whole: list[Level]) -> Box:
    """A tile with the shortest halo that will do, given the grids of the `whole` slice."""
    core = tiling.core(tile)
    box = tiling.with_halo(core)
    if box != core and (cells.domain is None or cells.cut(box).inside().all()):  # the coarse grid may miss a thin gap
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
    """The slices of a law are counted among themselves. The `first` one's observations may be at hand already."""

    def __init__(
        self,
        subject: Subject,
        tiling: Tiling,
        tile: Tile,
        whole: Whole,
        cells: Sequence[Cells],
        first: Observations | None = None,
    ) -> None:
        assert whole.coarse is not None
        self.subject, self.tiling, self.tile, self.whole = subject, tiling, tile, whole
        self.law, self.coarse, self.core = whole.law, whole.coarse, tiling.core(tile)
        self.kept = tiling.kept(self.core)
        boxes = (_needed_box(tiling, tile, *each) for each in zip(cells, self.coarse.pyramids, strict=True))
        self.box = max(boxes, key=lambda box: box.shape)
        self.cells = [each.cut(self.box) for each in cells]
        self.first = (
            first if first and first.cells.box == self.box else self.law.observe(0, self.cells[0], subject.half)
        )
        self.wants_variance = False
        self.variance: np.ndarray | None = None
        """Of a single slice at T = 1, if it was wanted and came with the mean."""
        self.converged = True
        """False once the mean has proved out of reach somewhere."""
        self._lakes: dict[int, list[shores.Lake]] = {}

    def observe(self, index: int) -> Observations:
        return self.law.observe(index, self.cells[index], self.subject.half) if index else self.first

    def at(self, field: np.ndarray, places: np.ndarray, box: Box | None = None) -> np.ndarray:
        """Pick flat places of the kept box from a field over the tile and its halo, or over `box`."""
        return field[self.kept.within(box or self.box)].ravel().take(places)

    @cached_property
    def inside(self) -> np.ndarray:
        return self.cells[0].inside()

    @cached_property
    def subproblem(self) -> Subproblem:
        each = zip(map(self.observe, range(len(self.cells))), self.law.means, strict=True)
        return self.coarse.subproblem((data.levels, mean.departures(data)) for data, mean in each)

    @property
    def levels(self) -> list[Level]:
        """The grids under the tile and its halo, up to the coarse one."""
        return self.subproblem.levels

    def levels_of(self, index: int) -> list[Level]:
        """The same with one slice's data weights."""
        if len(self.cells) == 1:
            return self.levels
        return self.coarse.under(index, with_weight(self.levels[0], self.subproblem.weights[index], COARSE_DEPTH))

    @cached_property
    def unseen(self) -> np.ndarray:
        """The gaps that all slices to be filled share."""
        return (
            np.logical_and.reduce([np.isnan(self.subproblem.data[k]) for k in targets(self.law.members)]) & self.inside
        )

    def lakes(self, index: int) -> list[shores.Lake]:
        """Those of a slice that no other slice has a glimpse of. Noise hides them."""
        if index not in self._lakes:
            found, alone = [], len(self.cells) == 1
            if self.subject.adjusts and not self.subject.noise and (alone or self.unseen.any()):
                found = shores.find_lakes(self.observe(index).angles, self.inside)
            if self.whole.lakes is not None:
                corners = np.ix_(*(axis.cells % BLOCK == 0 for axis in self.box))
                found += shores.charted_lakes(self.coarse.cut(self.whole.lakes, self.levels), self.unseen, corners)
            self._lakes[index] = [lake for lake in found if alone or self.unseen.flat[lake.places].all()]
        return self._lakes[index]

    @cached_property
    def _channels(self) -> list[InWindow]:
        return in_windows(self.whole.channels, self.subproblem.data, self.inside, self.box)

    def channels(self, index: int) -> InWindow | None:
        """The long gaps of a slice in thin channels, if every slice has some here."""
        return self._channels[index] if self._channels else None

    def _is_screened(self, index: int) -> bool:
        """Whether observations lie between the tile and the boundary of its halo, if it has one."""
        box, cells, depth = self.box, self.cells[index], min(self.tiling.halo.bit_length() - 1, _SCREENED_DEPTH)
        halo = max(self.kept.cols.start - box.cols.start, box.cols.stop - self.kept.cols.stop)
        whole = (cells.domain is None or cells.domain.all()) and not (cells.leaks(halo) or self.law.noises[index])
        return box.inner(1) == box or bool(whole and not _has_empty_cell(self.coarse.pyramids[index], box, depth))

    def eliminated(self, index: int, guess: np.ndarray, wanted: Box, variance: bool) -> Solution | None:
        """One slice by the direct solver, as if the others were at their prior mean; None if its gaps are too wide."""
        if min(self.box.shape) > 2**_WIDE_DEPTH and _has_empty_cell(self.coarse.pyramids[index], self.box, _WIDE_DEPTH):
            return None
        return eliminate(
            self.levels_of(index), guess, self.law.model(index), wanted, self._is_screened(index), variance
        )

    def _solve(self, wanted: Box, variance: bool) -> np.ndarray:
        problem = self.subproblem
        if self.law.own and (found := self.eliminated(0, problem.guess[0], wanted, variance)) is not None:
            self.variance = found.variance
            return found.mean[None]
        thin = self.channels(0)
        state, self.converged = self.coarse.solve(problem, unseen=None if thin is None else thin.share)
        for index, own in enumerate(state if self.coarse.reach is not None else ()):
            if (thin := self.channels(index)) is not None:
                thin.fade(own, thin.remoteness)
        return state

    def _steer(self) -> None:
        """Deform the grids to follow a first fill, and start again from that."""
        first, problem, law = self._solve(self.box, False), self.subproblem, self.law
        fills = (
            local_anisotropy.FirstFill(first[k], np.isnan(problem.data[k]), law.model(k).stiffness)
            for k in targets(law.members)
        )
        level, slices = local_anisotropy.steer(self.levels, law.precision.couplings, fills), []
        for k, (weight, data) in enumerate(zip(problem.weights, problem.data, strict=True)):
            levels = with_weight(level, weight, COARSE_DEPTH)
            levels[-1].grid[:TO_EAST] = self.coarse.under(k, levels)[-1].grid[:TO_EAST]
            slices.append((levels, data, first[k]))
        self.subproblem = Subproblem(slices, law.precision, self.coarse.blocks, self.coarse.roomy)

    def _shrink_to_lines(self, state: np.ndarray, weights: np.ndarray) -> None:
        members = self.law.members
        for own in gather(members, lambda member: member.series, np.flatnonzero(weights < 1)):
            levels = np.array([self.law.means[k].level for k in own], np.float32)[:, None, None]
            values, dates = np.array([self.subproblem.data[k] for k in own]), np.array([members[k].date for k in own])
            state[own] = swaths.shrink(state[own] + levels, values + levels, dates, weights[own[0]]) - levels

    @cached_property
    def departures(self) -> np.ndarray:
        """Each slice's conditional mean about its prior mean; NaN where the tile knows of nothing to fill from."""
        for index, guess in enumerate(self.subproblem.guess):
            if (thin := self.channels(index)) is not None:
                thin.fade(guess, thin.share)
        if local_anisotropy.applies(self.subject.model, self.box):
            self._steer()
        state = self._solve(self.kept, self.wants_variance)
        if self.law.calibration is not None:
            self._shrink_to_lines(state, self.law.calibration.weights)
        for index in targets(self.law.members).tolist():
            if lakes := self.lakes(index):
                prior = self.law.means[index].over(self.observe(index))
                shores.flatten(mean := state[index] + prior, lakes)
                state[index] = mean - prior
        return state

    def mean(self, index: int) -> np.ndarray:
        """One slice's conditional mean over the tile and its halo."""
        mean = self.departures[index] + self.law.means[index].over(self.observe(index))
        if self.law.own and self.whole.part_means is not None:
            # A channel too thin for the coarse grid, with no data in the halo, takes its part's mean.
            own = self.core.within(self.box)
            if (lost := np.isnan(mean[own]) & self.inside[own]).any():
                mean[own][lost] = self.whole.part_means[self.tile][parts.label(self.inside[own])[lost]]
                self.converged &= bool(np.isnan(mean[own][lost]).all())
        return mean

    def detail(self, index: int, places: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The factor on the `variance` at T = 1 of some places, for their cells' shape. It is part of an estimated
        local temperature."""
        level, estimated = self.levels[0], self.cells[index].local_temperature is None
        if not (level.sized and estimated and self.subject.model.local_temperature):
            return np.ones(1, np.float32)
        return detail_factor(level, self.law.model(index), self.kept, places, variance)
