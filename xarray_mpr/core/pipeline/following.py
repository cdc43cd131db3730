"""Moves one tile's fill toward the one that follows the flow, as far as cross-validation trusts that."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..adjust.motion.scans import Scans, neighbours
from ..caching import cached_property
from ..fit.motion import Trust
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.tiles import Tile
from ..kernels.noise import make_key
from ..model.mean import Mean
from ..model.observations import Observations
from ..sample.forces import noise
from ..sample.marginals import Marginal
from ..sample.travelling import TravellingNoise
from .job import Group, Job
from .law import on_common_domain
from .tracking import Motion, flow_over

_CONTEXT = 24
"""Cells of the halo beyond those that are carried: about the reach of the flow's windows."""


class _Follower:
    """One series over a tile and its halo."""

    def __init__(self, job: Job, tile: Tile, cells: Sequence[Cells], group: Group, motion: Motion) -> None:
        core = job.tiling.core(tile)
        self._job, self._cells, self._group, self._motion = job, cells, group, motion
        self._box, self._kept = job.tiling.with_halo(core, self._halo(core)), job.tiling.kept(core)

    def _date(self, place: int) -> float:
        return self._group.members[place].date / self._motion.track.step

    def _halo(self, core: Box) -> int:
        """The shortest that holds all that is carried into the core."""
        tiling = self._job.tiling
        dates, velocity = flow_over(self._motion.track.flow, tiling.with_halo(core))
        longest = max(abs(dates[neighbours(dates, date)] - date).max() for date in map(self._date, self._motion.priors))
        return min(math.ceil(longest * abs(velocity).max()) + _CONTEXT, tiling.halo)

    def _observe(self, cells: Cells, place: int) -> tuple[Observations, Mean]:
        scale, mean = self._motion.priors[place]
        return Observations(cells, scale, self._job.subject.half), mean

    @cached_property
    def _scans(self) -> Scans:
        motion, slices = self._motion, self._motion.track.slices.tolist()
        values = np.empty((len(slices), *self._box.shape), np.float32)
        for out, own, place in zip(values, on_common_domain(self._cells, slices), slices, strict=True):
            data, mean = self._observe(own.cut(self._box), place)
            out[:] = mean.departures(data)
        scans = Scans(data.levels[0], values, flow_over(motion.track.flow, self._box), motion.setting)
        trust = motion.in_gaps or motion.on_empty_dates
        assert trust is not None
        scans.fill(trust.dynamics)
        return scans

    def _draws(self, date: float, trust: Trust) -> Iterator[np.ndarray]:
        """For each realization, a field of unit variance that travels with the flow."""
        sampling, slices = self._job.sampling, self._motion.track.slices
        fields = TravellingNoise(self._scans.flow, trust.dynamics.innovation, date, self._box.shape)
        for k in range(sampling.realizations):

            def white(interval: int, which: int, k: int = k) -> np.ndarray:
                number = self._group.slots[slices[interval]].number
                return noise(make_key(sampling.seed, sampling.stream, "motion", number, which, k), self._box, 0)

            yield fields.draw(white)[self._kept.within(self._box)]

    def follow(self, place: int, still: Marginal) -> Marginal:
        """Observed cells stay as they are."""
        motion, own, kept = self._motion, self._cells[place].cut(self._kept), self._kept.within(self._box)
        trust = motion.in_gaps if place < self._group.size else motion.on_empty_dates
        if trust is None or not own.gaps().any():
            return still
        date = self._date(place)
        moved, support, terms = (each[..., *kept] for each in self._scans.estimate(date, trust.dynamics))
        data, prior = self._observe(own, place)
        support = support * np.isnan(data.angles)
        mean = still.mean + trust.share * support * (moved + prior.over(data) - still.mean)
        if still.std is None:
            return Marginal(mean)
        share = (1 - (1 - trust.share) ** 2) * support  # the still fill's variance enters as the square of its weight
        variance, rest = share * np.einsum("k,kij->ij", trust.weights, terms), 1 - share
        pairs = zip(still.draws, self._draws(date, trust), strict=False)
        draws = (np.sqrt(rest) * old + np.sqrt(variance) * new for old, new in pairs)
        return Marginal(mean, np.sqrt(rest * still.std**2 + variance), draws)


def following(
    job: Job,
    tile: Tile,
    cells: Sequence[Cells],
    group: Group,
    motions: Sequence[Motion],
    marginals: Iterable[tuple[int, Marginal]],
) -> Iterator[tuple[int, Marginal]]:
    """The `marginals` of some slices of a group, by their places, with those that move made to follow their flow."""
    followers: dict[int, _Follower] = {}
    for motion in motions:
        followers |= dict.fromkeys(motion.priors, _Follower(job, tile, cells, group, motion))
    for place, still in marginals:
        yield place, followers[place].follow(place, still) if place in followers else still
