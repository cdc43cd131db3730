"""Fits candidate models of a group, and lets cross-validation choose among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...caching import cached_property
from ...grid.couplings import Parameters
from ...grid.grids import AREA
from ...model.members import targets
from ...model.precision import ISOTROPIC, Precision
from . import footprints
from .cross_validation import FOLDS, NO_MASS, PLENTY, CrossValidation, Score, calibration, shared_couplings
from .sample import Sample
from .training import Trained, explained, separable, train, unexplained_couplings, with_memory

_WORTH_COHERENCE = 1.04
"""Slices that are related stay together at up to this error over their own, which is within the hidden cells' noise."""
_COHERENT = 0.1
"""That is, if they explain this share of a slice's variance. Four unrelated ones seem to explain up to 0.03."""
_UNRELATED = 0.25
"""Slices are unrelated if this share of their coupling is chance. Real stacks have under 0.05, and noise has 1."""
_CELLS_PER_SLICE, _SPARSE = 12, 0.15
"""A fit learns a slice by heart that has fewer observations than so many a series; or, with covariates, this share."""
_LEAST_OVERLAP = 0.45
"""Where a date shares less of its cells with the next, a start with memory is tried."""
_CLEAR_GAIN = 0.9
"""A ratio of errors that is no chance, even on a few hundred hidden cells."""
_DISTINCT = 0.2
"""Couplings whose logarithms differ by less give the same fill, to a few parts in a thousand."""
_OPTIMISM = 3.0
"""A fit that saw the hidden cells flatters itself. On real stacks of one to a few thousand cells, its variances were
short by about this many times its share of chance."""
_SURE_SEASONS = 1.1
"""With more doubt, as from under twenty observations for each wave, a cycle may bring more noise than the window's
own dates would. Then the window is fitted without it too."""
_MOVES, _BETTER = 3, 0.99
"""The anisotropy is fitted again up to so often, while the error falls to this share. Each fit leans to the last."""
_WIDE = 12
"""A narrower grid has too few long lags to show an anisotropy."""


class Coupling(NamedTuple):
    """What a fit finds for each slice of a group."""

    precision: Precision
    """Its terms are 0 for the slices that are not `fitted`."""
    fitted: np.ndarray
    factors: np.ndarray
    """On the variance, from cross-validation."""
    helps: np.ndarray
    """A slice for which the others do not is filled by itself, if it has data."""
    seasonal: bool = False
    """Whether it is about the seasonal cycles."""


class _Candidate(NamedTuple):
    trained: Trained
    score: Score
    """Of the trained model, or of one that never saw the hidden cells."""


def _differ(a: Parameters, b: Parameters) -> bool:
    return (
        max(abs(np.log(a.x * b.y / (a.y * b.x))) / 2, abs(np.arcsinh(a.diagonal) - np.arcsinh(b.diagonal))) > _DISTINCT
    )


