"""`max_gap=`, against a search through each series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import assert_same_bits, never_computes
from xarray_mpr import fill

WAYS = pytest.mark.parametrize("way", [{"across": "time"}, {"dims": "time"}], ids=["together", "line"])


def series(count=30, side=6, seed=0):
    rng = np.random.default_rng(seed)
    days = np.cumsum(rng.integers(1, 6, count))
    z = np.sin(days / 9)[:, None, None] + 0.1 * rng.standard_normal((count, side, side)).cumsum(1).cumsum(2)
    z[rng.random(z.shape) < 0.45] = np.nan
    z[8:19, 0, 0] = z[:12, 0, 1] = z[15:, 0, 2] = np.nan
    return xr.DataArray(z, {"time": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")}, ("time", "y", "x"))


def too_long(da, limit):
    days, found = (da["time"] - da["time"][0]).dt.days.values, np.zeros(da.shape, bool)
    for k, *cell in np.argwhere(da.isnull().values):
        seen = days[da.notnull().values[:, *cell]]
        before, after = seen[seen < days[k]], seen[seen > days[k]]
        found[k, *cell] = (after.min() if after.size else days[k]) - (before.max() if before.size else days[k]) > limit
    return found


@WAYS
def test_long_gaps_are_empty_and_the_rest_is_unchanged(way):
    da = series()
    whole, out = (fill(da, max_gap=each, quantiles=[0.1], realizations=2, **way) for each in (None, "9D"))
    expected = too_long(da, 9)
    assert expected.any() and np.array_equal(out["flag"], np.where(expected, 7, whole["flag"]))
    for name in ("mean", "std", "quantiles", "realizations"):
        assert np.array_equal(out[name], np.where(expected, np.nan, whole[name]), equal_nan=True)


@WAYS
@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 13, "x": 4}, {"y": 2}])
def test_any_chunks_give_the_same_bits(way, chunks):
    da = series()
    with never_computes():
        lazy = fill(da.chunk(chunks), max_gap="9D", **way)
    assert lazy["flag"].chunks == lazy["mean"].chunks == da.chunk(chunks).chunks
    assert_same_bits(lazy, fill(da, max_gap="9D", **way))


def test_dates_may_be_in_any_order(wrap):
    da = series()[np.random.default_rng(1).permutation(30)]
    assert np.array_equal(fill(wrap(da), across="time", max_gap="9D")["flag"] == 7, too_long(da, 9))


def test_cells_outside_the_domain_close_no_gap(wrap):
    da = xr.DataArray([0, 1, np.nan, np.nan, np.nan, 5, 6], {"depth": np.arange(7) / 10})
    assert fill(wrap(da), max_gap=0.2)["flag"].values.tolist() == [0, 0, 7, 7, 7, 0, 0]
    assert fill(wrap(da), max_gap=0.4)["flag"].values.tolist() == [0, 0, 1, 1, 1, 0, 0]
    assert fill(da, max_gap=0.2, domain=wrap(da["depth"] < 0.45))["flag"].values.tolist() == [0, 0, 1, 1, 7, 2, 2]


def test_angles_and_static_maps(wrap):
    da = series()
    ds = xr.Dataset({"wind": wrap(90 * da % 360), "height": da[3].drop_vars("time")})
    out = xr.DataTree.from_dict({"a": ds, "b": ds[["height"]]}).mpr.fill(across="time", max_gap="9D", circular=360)
    assert np.array_equal(out["a/wind"].isnull(), too_long(da, 9)) and out["a/height"].notnull().all()
    assert out["b/height"].notnull().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_gap": "9D"}, "across='time'"),
        ({"max_gap": 9, "across": "time"}, "a span"),
        ({"max_gap": "-9D", "across": "time"}, "positive"),
        ({"max_distance": "9D"}, "max_gap='9D'"),
        ({"max_distance": np.timedelta64(3, "ns")}, "max_gap"),
    ],
)
def test_errors_name_the_cure(options, words):
    with pytest.raises(ValueError, match=words):
        fill(series(), **options)
