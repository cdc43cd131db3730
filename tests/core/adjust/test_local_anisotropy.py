"""Couplings that follow the ridges of the field."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_same_bits, cloudy, grid, waves_on_sphere
from xarray_mpr import Model, fill, synthetic

LOCAL = Model(local_anisotropy=True)


def rings(shape, seed=0):
    """Ridges that run in every direction, so that no one anisotropy helps."""
    radius = np.hypot(*(np.indices(shape) - np.array(shape)[:, None, None] / 2))
    profile = synthetic.matern((4, 2 * max(shape)), 0.4, nu=1.5, seed=seed).values[0]
    return np.interp(radius, np.arange(profile.size), profile) + 0.03 * synthetic.matern(shape, seed=seed + 1).values


def scores(da, truth, **options):
    out, gaps = fill(da, **options), da.isnull().values
    error = (out["mean"].values - truth)[gaps]
    return np.sqrt(np.mean(error**2)), np.mean(abs(error) < 1.96 * out["std"].values[gaps])


@pytest.mark.parametrize("coords", [{}, {"lat": ("y", np.linspace(50, 70, 120)), "lon": ("x", np.arange(120) / 3)}])
def test_ridges_carry_on_through_gaps(coords):
    truth = rings((120, 120))
    da = grid(truth, coords=coords).where(~synthetic.clouds(120, 0.3, 12).values)
    error, cover = scores(da, truth, model=LOCAL)
    assert error < 0.75 * scores(da, truth)[0] and cover > 0.92


def test_ridges_carry_on_in_a_joint_fill():
    truth = np.array([rings((90, 90), seed) for seed in (0, 2, 4)])
    da = grid(truth).where(~synthetic.clouds(90, 0.3, 10).values)
    assert scores(da, truth, model=LOCAL, across="time")[0] < 0.85 * scores(da, truth, across="time")[0]


def test_a_field_without_ridges_loses_nothing():
    lat, lon = np.linspace(-90, 90, 91), np.arange(180) * 2.0
    truth = waves_on_sphere(lat[:, None], lon, 8, 1, 500)
    da = xr.DataArray(truth, {"lat": lat, "lon": lon}).where(~synthetic.clouds(truth.shape, 0.3, 10).values)
    (error, cover), (usual_error, usual_cover) = scores(da, truth, model=LOCAL), scores(da, truth)
    assert error < 1.03 * usual_error and abs(cover - usual_cover) < 0.02


def test_tiles_leave_no_seam_and_chunks_no_trace():
    truth = rings((150, 700))
    da = grid(truth).where(abs(np.arange(150) % 30 - 15)[:, None] > 5)
    out = fill(da, model=LOCAL, realizations=1)
    assert_same_bits(out, fill(da.chunk({"x": 200}), model=LOCAL, realizations=1))
    alone = fill(da[:, 128:], model=da.mpr.fit(model=LOCAL), bounds=(da.min(), da.max()))  # one tile
    step = abs(out["mean"][:, 128:] - alone["mean"]).max("y").values
    assert step[350:450].max() < 0.05 * float(out["std"].max())


def test_cells_outside_the_domain_steer_nothing():
    da, sea = cloudy(), xr.DataArray(np.arange(50) < 35, dims="x")
    a, b = (fill(each, model=LOCAL, domain=sea).isel(x=slice(35)) for each in (da, da.where(sea, da * 1e3)))
    assert_same_bits(a, b)
    assert a["mean"].notnull().all() and a["std"].notnull().all()


@pytest.mark.parametrize("shape", [(1, 60), (60, 1), (2, 60), (3, 3)])
def test_thin_slices_are_filled(shape):
    da = grid(np.where(np.arange(np.prod(shape)) % 4 == 1, np.nan, np.sin(np.arange(np.prod(shape)))).reshape(shape))
    assert np.isfinite(fill(da, model=LOCAL)[["mean", "std"]].to_dataarray()).all()


def test_a_stored_model_keeps_it(tmp_path):
    da = cloudy()
    da.mpr.fit(model=LOCAL).to_netcdf(tmp_path / "model.nc")
    assert_same_bits(fill(da, model=xr.load_dataset(tmp_path / "model.nc")), fill(da, model=LOCAL))
    assert not fill(da)["mean"].equals(fill(da, model=LOCAL)["mean"])


def test_it_is_a_switch():
    with pytest.raises(TypeError, match="True or False"):
        Model(local_anisotropy=0.5)
