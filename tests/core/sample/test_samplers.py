"""Both samplers against quadrature, sparse solves and each other."""

import numpy as np
import pytest

from tests.support import WIDE, cloudy, errors_against_exact, grid
from xarray_mpr import Hybrid, Model, MPRWarning, Multiscale, fill, synthetic
from xarray_mpr.core.sample.hybrid import Chain

PLAIN = {"stiffness": False, "anisotropy": False, "local_temperature": False}


@pytest.mark.parametrize("sampler", [Hybrid(), Multiscale()], ids=["hybrid", "multiscale"])
@pytest.mark.parametrize(("q", "interaction"), [(0.5, "cosine"), (0.2, "cosine"), (0.5, "gaussian")])
@pytest.mark.parametrize("temperature", [0.02, 0.5, 30])
def test_one_free_spin_matches_quadrature(sampler, q, interaction, temperature):
    neighbours = np.array([0.0, 0.3, 1.1, 5.0])
    cell = [[2 * np.pi, neighbours[0], 1], [neighbours[1], np.nan, neighbours[2]], [1, neighbours[3], 1]]
    phi = np.linspace(0, 2 * np.pi, 20001)
    contrast = phi[:, None] - neighbours
    energy = (1 - np.cos(q * contrast) if interaction == "cosine" else contrast**2 / (2 * np.pi**2)).sum(axis=1)
    density = np.exp((energy.min() - energy) / temperature)
    density /= density.sum()
    mean = density @ phi
    std = np.sqrt(density @ (phi - mean) ** 2)
    low = phi[np.searchsorted(np.cumsum(density), 0.1)]

    options = {"temperature": temperature, "sampler": sampler, "samples": 1000, "quantiles": [0.1]}
    out = fill(grid(np.tile(cell, (10, 10))), model=Model(q, interaction, **PLAIN), **options)
    spins = out.isel(y=slice(1, None, 3), x=slice(1, None, 3)).mean()
    assert float(spins["mean"]) == pytest.approx(mean, abs=0.025 * std)
    assert float(spins["std"]) == pytest.approx(std, rel=0.015)
    assert float(spins["quantiles"]) == pytest.approx(low, abs=0.04 * std)


@pytest.mark.parametrize("cosine", [True, False])
def test_over_relaxation_moves_spins_and_conserves_energy(cosine):
    def energy(angles):
        contrasts = np.r_[np.diff(angles, axis=0).ravel(), np.diff(angles, axis=1).ravel()].astype(float)
        return (1 - np.cos(contrasts) if cosine else contrasts**2 / 2).sum()

    start = np.random.default_rng(0).uniform(-1.5, 1.5, (30, 31))
    chain = Chain(start, np.ones(start.shape, bool), cosine, (-1.5, 1.5), 1.0, np.uint64(1))
    chain.restriction = np.inf  # Metropolis steps of no length
    chain.advance(20)
    assert np.abs(chain.angles() - start).mean() > 0.3
    assert np.abs(chain.angles()).max() <= 1.5 + 1e-6
    assert energy(chain.angles()) == pytest.approx(energy(start), rel=1e-5)


@pytest.mark.parametrize("start", ["hot", "cold", "ground"])
@pytest.mark.parametrize("temperature", [1e-3, 1e-6])
def test_cold_paper_model_matches_a_sparse_solve(start, temperature):
    da = synthetic.matern(48, 0.05, 1.5).where(~synthetic.clouds(48, 0.3, 8))
    da[0, :4] = [-60, -60, 60, 60]  # the walls stand far off, and contrasts are small angles
    da[1:3, :6] = da[0, 4:6] = 0
    out = fill(da, model="paper", temperature=temperature, samples=3000, sampler=Hybrid(start=start))
    error, ratio, spread = errors_against_exact(out, da.values)
    assert error < 0.06
    assert ratio == pytest.approx(1, abs=0.02)
    assert spread < 0.06


def test_reaching_max_sweeps_is_reported(wrap):
    with pytest.warns(MPRWarning, match="max_sweeps=3"):
        fill(wrap(cloudy()), model="paper", sampler=Hybrid(max_sweeps=3)).compute()


MASKS = {
    "thinned": synthetic.thinning(96, 0.66),
    "sparse": synthetic.thinning(96, 0.99),
    "clouds": synthetic.clouds(96, 0.4),
    "hole": synthetic.block(96, 70),
}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize(
    ("stiffness", "couplings"), [(0, (1, 1, 0)), (3, (1, 1, 0.3)), (200, (1, 1, 0)), (100, (0.2, 6, -0.6))]
)
def test_multiscale_matches_a_sparse_solve(no_elimination, mask, stiffness, couplings):
    da = synthetic.matern(96, 0.1, 1.5).where(~MASKS[mask])
    model = Model(stiffness=stiffness, anisotropy=couplings, local_temperature=False)
    out = fill(da, model=model, sampler=Multiscale(metropolis_sweeps=0), bounds=WIDE, samples=500)
    error, ratio, spread = errors_against_exact(out, da.values, stiffness, couplings)
    assert error < 0.05
    assert ratio == pytest.approx(1, abs=0.06)
    assert spread < 0.1


