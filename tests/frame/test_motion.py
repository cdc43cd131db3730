"""``Model(motion=True)`` on fields whose motion is known."""

import numpy as np
import pytest
import xarray as xr

from tests.moving import SHEAR, TURN, clouded, travelling
from tests.support import assert_same_bits, never_computes
from xarray_mpr import Model, fill, fit, synthetic

MOVING = {"across": "time", "model": Model(motion=True)}
DRIFT = {"drift": (3, -6)}
EVEN, UNEVEN = range(7), [0, 1, 1.6, 3, 3.8, 5, 6.5]


def rmse(out, truth, where):
    return float(np.sqrt(((out["mean"] - truth) ** 2).where(where).mean()))


def gain(gappy, truth, where=None, **options):
    """The error with motion over that without."""
    where = gappy.isnull() if where is None else where
    moving, still = fill(gappy, samples=0, **MOVING, **options), fill(gappy, across="time", samples=0, **options)
    return rmse(moving, truth, where) / rmse(still, truth, where)


def lost(truth, *dates):
    return truth.where(~np.isin(np.arange(len(truth)), dates)[:, None, None])


def changing(truth, size=0.3):
    """With something new on each date."""
    return truth + np.array([synthetic.matern(truth.shape[1:], 0.3, 1, std=size, seed=k) for k in range(len(truth))])


@pytest.mark.parametrize(
    ("motion", "dates"),
    [(DRIFT, UNEVEN), ({"gradient": 2 * TURN}, EVEN), ({"gradient": 2 * SHEAR}, UNEVEN)],
    ids=["drift", "turn", "shear"],
)
def test_clouds_and_a_lost_scan_are_filled_along_the_flow(motion, dates):
    truth = travelling(dates, **motion)
    gappy = lost(clouded(truth), 3)
    moving, still = fill(gappy, samples=0, **MOVING), fill(gappy, across="time", samples=0)
    empty = gappy["time"] == dates[3]
    for where in (gappy.isnull() & empty, gappy.isnull() & ~empty):
        assert rmse(moving, truth, where) < 0.6 * rmse(still, truth, where)
    xr.testing.assert_equal(moving["mean"].where(gappy.notnull()), gappy)


@pytest.mark.parametrize("hide", [clouded, lambda truth: lost(truth, 2, 5)], ids=["clouds", "scans"])
def test_the_std_covers_the_errors_and_describes_the_realizations(hide):
    truth = changing(travelling(range(8), **DRIFT))
    gappy = hide(truth)
    out = fill(gappy, realizations=4, bounds=(None, None), **MOVING).where(gappy.isnull())
    assert 0.88 < (abs(out["mean"] - truth) < 1.96 * out["std"]).sum() / gappy.isnull().sum() < 0.99
    assert float(((out["realizations"] - out["mean"]) / out["std"]).std()) == pytest.approx(1, abs=0.1)


def test_the_std_grows_where_a_wrong_shift_would_matter():
    truth = travelling(range(8), **DRIFT)
    truth = np.maximum(changing(truth, 0.1), 0.5)  # showers on dry ground
    std = fill(lost(truth, 4), **MOVING)["std"][4]
    wet = truth[4].rolling(y=13, x=13, center=True).max() > 0.5
    assert std.where(truth[4] > 1).mean() > 2 * std.where(~wet)[8:-8, 8:-8].mean()


def test_frames_between_two_scans_move_smoothly_and_so_do_their_realizations():
    truth = travelling(np.arange(0, 5.1, 0.25), drift=(0, 8))
    scans = changing(truth[::4], 0.1).reindex_like(truth)
    out = fill(scans, realizations=4, **MOVING).isel(x=slice(10, -10))
    assert np.sqrt(((out["mean"] - truth[..., 10:-10]) ** 2).mean(["y", "x"])).max() < 0.15
    assert out["std"][9].mean() < out["std"][10].mean()
    first, second = (out["realizations"] - out["mean"]).transpose("time", ...).values[[9, 11]]
    along = [
        np.corrcoef(first[..., :-8].ravel(), np.roll(second, -shift, -1)[..., :-8].ravel())[0, 1] for shift in range(8)
    ]
    assert np.argmax(along) == 4 and along[4] > 0.6


def test_two_scans_are_enough():
    truth = travelling([0, 0.5, 1], **DRIFT)
    assert gain(lost(truth, 1), truth) < 0.5


@pytest.mark.parametrize("size", [0.3, 30], ids=["still", "unrelated"])
def test_a_field_that_does_not_move_is_filled_as_without_motion(size):
    gappy = lost(clouded(changing(travelling(EVEN), size)), 3)
    assert_same_bits(fill(gappy, **MOVING), fill(gappy, across="time"))


def test_nothing_is_carried_from_outside_the_domain():
    truth = travelling(EVEN, **DRIFT)
    sea = np.hypot(truth["y"] - 40, truth["x"] - 40) > 18
    gappy = lost(clouded(truth), 3)
    out = fill(gappy.where(sea, 1e3), domain=sea, **MOVING)
    xr.testing.assert_equal(out.where(sea), fill(gappy.where(sea), domain=sea, **MOVING).where(sea))
    shore = sea & (np.hypot(truth["y"] - 40, truth["x"] - 40) < 24)
    assert gain(gappy.where(sea, 1e3), truth, gappy.isnull() & shore, domain=sea) < 0.7


