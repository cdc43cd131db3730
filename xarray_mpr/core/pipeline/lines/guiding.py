"""Covariates along a line.

A regression needs its covariates at the dates that it learns from and at those that it fills. So each set of
covariates gives a fill of its own, from the dates that have them all, and each date takes the surest fill.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....wording import named
from ...fit.lines.search import fit_lines
from ...model.lines import TINY, Lines, Terms, moments
from ...sample.lines import Posterior
from ...watch import note
from .task import LineJob

_FEWEST = 3
"""A level and a slope fit any two dates."""
_SELDOM = 0.25
"""By chance, a covariate of pure noise is kept on about a tenth of short lines."""


class Guided(NamedTuple):
    """A fill of some lines, and where it is the best so far."""

    rows: np.ndarray
    posterior: Posterior
    better: np.ndarray


def standardised(guides: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1 along each line. One that does not vary is 0 throughout."""
    guides = np.where(np.isfinite(guides), guides, np.nan).astype(float)
    mean, variance = (each[..., None] for each in moments(guides))
    varies = variance > TINY * mean**2
    return np.where(varies, (guides - mean) / np.sqrt(np.where(varies, variance, 1)), 0.0)


def _sets(guides: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """All the covariates; and each alone, for the lines on which their gaps differ."""
    gaps, count = np.isnan(guides), guides.shape[1]
    yield slice(None), np.ones(len(guides), bool)
    for k in range(count * (count > 1)):
        yield slice(k, k + 1), (gaps.any(axis=1) != gaps[:, k]).any(axis=1)


def guide(job: LineJob, lines: Lines, variance: np.ndarray) -> list[Guided]:
    """The fills that improve on one with this `variance`, each on those before it."""
    variance, found, helped = variance.copy(), [], np.zeros(len(variance), bool)
    for chosen, tried in _sets(lines.guides):
        guides = lines.guides[:, chosen]
        lacking = np.isnan(guides).any(axis=1)
        own = lines._replace(guides=guides).without(lacking)
        rows = np.flatnonzero(tried & (guides != 0).any(axis=(1, 2)) & ((~np.isnan(own.values)).sum(axis=1) >= _FEWEST))
        if not rows.size:
            continue
        own, terms = own.only(rows), Terms.of(own, job.cycles)
        model = fit_lines(own, terms, job.subject.noise, job.periods, job.fixed)
        posterior = Posterior(own, terms, model, job.subject.noise)
        better = model.kept[:, -1:] & ~lacking[rows] & (posterior.variance < variance[rows])
        variance[rows] = np.where(better, posterior.variance, variance[rows])
        helped[rows] |= better.any(axis=1)
        found.append(Guided(rows, posterior, better))
    if helped.sum() < _SELDOM * np.isnan(lines.values).any(axis=1).sum():
        note(
            "The " + named("covariates") + f" did not help most series in a part of {job.subject.label}, which were "
            "filled without them. Along time, a covariate must vary with the series, share at least "
            f"{_FEWEST} dates with it, and have values in its gaps."
        )
    return found
