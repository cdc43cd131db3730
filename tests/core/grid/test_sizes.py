"""Bonds that follow the size of the cells, against geometry and exact solves."""

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from tests.support import WIDE, waves_on_sphere
from xarray_mpr import Model, synthetic
from xarray_mpr.frame.filling import fill


def finite_volumes(y, x, stiffness):
    """L + L (κ/area) L on a stretched grid, in units of its typical step along y."""
    unit = np.exp(np.log(np.diff(y)).mean())

    def along(places):
        difference = sp.csr_array(np.diff(np.eye(places.size), axis=0))
        return difference.T @ sp.diags(unit / np.diff(places)) @ difference, np.gradient(places) / unit

    (ly, heights), (lx, widths) = along(y), along(x)
    laplacian = sp.kron(ly, sp.diags(widths)) + sp.kron(sp.diags(heights), lx)
    return sp.csr_array(laplacian + stiffness * laplacian @ sp.diags(1 / np.outer(heights, widths).ravel()) @ laplacian)


@pytest.mark.parametrize("stiffness", [0, 30])
def test_a_stretched_grid_matches_a_sparse_solve(stiffness):
    y, x = np.arange(60.0), np.cumsum(np.resize([0.3, 0.3, 1, 4, 0.5], 70) * np.linspace(0.6, 1.5, 70))
    da = synthetic.matern((60, 70)).where(~synthetic.clouds((60, 70), 0.3, 14)).assign_coords(y=y, x=x)
    model = Model(stiffness=stiffness, anisotropy=False, local_temperature=da.notnull() * 0 + 1)
    out = fill(da, model=model, bounds=WIDE, samples=1000)
    gaps, matrix = da.isnull().values.ravel(), finite_volumes(y, x, stiffness)
    solve = splu(sp.csc_matrix(matrix[gaps][:, gaps])).solve
    mean = solve(-matrix[gaps][:, ~gaps] @ da.values.ravel()[~gaps])
    std = np.sqrt(float(out["reduced_temperature"]) * solve(np.eye(gaps.sum())).diagonal())
    std *= float(da.max() - da.min()) / np.pi
    assert np.sqrt(np.mean(((out["mean"].values.ravel()[gaps] - mean) / std) ** 2)) < 0.02
    ratio = out["std"].values.ravel()[gaps] / std
    assert abs(ratio.mean() - 1) < 0.05 and ratio.std() < 0.1


@pytest.mark.parametrize("shear", [-0.3, 0.3])
@pytest.mark.parametrize("diagonal", [0, 0.8, -0.8])
def test_a_sheared_grid_keeps_a_field_that_is_harmonic_on_the_ground(shear, diagonal):
    i, j = np.indices((30, 30)) - 15.0
    x, y = 1.5 * j + shear * i, i + shear * 1.5 * j
    a, b = 2 + abs(diagonal), 0.5 + abs(diagonal)
    truth = b * x**2 - a * y**2 + x * y - diagonal / a * x**2  # a θxx + 2c θxy + b θyy = 0
    da = xr.DataArray(truth, {"yc": (("y", "x"), y), "xc": (("y", "x"), x)}, ("y", "x")).where(np.hypot(i, j) > 9)
    out = fill(da, model=Model(stiffness=False, anisotropy=(2, 0.5, diagonal)), temperature=1e-6, samples=0)
    np.testing.assert_allclose(out["mean"], truth, atol=0.05)