def test_features_travel_round_a_circle():
    truth = travelling(EVEN, (48, 252), drift=(0, 9), period=252)
    gappy = lost(truth, 3)
    seam = gappy.isnull() & ((truth["x"] < 8) | (truth["x"] > 243))
    out = fill(gappy, periodic=True, samples=0, **MOVING)
    assert rmse(out, truth, seam) < min(0.1, 1.5 * rmse(out, truth, gappy.isnull()))


@pytest.fixture(scope="module")
def two_tiles():
    truth = travelling(range(6), (64, 648), drift=(1, 9))
    gappy = lost(clouded(changing(truth, 0.1)), 3)
    return truth, gappy, fill(gappy, realizations=1, **MOVING)


def test_no_step_shows_where_tiles_meet(two_tiles):
    truth, _, out = two_tiles
    assert rmse(out, truth, (truth["time"] == 3) & (abs(truth["x"] - 520) < 24)) < 0.2
    for layer in (out["mean"] - truth, out["std"], out["realizations"] - out["mean"]):
        steps = (layer.isel(time=3).diff("x") ** 2).mean([dim for dim in layer.dims if dim not in ("time", "x")])
        assert steps[505:535].max() < steps[50:-50].drop_isel(x=range(455, 485)).max()


def test_any_chunks_give_the_same_bits(two_tiles):
    _, gappy, out = two_tiles
    with never_computes():
        lazy = fill(gappy.chunk(time=2, y=40, x=300), realizations=1, **MOVING)
    assert_same_bits(lazy, out)


def test_the_largest_shift_is_followed_and_a_larger_one_is_reported():
    truth = travelling(range(6), (64, 240), drift=(0, 39))
    assert gain(lost(truth, 3), truth) < 0.3
    with pytest.warns(UserWarning, match=r"move about 64 cells .* up to 40. Coarsen"):
        fill(lost(travelling(range(6), (64, 240), drift=(0, 64)), 3), samples=0, **MOVING)


def test_a_shower_is_found_on_a_slice_that_is_mostly_dry():
    truth = travelling(range(5), (64, 800), drift=(0, 6))
    truth = truth * np.maximum(1 - ((truth["x"] - 6 * truth["time"] - 730) / 40) ** 2, 0)
    assert gain(lost(truth, 2), truth) < 0.5


def test_each_band_follows_its_own_flow():
    truth = xr.concat([travelling(EVEN, drift=drift) for drift in ((0, 6), (-6, 0))], "band")
    gappy = truth.where(truth["time"] != 3)
    out = fill(gappy, across=("time", "band"), model=Model(motion=True), samples=0)
    assert ((out["mean"] - truth).sel(time=3).std(["y", "x"]) < 0.2).all()


@pytest.mark.parametrize("shape", [(1, 60), (3, 3), (9, 17)])
def test_a_tiny_grid_is_still_filled(shape):
    truth = travelling(EVEN, shape, drift=(0, 1))
    out = fill(lost(truth, 3), realizations=1, **MOVING)
    assert all(np.isfinite(out[name]).all() for name in ("mean", "std", "realizations"))


def test_a_stored_model_keeps_the_switch(tmp_path):
    gappy = lost(travelling(EVEN, **DRIFT), 3)
    fit(gappy, **MOVING).to_netcdf(tmp_path / "model.nc")
    stored = fill(gappy, across="time", model=xr.load_dataset(tmp_path / "model.nc"), samples=0)
    xr.testing.assert_allclose(stored["mean"], fill(gappy, samples=0, **MOVING)["mean"], atol=1e-3)
    assert "motion=True" in stored.attrs["mpr_model_settings"]


def test_a_static_variable_beside_a_moving_one_is_filled_by_itself():
    gappy = clouded(travelling(range(4), (24, 24)))
    out = xr.Dataset({"rain": gappy, "height": gappy[0].drop_vars("time")}).mpr.fill(samples=0, **MOVING)
    xr.testing.assert_equal(out["height"], fill(gappy[0], samples=0)["mean"].drop_vars("time"))
    tree = xr.DataTree.from_dict({"scans": gappy.to_dataset(name="rain"), "maps": gappy[0].to_dataset(name="height")})
    np.testing.assert_array_equal(tree.mpr.fill(samples=0, **MOVING)["maps/height"], out["height"])


@pytest.mark.parametrize("call", [fill, fit])
def test_motion_needs_ordered_slices_and_a_joint_model(call):
    gappy, model = clouded(travelling(range(3), (16, 16))), Model(motion=True)
    with pytest.raises(ValueError, match=r"motion follows features from date to date.*across='time'"):
        call(gappy, model=model)
    with pytest.raises(ValueError, match="'band' has no order"):
        call(gappy.rename(time="band"), across="band", model=model)
    with pytest.raises(ValueError, match="paper's model"):
        call(gappy, across="time", model=Model(stiffness=False, anisotropy=False, local_temperature=False, motion=True))


def test_a_still_series_whose_seasons_are_found_but_not_used(data):
    truth = xr.load_dataset(data / "cubes" / "ndvi_alaska_modis.nc")["ndvi"][:24, :64, :64].astype("f4")
    gappy = truth.where(~np.array([synthetic.clouds(64, 0.3, seed=date) for date in range(24)]))
    assert fit(gappy, across="time")["season_kept"].any() and gain(gappy, truth) < 1.005