class _Selection:
    """The candidates for the slices that can be fitted. `own` holds each one's model by itself."""

    def __init__(self, sample: Sample, own: Sequence[Parameters], settings: Model) -> None:
        self._sample, self._own, self._settings, self._filled = sample, own, settings, targets(sample.members)
        self._validation, self._local = CrossValidation(sample, own), bool(settings.local_temperature)
        self._couplings = shared_couplings([own[k] for k in self._filled])
        self._doubts_own = (
            sample.variance is not None and settings.anisotropy is True
        )  # those fits took noise for field
        self._apart = Precision.apart(own, ISOTROPIC if self._doubts_own else self._couplings, NO_MASS)
        guided = any(member.guide for member in sample.members)
        enough = max(
            _CELLS_PER_SLICE * len({member.series for member in sample.members}),
            guided * _SPARSE * np.count_nonzero(sample.level.grid[AREA]),
        )
        self._by_heart = np.count_nonzero(sample.seen[self._filled]) / len(self._filled) < enough

    def _from(self, start: Precision) -> _Candidate:
        """Where the fit would know the hidden cells by heart, one made without them is scored in its place."""
        trained = train(self._sample, start, self._settings)
        blind = train(self._validation.rest, start, self._settings) if self._by_heart else trained
        return _Candidate(trained, self._validation.score(blind.precision))

    @cached_property
    def best_start(self) -> tuple[_Candidate, float]:
        """Where dates seldom see the same cells, the rounds hardly leave their start. So try one with memory first.

        Also return the least factor on the variance: little checks that memory if the dates shun each other.
        """
        overlap, sample = footprints.overlap(self._sample), self._sample
        found = self._from(with_memory(self._apart, sample.members)) if overlap < _LEAST_OVERLAP else None
        if found is None or found.score.error > _CLEAR_GAIN:
            return self._from(self._apart), 0.0
        if not (unchecked := footprints.shunning(sample)):
            return found, 0.0
        both = found.trained, train(sample, self._apart, self._settings)
        firmness = [np.diag(each.precision.at([0.03])[0]) for each in both]
        return found, max(float(np.median(firmness[0] / firmness[1])), 1) ** unchecked

    def _best_anisotropy(self, best: _Candidate) -> _Candidate:
        """From the slices' own, move to that of what the other slices leave unexplained, for as long as that helps."""
        sample, rest, settings = self._sample, self._validation.rest, self._settings
        for move in range(
            _MOVES if settings.anisotropy is True and min(sample.height, sample.shape[1]) >= _WIDE else 0
        ):
            own = self._doubts_own and not move and _differ(self._couplings, ISOTROPIC)
            couplings = self._couplings if own else unexplained_couplings(sample, best.trained, settings)
            if not _differ(couplings, best.trained.precision.couplings):
                break
            trained = blind = train(
                sample, best.trained.precision._replace(couplings=couplings), settings, best.trained.draw
            )
            if self._by_heart:
                start = best.score.precision._replace(couplings=couplings)
                blind = train(rest, start, settings, rest.solve(start, best.score.solved, 0))
            if (score := self._validation.score(blind.precision)).error > _BETTER * best.score.error:
                break
            best = _Candidate(trained, score)
        return best

    def _factors(self, score: Score) -> np.ndarray:
        """For each slice, that of its variable. A small sample is hidden in every fold."""
        folds, found = [self._validation.misses(score, self._local)], np.ones(len(self._own))
        for fold in range(1, FOLDS if self._validation.count < PLENTY else 0):
            other, precision = CrossValidation(self._sample, self._own, fold), score.precision
            if self._by_heart and other.count:
                precision = train(other.rest, self._apart, self._settings).precision
            folds.append(other.misses(other.score(precision), self._local))
        for source, *misses in zip(self._validation.sources, *folds, strict=True):
            found[source] = calibration(np.concatenate(misses, axis=1))
        return found

    def choose(self) -> tuple[Precision, np.ndarray, np.ndarray]:
        """The precision, and for each slice the factor on its variance and whether the others help it."""
        best, least = self.best_start
        (precision, chance, _), score = self._best_anisotropy(best)
        related = len(self._own) > 1 and (chance < _UNRELATED or score.error < _CLEAR_GAIN**2)
        gains = related and score.error < 0.99
        if related and len(self._filled) > 1 and not gains:  # shared gaps gain no accuracy, but still coherence
            if self._sample.variance is None:
                plain = self._validation.score(separable(score.precision, self._own, self._couplings, NO_MASS))
                if plain.error < score.error:
                    precision, score, least = separable(precision, self._own, self._couplings, NO_MASS), plain, 0.0
            gains = score.errors.min() < _WORTH_COHERENCE and explained(precision) > _COHERENT
        factors = self._factors(score)
        if related and not self._by_heart:
            factors *= 1 + _OPTIMISM * min(chance, _UNRELATED)
        return precision, np.maximum(factors, least), gains & (score.errors < _WORTH_COHERENCE)


def fit_group(sample: Sample, own: Sequence[Parameters], settings: Model) -> Coupling:
    """`own` holds each slice's model by itself."""
    count, fitted = len(own), footprints.can_be_fitted(sample)
    terms, factors, helps = np.zeros((3, count, count)), np.ones(count), np.zeros(count, bool)
    if not fitted[targets(sample.members)].any():
        return Coupling(Precision(terms, ISOTROPIC), np.zeros(count, bool), factors, helps)
    part, own = sample.of(fitted), [own[k] for k in np.flatnonzero(fitted).tolist()]
    candidates = [_Selection(part, own, settings)]
    unsure = part.seasonal is not None and np.average(part.seasonal.doubt, weights=part.gaps + 1e-9) > _SURE_SEASONS
    if unsure and settings.seasons == "auto":
        candidates.append(_Selection(part.without_seasons(), own, settings))
    errors = [each.best_start[0].score.absolute for each in candidates]
    selection = candidates[-1 if errors[-1] < _CLEAR_GAIN * errors[0] else 0]
    precision, factors[fitted], helps[fitted] = selection.choose()
    factors[fitted] *= footprints.widening(sample, fitted)
    terms[:, fitted[:, None] & fitted] = precision.terms.reshape(3, -1)
    # Contours meet only where their slices agree, so the fit takes those for alike, and no hidden cell can tell.
    if not any(member.guide for member in sample.members) and footprints.on_contours(sample.values):
        helps[:] = False
    return Coupling(
        precision._replace(terms=terms),
        fitted,
        factors,
        helps,
        part.seasonal is not None and selection is candidates[0],
    )
