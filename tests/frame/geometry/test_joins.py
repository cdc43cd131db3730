"""Grids that close on themselves: round the circle, and at a pole."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_same_bits, cloudy, never_computes, waves_on_sphere
from xarray_mpr import synthetic
from xarray_mpr.frame.filling import fill

LAT, LON = np.linspace(90, -90, 37), np.arange(72) * 5.0
GLOBE = xr.DataArray(waves_on_sphere(LAT[:, None], LON, 3), {"lat": LAT, "lon": LON})
GAPPY = GLOBE.where(~synthetic.clouds(GLOBE.shape, 0.3, 6).values & (abs(GLOBE["lat"]) < 78).values[:, None])
ALL = {"realizations": 2, "quantiles": [0.1]}


def meshed(da):
    lat, lon = xr.broadcast(da["lat"], da["lon"])
    return xr.DataArray(da.values, {"lat": (("y", "x"), lat.values), "lon": (("y", "x"), lon.values)}, ("y", "x"))


def with_repeats(da, count):
    return xr.concat([da, da[:, :count].assign_coords(lon=LON[:count] + 360)], "lon")


@pytest.mark.parametrize("form", [lambda da: da, meshed, lambda da: da.T, lambda da: meshed(with_repeats(da, 1))])
def test_a_pole_has_one_value_in_every_layer(form, wrap):
    da = form(GAPPY)
    out, y = fill(wrap(da), **ALL).compute(), "lat" if "lat" in da.dims else "y"
    for name in ("mean", "std", "realizations", "quantiles"):
        poles = out[name].isel({y: [0, -1]}).transpose(..., y, *set(da.dims) - {y})
        assert not np.ptp(poles.values, axis=-1).any()
    error = out["mean"].isel({y: 0}).mean() - GLOBE[0, 0].item()
    assert abs(error) < 3 * out["std"].isel({y: 0}).mean() < 3
    assert_same_bits(out, fill(da, **ALL))


def test_one_observation_fixes_a_pole():
    da = GAPPY.copy()
    da[0, 7] = 0.25
    pole = fill(da, **ALL).isel(lat=0)
    assert (pole["mean"] == 0.25).all() and (pole["realizations"] == 0.25).all() and not pole["std"].any()


def test_a_component_of_the_wind_keeps_turning_round_a_pole():
    wind = xr.zeros_like(GLOBE) + np.cos(np.deg2rad(GLOBE["lon"]))
    out = fill(wind.where((wind["lat"] < 90) | (wind["lon"] % 10 == 0)))
    np.testing.assert_allclose(out["mean"][0], wind[0], atol=0.02)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("form", [lambda da: da, meshed])
def test_repeated_columns_are_the_first_again(count, form, wrap):
    da = form(with_repeats(GAPPY, count))
    out, expected = fill(wrap(da), **ALL).compute(), fill(form(GAPPY), **ALL)
    for name in ("mean", "std", "flag", "realizations"):
        np.testing.assert_array_equal(out[name][..., -count:], out[name][..., :count])
        np.testing.assert_allclose(out[name][..., :-count], expected[name], atol=0.01)


def test_each_copy_of_a_column_keeps_its_observations_and_lends_them(wrap):
    da = with_repeats(GLOBE, 1).copy()
    da[10, 0] = da[12, -1] = np.nan
    da[14, -1] += 0.5
    with never_computes():
        lazy = fill(da.chunk(20))
    out = fill(wrap(da)).compute()
    assert lazy.chunksizes == da.chunk(20).chunksizes
    np.testing.assert_array_equal(out["flag"], da.isnull())
    np.testing.assert_array_equal(out["mean"], da.fillna(with_repeats(GLOBE, 1)))


@pytest.mark.parametrize(("columns", "wraps"), [(72, True), (70, False), (36, False)])
def test_longitudes_in_two_dimensions_wrap_if_they_close(columns, wraps):
    lat = np.linspace(-60, 60, 25)[:, None] + np.zeros(columns)
    lon = (LON[:columns] + 73 + lat / 5 + 180) % 360 - 180
    da = cloudy(lat.shape).assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    for turned in (da, da.T.rename(y="x", x="y")):
        assert fill(turned).attrs["mpr_periodic"] == wraps
    assert not fill(da, periodic=False).attrs["mpr_periodic"]


def test_a_globe_of_several_tiles_has_no_seam_and_the_same_bits_in_any_chunks():
    lat, lon = np.linspace(90, 50, 81), np.arange(721) * 0.5
    truth = xr.DataArray(waves_on_sphere(lat[:, None], lon, 8, count=60), {"lat": lat, "lon": lon})
    da = meshed(truth.where((truth["lat"] < 85) & (abs(truth["lat"] - 70) > 3)))
    out = fill(da, realizations=1)
    assert_same_bits(out, fill(da.chunk({"y": 50, "x": 300}), realizations=1))
    for layer in (out["mean"].values, out["realizations"].values[0]):
        bends = abs(np.diff(np.tile(layer[np.isnan(da[:, 0]), :-1], 2), 2)).mean(axis=0)
        assert max(bends[500:540].max(), bends[710:750].max()) < 1.2 * np.r_[bends[40:490], bends[550:700]].max()


def test_a_small_hole_at_the_pole_of_a_fine_grid_has_no_seam_and_no_spike():
    lat, lon = np.linspace(90, 78, 49), np.arange(1440) / 4
    truth = xr.DataArray(waves_on_sphere(lat[:, None], lon, 8, 30, count=30), {"lat": lat, "lon": lon})
    mean = fill(truth.where(truth["lat"] < 87), samples=0)["mean"].values
    assert abs(mean[1] - mean[0]).max() < 3 * abs(np.diff(truth, axis=0)).max()
    assert abs(mean - np.roll(mean, 1, axis=1))[:13].max() < 3 * abs(np.diff(truth[:14], axis=1)).max()


def test_rounding_does_not_part_a_pole():
    da = GAPPY.astype("f4")
    da[0, [7, 40]] = [0.25, np.nextafter(np.float32(0.25), 1)]
    pole = fill(da).isel(lat=0)
    assert np.ptp(pole["mean"].values) < 1e-7 and not pole["std"].any()


def test_positions_among_the_data_variables_place_the_cells():
    ds = meshed(GAPPY).to_dataset(name="v")
    out = ds.reset_coords().mpr.fill(samples=0)
    assert "lat" in out.data_vars and (out["v"] == ds.mpr.fill(samples=0)["v"]).all()
