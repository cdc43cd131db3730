"""Filling only small holes, or only inner ones."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from tests.support import assert_same_bits, cloudy, grid, never_computes
from xarray_mpr import fill, synthetic, validate


def expected_flags(gaps, max_area, enclosed, periodic):
    """From one labelling of the whole slice."""
    labels = ndimage.label(gaps)[0]
    for row in np.flatnonzero(gaps[:, 0] & gaps[:, -1] & periodic):
        labels[labels == labels[row, 0]] = labels[row, -1]
    edge = np.r_[labels[0], labels[-1], [] if periodic else labels[:, [0, -1]].ravel()]
    large = np.bincount(labels.ravel())[labels] > (np.inf if max_area is None else max_area)
    return np.select([~gaps, large, enclosed & np.isin(labels, edge)], [0, 5, 6], 1)


@pytest.mark.parametrize(
    ("max_area", "enclosed", "periodic"), [(40, False, False), (None, True, False), (300, True, True)]
)
def test_holes_are_judged_whole_across_tiles(max_area, enclosed, periodic, wrap):
    gaps = synthetic.thinning((650, 660), 0.55).values  # near percolation, so holes wind far
    da = synthetic.matern(gaps.shape).where(~gaps).astype("f4")
    with never_computes():
        out = fill(wrap(da), max_area=max_area, enclosed=enclosed, periodic=periodic)
    out, flags = out.compute(), expected_flags(gaps, max_area, enclosed, periodic)
    np.testing.assert_array_equal(out["flag"], flags)
    for name in ("mean", "std"):
        np.testing.assert_array_equal(out[name].isnull(), flags > 1)


def test_the_holes_that_are_filled_get_the_same_values(model):
    da = cloudy()
    some, every = fill(da, model=model, max_area=30), fill(da, model=model)
    assert {1, 5} <= set(some["flag"].values.ravel())
    assert_same_bits(some[["mean", "std"]], every[["mean", "std"]].where(some["flag"] != 5))


def test_the_border_of_the_domain_is_no_edge_and_cuts_holes():
    da = synthetic.matern((20, 30))
    da[5:8, :12] = np.nan
    flag = fill(da, domain=grid(np.arange(30) != 7), enclosed=True, max_area=21)["flag"]
    assert flag[6, :13].values.tolist() == [6] * 7 + [2] + [1] * 4 + [0]


@pytest.mark.parametrize("periodic", [False, True])
def test_along_lines_only_the_ends_are_edges(periodic, wrap):
    da = synthetic.matern((2, 9000))
    da[0, :2] = da[0, -2:] = da[0, 4094:4097] = da[1, 4094:4098] = np.nan
    flag = fill(wrap(da), "x", max_area=3, enclosed=True, periodic=periodic)["flag"].values
    assert flag[0][da[0].isnull()].tolist() == ([5, 5, 1, 1, 1, 5, 5] if periodic else [6, 6, 1, 1, 1, 6, 6])
    assert (flag[1, 4094:4098] == 5).all()


def test_a_whole_hole_gets_one_flag_unless_it_has_no_data():
    da = grid([synthetic.matern(30), np.full((30, 30), np.nan)])
    da[0, 2:12, 2:12] = da[0, 20:25, 20:25] = np.nan
    flag = fill(da, max_area=25, max_distance=2)["flag"].values
    assert (flag[0, 2:12, 2:12] == 5).all() and flag[0, 22, 20:25].tolist() == [1, 1, 3, 1, 1] and (flag[1] == 4).all()


def test_datasets_and_validation_take_the_limits():
    da = synthetic.matern(40)
    assert (xr.Dataset({"a": cloudy()}).mpr.fill(max_area=0)["a_flag"] != 1).all()
    counts = [int(validate(da, pattern="block", size=5, repeats=1, max_area=most)["count"][0]) for most in (24, 25)]
    assert counts == [0, 25]


@pytest.mark.parametrize("option", [{"max_area": -1}, {"max_area": np.nan}, {"max_area": "9"}, {"enclosed": "yes"}])
def test_bad_limits_are_refused(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        fill(cloudy(), **option)
