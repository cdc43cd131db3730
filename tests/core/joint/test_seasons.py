"""Seasonal cycles in a joint fill. The weather about them has a std of 0.3, which no fill of a long break can beat."""

import numpy as np
import pytest
import xarray as xr

from tests.core.joint.stacks import clouded, coverage, evolving, rmse, seasonal
from tests.support import WIDE, assert_same_bits, never_computes
from xarray_mpr import Model, fill, fit

TRUTH = seasonal(110)
LOST = (np.arange(110) >= 52) & (np.arange(110) < 64)
GAPPY = clouded(TRUTH, size=4).where(~LOST[:, None, None])


@pytest.fixture(scope="module")
def filled():
    return fill(GAPPY, across="time", realizations=8, quantiles=[0.025, 0.975], bounds=WIDE)


def test_half_a_lost_year_returns_to_the_seasonal_mean(filled):
    out, truth = filled.isel(time=LOST), TRUTH[LOST]
    assert rmse(out, truth) < 0.38 and coverage(out, truth) > 0.88
    assert float(out["std"][3:-3].mean()) == pytest.approx(0.3, rel=0.25)
    assert rmse(fill(GAPPY, across="time", model=Model(seasons=False)).isel(time=LOST), truth) > 0.45


def test_quantiles_and_realizations_spread_as_the_std_says(filled):
    out = filled.isel(time=LOST)
    np.testing.assert_allclose(out["quantiles"].diff("quantile")[0], 2 * 1.96 * out["std"], rtol=0.01)
    assert float(((out["realizations"] - out["mean"]) / out["std"]).std()) == pytest.approx(1, abs=0.15)


def test_lazy_input_gives_the_same_bits(filled):
    with never_computes():
        lazy = fill(GAPPY.chunk(time=17, x=6), across="time", realizations=8, quantiles=[0.025, 0.975], bounds=WIDE)
    assert_same_bits(lazy, filled)


def test_a_stored_model_keeps_its_seasons(filled, tmp_path):
    fit(GAPPY, across="time").to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc", decode_timedelta=False)
    assert model["season_period"].item() == pytest.approx(365.2425) and model["season_kept"].item()
    assert model["season_share"].item() == pytest.approx(2 / 2.09, abs=0.04)
    xr.testing.assert_allclose(fill(GAPPY, across="time", model=model)["mean"], filled["mean"], atol=0.05)


@pytest.mark.parametrize(
    ("step", "period", "dates"), [("3h", 1, {}), ("30D", 360, {"calendar": "360_day", "use_cftime": True})]
)
def test_a_day_and_the_year_of_any_calendar_are_found(step, period, dates):
    model = fit(clouded(seasonal(40, (6, 6), step, period, **dates), size=3), across="time")
    assert model["season_period"].where(model["season_kept"] > 0, drop=True).item() == period


def test_a_cycle_that_is_not_there_is_not_kept():
    da = clouded(evolving(60, (8, 8), 0.8), size=3).assign_coords(time=TRUTH["time"][:60])
    assert not fit(da, across="time")["season_kept"].any()
    xr.testing.assert_equal(fill(da, across="time"), fill(da, across="time", model=Model(seasons=False)))


def test_a_period_of_the_users_own():
    truth = seasonal(48, (6, 6), "1D", 12).assign_coords(time=np.arange(48.0))
    out = fill(truth.where((truth["time"] < 20) | (truth["time"] > 28)), across="time", model=Model(seasons=12))
    assert rmse(out, truth) < 0.45


@pytest.mark.parametrize("period", ["20D", "20000D"])
def test_a_period_that_the_dates_cannot_resolve_is_refused(period):
    with pytest.raises(ValueError, match=r"cannot resolve.*another period"):
        fill(GAPPY, across="time", model=Model(seasons=period))
