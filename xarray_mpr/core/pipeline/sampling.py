"""Runs a sampler on one tile of a lone slice, and yields the result's layers, one value for each gap."""

from collections.abc import Iterator

import numpy as np

from ...settings import Hybrid, Multiscale
from ...wording import advice
from ..adjust import shores
from ..caching import cached_property
from ..grid.boxes import Box
from ..grid.tiles import COARSE_DEPTH
from ..kernels.noise import make_key
from ..kernels.vectors import CHAINS
from ..model.local_temperature import descend, heat_steep_gaps
from ..model.variogram import bond_sum
from ..sample.conditional import sampled_std
from ..sample.hybrid import Chain
from ..sample.marginals import Tally, Units, normal_summary
from ..sample.metropolis import Corrector
from ..sample.multiscale import Cascade
from ..solve.channels import DRAWS, STD
from ..watch import check, note
from .job import Sampling
from .problem import Problem, fixed_factors

_MARGIN = 8
"""Cells sampled beyond those kept, enough for observations to screen them."""
_WIDE_MARGIN = 16
"""The same in wide gaps, where the chain starts from the ground state."""
_STREAM = 2**20
"""More than the realizations of any request."""

_OVERHANG = 1.5
"""Walls stand no farther out than this many half ranges, so that the cosine stays one-to-one enough."""


def _walls(problem: Problem, units: Units) -> tuple[float, float]:
    """The bounds as angles; under a local temperature the bounds come later, and the walls stand back."""
    farthest = _OVERHANG * units.half
    if problem.subject.model.local_temperature:
        return -farthest, farthest
    low, high = np.clip(units.limits, -farthest, farthest)
    return float(low), float(high)


class HybridRun:
    """The paper's sampler on one tile. Its noise is the tile's own, so neighbouring tiles are independent."""

    def __init__(self, problem: Problem, sampling: Sampling, units: Units, index: int, gaps: np.ndarray) -> None:
        assert isinstance(sampling.sampler, Hybrid)
        self._problem, self._sampling, self._units, self._index = problem, sampling, units, index
        self._gaps = gaps
        settings = self._settings = sampling.sampler
        window = problem.box
        # From a hot start the long waves of a wide gap would outlast the test for equilibrium.
        wide = any(
            level.window(window.coarser(COARSE_DEPTH + 1)).has_empty_cell() for level in problem.coarse.levels[1:2]
        )
        self._box = problem.kept.grown(_WIDE_MARGIN if wide else _MARGIN).clipped(window)
        near = self._box.within(window)
        self._angles = problem.first.angles[near]
        self._free = np.isnan(self._angles) & problem.inside[near]
        self._start = "ground" if wide or problem.first.cells.domain is not None else settings.start
        if self._start == "ground":
            self._angles = problem.mean(0)[near]
            self._free &= ~np.isnan(self._angles)
        self.relaxed = True

    def _chain(self, number: int) -> tuple[Chain, np.ndarray]:
        problem, (low, high) = self._problem, _walls(self._problem, self._units)
        key = make_key(self._sampling.seed, self._index, "hybrid", *problem.tile, number)
        if self._start == "hot":
            first, last = np.clip([-self._units.half, self._units.half], low, high).tolist()
            start = first + (last - first) * np.random.default_rng(key).random(self._free.shape, np.float32)
        else:
            start = np.clip(self._angles if self._start == "ground" else np.zeros_like(self._angles), low, high)
        angles = np.where(self._free, start, self._angles)
        return Chain(
            angles, self._free, problem.subject.cosine, (low, high), problem.law.model(0).temperature, key
        ), angles

    def _relax(self, chain: Chain) -> np.ndarray:
        if self._start == "ground":
            chain.restriction = chain.natural_restriction()
        course, relaxed = chain.relax(self._settings, self._start == "hot")
        self.relaxed &= relaxed
        return course

    def _at_gaps(self, field: np.ndarray) -> np.ndarray:
        return self._problem.at(field, self._gaps, self._box)

    def relaxation(self) -> np.ndarray:
        """The specific energy e of the tile, at the start and after each sweep up to equilibrium."""
        chain, angles = self._chain(0)
        inside = ~np.isnan(angles)
        bonds = np.count_nonzero(inside[1:] & inside[:-1]) + np.count_nonzero(inside[:, 1:] & inside[:, :-1])
        first = bond_sum(angles, self._box.within(self._box), self._problem.subject.cosine)
        return (first + self._relax(chain)) / bonds - 1

    def layers(self) -> Iterator[np.ndarray]:
        sampling, units = self._sampling, self._units
        lost = ~self._at_gaps(self._free)
        for number in range(1 + sampling.realizations):
            chain = self._chain(number and number + sampling.stream * _STREAM)[0]
            self._relax(chain)
            if number:
                found = [units.values(self._at_gaps(chain.angles()))]
            else:
                tally = Tally(units, self._at_gaps(chain.columns()), sampling.quantiles)
                for states in chain.states(sampling.samples):
                    check()
                    tally.add(states)
                found = tally.summary()
            for layer in found:
                layer[lost] = np.nan
                yield layer


