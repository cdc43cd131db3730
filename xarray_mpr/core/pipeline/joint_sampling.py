"""The variances and realizations of one tile of the slices that are filled together, and of their empty dates."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from ...settings import Multiscale
from ..adjust import shores
from ..caching import cached_property
from ..grid.cells import Cells
from ..grid.grids import with_weight
from ..grid.reach.chamfer import chamfer
from ..grid.tiles import BLOCK, COARSE_DEPTH, rising
from ..kernels.noise import make_key
from ..kernels.vectors import CHAINS, SPAN
from ..model.local_temperature import heat_steep_gaps
from ..model.mean import Mean
from ..model.observations import Observations
from ..model.spectrum import spectrum
from ..sample.conditional import sampled_std, whole_slice_stds
from ..sample.empty_dates import Bridge, EmptyDates
from ..sample.forces import random_force
from ..sample.joint_temperature import LocalTemperature
from ..sample.marginals import Marginal
from ..sample.multiscale import Cascade
from ..sample.spread import widen
from ..solve.channels import STD
from ..solve.coarse import enlarged, spread_share
from ..solve.solver import SILL_EXCESS
from ..watch import check
from .coarsening import draw_keys
from .job import Group, Sampling
from .problem import Problem, fixed_factors

_VALIDATED = 3
"""Cross-validation hides few cells that lie farther than this from the data of all slices, in coarse cells."""
_CLIFF = 0.3
"""The Laplacian's eigenvalue for the waves that make up a cliff in a narrow gap."""


