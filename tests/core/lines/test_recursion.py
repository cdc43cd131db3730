"""The solver and the likelihood of lines, against dense linear algebra."""

import numpy as np
import pytest

from xarray_mpr.core.fit.lines import likelihood
from xarray_mpr.core.model.harmonics import Cycle
from xarray_mpr.core.model.lines import Covariance, LineModel, Lines, Terms
from xarray_mpr.core.sample.lines import Posterior

RNG = np.random.default_rng(0)
DATES = np.cumsum(2.0 ** RNG.integers(-1, 3, 24))
VALUES = np.where(np.isin(np.arange(24), [3, 4, 5, 11, 17]), np.nan, RNG.standard_normal(24))
ERRORS = RNG.choice([0, 0.1, 0.5], 24)
GUIDE = RNG.standard_normal(24)
SEEN = ~np.isnan(VALUES)
RANGE, SMOOTHNESS, SILL = 16.0, 2.0, 1.5
LAGS = abs(DATES[:, None] - DATES)
PROCESS = SILL * (RANGE * np.exp(-LAGS / RANGE) - SMOOTHNESS * np.exp(-LAGS / SMOOTHNESS)) / (RANGE - SMOOTHNESS)
COLUMNS = np.column_stack([np.cos(2 * np.pi * DATES / 9), np.sin(2 * np.pi * DATES / 9), GUIDE])
BROAD = 1e6


def posterior(count, noise, pieces=None):
    def rows(array):
        return None if array is None else np.tile(array, (count, 1))

    lines = Lines(DATES, rows(VALUES), rows(ERRORS if noise else None), rows(pieces), rows(GUIDE)[:, None])
    usual = np.quantile(ERRORS[SEEN], 0.25) if noise else 0
    covariance = Covariance(*np.outer([RANGE, SMOOTHNESS, SILL, 0.05 + usual], np.ones(count)))
    return Posterior(lines, Terms.of(lines, [Cycle(9, 1)]), LineModel(covariance, np.ones((count, 2), bool)), noise)


def prior(pieces=None):
    process = PROCESS if pieces is None else PROCESS * (pieces[:, None] == pieces)
    return process + np.nanvar(VALUES) * COLUMNS @ COLUMNS.T + BROAD + 0.05 * np.eye(24)


def dense(noise, pieces=None):
    field = prior(pieces)
    gain = np.linalg.solve((field + np.diag(ERRORS * bool(noise)))[SEEN][:, SEEN], field[SEEN]).T
    return gain @ VALUES[SEEN], field - gain @ field[SEEN]


@pytest.mark.parametrize("noise", [None, "stated"])
@pytest.mark.parametrize("pieces", [None, np.arange(24) // 12])
def test_mean_and_variance_are_those_of_a_dense_solve(noise, pieces):
    found, (mean, covariance) = posterior(1, noise, pieces), dense(noise, pieces)
    assert np.allclose(found.mean[0], mean, atol=1e-5) and np.allclose(
        found.variance[0], np.diag(covariance), atol=1e-5
    )


def test_residuals_are_those_of_leaving_one_out():
    precision = np.linalg.inv(prior()[SEEN][:, SEEN])
    expected = precision @ VALUES[SEEN] / np.sqrt(np.diag(precision))
    assert np.allclose(posterior(1, None).residuals(VALUES[None])[0, SEEN], expected, atol=1e-5)


@pytest.mark.parametrize("noise", [None, "stated"])
def test_draws_have_the_conditional_covariance(noise):
    rng, (mean, covariance) = np.random.default_rng(1), dense(noise)
    draws = posterior(8000, noise).draw(rng.standard_normal((3, 8000, 24)), rng.standard_normal((8000, 3)))
    assert np.allclose(draws.mean(axis=0), mean, atol=0.04)
    assert np.allclose(np.cov(draws.T), covariance, atol=0.06 * covariance.max())


def test_the_likelihood_is_the_restricted_one():
    places = np.flatnonzero(SEEN)
    steps = likelihood.rounded(np.log2(np.diff(DATES[places], prepend=-1)))
    columns = np.column_stack([GUIDE, VALUES])[places]
    observed = likelihood.Observed(np.array([0, places.size]), places, steps, ERRORS[places], columns)
    lanes, share = np.ones(likelihood.LANES), SILL / (RANGE - SMOOTHNESS)
    lengths = likelihood.rounded(np.outer(np.log2([RANGE, SMOOTHNESS]), lanes))[None]
    variances = np.outer([share * RANGE, -share * SMOOTHNESS, 0.05, 1], lanes)[None]
    shared, precisions = np.column_stack([np.ones(24), COLUMNS[:, :2]]), np.full((1, 3), 1 / np.nanvar(VALUES))
    volume, squares = likelihood.evaluate(observed, shared, precisions, lengths, variances)
    covariance = (prior() + np.diag(ERRORS))[SEEN][:, SEEN]
    assert np.allclose(volume, np.linalg.slogdet(covariance)[1] - np.log(BROAD), atol=0.01)
    assert np.allclose(squares, VALUES[SEEN] @ np.linalg.solve(covariance, VALUES[SEEN]), rtol=1e-3)
