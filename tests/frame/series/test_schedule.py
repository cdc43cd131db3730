"""`at=`, against a fill of the input that was reindexed by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.frame.series.test_long_gaps import WAYS, series
from tests.support import assert_same_bits, never_computes
from xarray_mpr import fill

DA = series(16)
WANTED = pd.DatetimeIndex(["2020-02-01T12", DA["time"].values[4], "2020-01-10T06", "2020-02-01T12"])
ALL = DA.indexes["time"].union(WANTED.unique())
LINE = xr.DataArray([0.0, 1, 2, 3, 4, 5], dims="time")


@WAYS
def test_the_result_has_the_wanted_dates_in_their_order(way):
    out = fill(DA, at=WANTED, realizations=1, **way)
    assert_same_bits(out, fill(DA.reindex(time=ALL), realizations=1, **way).sel(time=WANTED))
    assert (out["time"] == WANTED.values).all() and out["mean"].notnull().all()
    assert out["mean"][1].where(out["flag"][1] == 0).equals(DA[4])
    with never_computes():
        lazy = fill(DA.chunk(time=3), at=WANTED, realizations=1, **way)
    assert_same_bits(lazy, out)


@pytest.mark.parametrize(
    ("labels", "at"),
    [
        (pd.date_range("2020-01-01", periods=6, freq="2D"), "2020-01-04"),
        (pd.date_range("2020-01-01", periods=6, freq="2D"), np.array(["2020-01-04"], "M8[D]")),
        (pd.date_range("2020-01-01", periods=6, freq="2D"), xr.DataArray(np.datetime64("2020-01-04", "ns"))),
        (pd.date_range("2020-01-01", periods=6, freq="2D", tz="Asia/Tokyo"), ["2020-01-03T15:00Z"]),
        (xr.date_range("2020-02-27", periods=6, freq="2D", calendar="360_day"), ["2020-02-30"]),
        (xr.date_range("2020-02-26", periods=6, freq="2D", calendar="noleap"), pd.DatetimeIndex(["2020-03-01"])),
        (pd.to_timedelta(2 * np.arange(6), "h"), ["3h"]),
        (np.arange(6), 1.5),
    ],
)
def test_dates_of_any_kind(labels, at):
    out = fill(LINE.assign_coords(time=labels), at=at)
    assert out["mean"].values == pytest.approx([1.5], abs=0.1)
    assert out.indexes["time"][0] == labels[1] + (labels[2] - labels[1]) / 2


def test_codes_are_decoded_and_coordinates_describe_only_the_dates_that_were_there():
    stored = (10 * LINE).astype("i2").where(LINE != 4, -1).assign_attrs(_FillValue=-1, scale_factor=0.1, units="K")
    out = fill(stored.assign_coords(time=np.arange(6), orbit=("time", np.arange(6) + 70)), at=[2, 2.5, 4])
    assert out["mean"].values == pytest.approx([2, 2.5, 4], abs=0.2) and out["mean"].attrs["units"] == "K"
    assert np.array_equal(out["orbit"], [72, np.nan, 74], equal_nan=True)


def test_a_new_date_has_the_domain_of_the_nearest():
    domain = xr.ones_like(DA, bool)
    domain[4, 0] = False
    near = DA["time"].values[[4, 5]] + np.timedelta64(1, "h")
    flag = fill(DA, across="time", domain=domain, at=near)["flag"]
    assert (flag[0, 0] == 2).all() and (flag[0, 1:] == 1).all() and (flag[1] == 1).all()


@pytest.mark.filterwarnings("ignore::xarray_mpr.MPRWarning")
@pytest.mark.parametrize("holds_them", [False, True])
def test_a_covariate_is_used_where_it_has_dates(holds_them):
    guide = (2 * DA.reindex(time=ALL)).fillna(0.3)
    guide = guide if holds_them else guide.sel(time=DA["time"])
    by_hand = fill(DA.reindex(time=ALL), across="time", covariates=guide.reindex(time=ALL))
    assert_same_bits(fill(DA, across="time", covariates=guide, at=WANTED[:3]), by_hand.sel(time=WANTED[:3]))


def test_datasets_and_trees_move_as_a_whole():
    ds = xr.Dataset({"v": DA, "height": DA[3].drop_vars("time"), "sun": ("time", np.arange(16.0))})
    ds["time_bnds"] = ds["time"].expand_dims(nv=2).T
    ds["time"].attrs["bounds"] = "time_bnds"
    out = ds.mpr.fill(across="time", at=WANTED[:3])
    assert out["v"].equals(fill(DA, across="time", at=WANTED[:3])["mean"]) and out["height"].notnull().all()
    assert np.array_equal(out["sun"], [np.nan, 4, np.nan], equal_nan=True) and "time_bnds" not in out
    tree = xr.DataTree.from_dict({"/": ds[["sun"]], "a": ds[["v"]], "b": ds[["height"]]})
    moved = tree.mpr.fill(across="time", at=WANTED[:3])
    assert moved["a/v"].equals(out["v"]) and moved["sun"].equals(out["sun"]) and moved["b/height"].notnull().all()


def test_angles_turn_the_short_way():
    out = fill((340 + 8 * LINE) % 360, at=[2.25], circular=360)
    assert out["mean"].values == pytest.approx([358], abs=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"at": WANTED}, "across='time'"),
        ({"at": [3], "across": "time"}, "labels like"),
        ({"at": "soon", "across": "time"}, "labels like"),
        ({"at": [], "across": "time"}, "one date or a list"),
        ({"at": [pd.NaT], "across": "time"}, "missing date"),
        ({"at": WANTED, "across": "time", "domain": DA[1:] > 0}, "not aligned"),
    ],
)
def test_errors_name_the_cure(options, words):
    with pytest.raises(ValueError, match=words):
        fill(DA, **options)