class MultiscaleRun:
    """The default sampler on one tile. Its noise is keyed on the cell, so neighbouring tiles agree."""

    def __init__(self, problem: Problem, sampling: Sampling, units: Units, index: int, gaps: np.ndarray) -> None:
        self._problem, self._sampling, self._units, self._index = problem, sampling, units, index
        self._gaps = gaps
        model = problem.law.model(0)
        problem.wants_variance = not sampling.metropolis_sweeps
        mean = problem.mean(0)
        self._mean, self._gain = self._at(mean), np.sqrt(self._local_temperature(mean), dtype=np.float32)
        self._corrector = None
        if sampling.metropolis_sweeps:
            cascade = self._cascade
            near = cascade.orient(mean[cascade.box.within(problem.box)])
            self._corrector = Corrector(
                cascade.finest, cascade.model, near, problem.subject.cosine, _walls(problem, units)
            )
        else:
            self._gain *= np.float32(np.sqrt(model.temperature))

    def _at(self, field: np.ndarray, box: Box | None = None) -> np.ndarray:
        return self._problem.at(field, self._gaps, box)

    def _local_temperature(self, mean: np.ndarray) -> np.ndarray:
        """The factor on each gap's variance."""
        problem, usual = self._problem, self._problem.law.usuals[0]
        if (fixed := problem.first.cells.local_temperature) is not None:
            return fixed_factors(self._at(fixed), problem.subject.label)
        if problem.whole.local_temperature is None or usual is None:
            return np.ones(self._gaps.size, np.float32)
        coarsest = problem.coarse.cut(problem.whole.local_temperature, problem.levels)
        factors = descend(problem.first.contrasts, problem.levels, coarsest, usual)
        heat_steep_gaps(factors, mean, problem.first.angles, usual)
        shores.cool(factors, problem.lakes(0), usual.contrast)
        return self._at(factors)

    @cached_property
    def _cascade(self) -> Cascade:
        problem, settings = self._problem, self._sampling.sampler
        assert isinstance(settings, Multiscale)
        key, model = make_key(self._sampling.seed, self._index, "multiscale"), problem.law.model(0)
        return Cascade(problem.levels[:-1], problem.coarse.levels, problem.kept, model, settings.sweeps, key)

    @cached_property
    def _numbers(self) -> np.ndarray:
        cascade = self._cascade
        return self._at(cascade.orient(cascade.finest.number), cascade.box)

    def _departures(self, batch: int, unit: np.ndarray, sign: int = 1) -> np.ndarray:
        if self._corrector is None:
            return unit
        sampling = self._sampling
        key = make_key(sampling.seed, self._index, "metropolis", batch)
        return self._corrector.correct(unit, sign, sampling.metropolis_sweeps, key)

    def _counted_summary(self) -> list[np.ndarray]:
        sampling, units = self._sampling, self._units
        tally = Tally(units, np.arange(self._numbers.size), sampling.quantiles)
        for batch in range(sampling.batches):
            unit = self._cascade.draw(batch)
            for sign in (1, -1):
                angles = self._mean + self._gain * self._departures(batch, unit, sign)[self._numbers].T
                tally.add(np.clip(angles, *units.limits).astype(np.float32, order="C"))
        return tally.summary()

    @cached_property
    def _sampled_std(self) -> np.ndarray:
        problem, cascade, levels = self._problem, self._cascade, self._problem.levels
        if levels[-1].has_empty_cell():
            std, box = sampled_std(cascade, problem.kept, self._sampling.batches)
            if problem.whole.std is not None and (share := problem.coarse.remoteness(levels)) is not None:
                problem.coarse.fade(std, problem.whole.std, share, levels, box.within(problem.box))
            return self._at(std, box)
        return cascade.std(self._sampling.batches).take(self._numbers)

    @cached_property
    def _lacking(self) -> np.ndarray:
        """In thin channels, the share of the graph's variance that the chains lack."""
        thin = self._problem.channels(0)
        assert thin is not None
        full = np.maximum(self._at(thin.field(STD)), 1e-6 * self._sampled_std + 1e-20)
        return self._at(thin.share) * np.maximum(1 - (self._sampled_std / full) ** 2, 0)

    def _normal_summary(self) -> list[np.ndarray]:
        problem, thin = self._problem, self._problem.channels(0)
        if problem.variance is not None:
            std = np.sqrt(self._at(problem.variance))
        elif thin is not None:
            std = np.sqrt(self._sampled_std**2 + self._lacking * self._at(thin.field(STD)) ** 2)
        else:
            std = self._sampled_std
        self._gain = self._gain * np.sqrt(problem.detail(0, self._gaps, std**2))  # the realizations get it too
        return normal_summary(self._units, self._mean, self._gain * std, self._sampling.quantiles)

    def layers(self) -> Iterator[np.ndarray]:
        sampling = self._sampling
        yield from self._normal_summary() if self._corrector is None else self._counted_summary()
        for chain in range(sampling.realizations):
            batch, lane = divmod(chain + sampling.stream * _STREAM * CHAINS, CHAINS)
            if lane == 0:
                check()
                drawn = self._departures(batch, self._cascade.draw(batch))
            departure, thin = drawn[self._numbers, lane], self._problem.channels(0)
            if thin is not None and self._corrector is None:
                departure = departure + np.sqrt(self._lacking) * self._at(thin.field(DRAWS + chain))
            yield self._units.values(self._mean + self._gain * departure)


def sampled_layers(
    problem: Problem, sampling: Sampling, number: int, units: Units, gaps: np.ndarray
) -> Iterator[np.ndarray]:
    """The layers of a tile of the slice with this `number`, at some flat places of its kept box."""
    sampler, label = sampling.sampler, problem.subject.label
    if not sampling.samples:
        yield units.values(problem.at(problem.mean(0), gaps))
    elif isinstance(sampler, Hybrid):
        run = HybridRun(problem, sampling, units, number, gaps)
        yield from run.layers()
        if not run.relaxed:
            note(
                f"The sampler did not reach equilibrium on {label} within max_sweeps={sampler.max_sweeps}. "
                + advice(
                    "Raise it, as in sampler=Hybrid(max_sweeps=...), or use Hybrid(start='ground').",
                    "Use --sampler multiscale.",
                )
            )
    else:
        yield from MultiscaleRun(problem, sampling, units, number, gaps).layers()