def test_metropolis_sweeps_keep_the_exact_law_when_cold():
    da = cloudy((48, 48), nu=1.5)
    da[:8, :8], da[-8:, -8:] = da[:8, :8].fillna(50), da[-8:, -8:].fillna(50)
    da[:5, :5], da[-5:, -5:] = -2000 + da[:5, :5], 2000 + da[-5:, -5:]  # a wide range, but no outliers
    out = fill(da, model=Model(0.5, "cosine", 2, (2, 1, -0.5), False), temperature=1e-4, samples=500)
    error, ratio, _ = errors_against_exact(out, da.values, 2, (2, 1, -0.5))
    assert error < 0.05
    assert ratio == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("stiffness", [0, 30])
def test_a_line_matches_a_sparse_solve(stiffness):
    da = synthetic.matern((6000,), 0.05, 1.5).where(~synthetic.clouds((6000,), 0.4, 100))
    da[4050:4150] = np.nan  # across the edge of a tile, within the halo
    model = Model(stiffness=stiffness, local_temperature=False)
    out = fill(da, model=model, sampler=Multiscale(metropolis_sweeps=0), bounds=WIDE)
    error, ratio, _ = errors_against_exact(out, da.values[None], stiffness)
    assert error < 0.05
    assert ratio == pytest.approx(1, abs=0.03)


def test_the_samplers_agree_on_the_papers_energy():
    da = synthetic.lognormal(48, 0.3).where(~synthetic.clouds(48, 0.4, 12))  # hot, and against a wall
    hybrid = fill(da, model="paper", samples=8000)
    multiscale = fill(da, model=Model(**PLAIN), sampler=Multiscale(), samples=2000)
    small_angle = fill(da, model="paper", sampler=Multiscale(metropolis_sweeps=0))

    def distance(out):
        return float(np.sqrt((((out["mean"] - hybrid["mean"]) / hybrid["std"].where(da.isnull())) ** 2).mean()))

    assert distance(multiscale) < 0.05 < 0.2 < distance(small_angle)
    assert float(multiscale["std"].sum() / hybrid["std"].sum()) == pytest.approx(1, abs=0.02)


def test_bounds_censor_the_normal_law_exactly():
    da = cloudy()
    free = fill(da, bounds=WIDE, quantiles=[0.975])
    bounded = fill(da, bounds=(45, 60))
    gaps = da.isnull().values
    mean, std = free["mean"].values[gaps], free["std"].values[gaps]
    z = np.linspace(-7, 7, 4001)[:, None]
    weights, values = np.exp(-(z[:, 0] ** 2) / 2), np.clip(mean + z * std, 45, 60)
    expected = np.average(values, 0, weights)
    np.testing.assert_allclose(bounded["mean"].values[gaps], expected, atol=1e-3)
    np.testing.assert_allclose(
        bounded["std"].values[gaps], np.sqrt(np.average((values - expected) ** 2, 0, weights)), atol=1e-2
    )
    np.testing.assert_allclose(free["quantiles"].values[0][gaps], mean + 1.959964 * std, rtol=1e-6)


def test_log_transform_gives_lognormal_moments():
    da = np.exp(cloudy() / 20)
    logs, out = fill(np.log(da), bounds=WIDE), fill(da, transform="log", bounds=(0, None))
    np.testing.assert_allclose(out["mean"], np.exp(logs["mean"] + logs["std"] ** 2 / 2), rtol=1e-4)
    np.testing.assert_allclose(out["std"], out["mean"] * np.sqrt(np.expm1(logs["std"] ** 2)), rtol=1e-3)


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
def test_realizations_are_independent_draws_from_the_reported_law(model, transform):
    da = cloudy((40, 40), 6)
    out = fill(da, model=model, transform=transform, realizations=150, samples=2000, quantiles=[0.1, 0.9])
    gaps = da.isnull().values
    draws = out["realizations"].values[:, gaps]
    z = (draws - out["mean"].values[gaps]) / out["std"].values[gaps]
    assert abs(z.mean()) < 0.03
    assert z.std() == pytest.approx(1, abs=0.04)
    assert (draws < out["quantiles"].values[0][gaps]).mean() == pytest.approx(0.1, abs=0.015)
    correlations = np.corrcoef(z)
    assert abs(correlations[np.triu_indices(len(z), 1)]).max() < 0.45
    assert abs(np.diagonal(correlations, 1).mean()) < 0.03
    assert (out["realizations"].values[:, ~gaps] == da.values[~gaps]).all()


def test_asking_for_more_changes_nothing_else(model):
    da = cloudy()
    few, many = fill(da, model=model, realizations=2), fill(da, model=model, realizations=70, quantiles=[0.5])
    assert few["mean"].equals(many["mean"]) and few["std"].equals(many["std"])
    assert few["realizations"].equals(many["realizations"][:2])


def test_seeds(model):
    da = cloudy()
    drawn = fill(da.chunk(), model=model, realizations=1, seed=None)
    again = fill(da, model=model, realizations=1, seed=drawn.attrs["mpr_seed"])
    assert drawn["realizations"].equals(again["realizations"])
    assert not again["realizations"].equals(fill(da, model=model, realizations=1, seed=2**70)["realizations"])
    twins = fill(grid([da, da]), model=model, realizations=1)["realizations"][0]
    assert not twins[0].equals(twins[1])
