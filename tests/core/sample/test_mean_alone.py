"""`samples=0`."""

import numpy as np
import xarray as xr

from tests.support import WIDE, cloudy, exact, grid
from xarray_mpr import Model, fill


def test_the_mean_alone_is_the_exact_ground_state(wrap):
    da = cloudy((90, 100))
    out = fill(wrap(da), model=Model(stiffness=2, anisotropy=False), samples=0, bounds=WIDE).compute()
    assert list(out) == ["mean", "flag", "reduced_temperature"]
    assert out["mean"].attrs["ancillary_variables"] == "flag"
    np.testing.assert_allclose(out["mean"].values[np.isnan(da.values)], exact(da.values, 1, 2)[0], atol=0.1)


def test_the_mean_alone_is_near_the_sampled_mean_across_tiles(model):
    da = cloudy((70, 700), 5)
    alone, sampled = fill(da, model=model, samples=0), fill(da, model=model)
    assert abs(alone["mean"] - sampled["mean"]).sum() < 0.15 * sampled["std"].sum()


def test_a_dataset_gets_no_std_and_a_constant_stays_constant():
    out = xr.Dataset({"v": grid([[2.0, np.nan], [2.0, 2.0]])}).mpr.fill(samples=0)
    assert list(out) == ["v", "v_flag"] and out["v"].attrs["ancillary_variables"] == "v_flag"
    assert (out["v"] == 2).all()
