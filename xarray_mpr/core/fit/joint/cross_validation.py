"""Scores candidate models of a group on observed cells that it hides, beside each slice's own model."""

from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...caching import cached_property
from ...grid.couplings import Parameters
from ...grid.reach.chamfer import chamfer
from ...kernels.noise import make_key
from ...kernels.vectors import SPAN
from ...model.members import gather, targets
from ...model.precision import Precision
from ...model.spectrum import spectrum
from ...sample.conditional import whole_slice_stds
from ...sample.spread import widen
from .sample import Sample, Solved

_LEAST_HIDDEN, _MOST_HIDDEN = 0.03, 0.5
"""Shares of a slice's observations: fewer tell too little, and more would change the problem."""
_FEW, _ENOUGH = 2, 40
"""Hidden cells that may widen the error bars, and that may narrow them. Two of forty lie beyond 95%."""
FOLDS, PLENTY = 3, 120
"""Each fold hides every third date. With this many hidden cells, six lie beyond 95%, and one fold will do."""
NO_MASS = 1e-6
"""Over the bond: a range of a thousand cells."""


def shared_couplings(own: Sequence[Parameters]) -> Parameters:
    """The median of the slices' own couplings."""
    x, y, diagonal = np.median([(each.x, each.y, each.diagonal) for each in own], axis=0).tolist()
    return Parameters(1.0, 0.0, x, y, diagonal)


