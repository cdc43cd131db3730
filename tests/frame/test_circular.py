"""Directions, and other values that go round."""

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_same_bits, grid, never_computes
from xarray_mpr import fill, fit, score, synthetic, validate

WIND = {"standard_name": "wind_from_direction", "units": "degree"}
GAPS = synthetic.clouds(96, 0.3, 8).values
WOBBLE = synthetic.matern(96, 0.1, 0.5).values


def gappy(truth, **attrs):
    return grid(np.where(GAPS, np.nan, truth), attrs=attrs)


def apart(a, b):
    return np.degrees(np.angle(np.exp(1j * np.radians(np.asarray(a) - np.asarray(b)))))


@pytest.mark.parametrize("base", [0, 20, 45, 180, 270])
def test_a_steady_direction_is_filled_like_plain_values_whatever_it_is(base):
    options = {"quantiles": [0.1, 0.9], "realizations": 20}
    plain = fill(gappy(base + 4 * WOBBLE), bounds=(None, None), **options)
    out = fill(gappy((base + 4 * WOBBLE) % 360), circular=360, **options)
    std = plain["std"].values[GAPS]
    assert np.sqrt(np.mean((apart(out["mean"], plain["mean"])[GAPS] / std) ** 2)) < 0.1
    assert np.mean(out["std"].values[GAPS] / std) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(apart(out["quantiles"], plain["quantiles"])[:, GAPS] / std)) < 0.15
    assert np.std(apart(out["realizations"], out["mean"])[:, GAPS] / std) == pytest.approx(1, abs=0.08)


def coverage(out, truth):
    return np.mean(abs(apart(out["mean"], truth))[GAPS] < 1.96 * out["std"].values[GAPS])


def test_the_std_is_honest_where_the_direction_turns_all_the_way():
    assert 0.9 < coverage(fill(gappy(150 * WOBBLE % 360), circular=360), 150 * WOBBLE) < 0.99
    ramp = 8 * WOBBLE + np.arange(96) * 3.75
    unwrapped = coverage(fill(gappy(ramp)), ramp)
    assert coverage(fill(gappy(ramp % 360), circular=360), ramp) == pytest.approx(unwrapped, abs=0.05)


@pytest.mark.parametrize("start", [0, -180])
def test_observations_stay_and_fills_use_the_interval_of_the_whole_array(start, model):
    da = xr.concat([gappy((180 + 30 * WOBBLE - start) % 360 + start), gappy(178 - abs(WOBBLE))], "time").astype("f4")
    da[0, 0, 0] = start + 360
    out = fill(da, model=model, circular=360, realizations=1, quantiles=[0, 0.99, 1])
    for name in ("mean", "realizations", "quantiles"):
        assert out[name].dtype == "f4" and (out[name] == da).where(da.notnull(), True).all()
        assert start <= out[name].where(da.isnull()).min() < out[name].where(da.isnull()).max() < start + 360
    assert (out["std"].where(da.notnull(), 0) == 0).all() and out["reduced_temperature"].dims == ("time",)


@pytest.mark.parametrize(
    ("name", "units", "period"),
    [
        ("wind_from_direction", "degrees", 360),
        ("sea_water_velocity_to_direction", "radian", 2 * np.pi),
        ("sea_surface_wave_from_direction_at_variance_spectral_density_maximum", "Degree true", 360),
        ("wind_from_direction standard_error", "degree", None),
        ("sea_surface_wave_directional_spread", "degree", None),
        ("wind_from_direction", "degree s-1", None),
    ],
)
def test_auto_knows_directions_variable_by_variable(name, units, period):
    out = xr.Dataset({"a": gappy(WOBBLE, standard_name=name, units=units), "b": gappy(WOBBLE)}).mpr.fill(samples=0)
    assert out["a"].attrs.get("mpr_circular") == period and "mpr_circular" not in {*out["b"].attrs, *out.attrs}
    assert out["a"].equals(out["b"]) == (period is None)


def test_it_is_lazy_and_chunks_change_no_bit():
    da = xr.concat([gappy(30 * WOBBLE % 360, **WIND), gappy(np.nan)], "time").transpose("x", "time", "y")
    options = {"realizations": 2, "quantiles": [0.3], "domain": grid(np.arange(96) > 4), "max_area": 200}
    with never_computes():
        lazy = fill(da.chunk(x=37, y=50, time=1), **options)
    assert_same_bits(lazy, fill(da, **options))
    assert lazy["mean"].dims == da.dims and set(np.unique(lazy["flag"])) == {0, 1, 2, 4, 5}


def test_a_stored_model_brings_its_period(tmp_path):
    da = gappy(3 * WOBBLE % 24)
    fit(da, circular=24).to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    xr.testing.assert_allclose(fill(da, model=model), fill(da, circular=24))
    for fitted, circular in ((model, None), (fit(da), 24)):
        with pytest.raises(ValueError, match="fit again with circular="):
            fill(da, model=fitted, circular=circular)


def test_scores_go_the_short_way_round():
    truth, mean = np.array([359.0, 2, 40, 300]), np.array([1.0, 358, 50, 300])
    scores = score(grid(truth), xr.Dataset({"mean": ("x", mean), "std": ("x", [3.0] * 4)}), circular=360)
    a, b = (np.sin(np.radians(each - each[:, None])) for each in (truth, mean))
    assert float(scores["r"]) == pytest.approx((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()))
    assert (float(scores["aae"]), float(scores["coverage"])) == (4, 0.75) and np.isnan(scores["are"])


def test_validation_finds_the_period_too():
    north, south = (validate(gappy((base + 9 * WOBBLE) % 360, **WIND), repeats=1) for base in (0, 180))
    assert float(north["rase"][0]) == pytest.approx(float(south["rase"][0]), rel=0.01) and north["rase"] < 9
    assert score(grid(9 * WOBBLE % 360), fill(gappy(9 * WOBBLE % 360), circular=360))["rase"] < 9


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 90)}, {"transform": "log"}, {"circular": 0}, {"circular": True}, {"circular": "yes"}]
)
def test_what_makes_no_sense_is_refused(options):
    with pytest.raises(ValueError, match="circular"):
        fill(gappy(WOBBLE % 360, **WIND), **options)


def test_bounds_that_hold_a_whole_turn_choose_the_interval():
    assert fill(gappy(WOBBLE, **WIND), bounds=(0, None))["mean"].values[GAPS].min() >= 0


@pytest.mark.parametrize("guide", ["across", "covariates"])
def test_angles_gain_from_other_slices_and_from_covariates(guide, wrap):
    truth = grid([(25 * WOBBLE + 4 * synthetic.matern(96, 0.1, seed=k + 1).values) % 360 for k in range(4)], attrs=WIND)
    gaps = np.array([synthetic.clouds(96, 0.3, 10, seed=k).values for k in range(4)])
    da, options = truth.where(~gaps), {"across": "time"} if guide == "across" else {"covariates": grid(WOBBLE)}
    out = fill(wrap(da), **options).compute()
    together, alone = (abs(apart(each["mean"], truth))[gaps] for each in (out, fill(da)))
    assert together.mean() < 0.6 * alone.mean() and np.mean(together < 1.96 * out["std"].values[gaps]) > 0.88
