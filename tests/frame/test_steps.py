import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.support import cloudy, grid
from xarray_mpr import synthetic


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
def test_angles_span_each_slice_and_map_back(transform, wrap, tmp_path):
    da = grid([cloudy(), 100 * cloudy(seed=1), np.full((40, 50), 3.0), np.full((40, 50), np.nan)], attrs={"units": "K"})
    da = da.transpose("y", "time", "x").rename("t")
    angles = wrap(da).mpr.to_angles(transform=transform)
    np.testing.assert_allclose(angles[:, :2].min(["y", "x"]), 0, atol=1e-12)
    np.testing.assert_allclose(angles[:, :2].max(["y", "x"]), 2 * np.pi)
    xr.testing.assert_allclose(angles.mpr.from_angles(), da, rtol=1e-12)
    xr.testing.assert_allclose(angles.isel(time=1).mpr.from_angles(), da.isel(time=1), rtol=1e-12)
    angles.to_netcdf(tmp_path / "angles.nc")
    back = xr.load_dataarray(tmp_path / "angles.nc").mpr.from_angles()
    xr.testing.assert_allclose(back, da, rtol=1e-12)
    assert back.attrs["units"] == "K"


def test_linear_and_log_angles_follow_their_formulas():
    line = xr.DataArray([1.0, np.inf, 10.0, 100.0], dims="x")
    np.testing.assert_allclose(line.mpr.to_angles(), [0, np.nan, 2 * np.pi / 11, 2 * np.pi], atol=1e-12)
    np.testing.assert_allclose(line.mpr.to_angles(transform="log"), [0, np.nan, np.pi, 2 * np.pi], atol=1e-12)


def test_normal_scores_merged_across_tiles_match_the_ranks():
    da = synthetic.lognormal((700, 1100)) * np.linspace(1, 20, 1100)
    da = da.where(da > 2, 0)  # ties
    scores = stats.norm.ppf((stats.rankdata(da) - 0.5) / da.size)
    expected = 2 * np.pi * (scores - scores.min()) / np.ptp(scores)
    angles = da.chunk(300).mpr.to_angles(transform="normal_score")
    assert np.quantile(abs(angles.values.ravel() - expected), 0.999) < 0.02
    assert angles.equals(da.mpr.to_angles(transform="normal_score"))


def test_dimensions_may_be_called_row_and_col(wrap):
    da = wrap(cloudy().rename(y="row", x="col"))
    assert da.mpr.temperature() == cloudy().mpr.temperature()
    xr.testing.assert_allclose(da.mpr.to_angles().mpr.from_angles(), da)