class JointRun:
    """All its maps cover the tile's kept box, unless they say otherwise."""

    def __init__(self, problem: Problem, sampling: Sampling, group: Group) -> None:
        assert problem.law.calibration is not None and isinstance(sampling.sampler, Multiscale)
        self._problem, self._law, self._calibration = problem, problem.law, problem.law.calibration
        self._sampling, self._effort, self._group = sampling, (sampling.sampler.sweeps, sampling.batches), group
        self._numbers = [group.slots[k].number for k in problem.law.slices]
        self._kept, self._state = problem.kept.within(problem.box), problem.departures
        self._unknown = (np.array(problem.subproblem.weights) < 1) & problem.inside
        self._needed = np.array(problem.law.written)
        for _, bridge in problem.law.bridges:
            self._needed[bridge.leaned_on] = True
        self._spreads: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def _widening(self) -> np.ndarray:
        """Over the halo too, the factor on each cell's variance for what the other slices do not know either."""
        problem, system = self._problem, self._problem.subproblem.system
        distance, wanted = np.ones(self._state.shape, np.float32), np.zeros(problem.box.shape, bool)
        if len(distance) == 1:
            return distance
        assert problem.whole.distance is not None
        rows, cols, outside = problem.box.rows.cells // BLOCK, problem.box.cols.cells // BLOCK, ~problem.inside
        for own, coarse, data in zip(distance, problem.whole.distance, problem.subproblem.data, strict=True):
            own[:] = np.where(np.isnan(data), (coarse[rows] * BLOCK + 1.5 * BLOCK).take(cols, axis=1), 0)
            own[outside] = np.inf
            chamfer(own)
            own[outside] = 0
        wanted[self._kept], operator = True, system.operator
        waves = spectrum(operator.mean_couplings(), problem.tiling.shape, SPAN)
        widen(
            self._law.precision, waves, distance, wanted, None if system.pins is None else operator.cells(system.pins)
        )
        return distance

    def _unexplained(self, index: int) -> np.ndarray:
        """A slice less its regression on the covariates, which may account for a cliff."""
        guides = np.flatnonzero([member.guide for member in self._law.members])
        if not guides.size:
            return self._state[index]
        between = np.linalg.inv(self._law.precision.at([_CLIFF])[0])
        weights = np.linalg.solve(between[np.ix_(guides, guides)], between[guides, index]).astype(np.float32)
        return self._state[index] - np.tensordot(weights, self._state[guides], 1)

    def _local_temperatures(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each needed slice and its map. Where no slice has data, cliffs are hot and lakes cool, as in a lone one."""
        problem, needed = self._problem, np.flatnonzero(self._needed).tolist()
        if problem.cells[0].local_temperature is not None or not problem.subject.model.local_temperature:
            for index in needed:
                fixed = problem.cells[index].local_temperature
                yield index, np.ones(problem.box.shape, np.float32) if fixed is None else fixed
            return
        operator, members = problem.subproblem.system.operator, self._law.members
        maps = LocalTemperature(
            problem.levels[0], operator, operator.planes(self._state), False, self._unknown, members
        )
        for scene, factors in maps.maps(self._calibration.usual, self._needed):
            for index in scene if problem.unseen.any() else ():
                if (usual := self._law.usuals[index]) is not None:
                    rest = self._unexplained(index)
                    heat_steep_gaps(factors, rest, np.where(problem.unseen, np.float32(np.nan), rest), usual)
                    shores.cool(factors, problem.lakes(index), usual.contrast)
            yield from ((index, factors) for index in scene if self._needed[index])

    @cached_property
    def _gains(self) -> dict[int, np.ndarray]:
        """The factors on the variances. Cross-validation may widen them anywhere, but narrow only where it looked."""
        problem, found = self._problem, {}
        beyond = rising(problem.coarse.from_data(problem.levels[-1].box, _VALIDATED) / _VALIDATED)
        untried = spread_share(beyond, problem.levels)
        for index, local in self._local_temperatures():
            factor = np.float32(self._calibration.factors[index])
            gain = local * (factor if factor >= 1 or untried is None else factor ** (1 - untried))
            found[index] = (gain * self._law.means[index].doubt(problem.cells[index]))[self._kept]
        return found

    def _unit_std(self, index: int, key: np.uint64) -> np.ndarray:
        problem = self._problem
        direct = problem.eliminated(index, np.zeros(problem.box.shape, np.float32), problem.kept, True)
        if direct is not None and direct.variance is not None:
            return np.sqrt(direct.variance[self._kept])
        near, whole = problem.levels_of(index)[:-1], problem.coarse.pyramids[index]
        chains = Cascade(near, whole, problem.kept, self._law.model(index), self._effort[0], key)
        std, box = sampled_std(chains, problem.kept, self._effort[1])
        return std[problem.kept.within(box)]

    def _unit_stds(self, chosen: Sequence[int]) -> Iterable[np.ndarray]:
        """The std at T = 1 of each slice, given all the others."""
        problem, keys = self._problem, [make_key(self._sampling.seed, self._numbers[k], "multiscale") for k in chosen]
        if problem.box != problem.tiling.whole or problem.tiling.periodic:
            return map(self._unit_std, chosen, keys)
        weights, models = [problem.subproblem.weights[k] for k in chosen], [self._law.model(k) for k in chosen]
        return whole_slice_stds(problem.levels[0], weights, models, keys, self._effort)

    def _each_spread(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each needed slice, its std, and the factor on its departures in a realization."""
        problem, needed = self._problem, np.flatnonzero(self._needed).tolist()
        chosen = [k for k in needed if self._unknown[k][self._kept].any()]
        none = np.zeros(problem.kept.shape, np.float32)
        yield from ((k, none, none) for k in needed if k not in chosen)
        widening = self._widening() if chosen else ()
        for index, unit in zip(chosen, self._unit_stds(chosen), strict=True):
            check()
            places, (std, gain) = np.flatnonzero(self._unknown[index][self._kept]), np.zeros((2, unit.size), np.float32)
            own = unit.ravel().take(places) ** 2
            factor = fixed_factors(self._gains[index].ravel().take(places), problem.subject.label)
            factor = factor * problem.detail(index, places, own)
            variance = own * problem.at(widening[index], places) * np.float32(self._law.model(index).temperature)
            if (thin := problem.channels(index)) is not None:
                along = problem.at(thin.share * thin.field(STD) ** 2, places)
                variance = np.maximum(variance, along * self._law.precision.marginal(index).temperature)
            if self._law.noises[index] and (noise := problem.observe(index).variance) is not None:
                most = np.where((noise := problem.at(noise, places)) > 0, noise, np.inf)  # no worse than observed
                factor = np.minimum(factor, most / np.maximum(variance, 1e-30))
            gain[places] = np.sqrt(factor)
            std[places] = np.sqrt(factor * variance + np.float32(self._calibration.doubt[index, index]))
            yield index, std.reshape(unit.shape), gain.reshape(unit.shape)

    @cached_property
    def _draws(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each realization, the departures of the cells from their mean, and those of the levels."""
        problem, system, found = self._problem, self._problem.subproblem.system, []
        operator, fixed = system.operator, self._unknown & problem.subproblem.fixed
        values, vectors = np.linalg.eigh(self._calibration.doubt)
        for k in range(self._sampling.realizations):
            keys, state = draw_keys(self._sampling, self._numbers, k), operator.planes()
            for n in np.flatnonzero(fixed.any(axis=(1, 2))).tolist():
                beyond = enlarged(problem.coarse.cut(problem.whole.draws[k][n], problem.levels), problem.levels)
                np.copyto(operator.cells(state)[n], beyond, where=fixed[n] & ~np.isnan(beyond))
            system.solve(
                state, SILL_EXCESS * system.unknowns, force=random_force(operator, keys, system.pins, self._law.seams)
            )
            noise = [np.random.default_rng(key).standard_normal() for key in keys]
            shifts = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ noise
            found.append((operator.cells(state)[:, *self._kept].copy(), shifts.astype(np.float32)))
        return found

    def _departures(self, index: int, gain: np.ndarray, realization: int) -> np.ndarray:
        cells, shifts = self._draws[realization]
        return gain * cells[index] + shifts[index] * self._unknown[index][self._kept]

    def solved(self) -> Iterator[tuple[int, Marginal]]:
        """Each slice that the law writes, by its place in the group. This must come before the `empty` dates."""
        problem, law = self._problem, self._law
        if not self._sampling.samples:
            written = np.flatnonzero(law.written).tolist()
            yield from ((law.slices[k], Marginal(problem.mean(k)[self._kept])) for k in written)
            return
        for index, std, gain in self._each_spread():
            if law.bridges:
                self._spreads[index] = std, gain
            if law.written[index]:
                draws = (self._departures(index, gain, k) for k in range(self._sampling.realizations))
                yield law.slices[index], Marginal(problem.mean(index)[self._kept], std, draws)

    def _patterns(self, bridge: Bridge, number: int) -> Iterator[np.ndarray]:
        """Independent fields of unit variance, with the shape of the bridge's innovations."""
        problem, sampling = self._problem, self._sampling
        near, whole = with_weight(problem.levels[0], 0, COARSE_DEPTH), with_weight(problem.coarse.levels[0], 0, None)
        key = make_key(sampling.seed, sampling.stream, number, "empty")
        chains = Cascade(near[:-1], whole, problem.kept, bridge.shape, self._effort[0], key)
        std, box = sampled_std(chains, problem.kept, 1)
        std = np.maximum(std[problem.kept.within(box)], np.float32(1e-30))
        numbers = chains.orient(chains.finest.number)[problem.kept.within(chains.box)]
        for batch in count():
            drawn = chains.draw(batch)
            yield from (drawn[numbers, lane] / std for lane in range(CHAINS))

    def _drawn_dates(
        self, bridge: Bridge, dates: EmptyDates, numbers: list[int]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each realization, the departures of the bridge's sources and the innovations of its dates."""
        patterns, found, none = self._patterns(bridge, numbers[0]), [], np.zeros(self._problem.kept.shape, np.float32)
        for k in range(self._sampling.realizations):
            levels = [np.random.default_rng(key).standard_normal() for key in draw_keys(self._sampling, numbers, k)]
            sources = [
                self._departures(n, self._spreads[n][1], k) if n in self._spreads else none for n in bridge.sources
            ]
            found.append((np.array(sources), dates.innovations(patterns, np.array(levels))))
        return found

    def _about_cycle(self, index: int) -> np.ndarray:
        """A slice's mean less its plane and its seasons, even if it was solved without those."""
        prior, waves = self._law.means[index], self._group.slots[self._law.slices[index]].waves
        mean = self._state[index] + np.float32(prior.level)
        return (
            mean - Mean(waves=waves).season(self._problem.observe(index))
            if prior.waves is None and waves is not None
            else mean
        )[self._kept]

    def empty(self, places: list[int], bridge: Bridge, cells: Sequence[Cells]) -> Iterator[tuple[int, Marginal]]:
        """The empty dates of one series, by their `places` in the group, which has these `cells`."""
        problem, law, first, subject = self._problem, self._law, int(bridge.sources[0]), self._problem.subject
        seen = ~np.isnan([problem.subproblem.data[k][self._kept] for k in bridge.sources])
        dates = EmptyDates(bridge, np.array([self._about_cycle(k) for k in bridge.sources.tolist()]), seen)
        drawn = self._drawn_dates(bridge, dates, [self._group.slots[k].number for k in places])
        for date, place in enumerate(places):
            check()
            own, prior = (
                cells[place].cut(problem.kept),
                Mean(0.0, law.means[first].slope, self._group.slots[place].waves),
            )
            mean = dates.mean(date) + prior.over(Observations(own, law.scales[first], subject.half))
            if not self._sampling.samples:
                yield place, Marginal(mean)
                continue
            gain = dates.local_temperature(date) if subject.model.local_temperature else np.ones_like(mean)
            if own.local_temperature is not None:
                gain = fixed_factors(np.where(own.gaps(), own.local_temperature, 1), subject.label)
            gain = gain * prior.doubt(own)
            inherited = dates.inherited_variance(date, lambda source: self._spreads[source][0])
            std = np.sqrt(gain * np.float32(max(bridge.covariance[date, date], 0)) + inherited)
            yield (
                place,
                Marginal(mean, std, [dates.carried(date, old) + np.sqrt(gain) * new[date] for old, new in drawn]),
            )
