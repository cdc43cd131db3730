"""Fits each cell's seasonal cycle: harmonics, shrunk toward those of the other cells (a random-effects regression).

A cell's normal equations add up over the dates, so a series of any length streams through. The prior of the
coefficients, and the choice of cycles, come from the whole series of a sample of cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.harmonics import Cycle, waves

_ROUNDS = 5
"""Of EM. More change the error on real series by under 0.3%."""
_FOLDS, _BLOCKS = 5, 4
"""Cross-validation hides each fifth quarter of a cycle in turn, so that every fold visits every phase."""
_WORTH_IT = 0.97
"""A cycle must cut the error to this. One that is not there scores from 0.99 up."""
_SAMPLED = 256
"""Cells that suffice for a prior of a few dozen numbers."""
_AT_ONCE = 2**14
"""Cells whose normal equations fit in the cache."""


class Basis(NamedTuple):
    """Over the dates: a constant, and the waves of each cycle."""

    dates: np.ndarray
    cycles: Sequence[Cycle]
    waves: np.ndarray
    products: np.ndarray
    """The few functions of the date from which every product of two waves is made."""
    pairs: np.ndarray
    """Their shares in those products."""

    @classmethod
    def of(cls, dates: np.ndarray, cycles: Sequence[Cycle]) -> "Basis":
        own = np.c_[np.ones(len(dates)), waves(dates - dates[0], cycles)]
        left, sizes, right = np.linalg.svd((own[:, :, None] * own[:, None]).reshape(len(own), -1), full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-6 * sizes[0])
        return cls(dates, cycles, own, (left * sizes)[:, :rank], right[:rank].reshape(rank, *own.shape[1:] * 2))

    def part(self, dates: range) -> "Basis":
        some = np.s_[dates.start : dates.stop]
        return self._replace(dates=self.dates[some], waves=self.waves[some], products=self.products[some])

    def used(self, kept: np.ndarray) -> np.ndarray:
        """The waves of the `kept` cycles."""
        return np.r_[True, np.repeat(kept, [2 * cycle.harmonics for cycle in self.cycles])]

    @property
    def orders(self) -> np.ndarray:
        return np.concatenate([[1], *(np.arange(cycle.harmonics).repeat(2) + 1 for cycle in self.cycles)])

    def rows(self, date: int, kept: np.ndarray) -> np.ndarray:
        """What `Mean` takes for one date."""
        return np.array(
            [
                np.r_[self.waves[date] * self.used(kept), 0 * self.products[date]],
                np.r_[0 * self.waves[date], self.products[date]],
            ]
        )


class NormalEquations(NamedTuple):
    """Of each cell, along the last axis."""

    products: np.ndarray
    moments: np.ndarray

    @classmethod
    def of(cls, basis: Basis, values: np.ndarray, weights: np.ndarray) -> "NormalEquations":
        """From values by date and cell. Gaps have the weight 0."""
        weighted = np.multiply(values, weights, out=np.zeros(values.shape), where=weights > 0)
        return cls((basis.products.T @ weights).astype(np.float32), basis.waves.T @ weighted)

    def plus(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.products + other.products, self.moments + other.moments)

    def matrices(self, basis: Basis, used: np.ndarray, cells: slice = np.s_[:]) -> tuple[np.ndarray, np.ndarray]:
        """For some cells along the first axis, the Gram matrix and the moments of the `used` waves."""
        return np.tensordot(self.products[:, cells].T, basis.pairs[:, used][:, :, used], 1), self.moments[used, cells].T


class Prior(NamedTuple):
    """Of the coefficients of the `used` waves, for values less an `offset`."""

    used: np.ndarray
    offset: float
    centre: np.ndarray
    spread: np.ndarray
    vague: np.ndarray
    """The variances of the coefficients before any data."""
    noise: float
    """The variance of the values about their cycle."""

    def posterior(self, gram: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's coefficients and their covariance."""
        doubt = np.linalg.inv(gram / self.noise + np.linalg.inv(self.spread))
        rest = moments - gram @ self.centre
        return self.centre + np.einsum("cij,cj->ci", doubt, rest / self.noise), doubt