def choose_hidden(sample: Sample, fold: int) -> np.ndarray:
    """Observed cells under shifted copies of the gaps: on every third date, and on all where all share the gap.

    A covariate is hidden with them where it shared the gap, since it will not be there to help.
    """
    (rows, cols), own = sample.level.box.shape, targets(sample.members)
    seen, (y, x) = np.zeros(sample.values.shape, bool), np.ogrid[:rows, :cols]
    seen[own] = sample.seen[own]
    moved = np.roll(sample.gaps, ((fold + 1) * rows // 3, max((fold + 1) * cols // 3, 1)), axis=(1, 2))
    dates = np.unique([member.date for member in sample.members], return_inverse=True)[1]
    chosen = (dates % FOLDS == fold)[:, None, None]
    shared = moved[own].all(axis=0)
    hidden = seen & (moved & chosen | shared)
    if hidden.sum() < _LEAST_HIDDEN * (seen & chosen).sum():  # gaps too few to copy, or that land on themselves
        hidden |= seen & chosen & ((y + 4) % 12 < 4 + 8 * (rows < 12)) & ((x + y // 12 * 5 + 4) % 12 < 4)
    side = min(max(rows, cols) // 3 + 1, 16)
    for plane, observed, turn in zip(hidden, seen, (dates // FOLDS).tolist(), strict=True):
        if plane.sum() > _MOST_HIDDEN * observed.sum():  # in turn, or a swath that returns would lose the same cells
            plane &= (y // side + x // side + fold + turn * ~shared) % FOLDS == 1
            plane &= plane.sum() < observed.sum()  # a slice needs one observation for its level
    for k in np.setdiff1d(np.arange(len(seen)), own):
        beside = own if np.isnan(sample.members[k].date) else own[dates[own] == dates[k]]
        hidden[k] = moved[k] & hidden[beside].any(axis=0)
    return hidden


class Score(NamedTuple):
    """What hidden cells say of a model. Its errors are relative to those of each slice alone."""

    precision: Precision
    solved: Solved
    error: float
    errors: np.ndarray
    """For each slice, that of its variable."""
    absolute: float
    """Like `error`, but not relative to anything: it compares samples that differ in their prior mean.

    It allows for the gaps lying where the cycles are less sure than at observed cells."""


class CrossValidation:
    """`own` holds each slice's model by itself."""

    def __init__(self, sample: Sample, own: Sequence[Parameters], fold: int = 0) -> None:
        self._own, self._hidden = own, choose_hidden(sample, fold)
        self._sample = sample.refitted(self._hidden)
        self.rest = self._sample.without(self._hidden)
        self._tested = np.logical_and(self._hidden.any(axis=(1, 2)), [not member.guide for member in sample.members])
        self.sources = gather(sample.members, lambda member: member.source, targets(sample.members))

    def _squares(self, filled: np.ndarray) -> np.ndarray:
        """For each tested slice, the sum of its squared errors, in which the noisier cells count for less."""
        sample, tested = self._sample, self._tested
        squares = np.square(filled - sample.values[tested], dtype=float)
        if sample.variance is not None:
            squares /= 1 + sample.variance[tested] / np.maximum(sample.even_noise[tested], 1e-3)[:, None, None]
        return squares.sum(axis=(1, 2), where=self._hidden[tested])

    @cached_property
    def _alone(self) -> np.ndarray:
        own = [each for each, tested in zip(self._own, self._tested, strict=True) if tested]
        return self._squares(
            self.rest.of(self._tested).solve(Precision.apart(own, shared_couplings(own), NO_MASS)).cells
        )

    def _relative(self, sums: np.ndarray, among: Iterable[int]) -> float:
        """From each slice's two sums of squares, the geometric mean of their ratio over the series."""
        series = gather(self._sample.members, lambda member: member.series, (k for k in among if self._tested[k]))
        totals = [sums[:, own].sum(axis=1) + 1e-12 for own in series]
        return float(np.exp(np.mean([np.log(joint / alone) for joint, alone in totals or [(1, 1)]]) / 2))

    def score(self, precision: Precision) -> Score:
        solved, sums = self.rest.solve(precision), np.zeros((2, precision.size))
        if self._tested.any():
            sums[:, self._tested] = self._squares(solved.cells[self._tested]), self._alone
        errors = np.full(precision.size, np.inf)
        for source in self.sources:
            errors[source] = self._relative(sums, source)
        absolute = self._relative(np.array([sums[0], 1.0 * self._tested]), range(precision.size))
        if (seasonal := self._sample.seasonal) is not None and self._tested.any() and self._sample.gaps.any():
            absolute *= np.sqrt(seasonal.doubt[self._sample.gaps].mean() / seasonal.doubt[self._hidden].mean())
        return Score(precision, solved, self._relative(sums, range(precision.size)), errors, absolute)

    def _variances(self, score: Score, local: bool) -> dict[int, np.ndarray]:
        """What a fill would give the hidden cells of each tested slice."""
        rest, precision, tested = self.rest, score.precision, np.flatnonzero(self._tested).tolist()
        factors = rest.gaps * np.float32(max(rest.level.box.shape))
        for plane in factors:
            chamfer(plane)
        waves = spectrum(score.solved.system.operator.mean_couplings(), rest.shape, SPAN)
        widen(precision, waves, factors, np.logical_or.reduce(self._hidden), score.solved.pins)
        if rest.seasonal is not None:
            factors *= rest.seasonal.doubt
        if local:
            temperature = rest.local_temperature(score.solved)
            for scene, factor in temperature.maps(temperature.usual(), self._tested):
                factors[scene] *= factor
        models, keys = [precision.conditional(k) for k in tested], [make_key("validation", k) for k in tested]
        stds = whole_slice_stds(rest.level, list(rest.weights(precision)[tested]), models, keys, (2, 1))
        return {
            k: (std * std * factors[k])[self._hidden[k]] * model.temperature + 1e-30
            for k, std, model in zip(tested, stds, models, strict=True)
        }

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self._hidden[self._tested]))

    def misses(self, score: Score, local: bool) -> list[np.ndarray]:
        """For each variable and each of its hidden cells: the squared error, its variance, and its noise."""
        sample, variances, found = self._sample, self._variances(score, local), []
        for source in self.sources:
            hidden, variance = self._hidden[source], np.concatenate([[], *(variances.get(k, []) for k in source)])
            squares = np.square((score.solved.cells[source] - sample.values[source])[hidden], dtype=float)
            noise = 0 * variance if sample.variance is None else sample.variance[source][hidden]
            found.append(np.array([squares, variance, noise]))
        return found


def calibration(misses: np.ndarray) -> float:
    """The factor on the variance with which a further cell is covered 95% of the time (conformal prediction)."""
    squares, variance, noise = misses
    if squares.size < _FEW:
        return 1.0
    covered = min(squares.size / (squares.size + 1), 0.95)  # by the largest of so few; a normal tail gives the rest
    limit = NormalDist().inv_cdf((1 + covered) / 2)
    factor = np.quantile((squares / limit**2 - noise) / variance, min(0.95 * (1 + 1 / squares.size), 1))
    visible = np.mean(variance / (variance + noise))  # the observations' own errors blur the verdict
    return float(np.clip(factor, 0.1 if squares.size >= _ENOUGH else 1, 100) ** visible)
