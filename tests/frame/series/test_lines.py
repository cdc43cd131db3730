"""Fills along time, against the truth behind synthetic series and a straight line through them."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same_bits, never_computes
from xarray_mpr import Model, MPRWarning, fill, fit


def rng(seed=0):
    return np.random.default_rng(seed)


def lines(z, step="1D"):
    z = np.atleast_2d(z)
    return xr.DataArray(z, {"time": pd.date_range("2020-01-01", periods=z.shape[1], freq=step)}, ("cell", "time"))


def walks(count, length, seed=0):
    return lines(rng(seed).standard_normal((count, length)).cumsum(axis=1))


def seasonal(count=40, years=4, noise=0.1):
    phase = 2 * np.pi * (np.arange(years * 36) * 10 / 365.25 + rng(1).random((count, 1)))
    return lines(3 + np.sin(phase) + noise * rng(2).standard_normal(phase.shape), "10D")


def thinned(da, share=0.3):
    return da.where(rng(3).random(da.shape) > share)


def rmse(filled, truth, where):
    return np.sqrt(np.mean((np.asarray(filled) - truth.values)[np.asarray(where)] ** 2))


def covered(out, truth, where):
    return np.mean((abs(out["mean"] - truth) <= 1.96 * out["std"]).values[np.asarray(where)])


def straight(da):
    index = np.arange(da.sizes["time"])
    return np.array([np.interp(index, index[row == row], row[row == row]) for row in da.values])


@pytest.mark.parametrize("lost", [np.r_[20:45], np.r_[:10, 70:80]], ids=["long gap", "ends"])
def test_random_walks_are_filled_as_well_as_by_the_straight_line_that_is_best_for_them(lost):
    truth = walks(300, 80)
    da = truth.where(~np.isin(np.arange(80), lost))
    out = fill(da, "time")
    assert rmse(out["mean"], truth, da.isnull()) < 1.05 * rmse(straight(da), truth, da.isnull())
    assert 0.88 < covered(out, truth, da.isnull()) < 0.99


@pytest.mark.parametrize("length", [6, 12, 40])
@pytest.mark.parametrize("noise", [0, 1])
def test_error_bars_are_honest_on_short_lines(length, noise):
    truth = walks(500, length) + noise * rng(5).standard_normal((500, length))
    out = fill(thinned(truth), "time")
    assert 0.88 < covered(out, truth, out["flag"] == 1) < 0.99


def test_a_long_break_returns_to_the_seasonal_mean_with_the_spread_about_it():
    truth, lost = seasonal(noise=0.3), (np.arange(144) > 50) & (np.arange(144) < 100)
    out = fill(truth.where(~lost), "time", quantiles=[0.16, 0.84], realizations=30).isel(time=lost)
    assert rmse(out["mean"], seasonal(noise=0)[:, lost], True) < 0.15
    assert 0.3 < out["std"].mean() < 0.37
    assert 0.27 < out["quantiles"].diff("quantile").mean() / 2 < 0.37
    assert 0.27 < out["realizations"].std("realization").mean() < 0.37


def test_seasons_are_kept_only_where_they_help_and_a_stored_model_fills_alike(tmp_path):
    da = thinned(xr.concat([seasonal(), lines(walks(40, 144).values, "10D")], "cell"))
    fit(da, "time").to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    assert model["season_period"].values == pytest.approx([365.2425])
    assert model["season_kept"][:40].all() and model["season_kept"][40:].mean() < 0.1
    xr.testing.assert_allclose(fill(da, "time", model=model), fill(da, "time"))
    xr.testing.assert_allclose(fill(da.chunk(cell=30), "time", model=model.chunk()), fill(da, "time"))
    assert "season_kept" not in fit(da, "time", model=Model(seasons=False))
    with pytest.raises(ValueError, match="same kind of coordinate"):
        fill(da.drop_vars("time"), "time", model=model)


def test_a_stated_period_serves_any_ordered_line():
    truth = xr.DataArray(np.sin(np.arange(120) * 2 * np.pi / 12), dims="month")
    da = truth.where((truth["month"] < 50) | (truth["month"] > 80))
    assert rmse(fill(da, model=Model(seasons=12))["mean"], truth, da.isnull()) < 0.01
    with pytest.raises(ValueError, match="stiffness"):
        fill(da, model=Model(seasons=12, stiffness=3))


@pytest.mark.parametrize(
    "options",
    [
        {"realizations": 2, "quantiles": [0.2]},
        {"transform": "log", "obs_std": "auto", "robust": True},
        {"transform": "normal_score", "obs_std": seasonal(9) / 30, "realizations": 1},
        {"covariates": thinned(seasonal(9)[::-1]).to_dataset(name="a").assign(b=seasonal(9)), "realizations": 1},
    ],
)
def test_a_line_depends_on_neither_chunks_nor_companions(options):
    da = thinned(seasonal(9, noise=0.2)).astype("f4")
    da[3], da[4] = np.nan, da[4] * 0 + 2
    whole = fill(da, "time", **options)
    assert whole["mean"].drop_isel(cell=3).notnull().all() and (whole["flag"][3] == 4).all()
    for chunks in ({"cell": 1}, {"cell": 4, "time": 50}):
        lazy = {name: each.chunk(time=31) if hasattr(each, "chunk") else each for name, each in options.items()}
        with never_computes():
            out = fill(da.chunk(chunks), "time", **lazy)
        assert out["mean"].chunks == da.chunk(chunks).chunks
        assert_same_bits(out, whole)


def test_the_order_of_the_dates_and_empty_ones_change_nothing():
    da = thinned(seasonal(5))
    whole, shuffled = fill(da, "time"), fill(da[:, rng().permutation(144)], "time").sortby("time")
    daily = fill(da.resample(time="1D").asfreq(), "time").sel(time=da["time"])
    for other in (shuffled, daily):
        xr.testing.assert_allclose(other[["mean", "std"]], whole[["mean", "std"]])


@pytest.mark.parametrize("seconds", [0, 20])
def test_a_gap_takes_the_value_of_another_tile_of_its_pass(seconds):
    truth = seasonal(20, 1)
    second = truth.assign_coords(time=truth["time"] + np.timedelta64(seconds, "s"))
    tiles = thinned(xr.concat([truth, second], "time"), 0.4)
    out, twin = fill(tiles, "time"), tiles.roll(time=36)
    assert np.allclose(out["mean"].values[twin.notnull()], twin.values[twin.notnull()])
    assert 0.88 < covered(out, xr.concat([truth, second], "time"), tiles.isnull() & twin.isnull().values) < 0.99
    picked = fill(tiles, "time", at=truth["time"])
    assert (picked["flag"] == 0).sum() == (tiles.notnull() | (twin.notnull().values & (seconds == 0)))[:, :36].sum()


def test_a_covariate_helps_where_it_has_values():
    truth = walks(60, 16)
    da, guide = thinned(truth), (1e3 - 2 * truth).where(rng(8).random(truth.shape) > 0.2)
    out, alone = (fill(da, "time", covariates=each, bounds=(None, None)) for each in (guide, None))
    known = da.isnull() & guide.notnull()
    assert rmse(out["mean"], truth, known) < 0.1 * rmse(alone["mean"], truth, known)
    assert out["mean"].where(guide.isnull()).equals(alone["mean"].where(guide.isnull()))


@pytest.mark.parametrize(
    ("guide", "words"), [(walks(60, 30, 9), "did not help"), (walks(60, 30)[:, 0].drop_vars("time"), "does not vary")]
)
def test_a_useless_covariate_is_named_and_does_no_harm(guide, words):
    truth = walks(60, 30)
    da = thinned(truth)
    with pytest.warns(MPRWarning, match=words):
        out = fill(da, "time", covariates=guide)
    assert rmse(out["mean"], truth, da.isnull()) < 1.05 * rmse(fill(da, "time")["mean"], truth, da.isnull())


@pytest.mark.parametrize("way", ["stated", "weights", "auto"])
def test_noise_is_smoothed_away(way):
    truth = seasonal(40, 1, 0) if way == "auto" else seasonal(noise=0)
    std = xr.full_like(truth, 0.15) if way == "auto" else truth.copy(data=rng(6).choice([0.1, 0.4], truth.shape))
    da = thinned(truth + std * rng(7).standard_normal(truth.shape))
    options = {"stated": {"obs_std": std}, "weights": {"weights": std**-2}, "auto": {"obs_std": "auto"}}[way]
    out = fill(da, "time", **options)
    assert ((out["flag"] == 0) == da.notnull()).all()
    assert rmse(out["mean"], truth, da.notnull()) < 0.7 * float(std.min())
    assert covered(out, truth, truth.notnull()) > 0.88


def test_exact_observations_stay_and_worthless_ones_are_gaps():
    da = thinned(walks(30, 60))
    exact, out = fill(da, "time"), fill(da.fillna(0), "time", obs_std=1e6 * da.isnull())
    assert out["mean"].where(da.notnull()).equals(da) and not out["std"].where(da.notnull(), 0).any()
    assert (abs(out["mean"] - exact["mean"]) / exact["std"]).mean() < 0.2


@pytest.mark.parametrize(("robust", "sign"), [("low", -1), ("high", 1), (True, -1)])
def test_outliers_are_replaced_and_a_lasting_change_stays(robust, sign):
    truth = seasonal(30, 1, 0.03) + sign * (np.arange(36) >= 24)
    spoilt = np.broadcast_to(np.isin(np.arange(36), [5, 13, 14]), truth.shape)
    out = fill(truth + sign * 1.5 * spoilt, "time", robust=robust)
    assert (out["flag"].values[spoilt] == 8).mean() > 0.9 and (out["flag"].values[~spoilt] == 8).mean() < 0.01
    assert rmse(out["mean"], truth, out["flag"] == 8) < 0.2
    if robust is not True:
        assert (fill(truth - sign * 1.5 * spoilt, "time", robust=robust)["flag"].values[spoilt] == 0).all()


def test_a_code_for_missing_guides_no_fill():
    da = thinned(seasonal(1))
    da[0, 7] = -9999
    with pytest.warns(MPRWarning, match="nodata=-9999"):
        out = fill(da, "time")
    assert out["mean"][0, 7] == -9999 and out["mean"].where(out["flag"] == 1).min() > 1
    assert fill(da, "time", robust=True)["flag"][0, 7] == 8
    with pytest.raises(ValueError, match="positive data"):
        fill(da.clip(0), "time", transform="log")


@pytest.mark.parametrize("limits", [{}, {"max_distance": 1}, {"max_area": 2, "enclosed": True, "max_distance": 1}])
def test_flags_are_those_of_any_other_line(limits):
    da = thinned(walks(12, 20), 0.5)
    domain = da.copy(data=rng(4).random(da.shape) > 0.15)
    out = fill(da, "time", domain=domain, bounds=(-1, 1), realizations=1, **limits)
    plain = [each.drop_vars("time").rename(time="x") for each in (da, domain)]
    assert np.array_equal(out["flag"], fill(plain[0], "x", domain=plain[1], samples=0, **limits)["flag"])
    assert (out["mean"].notnull() == (da.notnull() | (out["flag"] == 1))).all()
    assert abs(out[["mean", "realizations"]].where(out["flag"] == 1)).max().to_array().max() <= 1


def test_an_archive_in_daily_chunks_is_told_how_to_chunk():
    days = xr.DataArray(dask.array.zeros((40, 2000, 2000), chunks=(1, -1, -1)), dims=("time", "y", "x"))
    with pytest.warns(MPRWarning, match="chunks="), never_computes():
        fill(days, "time")
