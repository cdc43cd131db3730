"""Settles and samples one tile of the slices that are filled together."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from ....settings import Multiscale
from ...adjust import local_anisotropy, shores
from ...fit.joint.bands import spectrum
from ...grid.cells import Cells
from ...grid.grids import AREA, WEIGHT, Level, dense
from ...grid.reach import parts
from ...grid.tiles import BLOCK, HALO, VIEW_DEPTH, Tile, Tiling, rising
from ...kernels.noise import make_key
from ...kernels.vectors import SPAN
from ...model.precision import targets
from ...model.trend import tilted
from ...sample.detail import detail_factor
from ...sample.forces import random_force
from ...sample.joint_temperature import LocalTemperature, conditional, own_std, with_weight
from ...sample.local_temperature import heat_steep_gaps
from ...sample.marginals import Units, normal_summary
from ...sample.spread import chamfer, widen
from ...solve.coarse import SLOPING_BOUNDARY, enlarged, first_guess, spread_share
from ...watch import check, note
from ..flagging import FILLED, NO_DATA, Layout, flag_tile
from ..job import Job, Output, Sampling, Slot, Subject
from ..measuring import Spins
from ..problem import fixed_factors, needed_box
from ..tile_writing import Overhang, make_units, write_tile
from .coupling import Joined, default_bounds, draw_keys, member_numbers
from .sharing import on_common_domain

_NEAR, _FAR = 8, 20
"""The mean fades into the view's between these distances from data, in coarse cells."""
_TRIED = 3
"""The fit's trial hides few cells that lie farther than this from the data of all slices, in coarse cells."""
_SURE = 2
"""A mean that lies so many stds beyond the observed range is no chance."""
_CLIFF = 0.3
"""The Laplacian's eigenvalue for the waves that make up a cliff in a narrow gap."""


