"""Observations with errors, in rasters and stacks."""

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from tests.core.joint.stacks import clouded, evolving, seasonal
from tests.support import WIDE, assert_same_bits, grid, never_computes, precision, waves_on_sphere
from xarray_mpr import Model, fill, fit, synthetic

TRUTH = synthetic.matern((48, 56), 0.15, 1.5, mean=20)
SENSORS = xr.where(TRUTH["x"] < 28, 0.1, 0.4)


def noisy(truth, std, seed=0):
    return truth + std * truth.copy(data=np.random.default_rng(seed).standard_normal(truth.shape))


def scores(out, truth, where):
    error = (out["mean"] - truth).where(where)
    return float(np.sqrt((error**2).mean())), float((abs(error) < 1.96 * out["std"]).sum() / error.count())


@pytest.mark.parametrize("std", [0.2, SENSORS], ids=["even", "two sensors"])
def test_the_posterior_matches_a_sparse_solve(std):
    da = clouded(noisy(TRUTH, std))
    fitted = fit(da, obs_std=std, model=Model(local_temperature=False))
    out, window = fill(da, obs_std=std, model=fitted, bounds=WIDE, realizations=20), fitted.isel(mpr_window=0)
    mass, bond, stiffness = window["joint_terms"].values.ravel() / (window["joint_radius"].item() / (np.pi / 2)) ** 2
    laplacian = precision(np.ones(da.shape, bool), 0, window["joint_lattice"].values)
    weights = (da.notnull() / std**2).values.ravel()
    solve = splu(sp.csc_matrix(sp.diags(mass + weights) + bond * laplacian + stiffness * laplacian @ laplacian)).solve
    level, places = float(out["mean"].mean()), np.arange(0, da.size, 23)
    mean = level + solve(weights * np.nan_to_num(da.values.ravel() - level))
    exact = np.sqrt(solve(np.eye(da.size)[:, places])[places].diagonal())
    assert np.sqrt(np.mean(((out["mean"].values.ravel() - mean)[places] / exact) ** 2)) < 0.1
    ratio = out["std"].values.ravel()[places] / exact / np.sqrt(window["joint_factor"].item())
    assert ratio.mean() == pytest.approx(1, abs=0.08) and ratio.std() < 0.1
    assert float(((out["realizations"] - out["mean"]) / out["std"]).std()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("options", [{"obs_std": "auto"}, {"weights": (0.1 / SENSORS) ** 2}], ids=["auto", "weights"])
def test_fitted_noise_is_reported_and_removed(options):
    std = SENSORS if "weights" in options else 0.3
    da = clouded(noisy(TRUTH, std))
    assert fit(da, **options)["obs_std"].item() == pytest.approx(float(np.asarray(std).min()), rel=0.2)
    out = fill(da, **options)
    error, covered = scores(out, TRUTH, da.notnull())
    assert error < 0.6 * float(np.sqrt(np.mean(np.asarray(std) ** 2))) and covered > 0.88
    assert ((out["flag"] == 0) == da.notnull()).all()


def test_exact_cells_stay_and_worthless_ones_are_gaps():
    da = clouded(TRUTH)
    out = fill(da.fillna(0), obs_std=1e6 * da.isnull())
    xr.testing.assert_equal(out["mean"].where(da.notnull()), da)
    assert scores(out, TRUTH, da.isnull())[0] < 1.15 * scores(fill(da), TRUTH, da.isnull())[0]


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
def test_a_noisy_stack_with_a_covariate_and_a_domain(transform):
    truth, sea = evolving(6, (24, 28), 0.95, nu=1.5), xr.DataArray(np.arange(28) != 9, dims="x")
    da = clouded(noisy(truth, 0.3), size=6)
    out = fill(da, across="time", obs_std=0.3, transform=transform, domain=sea, covariates=truth[0])
    error, covered = scores(out, truth, sea & da.notnull())
    assert error < 0.17 and covered > 0.87
    xr.testing.assert_equal(out["mean"][..., 9], da[..., 9].rename("mean"))


def test_noise_on_a_seasonal_series():
    truth = seasonal(72)
    da = clouded(noisy(truth, 0.3), size=4)
    error, covered = scores(fill(da, across="time", obs_std=0.3), truth, da.notnull())
    assert error < 0.18 and covered > 0.87


def test_a_lazy_error_layer_gives_the_same_bits():
    truth = synthetic.matern((40, 900), 0.1, 1.5).astype("f4")
    std = (0.1 + 0.3 * synthetic.clouds(truth.shape, seed=1)).astype("f4")
    da = clouded(noisy(truth, std)).astype("f4")
    with never_computes():
        lazy = fill(da, obs_std=std.chunk(x=250), realizations=1)
    assert_same_bits(lazy, fill(da, obs_std=std, realizations=1))


def test_a_repeated_column_and_a_pole_are_smoothed_too():
    lat, lon = np.linspace(-90, 90, 31), np.linspace(0, 360, 61)
    truth = xr.DataArray(waves_on_sphere(lat[:, None], lon, 1.5, 30), {"lat": lat, "lon": lon})
    out = fill(noisy(truth, 0.3), obs_std=0.3)
    for name in ("mean", "std"):
        np.testing.assert_array_equal(out[name][:, 0], out[name][:, -1])
    assert (out["std"] > 0).all() and (out["flag"] == 0).all()
    assert scores(out, truth, (truth["lon"] % 360 == 0) | (abs(truth["lat"]) == 90))[0] < 0.2


@pytest.mark.parametrize("obs_std", [10.0, "auto"])
def test_noisy_angles(obs_std):
    truth = 40 * (TRUTH - 20) % 360
    out = fill(noisy(truth, 10) % 360, circular=360, obs_std=obs_std)
    error = (out["mean"] - truth + 180) % 360 - 180
    assert float(error.std()) < 6 and 0.88 < float((abs(error) < 1.96 * out["std"]).mean()) < 0.995


def test_a_constant_field_keeps_its_value():
    out = fill(clouded(grid(np.full((12, 14), 3.0)), size=4), obs_std=0.5)
    assert (out["mean"] == 3).all()
