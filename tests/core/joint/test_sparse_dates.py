"""Dates with few cells or none, and time axes that are mostly empty."""

import numpy as np
import pytest
import xarray as xr

from tests.core.joint.stacks import clouded, coverage, evolving, rmse
from tests.support import grid
from xarray_mpr import fill
from xarray_mpr.core.adjust.swaths import line_in_time

TRUTH = evolving(24, (24, 24), 0.9) + np.arange(24)[:, None, None] / 5
OVERCAST = np.arange(24) % 4 == 2


@pytest.fixture(scope="module")
def without_glimpses():
    return fill(clouded(TRUTH, size=8).where(~OVERCAST[:, None, None]), across="time")


@pytest.mark.parametrize("side", [1, 5, 7, 14])
def test_a_glimpse_of_an_overcast_date_never_hurts(side, without_glimpses):
    hidden = (TRUTH["y"] >= side) | (TRUTH["x"] >= side)
    da = clouded(TRUTH, size=8)
    da[OVERCAST] = TRUTH[OVERCAST].where(~hidden)
    more, less = (out.isel(time=OVERCAST).where(hidden) for out in (fill(da, across="time"), without_glimpses))
    assert rmse(more, TRUTH[OVERCAST]) < 1.1 * rmse(less, TRUTH[OVERCAST])
    assert coverage(more, TRUTH[OVERCAST]) > coverage(less, TRUTH[OVERCAST]) - 0.02


def test_empty_steps_between_scenes_change_nothing_in_them():
    scenes = clouded(TRUTH, size=8).assign_coords(time=10 * np.arange(24))
    daily = fill(scenes.reindex(time=np.arange(231)), across="time")
    xr.testing.assert_allclose(daily["mean"][::10], fill(scenes, across="time")["mean"], atol=0.02)
    steps = np.sqrt((daily["mean"].diff("time") ** 2).mean(["y", "x"])).values.reshape(-1, 10)
    assert (steps.max(axis=1) < 0.25 * steps.sum(axis=1)).all()  # a straight line takes a tenth each day


def test_error_bars_grow_to_the_series_own_spread():
    truth = evolving(90, (16, 16), 0.7)
    out = fill(truth.where((truth["time"] < 30) | (truth["time"] >= 60)), across="time")
    assert float(out["std"][30].mean()) == pytest.approx(np.sqrt(1 - 0.7**2), rel=0.25)
    assert float(out["std"][45].mean()) == pytest.approx(1, rel=0.25)


def test_every_other_date_lost():
    truth = evolving(31, (20, 20), 0.85)
    assert coverage(fill(truth.where(truth["time"] % 2 == 0), across="time"), truth) > 0.88


@pytest.mark.parametrize("shape", [(6, 3, 3), (12, 4, 5), (30, 2, 2)])
def test_tiny_stacks_have_honest_error_bars(shape):
    covered = []
    for seed in range(8):
        truth = evolving(shape[0], shape[1:], 0.8, seed=seed)
        out = fill(truth.where(np.random.default_rng(seed).random(shape) > 0.3), across="time")
        covered.append(coverage(out, truth))
    assert np.mean(covered) > 0.87


def in_swaths(truth, count):
    """The error over that of a line in time, and the coverage."""
    da = truth.where(truth["x"] * count // 48 == truth["time"] % count)
    out = fill(da, across="time")
    line = np.apply_along_axis(lambda v: np.interp(range(30), np.flatnonzero(v == v), v[v == v]), 0, da.values)
    return rmse(out, truth) / rmse(out.assign(mean=da.copy(data=line)), truth), coverage(out, truth)


@pytest.mark.parametrize("memory", [0.9, 0.99])
def test_narrow_swaths_do_not_lose_to_a_line_in_time(memory):
    ratios, covered = np.transpose([in_swaths(evolving(30, (24, 48), memory, seed=seed), 6) for seed in range(3)])
    assert ratios.mean() < 1 and covered.min() > 0.88


def test_swaths_of_a_field_that_is_smooth_in_time():
    first, second = evolving(2, (24, 48), 0).values - 20
    turns = np.arange(30)[:, None, None] / 15
    assert in_swaths(grid(np.cos(turns) * first + np.sin(turns) * second), 3)[0] < 1.02


def test_a_line_in_time_leaves_out_the_date_itself():
    values, dates = np.array([[np.nan, 1, np.nan, 7, 9], [np.nan] * 5]).T[:, None], np.array([0, 1, 2, 4, 6.0])
    np.testing.assert_allclose(line_in_time(values, dates)[:, 0].T, [[1, 7, 3, 5.8, 7], [np.nan] * 5])


@pytest.mark.parametrize("apart", ["0s", "3s"])
def test_the_tiles_of_one_pass_share_their_overlap(apart):
    days = xr.date_range("2020", periods=10).repeat(2) + np.tile([0, 1], 10) * np.timedelta64(int(apart[0]), "s")
    truth = TRUTH[np.arange(20) // 2].assign_coords(time=days)
    da = truth.copy()
    da[::2, :, 15:] = da[1::2, :, :9] = np.nan
    assert rmse(fill(da, across="time"), truth) < 0.25  # from one date to the next it changes by 0.49