@pytest.mark.parametrize("tail", [1, 3])
def test_on_the_sphere_nothing_depends_on_the_latitude(tail):
    """The field is alike everywhere, and so are the gaps: caps of 9° about the points of a spiral."""
    lat, lon = np.linspace(-90, 90, 121), np.arange(240) * 1.5
    north, east = np.deg2rad(lat)[:, None, None], np.deg2rad(lon)[:, None]
    truths, gaps = [], []
    for seed in range(12):
        turn = np.arange(40) + (seed + 0.5) / 12
        centre, around = np.arcsin(1 - turn / 20), turn * np.pi * (3 - 5**0.5)
        nearness = np.sin(north) * np.sin(centre) + np.cos(north) * np.cos(centre) * np.cos(east - around)
        gaps.append(nearness.max(axis=-1) > np.cos(np.deg2rad(9)))
        truths.append(waves_on_sphere(lat[:, None], lon, 6, tail, seed=seed))
    truth = xr.DataArray(np.array(truths), {"seed": range(12), "lat": lat, "lon": lon})
    da = truth.where(~np.array(gaps))
    out, fitted = fill(da), da.mpr.fit()
    error = (out["mean"] - truth).where(da.isnull())
    bands = [
        (abs(truth["lat"]) >= low) & (abs(truth["lat"]) < high) for low, high in ((0, 30), (30, 60), (60, 75), (75, 91))
    ]
    rmse = np.array([np.sqrt((error**2).where(band).mean()) for band in bands])
    cover = np.array([(abs(error) < 1.96 * out["std"]).where(band & da.isnull()).mean() for band in bands])

    assert rmse.max() < 1.15 * rmse.min() and np.ptp(cover) < 0.05 and cover.min() > 0.85
    assert abs(np.log(fitted["coupling_x"]).mean()) < 0.1


def test_the_fit_on_uneven_dates_finds_the_field():
    """A random walk has no stiffness, and its temperature is its variance over a typical step."""
    rng = np.random.default_rng(0)
    steps = rng.choice([1, 1, 1, 2, 12], 3000).astype(float)
    steps[1500] = 1e4  # a break in the record, over which the walk does not wander off
    truth = np.cumsum(np.sqrt(np.minimum(steps, 12)) * rng.standard_normal(3000))
    da = xr.DataArray(truth, {"day": np.cumsum(steps)}).where(rng.random(3000) > 0.3)
    fitted, out = da.mpr.fit(), fill(da)
    variance = float(fitted["reduced_temperature"] * ((da.max() - da.min()) / np.pi) ** 2)
    assert float(fitted["stiffness"]) < 0.1 and variance == pytest.approx(np.exp(np.log(steps).mean()), rel=0.2)
    inside = (abs(out["mean"] - truth) < 1.96 * out["std"]).values
    for lonely in (False, True):
        chosen = da.isnull().values & ((np.minimum(steps, np.roll(steps, -1)) > 1) == lonely)
        assert 0.9 < inside[chosen].mean() < 0.99


@pytest.mark.parametrize("hidden", [0.3, 0.9])
def test_a_rough_field_on_a_stretched_grid_stays_isotropic_and_covered(hidden):
    steps = np.resize([1, 1, 1, 5, 8], 120)
    truth = synthetic.matern((150, steps.sum() + 1), 0.05).isel(x=np.cumsum(steps))
    truth = truth.assign_coords(y=np.arange(150), x=np.cumsum(steps))
    da = truth.where(~synthetic.thinning(truth.shape, hidden).values)
    out = fill(da)
    inside = (abs(out["mean"] - truth) < 1.96 * out["std"]).where(da.isnull())
    wide = np.minimum(steps, np.roll(steps, -1)) > 1
    assert 0.9 < inside[:, wide].mean() < 0.98 and 0.9 < inside[:, ~wide].mean() < 0.98
    assert float(da.mpr.fit()["coupling_x"]) == pytest.approx(1, abs=0.15)


def test_a_ramp_on_a_stretched_grid_is_kept():
    x = np.cumsum(np.resize([1.0, 1, 4], 60) * np.linspace(1, 3, 60))
    truth = xr.DataArray(x + 2 * np.arange(50)[:, None], {"y": np.arange(50), "x": x})
    da = truth.copy()
    da[15:35, 20:40] = np.nan
    np.testing.assert_allclose(fill(da, model=Model(anisotropy=False))["mean"], truth, atol=0.01)


def test_a_very_smooth_field_is_fitted_its_ratio_of_lengths():
    """It is smoother than the model can be, and three times as long along x as along y."""
    rng, (i, j) = np.random.default_rng(0), np.indices((200, 300))
    waves = rng.standard_normal((60, 2)) * [0.09, 0.03]
    field = sum(np.cos(a * i + b * j + rng.uniform(0, 7)) for a, b in waves)
    fitted = xr.DataArray(field, dims=("y", "x")).mpr.fit()
    assert 1.5 < float(fitted["coupling_x"]) < 4 and abs(float(fitted["coupling_diagonal"])) < 0.3
