"""What a joint fill gains, and that it does no harm."""

import numpy as np
import pytest
import xarray as xr

from tests.core.joint.stacks import as_bands, clouded, coverage, evolving, rmse
from tests.support import WIDE, grid
from xarray_mpr import MPRWarning, fill, fit, synthetic

TRUTH = evolving(16, (48, 56))
GAPPY = clouded(TRUTH)


def field(seed, nu=0.5, shape=(96, 96)):
    return synthetic.matern(shape, 0.1, nu, seed=seed)


def test_it_beats_each_slice_alone_and_a_line_in_time():
    out, line = fill(GAPPY, across="time"), GAPPY.interpolate_na("time", fill_value="extrapolate", use_coordinate=False)
    assert rmse(out, TRUTH) < 0.5 * rmse(fill(GAPPY), TRUTH)
    assert rmse(out, TRUTH) < 0.7 * rmse(out.assign(mean=line), TRUTH)
    assert coverage(out, TRUTH) == pytest.approx(0.95, abs=0.03)


def test_lost_dates_are_filled_with_honest_error_bars():
    """For this law, the best guess from both neighbours errs by √((1 − m²)/(1 + m²)) at memory m."""
    truth = evolving(40, (32, 32), 0.9) + np.sin(np.arange(40) / 3)[:, None, None]
    out = fill(truth.where(truth["time"] % 5 != 2), across="time")
    assert ((out["flag"] == 1).all(["y", "x"]) == (truth["time"] % 5 == 2)).all()
    assert rmse(out, truth) == pytest.approx(np.sqrt(0.19 / 1.81), rel=0.15)
    assert coverage(out, truth) == pytest.approx(0.95, abs=0.035)


def test_a_lost_date_follows_the_nearer_neighbour():
    days = np.cumsum(np.resize([1, 1, 9], 18))
    truth = grid(field(0, shape=(20, 20)).values * days[:, None, None], coords={"time": days})
    out = fill(truth.where(truth["time"] != days[8]), across="time")
    np.testing.assert_allclose(out["mean"][8], truth[8], atol=0.01 * float(truth[8].std()))


def test_unrelated_slices_are_filled_as_alone():
    da = clouded(grid([(1 + k) * field(k, 0.5 + k % 2) for k in range(4)]))
    xr.testing.assert_equal(fill(da, across="time"), fill(da))


def test_one_unrelated_band_among_related_ones_loses_nothing():
    truth = as_bands(field(0), field(0) + 0.1 * field(1), 5 * field(2, 1.5))
    out, alone = fill(clouded(truth), across="band"), fill(clouded(truth))
    assert rmse(out.isel(band=0), truth[0]) < 0.7 * rmse(alone.isel(band=0), truth[0])
    assert rmse(out.isel(band=2), truth[2]) < 1.08 * rmse(alone.isel(band=2), truth[2])


def test_sums_hold_in_the_mean_and_in_realizations():
    parts = np.exp([0.5 * field(k, 0.5 + k / 2) for k in range(3)])
    da = as_bands(*parts / parts.sum(axis=0)).where(~synthetic.clouds(96, 0.3, 15))
    out = fill(da, across="band", realizations=1, bounds=(None, None))
    assert float(abs(out["mean"].sum("band") - 1).max()) < 0.003
    assert float(abs(out["realizations"].sum("band") - 1).max()) < 0.1 * float(out["std"].max())


def test_bands_of_any_size_and_dates_help_each_other():
    truth = xr.concat([1e-6 * TRUTH[:8], 1e6 * (TRUTH[:8] + 0.05 * evolving(8, (48, 56), seed=1))], "band")
    da = clouded(truth)
    both, dates = fill(da, across=("band", "time")), fill(da, across="time")
    for band in range(2):
        assert rmse(both.isel(band=band), truth[band]) < 0.8 * rmse(dates.isel(band=band), truth[band])


def test_a_covariate_guides_the_fill_despite_its_own_gaps():
    height = 1000 * field(0)
    truth = 15 - 0.0065 * height + 0.3 * field(1, 1.5)
    da = clouded(truth)
    out = fill(da, covariates=clouded(height, 0.02, 3, seed=1))
    assert rmse(out, truth) < 0.25 * rmse(fill(da), truth)
    assert coverage(out, truth) == pytest.approx(0.95, abs=0.04)


