"""Sample: runs a sampler on one tile, and yields the result's layers, one value for each gap."""

from collections.abc import Callable, Iterator

import numpy as np

from ...settings import Hybrid, Multiscale
from ..kernels.noise import make_key
from ..kernels.vectors import CHAINS
from ..lattice.tiles import VIEW_DEPTH
from ..measure.pairs import bond_sum
from ..sample.hybrid import Chain
from ..sample.marginals import Tally, normal_summary
from ..sample.metropolis import Corrector
from ..sample.multiscale import Cascade
from .scene import Scene

_MARGIN = 8
_WIDE_MARGIN = 16
_STREAM = 2**20
"""More than the realizations of any request."""

Check = Callable[[], None]
"""Called often during long work; raises to stop it."""


class HybridRun:
    """The paper's sampler on one tile. Its noise is the tile's own, so neighbouring tiles are independent."""

    def __init__(self, scene: Scene, settings: Hybrid, index: int) -> None:
        self._scene, self._settings, self._index = scene, settings, index
        window = scene.patch.box
        # From a hot start the long waves of a wide gap would outlast the test for equilibrium.
        wide = any(level.window(window.coarser(VIEW_DEPTH + 1)).has_empty_cell() for level in scene.view.levels[1:2])
        self._box = scene.kept.grown(_WIDE_MARGIN if wide else _MARGIN).clipped(window)
        near = self._box.within(window)
        self._angles = scene.angles[near]
        self._free = np.isnan(self._angles) & scene.patch.inside()[near]
        self._start = "ground" if wide or scene.patch.domain is not None else settings.start
        if self._start == "ground":
            self._angles = scene.ground(scene.pyramid())[near]
            self._free &= ~np.isnan(self._angles)
        self.relaxed = True

    def _chain(self, number: int) -> tuple[Chain, np.ndarray]:
        scene, (low, high) = self._scene, self._scene.walls
        key = make_key(scene.job.seed, self._index, "hybrid", *scene.tile, number)
        if self._start == "hot":
            first, last = np.clip([-scene.job.half, scene.job.half], low, high).tolist()
            start = first + (last - first) * np.random.default_rng(key).random(self._free.shape, np.float32)
        else:
            start = np.clip(self._angles if self._start == "ground" else np.zeros_like(self._angles), low, high)
        angles = np.where(self._free, start, self._angles)
        return Chain(angles, self._free, scene.job.cosine, (low, high), scene.plan.parameters.temperature, key), angles

    def _relax(self, chain: Chain, check: Check) -> np.ndarray:
        if self._start == "ground":
            chain.restriction = chain.natural_restriction()
        course, relaxed = chain.relax(self._settings, self._start == "hot", check)
        self.relaxed &= relaxed
        return course

    def _at_gaps(self, field: np.ndarray) -> np.ndarray:
        return self._scene.at_gaps(field, self._box)

    def relaxation(self) -> np.ndarray:
        """The specific energy e of the tile, at the start and after each sweep up to equilibrium."""
        chain, angles = self._chain(0)
        inside = ~np.isnan(angles)
        bonds = np.count_nonzero(inside[1:] & inside[:-1]) + np.count_nonzero(inside[:, 1:] & inside[:, :-1])
        first = bond_sum(angles, self._box.within(self._box), self._scene.job.cosine)
        return (first + self._relax(chain, lambda: None)) / bonds - 1

    def layers(self, check: Check) -> Iterator[np.ndarray]:
        job, units = self._scene.job, self._scene.units
        lost = ~self._at_gaps(self._free)
        for number in range(1 + job.realizations):
            chain = self._chain(number and number + job.stream * _STREAM)[0]
            self._relax(chain, check)
            if number:
                found = [units.values(self._at_gaps(chain.angles()))]
            else:
                tally = Tally(units, self._at_gaps(chain.columns()), job.quantiles)
                for states in chain.states(job.samples):
                    check()
                    tally.add(states)
                found = tally.summary()
            for layer in found:
                layer[lost] = np.nan
                yield layer


class MultiscaleRun:
    """The default sampler on one tile. Its noise is keyed on the cell, so neighbouring tiles agree."""

    def __init__(self, scene: Scene, settings: Multiscale, index: int, check: Check) -> None:
        self._scene, self._index, self._check = scene, index, check
        job, model = scene.job, scene.plan.parameters
        self._levels = scene.pyramid()
        ground = scene.ground(self._levels)
        self._ground = scene.at_gaps(ground)
        self._gain = np.sqrt(scene.local_temperature(self._levels), dtype=np.float32)
        key = make_key(job.seed, index, "multiscale")
        cascade = self._cascade = Cascade(self._levels[:-1], scene.view.levels, scene.kept, model, settings.sweeps, key)
        self._numbers = scene.at_gaps(cascade.orient(cascade.finest.number), cascade.box)
        self._corrector = None
        if job.metropolis_sweeps:
            near = cascade.orient(ground[cascade.box.within(scene.patch.box)])
            self._corrector = Corrector(cascade.finest, cascade.model, near, job.cosine, scene.walls)
        else:
            self._gain *= np.float32(np.sqrt(model.temperature))

    def _departures(self, batch: int, unit: np.ndarray, sign: int = 1) -> np.ndarray:
        if self._corrector is None:
            return unit
        job = self._scene.job
        key = make_key(job.seed, self._index, "metropolis", batch)
        return self._corrector.correct(unit, sign, job.metropolis_sweeps, key, self._check)

    def _counted_summary(self) -> list[np.ndarray]:
        job, units = self._scene.job, self._scene.units
        tally = Tally(units, np.arange(self._numbers.size), job.quantiles)
        for batch in range(job.batches):
            unit = self._cascade.draw(batch)
            for sign in (1, -1):
                angles = self._ground + self._gain * self._departures(batch, unit, sign)[self._numbers].T
                tally.add(np.clip(angles, *units.limits).astype(np.float32, order="C"))
        return tally.summary()

    def _normal_summary(self) -> list[np.ndarray]:
        scene, cascade, levels = self._scene, self._cascade, self._levels
        std = cascade.std(scene.job.batches, self._check)
        if levels[-1].has_empty_cell():
            box = scene.kept.grown(_MARGIN).clipped(cascade.box.inner(2))
            std = cascade.smooth_std(std, box)
            if scene.plan.std is not None and (share := scene.view.remoteness(levels)) is not None:
                scene.view.fade(std, scene.plan.std, share, levels, box.within(scene.patch.box))
            std = scene.at_gaps(std, box)
        else:
            std = std.take(self._numbers)
        return normal_summary(scene.units, self._ground, self._gain * std, scene.job.quantiles)

    def layers(self) -> Iterator[np.ndarray]:
        job = self._scene.job
        yield from self._normal_summary() if self._corrector is None else self._counted_summary()
        for chain in range(job.realizations):
            batch, lane = divmod(chain + job.stream * _STREAM * CHAINS, CHAINS)
            if lane == 0:
                self._check()
                drawn = self._departures(batch, self._cascade.draw(batch))
            yield self._scene.units.values(self._ground + self._gain * drawn[self._numbers, lane])
