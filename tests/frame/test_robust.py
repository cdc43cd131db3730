"""`robust=`: what is replaced, what stays, and how it goes with the other options."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from tests.support import assert_same_bits, grid, never_computes
from xarray_mpr import MPRWarning, synthetic

REPLACED = 8
PATCH = np.s_[8:16, 20:30]


def smooth(shape=(48, 56), seed=0):
    return synthetic.matern(shape, 0.1, 1.5, seed=seed)


def clouds(count, shape=(32, 40)):
    return np.array([synthetic.clouds(shape, 0.3, 12, seed=k).values for k in range(count)])


def season(count=20, shape=(32, 40), noise=0.01):
    """A green-up whose base and height differ from cell to cell, on uneven dates."""
    days = np.cumsum(np.random.default_rng(0).integers(3, 9, count))
    growth = np.sin(days / 60)[:, None, None] ** 2
    values = 0.3 + 0.05 * smooth(shape, 1).values + growth * (0.4 + 0.05 * smooth(shape, 2).values)
    values += noise * np.random.default_rng(1).standard_normal(values.shape)
    return grid(values, coords={"time": np.datetime64("2021-03-01", "ns") + days * np.timedelta64(1, "D")})


def replaced(da, *dims, robust=True, **options):
    return da.mpr.fill(*dims, robust=robust, samples=0, **options)["flag"].values == REPLACED


def marked(shape, *places):
    mask = np.zeros(shape, bool)
    for place in places:
        mask[place] = True
    return mask


def rmse(error, where):
    return np.sqrt(np.mean(np.asarray(error)[where] ** 2))


@pytest.mark.parametrize("place", [np.s_[20, 31], np.s_[0, 0], np.s_[17], np.s_[:, 40], PATCH])
def test_a_raster_loses_its_faults_and_nothing_else(place):
    truth = smooth()
    bad = marked(truth.shape, place)
    da = truth - 3 * bad
    out = da.mpr.fill(robust=True)
    assert ((out["flag"] == REPLACED) == bad).all()
    assert (out["mean"] == da).values[~bad].all() and (out["std"].values[bad] > 0).all()
    assert rmse(out["mean"] - truth, bad) < 0.5


def test_a_faint_scan_line_is_found_by_its_length():
    da = smooth()
    da[17] += 0.4
    assert (replaced(da) == marked(da.shape, 17)).all()


@pytest.mark.filterwarnings("ignore:.*far from")
def test_only_the_side_that_is_named_is_replaced():
    da = smooth()
    da[10, 10], da[30, 30] = da[10, 10] - 3, da[30, 30] + 3
    assert np.argwhere(replaced(da, robust="low")).tolist() == [[10, 10]]
    assert np.argwhere(replaced(da, robust="high")).tolist() == [[30, 30]]


def test_a_line_loses_its_spikes_and_keeps_its_step():
    da = synthetic.matern((400,), 0.05, 1.5) + 4 * (np.arange(400) > 250)
    da[[40, 41, 120]] += 3
    assert np.flatnonzero(replaced(da)).tolist() == [40, 41, 120]


@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_a_clean_raster_is_filled_as_without(nu):
    da = synthetic.matern(90, 0.1, nu).where(~synthetic.clouds(90, 0.3, 20))
    assert_same_bits(da.mpr.fill(robust=True), da.mpr.fill())


@pytest.mark.parametrize("values", [np.ones((4, 5, 6)), np.full((4, 5, 6), np.nan), np.arange(9.0).reshape(9, 1, 1)])
def test_there_may_be_nothing_to_judge(values):
    assert not replaced(grid(values), across="time").any() and not replaced(grid(values)).any()


@pytest.mark.parametrize("structure, width", [(None, 1), (np.ones((3, 3)), 1), (None, 2)])
@pytest.mark.parametrize("across", [None, "time"])
def test_rims_are_replaced_to_their_width(structure, width, across):
    truth, gaps = season(10), clouds(10)
    rims = np.array([ndimage.binary_dilation(each, structure, width) for each in gaps]) & ~gaps
    found = replaced((truth - 0.1 * rims).where(~gaps), robust="low", across=across)
    assert found[rims].all() and found[~rims].mean() < 0.002


@pytest.mark.parametrize("across", [None, "time"])
@pytest.mark.parametrize("side, depth", [("low", -0.1), ("high", 0.1)])
def test_a_hazy_rim_draws_a_warning_that_names_its_side(across, side, depth):
    truth, gaps = season(10), clouds(10)
    truth.where(~gaps).mpr.fill(across=across, samples=0)
    da = (truth + depth * np.array([ndimage.binary_dilation(each) for each in gaps])).where(~gaps)
    with pytest.warns(MPRWarning, match=f"Pass robust='{side}'"):
        (da.chunk(time=3) if across else da).mpr.fill(across=across, samples=0).compute()


def test_soft_patches_go_and_a_fire_stays():
    truth, gaps = season(), clouds(20)
    truth[12:, 20:28, 5:15] -= 0.25
    y, x = np.indices(truth.shape[1:])
    haze = np.zeros(truth.shape)
    for date, row, col in ((0, 20, 30), (6, 10, 25), (7, 8, 18), (15, 18, 15)):
        haze[date] = 0.2 * np.exp(-((y - row) ** 2 + (x - col) ** 2) / 30)
    da = (truth - haze).where(~gaps)
    for robust in ("low", True):
        found = replaced(da, robust=robust, across="time")
        assert found[(haze > 0.08) & ~gaps].mean() > 0.95 and found[haze < 0.005].mean() < 0.001


@pytest.mark.parametrize("share", [0.7, 1])
def test_a_date_that_is_mostly_hazy_is_replaced(share):
    truth, gaps = season(), clouds(20)
    haze = marked(truth.shape, np.s_[9, :, : int(40 * share)]) & ~gaps
    out = (truth - 0.15 * haze).where(~gaps).mpr.fill(across="time", robust=True, samples=0)
    found = out["flag"].values == REPLACED
    assert found[haze].all() and found[~haze].mean() < 0.002 and rmse(out["mean"] - truth, haze) < 0.04


def test_dates_may_be_unsorted_and_empty():
    da = season()
    bad = marked(da.shape, (6, *PATCH))
    da = (da - 0.1 * bad).where(~marked(da.shape, 5, 7, 8))
    order = np.random.default_rng(0).permutation(20)
    assert (
        replaced(da[order].transpose("x", "time", "y"), ("y", "x"), across="time") == bad[order].transpose(2, 0, 1)
    ).all()


def test_a_covariate_vouches_for_a_feature():
    lake = grid(1.0 * marked((48, 56), PATCH))
    da = smooth() - 3 * lake
    assert replaced(da).any() and not replaced(da, covariates=lake + 0.01 * smooth(seed=1)).any()


def test_a_coast_is_no_cloud():
    sea = ~synthetic.clouds((48, 56), 0.3, 15)
    da = smooth() - 0.4 * ndimage.binary_dilation(~sea)
    assert replaced(da.where(sea)).mean() > 0.05 and not replaced(da, domain=sea).any()


@pytest.mark.parametrize("across", [None, "time"])
def test_a_cell_is_not_blamed_for_its_stated_error(across):
    truth, rng = season(10), np.random.default_rng(2)
    std = truth.copy(data=np.where(rng.random(truth.shape) < 0.05, 0.3, 0.01))
    std[3, 5, 5], std[4, 9, 9] = 0.01, 0
    da = truth + std * rng.standard_normal(truth.shape) - marked(truth.shape, (3, 5, 5), (4, 9, 9))
    assert replaced(da, across=across).sum() > 100
    assert np.argwhere(replaced(da, across=across, obs_std=std)).tolist() == [[3, 5, 5]]
    weights = std.clip(0.01) ** -2
    assert np.argwhere(replaced(da, across=across, weights=weights)).tolist() == [[3, 5, 5], [4, 9, 9]]


def test_logarithms_are_judged_under_the_log_transform():
    da = np.exp(2 * smooth())
    place = np.unravel_index(np.argmin(da.values), da.shape)
    da[place] /= 1000
    assert (replaced(da, transform="log") == marked(da.shape, place)).all()


def test_a_patch_may_lie_across_the_wrap():
    da = grid(np.cos(np.linspace(0, 2 * np.pi, 60, endpoint=False)) + 0.02 * np.random.default_rng(0).random((30, 60)))
    bad = marked(da.shape, np.s_[10:14, :3], np.s_[10:14, -2:])
    assert (replaced(da + 2 * bad, periodic=True) == bad).all()


def test_a_fit_and_a_dataset_see_the_screened_data():
    bad = marked((48, 56), PATCH)
    da = smooth() + 3 * bad
    assert da.mpr.fit(robust=True).identical(da.where(~bad).mpr.fit())
    assert ((xr.Dataset({"a": da}).mpr.fill(robust=True)["a_flag"] == REPLACED) == bad).all()


@pytest.mark.parametrize("shape, across", [((7, 270, 300), "time"), ((2, 40, 6500), None), ((110, 16, 20), "time")])
def test_the_bits_are_the_same_in_any_chunks(shape, across):
    bad = np.random.default_rng(3).random(shape) < 0.002
    bad[1, 125:145, 140:160] = True
    da = (season(shape[0], shape[1:]) - 0.3 * bad).astype("f4")
    domain = grid(np.ones(shape[1:], bool))
    options = {"across": across, "robust": True, "samples": 0}
    with never_computes():
        lazy = da.chunk(time=3, y=100, x=190).mpr.fill(domain=domain.chunk(77), **options)
    whole = da.mpr.fill(domain=domain, **options)
    assert_same_bits(lazy, whole)
    assert lazy["flag"].chunks == lazy["mean"].chunks
    assert ((whole["flag"] == REPLACED) != bad).sum() < 0.02 * bad.sum()


@pytest.mark.parametrize(
    "options, words",
    [
        ({"robust": "both"}, "robust must be True, False, 'low' or 'high'"),
        ({"robust": 3.0}, "robust must be"),
        ({"robust": True, "model": "paper"}, "Use model='auto', or leave robust= out"),
        ({"robust": True, "circular": 360}, "robust=True makes no sense. Leave it out"),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        smooth().mpr.fill(**options)