@pytest.mark.parametrize("across", [None, "time"])
def test_one_map_serves_every_date(across):
    height = field(5, 0.5, (48, 56))
    truth = evolving(4, (48, 56), 0.5, nu=2) + 2 * height
    da = clouded(truth).where(~synthetic.block((48, 56), 14))
    assert rmse(fill(da, across=across, covariates=height), truth) < 0.5 * rmse(fill(da, across=across), truth)


def test_constant_empty_and_useless_covariates_do_no_harm():
    da = clouded(field(0))
    guides = xr.Dataset({"noise": 1e6 * field(1, 1.5), "flat": xr.ones_like(da), "empty": da * np.nan})
    xr.testing.assert_equal(fill(da, covariates=guides), fill(da))


def test_survey_lines_shared_by_all_dates_stay_honest():
    truth = evolving(6, (100, 100), nu=1.5)
    da = truth.where(truth["y"] % 11 == 0)
    out = fill(da, across="time")
    assert rmse(out, truth) < 1.05 * rmse(fill(da), truth)
    assert coverage(out, truth) > 0.88


def test_cross_validation_narrows_no_error_bar_deeper_than_it_looked():
    gappy = evolving(3, (120, 120))
    gappy[:, 20:100, 20:100] = np.nan
    fitted = fit(gappy, across="time")
    plain, narrowed = (
        fill(gappy, across="time", model=fitted.assign(joint_factor=0 * fitted["joint_factor"] + factor), bounds=WIDE)
        for factor in (1, 0.25)
    )
    ratio = (narrowed["std"] / plain["std"])[1, 60]
    assert ratio[20] == pytest.approx(0.5, abs=0.06) and ratio[60] == pytest.approx(1, abs=0.01)


def test_an_outlier_misleads_no_date():
    wild = GAPPY.copy()
    wild[5].values.flat[np.flatnonzero(GAPPY[5].notnull() & GAPPY[6].isnull())[100]] = 29_000
    with pytest.warns(MPRWarning, match="29000"):
        out = fill(wild, across="time")
    assert rmse(out, TRUTH) < 1.03 * rmse(fill(GAPPY, across="time"), TRUTH)
    assert out["mean"].max() == 29_000


def test_angles_across_time():
    truth = 30 * (TRUTH[:8] - 20) % 360
    out = fill(clouded(truth), across="time", circular=360)
    error = ((out["mean"] - truth + 180) % 360 - 180).where(out["flag"] == 1)
    assert float(error.std()) < 0.6 * float(
        ((fill(clouded(truth), circular=360)["mean"] - truth + 180) % 360 - 180).where(out["flag"] == 1).std()
    )
    assert float((abs(error) < 1.96 * out["std"]).where(out["flag"] == 1).mean()) > 0.9


def test_dates_that_repeat_each_other():
    truth = xr.concat([as_bands(field(0), 2 * field(0))] * 2, "time")
    da = truth.where((truth["band"] == 1) | ~synthetic.clouds(96))
    assert rmse(fill(da, across=("time", "band")), truth) < 0.1 * rmse(fill(da), truth)


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
@pytest.mark.parametrize("bands", [[0], [0, 1]])
def test_a_constant_series_gives_its_value_to_a_lost_date(transform, bands):
    da = xr.concat([0 * TRUTH[:4] + 3, np.exp(GAPPY[:4] / 100)], "band")[bands]
    da[0, 1] = np.nan
    out = fill(da, across=("time", "band"), transform=transform).isel(band=0)
    assert np.allclose(out["mean"], 3) and (out["std"] == 0).all() and (out["flag"][1] == 1).all()


def test_two_observations_and_a_covariate_overflow_nothing():
    da, guide = (xr.DataArray(each, dims="x") for each in ([np.nan, 1, np.nan, 1.3, np.nan], [-3, 1, 0, 1.4, 0.3]))
    assert np.isfinite(fill(da, covariates=guide)["std"]).all()


def test_a_slope_runs_on_past_the_edge_of_the_data():
    y, x = np.indices((48, 56))
    truth = 0.5 * x + 0.2 * y + 0.3 * TRUTH[:5]
    da = clouded(truth, 0.1).where(x < 46)
    out = fill(da.where(da["time"] != 2), across="time", bounds=(None, None))
    assert rmse(out, truth) < 0.3 and coverage(out, truth) > 0.85


