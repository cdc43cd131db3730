"""`across=` and `covariates=` as users meet them: dates, domains, options, stored models and mistakes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.core.joint.stacks import clouded, evolving, rmse
from tests.support import assert_same_bits, grid, never_computes
from xarray_mpr import Model, MPRWarning, Multiscale, fill, fit, synthetic, validate

TRUTH = evolving(9, (24, 28))
GAPPY = clouded(TRUTH, size=8)
DAYS = np.cumsum(np.resize([1, 1, 5], 9))


def test_dates_of_any_calendar_and_in_any_order_give_the_same_fill(wrap):
    expected = fill(GAPPY.assign_coords(time=DAYS), across="time", realizations=1)
    order = np.random.default_rng(0).permutation(9)
    for options in ({}, {"calendar": "360_day", "use_cftime": True}):
        da = GAPPY.assign_coords(time=xr.date_range("2001-02-20", periods=40, **options)[DAYS])
        out = fill(wrap(da[order]), across="time", realizations=1)
        assert (out["time"] == da["time"][order]).all() and out["mean"].chunks == wrap(da).chunks
        assert_same_bits(out.isel(time=np.argsort(order)), expected)
    assert not expected["mean"].variable.equals(fill(GAPPY, across="time")["mean"].variable)


def test_other_dimensions_stay_independent():
    other = clouded(evolving(9, (24, 28), seed=1), seed=1)
    out = fill(xr.concat([GAPPY, other], "level"), across="time")
    assert_same_bits(out.isel(level=0), fill(GAPPY, across="time"))


def test_a_domain_that_changes_with_time():
    sea = (TRUTH["x"] < 14 + TRUTH["time"]) | (TRUTH["x"] > 25)
    da = GAPPY.where(TRUTH["x"] <= 25)
    out = fill(da, across="time", domain=sea)
    assert ((out["flag"] == 2) == ~sea).all() and ((out["flag"] == 4) == (TRUTH["x"] > 25)).all()
    assert out["mean"].where(~sea).equals(da.where(~sea))
    assert_same_bits(fill(da.where(sea, 1e3), across="time", domain=sea).where(sea), out.where(sea))
    assert rmse(out, TRUTH) < 0.7 * rmse(fill(da, domain=sea), TRUTH)


def test_a_lake_seen_on_other_dates_is_filled():
    da, lake = GAPPY.copy(), TRUTH["x"] > 20
    da[4] = da[4].where(~lake)
    assert (fill(da, domain=TRUTH["x"] != 20)["flag"][4].where(lake, 4) == 4).all()
    assert (fill(da, across="time", domain=TRUTH["x"] != 20)["flag"][4].where(lake, 1) == 1).all()


def test_only_dates_beyond_the_reach_of_any_data_stay_empty(monkeypatch):
    da = evolving(200, (8, 8))
    assert (fill(da.where(da["time"] < 30), across="time")["flag"][30:] == 1).all()
    for name in ("_SPAN_CELLS", "_REACH_CELLS"):  # as for large slices
        monkeypatch.setattr(f"xarray_mpr.core.grid.windows.{name}", 0)
    flags = fill(da.where(da["time"] < 30), across="time")["flag"]
    assert (flags[30:62] == 1).all() and (flags[120:] == 4).all()


@pytest.mark.parametrize("limit", [{"max_distance": 2}, {"max_area": 30}, {"enclosed": True}], ids=str)
def test_limits_count_within_each_slice(limit):
    assert fill(GAPPY, across="time", **limit)["flag"].equals(fill(GAPPY, **limit)["flag"])


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
def test_transforms_and_bounds_keep_their_meaning(transform):
    options = {"transform": transform, "realizations": 2, "quantiles": [0.1, 0.9], "bounds": (19, 21)}
    out, gaps = fill(GAPPY.astype("f4"), across="time", **options), GAPPY.isnull().values
    for name in ("mean", "realizations", "quantiles"):
        assert 19 <= out[name].values[..., gaps].min() <= out[name].values[..., gaps].max() <= 21
    assert rmse(out, TRUTH.clip(19, 21)) < 0.7 * rmse(fill(GAPPY, **options), TRUTH.clip(19, 21))


def test_the_mean_alone_is_the_same_mean():
    out = fill(GAPPY, across="time", samples=0)
    assert "std" not in out and out["mean"].equals(fill(GAPPY, across="time")["mean"])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_stored_joint_model_gives_the_same_fill(wrap, suffix, tmp_path):
    da, path = clouded(evolving(60, (12, 14)), size=5), tmp_path / f"model.{suffix}"
    da[7] = np.nan
    options = {"across": "time", "covariates": synthetic.matern((12, 14))}
    fitted = fit(wrap(da), **options)
    fitted.to_zarr(path) if suffix == "zarr" else fitted.to_netcdf(path)
    with xr.open_dataset(path) as stored:
        assert_same_bits(fill(wrap(da), model=stored, **options), fill(da, **options))
        assert_same_bits(fill(da, model=stored), fill(da))


def test_a_joint_model_serves_other_gaps():
    da = clouded(TRUTH, 0.6, 12, seed=3)
    assert rmse(fill(da, across="time", model=fit(GAPPY, across="time")), TRUTH) < 0.7 * rmse(fill(da), TRUTH)


def test_a_model_stored_in_format_2_still_opens():
    stored = xr.load_dataset(Path(__file__).parents[2] / "stored" / "model_format_2.nc")
    assert rmse(fill(GAPPY, across="time", model=stored), TRUTH) < 0.6 * rmse(fill(GAPPY), TRUTH)


def test_validate_sees_the_gain():
    together, alone = (validate(GAPPY, repeats=1, **options)["rase"].mean() for options in ({"across": "time"}, {}))
    assert together < 0.8 * alone


def test_variables_of_a_dataset_help_each_other(wrap):
    truth = synthetic.matern(48)
    ds = xr.Dataset(
        {
            "a": wrap(clouded(truth).astype("f4").assign_attrs(units="K")),
            "b": wrap(clouded(100 - 5 * truth, seed=1).T),
            "later": wrap(grid([clouded(truth, seed=2)] * 2)),
        }
    )
    out, alone = ds.mpr.fill(across="variable", realizations=1), ds.mpr.fill(realizations=1)
    for name in out:
        assert (out[name].dims, out[name].dtype) == (alone[name].dims, alone[name].dtype)
    assert out["a_std"].attrs["units"] == "K" and "units" not in out["b"].attrs and out.attrs["mpr_model"] == "auto"
    assert (out["a"] - truth).std() < 0.7 * (alone["a"] - truth).std()
    assert out["later"].equals(alone["later"])


def test_a_covariate_in_a_dataset_is_not_filled():
    height = synthetic.matern((24, 28))
    ds = xr.Dataset({"v": GAPPY + height, "height": clouded(height, 0.05)})
    for covariates in ("height", ds["height"], ds[["height"]]):
        out = ds.mpr.fill(across="time", covariates=covariates)
        assert list(out) == ["v", "height", "v_std", "v_flag"] and out["height"].equals(ds["height"])
    assert "height_std" in ds.mpr.fill(["v", "height"], across="time")


@pytest.mark.parametrize(
    ("da", "options", "message"),
    [
        (GAPPY, {"across": "band"}, r"Choose from \('time',\)"),
        (GAPPY, {"across": "x"}, "besides its grid"),
        (GAPPY, {"across": "variable"}, "for a Dataset"),
        (GAPPY[0], {"across": "time"}, "just one slice"),
        (GAPPY.assign_coords(time=np.r_[np.nan, 1:9]), {"across": "time"}, "missing label.*Drop"),
        (GAPPY, {"across": "time", "model": "paper"}, "model='auto'"),
        (GAPPY, {"across": "time", "sampler": Multiscale(metropolis_sweeps=4)}, "metropolis_sweeps out"),
        (GAPPY, {"across": "time", "temperature": 0.1}, "temperature= out"),
        (GAPPY, {"covariates": TRUTH[0, 1:]}, "not aligned.*reproject_match"),
        (GAPPY, {"covariates": TRUTH.rename(time="band")}, "'band'.*select"),
        (GAPPY, {"covariates": TRUTH.values}, "DataArray or a Dataset"),
    ],
)
def test_mistakes_name_the_cure(da, options, message):
    with never_computes(), pytest.raises((ValueError, TypeError), match=message):
        fill(da.chunk(), **options)


def test_a_joint_model_for_something_else_is_refused():
    fitted = fit(GAPPY, across="time", model=Model(stiffness=1.0))
    with pytest.raises(ValueError, match="same covariates="):
        fill(GAPPY, across="time", covariates=TRUTH[0], model=fitted)
    with pytest.raises(ValueError, match="same shape"):
        fill(GAPPY[:5], across="time", model=fitted.isel(time=slice(5)))


def test_periods_are_dates():
    days = pd.period_range("2020", periods=40, freq="D")[DAYS]
    out, expected = (fill(GAPPY.assign_coords(time=each), across="time", samples=0) for each in (days, DAYS))
    np.testing.assert_array_equal(out["mean"], expected["mean"])


def test_a_covariate_may_have_its_dates_in_another_order():
    da, guide = (each.assign_coords(time=DAYS)[:4] for each in (GAPPY, TRUTH))
    assert_same_bits(fill(da, covariates=guide[[2, 0, 3, 1]], samples=0), fill(da, covariates=guide, samples=0))


def test_static_maps_beside_a_stack_are_filled_without_dates():
    still = GAPPY[0].drop_vars("time", errors="ignore")
    expected = fill(still, samples=0)["mean"]
    ds = xr.Dataset({"v": GAPPY, "dem": still, "guide": TRUTH})
    out = ds.mpr.fill(across="time", covariates="guide", samples=0)
    np.testing.assert_array_equal(out["dem"], expected)
    np.testing.assert_allclose(out["v"], TRUTH, atol=0.3)
    tree = xr.DataTree.from_dict({"maps": still.to_dataset(), "days": ds[["v"]]})
    out = tree.mpr.fill(across="time", samples=0)
    np.testing.assert_array_equal(out["maps/v"], expected)
    np.testing.assert_array_equal(out["days/v"], fill(GAPPY, across="time", samples=0)["mean"])
    with pytest.raises(ValueError, match="tim"):
        tree.mpr.fill(across="tim")


def test_a_stored_model_takes_a_lone_covariate_under_any_name_if_it_knew_none():
    da, guide = GAPPY[0], TRUTH[1]
    stored = fit(da, covariates=guide.rename(None))
    assert rmse(fill(da, covariates=guide, model=stored), TRUTH[0]) < 0.6 * rmse(fill(da), TRUTH[0])
    with pytest.raises(ValueError, match="fitted with covariates"):
        fill(da, covariates=guide.rename("other"), model=fit(da, covariates=guide))


def test_an_empty_band_is_filled_with_a_warning():
    da = GAPPY[:3].where(TRUTH["time"][:3] != 1).rename(time="band")
    with pytest.warns(MPRWarning, match="band .* has no data"):
        assert (fill(da, across="band", samples=0)["flag"][1] == 1).all()