class JointProblem:
    """The active members of a group, over a tile and its halo. They are counted among themselves."""

    def __init__(
        self,
        tiling: Tiling,
        subject: Subject,
        sampling: Sampling,
        tile: Tile,
        cells: Sequence[Cells],
        joined: Joined,
        numbers: np.ndarray,
    ) -> None:
        assert joined.law is not None and joined.view is not None
        self._subject, self._sampling, self._shape = subject, sampling, tiling.shape
        self._group, self._view, self._kept = joined.law, joined.view, tiling.kept(tiling.core(tile))
        self.active, self._numbers = np.flatnonzero(joined.law.active).tolist(), numbers[joined.law.active].tolist()
        common = on_common_domain(cells)
        boxes = (needed_box(tiling, tile, common[0], levels) for levels in self._view.pyramids)
        box = self._box = max(boxes, key=lambda box: box.shape)
        self._fixed = [cells[k].cut(box).local_temperature for k in self.active]

        start, self._gaps = (
            np.empty((len(self.active), *box.shape), np.float32),
            np.empty((len(self.active), *box.shape), bool),
        )
        for n, k in enumerate(self.active):
            spins = Spins(subject, joined.scales[k], common[k].cut(box))
            self._level = spins.levels[0]
            centred = tilted(spins.angles, self._level, joined.slopes[k], -1) - np.float32(self._group.levels[n])
            self._gaps[n] = np.isnan(centred) & (self._level.grid[AREA] > 0)
            start[n] = first_guess(self._with_view(spins.levels, n), centred, self._coarse(self._view.ground[n]))
        self._usuals = [joined.usuals[k] for k in self.active]
        self._slopes = [joined.slopes[k] for k in self.active]
        self._unseen = np.logical_and.reduce(self._gaps[targets(self._group.members)])
        wide = tiling.halo >= HALO and self._coarse(self._view.distance).max() > _NEAR
        self._rim = SLOPING_BOUNDARY if wide else 2
        self._settle(start)
        if local_anisotropy.applies(subject.model, box):
            model, first = self._group.model, self._law.cells(self._ground)
            fills = (
                local_anisotropy.FirstFill(first[n], self._gaps[n], model.own(n).stiffness)
                for n in targets(self._group.members)
            )
            self._level = local_anisotropy.steer(spins.levels, model.couplings, fills)
            self._settle(first)
        if wide and box.inner(1) != box:
            self._fade(start, self._with_view(spins.levels, 0))

    def _fade(self, view: np.ndarray, levels: list[Level]) -> None:
        """Far from the data of all members, take the view's state, on which the tiles agree."""
        distance = self._coarse(self._view.distance).min(axis=0)
        if (share := spread_share(rising((distance - _NEAR) / (_FAR - _NEAR)), levels)) is not None:
            ground = self._law.cells(self._ground)
            ground += np.nan_to_num(share * (view - ground)) * self._gaps

    def _settle(self, start: np.ndarray) -> None:
        data_weights = list((~self._gaps | self._box.boundary(self._rim)).astype(np.float32))
        self._law = conditional(self._level, data_weights, self._group.model, self._group.members)
        self._ground = self._law.planes(start)
        self.converged = self._law.relax(self._ground)

    def _with_view(self, levels: list[Level], n: int) -> list[Level]:
        return [*levels[:-1], self._view.pyramids[n][0].window(levels[-1].box)]

    def _coarse(self, field: np.ndarray) -> np.ndarray:
        return dense(self._box.coarser(VIEW_DEPTH).take(field, self._view.pyramids[0][0].box))

    def _at(self, field: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        return field[self._kept.within(self._box)].ravel().take(gaps)

    @cached_property
    def _widening(self) -> np.ndarray:
        """The factor on each gap's variance for what the other slices do not know either."""
        rows, cols = self._box.rows.cells // BLOCK, self._box.cols.cells // BLOCK
        distance, wanted = np.empty(self._gaps.shape, np.float32), np.zeros(self._box.shape, bool)
        outside = self._level.grid[AREA] == 0
        for own, coarse, gaps in zip(distance, self._view.distance, self._gaps, strict=True):
            own[:] = np.where(gaps, (coarse[rows] * BLOCK + 1.5 * BLOCK).take(cols, axis=1), 0)
            own[outside] = np.inf
            chamfer(own)
            own[outside] = 0
        wanted[self._kept.within(self._box)] = True
        widen(self._group.model, spectrum(self._law.mean_couplings(), self._shape, SPAN), distance, wanted)
        return distance

    @cached_property
    def _untried(self) -> np.ndarray | None:
        """For each cell, from 0 to 1, how far it lies beyond the depths that the fit's trial has seen."""
        share = rising(self._coarse(self._view.distance).min(axis=0) / _TRIED)
        return spread_share(share, with_weight(self._level, self._level.grid[WEIGHT])) if share.any() else None

    def _calibration(self, n: int, gaps: np.ndarray) -> np.ndarray | np.float32:
        """The trial's factor on the variance. It may widen the error bars anywhere, but narrow only where it looked."""
        factor = np.float32(self._group.factors[n])
        return factor if factor >= 1 or self._untried is None else factor ** (1 - self._at(self._untried, gaps))

    @cached_property
    def _departures(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each realization, those over the kept box and those of the levels."""
        found, law, group, rim = [], self._law, self._group, self._gaps & self._box.boundary(self._rim)
        levels = with_weight(self._level, self._level.grid[AREA] * 0)
        values, vectors = np.linalg.eigh(group.doubt)
        for k in range(self._sampling.realizations):
            keys, state = draw_keys(self._sampling, self._numbers, k), law.planes()
            for n in np.flatnonzero(rim.any(axis=(1, 2))).tolist():
                beyond = enlarged(self._coarse(self._view.draws[k][n]), self._with_view(levels, n))
                np.copyto(law.cells(state)[n], beyond, where=rim[n] & ~np.isnan(beyond))
            law.relax(state, random_force(law, self._box, 0, keys))
            noise = [np.random.default_rng(key).standard_normal() for key in keys]
            shifts = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ noise
            found.append((law.cells(state)[:, *self._kept.within(self._box)].copy(), shifts))
        return found

    def _unexplained(self, n: int, own: np.ndarray) -> np.ndarray:
        """A slice less its regression on the covariates, which may account for a cliff."""
        guides = np.flatnonzero([member.guide for member in self._group.members])
        if not guides.size:
            return own
        between = np.linalg.inv(self._group.model.precision(np.array([_CLIFF]))[0])
        weights = np.linalg.solve(between[np.ix_(guides, guides)], between[guides, n]).astype(np.float32)
        return own - np.tensordot(weights, self._law.cells(self._ground)[guides], 1)

    def _cure(self, n: int, local: np.ndarray | None) -> None:
        """Where no slice has data, lakes are level and cliffs are hot, as in a slice by itself."""
        ground, usual, inside = self._law.cells(self._ground)[n], self._usuals[n], self._level.grid[AREA] > 0
        if usual is None or not self._unseen.any():
            return
        own = np.where(inside, ground, np.float32(np.nan))
        lakes = shores.find_lakes(np.where(self._gaps[n], np.float32(np.nan), own), inside)
        lakes = [lake for lake in lakes if self._unseen.flat[lake.places].all()]
        shores.flatten(ground, lakes)
        if local is not None:
            rest = self._unexplained(n, own)
            heat_steep_gaps(local, rest, np.where(self._unseen, np.float32(np.nan), rest), usual)
            shores.cool(local, lakes, usual.contrast)

    def factors(self) -> Iterator[tuple[int, np.ndarray | None]]:
        """Each slice to be filled, and its local temperature if it has one."""
        group, filled = self._group, targets(self._group.members).tolist()
        if not self._subject.model.local_temperature or self._fixed[0] is not None:
            yield from ((n, self._fixed[n]) for n in filled)
            return
        maps: Iterable[tuple[list[int], np.ndarray | None]] = [(filled, None)]
        if self._sampling.samples:
            local_temperature = LocalTemperature(self._level, self._law, self._ground, False, self._gaps, group.members)
            maps = local_temperature.maps(group.usual)
        for scene, local in maps:
            for n in scene:
                self._cure(n, local)
            yield from ((n, local) for n in scene)

    def layers(self, n: int, local: np.ndarray | None, units: Units, gaps: np.ndarray) -> Iterator[np.ndarray]:
        """The layers of one slice, at some flat places of the kept box."""
        check()
        group, sampling = self._group, self._sampling
        ground = tilted(self._law.cells(self._ground)[n], self._level, self._slopes[n], 1)
        mean = self._at(ground, gaps) + np.float32(group.levels[n])
        if not sampling.samples:
            yield units.values(mean)
            return
        assert isinstance(sampling.sampler, Multiscale)
        factor = 1.0 if local is None else fixed_factors(self._at(local, gaps), self._subject.label)
        gain, effort = np.sqrt(factor * self._calibration(n, gaps)), (sampling.sampler.sweeps, sampling.batches)
        levels = with_weight(self._level, ~self._gaps[n] * (self._level.grid[AREA] > 0))
        key = make_key(sampling.seed, self._numbers[n], "multiscale")
        own = own_std(levels, self._view.pyramids[n], self._kept, group.model.own(n), effort, key).ravel().take(gaps)
        if self._level.sized and local is not None and self._fixed[n] is None:
            alone = group.model.own(n)
            gain = gain * np.sqrt(detail_factor(self._level, alone, self._kept, gaps, own**2 / alone.temperature))
        std = np.sqrt((gain * own) ** 2 * self._at(self._widening[n], gaps) + np.float32(group.doubt[n, n]))
        first, *rest = normal_summary(units, mean, std, sampling.quantiles)
        if sampling.bounds is None and units.linear:  # the observed range is no law, if others say that it is passed
            low, high = units.limits
            beyond = np.maximum(low - mean, mean - high) - _SURE * std
            rest[0] = np.maximum(rest[0], beyond * (units.scale.radius / units.half))
        yield units.values(mean) if units.linear else first  # the bounds must not pull apart what holds between slices
        yield from rest
        for departures, shifts in self._departures:
            yield units.values(mean + gain * departures[n].ravel().take(gaps) + shifts[n])


def write_together(
    job: Job,
    tile: Tile,
    cells: Sequence[Cells],
    outputs: Sequence[Output],
    layouts: Sequence[Layout],
    slots: Sequence[Slot],
    joined: Joined,
) -> dict[int, Overhang]:
    """Write one tile of each slice that the joint model fills."""
    tiling, subject, sampling, found = job.tiling, job.subject, job.sampling, {}
    if not joined.together.any():
        return {}
    core = on_common_domain([each.cut(tiling.core(tile)) for each in cells])[0]
    unreached = None
    if core.domain is not None and joined.part_means is not None:
        unreached = np.isnan(joined.part_means[tile])[parts.label(core.domain)]
    problem = JointProblem(tiling, subject, sampling, tile, cells, joined, member_numbers(slots, len(cells)))
    if not problem.converged:
        note(f"The joint fill of {subject.label} did not converge everywhere. Check it with validate().")
    for n, local in problem.factors():
        if joined.together[k := problem.active[n]]:
            out, bounds = outputs[k], sampling.bounds or default_bounds(joined, k)
            out.flag[:] = flag_tile(tiling, job.limits, layouts[k]._replace(part_means=None), tile, cells[k], True)
            if unreached is not None:
                out.flag[unreached & (out.flag == FILLED)] = NO_DATA
            units = make_units(joined.scales[k], subject.half, bounds, out.layers.dtype)
            found[k] = write_tile(tiling, tile, cells[k], units, partial(problem.layers, n, local, units), out)
    return found