def _sample_matrices(basis: Basis, used: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return NormalEquations.of(basis, values, 1.0 * ~np.isnan(values)).matrices(basis, used)


def _centre(gram: np.ndarray, moments: np.ndarray, vague: np.ndarray, noise: float) -> np.ndarray:
    """The cycle of the typical cell, about each one's own level. All cells together count as one, since they share
    the weather."""
    share = gram[:, 0] / np.maximum(gram[:, 0, :1], 1e-3)
    within = (gram - share[:, :, None] * gram[:, None, 0]).mean(axis=0)
    centre = np.linalg.solve(within + np.diag(noise / vague), (moments - share * moments[:, :1]).mean(axis=0))
    centre[0] = 0
    centre[0] = (moments - gram @ centre)[:, 0].sum() / max(gram[:, 0, 0].sum(), 1e-3)
    return centre


def fit_prior(basis: Basis, used: np.ndarray, values: np.ndarray) -> Prior:
    """By EM, from the series of some cells, which are NaN in gaps."""
    offset, count = float(np.nanmean(values)), np.count_nonzero(~np.isnan(values))
    values = values - offset
    in_time = max(np.nanmean((values - np.nanmean(values, axis=0)) ** 2), 1e-6 * np.nanvar(values), 1e-200)
    vague = np.r_[max(np.nanvar(values), in_time), in_time / basis.orders[used][1:] ** 3.0]
    (gram, moments), noise, spread = _sample_matrices(basis, used, values), in_time / 2, np.diag(vague)
    for _ in range(_ROUNDS):
        prior = Prior(used, offset, _centre(gram, moments, vague, noise), spread, vague, noise)
        own, doubt = prior.posterior(gram, moments)
        apart = own - prior.centre
        spread = apart.T @ apart / len(own) + doubt.mean(axis=0) + 1e-6 * np.diag(vague)
        squares = np.nansum((values - basis.waves[:, used] @ own.T) ** 2) + np.vdot(gram, doubt)
        noise = max(squares / count, 1e-6 * in_time)
    return prior._replace(spread=spread, noise=noise)


def _bridged(dates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Straight lines through each cell's gaps."""
    lines = [
        np.interp(dates, dates[own], each[own]) if own.any() else 0 * dates
        for each, own in zip(values.T, ~np.isnan(values.T), strict=True)
    ]
    return np.transpose(lines)


def _hidden_error(basis: Basis, kept: np.ndarray, values: np.ndarray, period: float) -> float:
    """That of the `kept` cycles plus a line through the departures, across hidden parts of a `period`."""
    prior, squares = fit_prior(basis, basis.used(kept), values), 0.0
    folds = (basis.dates - basis.dates[0]) // (period / _BLOCKS) % _FOLDS
    for hidden in (folds == fold for fold in range(_FOLDS)):
        rest = np.where(hidden[:, None], np.nan, values - prior.offset)
        gram, moments = _sample_matrices(basis, prior.used, rest)
        own = prior._replace(centre=_centre(gram, moments, prior.vague, prior.noise)).posterior(gram, moments)[0]
        cycle = basis.waves[:, prior.used] @ own.T
        squares += np.nansum((cycle + _bridged(basis.dates, rest - cycle) + prior.offset - values)[hidden] ** 2)
    return float(np.sqrt(squares)) + 1e-150


def telling_cells(values: np.ndarray) -> np.ndarray | None:
    """Some of a sample's cells that have data; None if their values never change."""
    values = values[:, ~np.isnan(values).all(axis=0)]
    values = values[:, :: -(-values.shape[1] // _SAMPLED) or 1]
    return values if values.size and (np.nanmax(values, axis=0) > np.nanmin(values, axis=0)).any() else None


def choose_cycles(basis: Basis, samples: Sequence[np.ndarray]) -> np.ndarray:
    """The cycles that help on hidden dates, taken in turn, over the samples of some series."""
    kept, few = np.zeros(len(basis.cycles), bool), [each[:, ::4] if each.shape[1] > 128 else each for each in samples]
    for k, cycle in enumerate(basis.cycles):
        more = kept | (np.arange(len(kept)) == k)
        ratios = [
            _hidden_error(basis, more, each, cycle.period) / _hidden_error(basis, kept, each, cycle.period)
            for each in few
        ]
        kept[k] = np.exp(np.log(ratios).mean()) < _WORTH_IT
    return kept


def explained(basis: Basis, prior: Prior, kept: np.ndarray) -> np.ndarray:
    """For each cycle, its share of the variance in time."""
    squares = np.zeros(len(prior.used))
    squares[prior.used] = (prior.centre**2 + np.diag(prior.spread)) / 2
    own = np.array([squares[1:][basis.used(one)[1:]].sum() for one in np.diag(kept)])
    return own / (own.sum() + prior.noise)


def cell_cycles(basis: Basis, prior: Prior, equations: NormalEquations) -> np.ndarray:
    """What `Cells.cycle` holds: the coefficients of each cell's cycle, and of its leverage.

    The leverage is the cycle's error variance over the noise's. It gives no credit for the other cells, whose errors
    are much the same. The departures that the fill is fitted to are too small by their mean leverage, so that is added.
    """
    waves, used = basis.waves.shape[1], prior.used
    out = np.zeros((waves + len(basis.pairs), equations.moments.shape[1]))
    constant = basis.pairs[:, 0, 0]
    for start in range(0, out.shape[1], _AT_ONCE):
        cells = np.s_[start : start + _AT_ONCE]
        gram, moments = equations.matrices(basis, used, cells)
        out[:waves][used, cells] = prior.posterior(gram, moments - prior.offset * gram[:, 0])[0].T
        doubt = np.linalg.inv(gram + prior.noise * np.linalg.inv(prior.spread + np.diag(prior.vague)))
        usual = np.einsum("cij,cij->c", gram, doubt) / np.maximum(gram[:, 0, 0], 1)
        out[waves:, cells] = np.tensordot(basis.pairs[:, used][:, :, used], doubt, ((1, 2), (1, 2))) + np.outer(
            constant, usual
        )
    out[0] += prior.offset
    return out
