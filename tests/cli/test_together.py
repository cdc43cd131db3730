"""The flags that fill slices together, against the same calls in Python."""

import numpy as np
import pytest
import rioxarray
import xarray as xr

from tests.cli.files import GAPS, Z, coded, dataset, raster, read
from tests.support import cloudy
from xarray_mpr import fill

TRUTH = np.where(GAPS, np.random.default_rng(0).normal(50, 5, Z.shape).round(), Z)


def error(values):
    return np.sqrt(np.mean((np.asarray(values) - TRUTH)[GAPS] ** 2))


def test_across_bands(command):
    raster("in.tif", [coded(-1, "f4"), (2 * TRUTH).astype("f4")], nodata=-1).close()
    command("in.tif out.tif --across band")
    np.testing.assert_array_equal(read("out.tif"), fill(rioxarray.open_rasterio("in.tif"), across="band")["mean"])
    assert error(read("out.tif")[0]) < 1


@pytest.mark.parametrize("flags", ["--across variable", "--across time variable", "--across time --across variable"])
def test_across_variables(command, flags):
    earlier = cloudy(Z.shape, seed=3).fillna(50).values
    xr.concat([dataset(v=earlier, w=2 * earlier), dataset(v=Z, w=2 * TRUTH)], "time").to_netcdf("in.nc")
    command(f"in.nc out.nc {flags}")
    assert error(xr.load_dataset("out.nc")["v"][1]) < 1


@pytest.mark.parametrize("source", ["w", "in.nc:w", "bands.tif", "w --covariates bands.tif"])
def test_covariates(command, source):
    dataset(v=Z, w=2 * TRUTH).to_netcdf("in.nc")
    raster("bands.tif", [TRUTH, np.indices(Z.shape)[0]], crs=None, transform=None).close()
    command(f"in.nc out.nc --covariates {source}" + ("" if source.startswith("w") else " --variable v"))
    out = xr.load_dataset("out.nc")
    assert error(out["v"]) < 1 and set(out) == {"v", "w", "v_std", "v_flag"}


def test_a_covariate_is_filled_if_it_is_named(command):
    dataset(v=Z, w=np.where(np.roll(GAPS, 9) & ~GAPS, np.nan, 2 * TRUTH)).to_netcdf("in.nc")
    command("in.nc out.nc --covariates w --variable v --variable w")
    out = xr.load_dataset("out.nc")
    assert error(out["v"]) < 1 and out["w"].notnull().all()


def test_a_group_of_static_maps_beside_one_with_dates(command):
    days = xr.concat([dataset(v=Z), dataset(v=TRUTH)], "time")
    xr.DataTree.from_dict({"maps": dataset(v=Z), "days": days}).to_netcdf("in.nc")
    command("in.nc out.nc --across time")
    assert error(xr.load_dataset("out.nc", group="days")["v"][0]) < 1
    assert xr.load_dataset("out.nc", group="maps")["v"].notnull().all()


@pytest.mark.parametrize("count", [1, 2])
def test_every_band_of_a_covariate_guides_a_raster_that_has_fewer(command, count):
    raster("in.tif", [Z] * count).close()
    raster("bands.tif", [*np.indices(Z.shape), TRUTH]).close()
    command("in.tif out.tif --covariates bands.tif --samples 0")
    assert error(read("out.tif")[0]) < 1