@pytest.mark.parametrize("across", [None, "time"])
def test_a_covariate_under_the_same_clouds_leaves_the_error_bars_honest(across):
    out = fill(GAPPY[:6], across=across, covariates=2 * GAPPY[:6] + 1)
    assert coverage(out, TRUTH[:6]) > 0.88


def test_a_covariate_that_is_constant_on_each_date_changes_nothing():
    out = fill(GAPPY[:6], across="time", covariates=TRUTH[:6].mean(["y", "x"]))
    assert rmse(out, TRUTH[:6]) == pytest.approx(rmse(fill(GAPPY[:6], across="time"), TRUTH[:6]), rel=0.02)


@pytest.mark.parametrize("cells", [np.s_[:, :9, :9], np.s_[:, 20]])
def test_small_grids_and_lines_gain_too(cells):
    truth = evolving(30, (48, 56), 0.98, nu=0.5)
    truth, da = truth[cells], clouded(truth, size=4)[cells]
    out, alone = (fill(da, truth.dims[1:], across=across) for across in ("time", None))
    assert rmse(out, truth) < 0.7 * rmse(alone, truth)
    assert coverage(out, truth) > 0.88


def test_swaths_that_never_overlap_the_next_date():
    truth = evolving(12, (32, 48), 0.99)
    da = truth.where(truth["x"] // 12 == truth["time"] % 4)
    out = fill(da, across="time")
    assert rmse(out, truth) < 0.5 * rmse(fill(da), truth) and coverage(out, truth) > 0.88


def test_a_few_stations_and_a_whole_covariate():
    height = field(0)
    truth = height + 0.1 * field(1, 1.5)
    da = truth.where(np.random.default_rng(0).random(truth.shape) < 0.01)
    assert rmse(fill(da, covariates=height), truth) < 0.8 * rmse(fill(da), truth)


def test_many_slices_on_a_small_grid_are_not_learnt_by_heart():
    truth = (evolving(36, (20, 20), 0.8, nu=1.5) + 6 * field(0, 1.5, (20, 20)).values).rename(time="band")
    assert coverage(fill(clouded(truth, size=5), across="band"), truth) > 0.88


def test_contours_that_cross_are_no_sign_that_their_slices_agree():
    truth = evolving(3, (48, 48), 0.98, nu=1.5)
    level = np.floor(2 * truth)
    da = (level / 2).where((level > level.shift(x=1)) | (level > level.shift(y=1)) | (level > level.shift(x=-1)))
    assert coverage(fill(da, across="time"), truth) > 0.8


@pytest.mark.parametrize("explains", [False, True])
def test_a_cliff_in_a_gap_is_doubted_unless_a_covariate_shows_it(explains):
    ground, roof, shadow = field(0), np.zeros((96, 96)), np.zeros((96, 96), bool)
    roof[10:34, 8:28], shadow[34:40, 8:28] = 20, True
    truth = ground + 0.3 * field(1) + roof
    out = fill(truth.where(~shadow), covariates=ground + roof * explains)
    doubt = float(out["std"][36:38, 8:28].mean())
    assert (doubt < 0.3) if explains else (doubt > 1.8)


def test_a_summit_that_only_the_covariate_shows_is_not_clipped_with_confidence():
    y, x = np.indices((48, 56))
    hill = np.exp(-((y - 24) ** 2 + (x - 28) ** 2) / 50)
    height = TRUTH[0] + 20 * hill
    truth = height + 0.05 * field(1, shape=y.shape)
    out = fill(truth.where(hill < 0.05), covariates=height)
    assert out["std"][24, 28] == pytest.approx(float(truth[24, 28] - out["mean"][24, 28]), rel=0.1)


def test_a_sum_holds_in_the_realizations_of_bands_that_share_their_gaps():
    parts = np.exp([0.6 * field(k, nu, (48, 48)).values for k, nu in enumerate((1.5, 1.5, 0.5))])
    da = as_bands(*parts / parts.sum(axis=0)).where(~synthetic.clouds(48, 0.3, 12))
    out = fill(da, across="band", realizations=1, bounds=(None, None))
    assert abs(out["realizations"].sum("band") - 1).max() < 0.02
