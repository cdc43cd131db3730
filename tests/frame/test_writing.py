"""Metadata, saving, and Datasets."""

import numpy as np
import pytest
import rioxarray
import xarray as xr

import xarray_mpr
from tests.support import cloudy, grid
from xarray_mpr import fill

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def packed(tmp_path):
    """A georeferenced variable, as xarray reads it from a packed file."""
    attrs = {"units": "K", "standard_name": "air_temperature", "long_name": "air", "valid_range": [-9999, 9999]}
    da = (cloudy() / 10 + 270).assign_coords(y=5e6 - 30.0 * np.arange(40), x=4e5 + 30.0 * np.arange(50))
    da = da.rename("t").assign_attrs(attrs).rio.write_crs(32633).rio.write_transform()
    da.encoding |= {"dtype": "i2", "scale_factor": 0.001, "add_offset": 275.0, "_FillValue": -32768}
    da.to_netcdf(tmp_path / "in.nc")
    return xr.load_dataset(tmp_path / "in.nc", decode_coords="all")["t"]


def test_cf_metadata(packed):
    out = fill(packed, realizations=1, quantiles=[0.5], seed=7, bounds=(0, None))
    assert out["mean"].attrs["ancillary_variables"] == "std flag"
    assert out["std"].attrs["standard_name"] == "air_temperature standard_error"
    assert len(out["flag"].attrs["flag_meanings"].split()) == len(out["flag"].attrs["flag_values"]) == 9
    for name in ("mean", "std", "realizations", "quantiles"):
        assert out[name].attrs["units"] == "K" and "valid_range" not in out[name].attrs
    assert (out.attrs["mpr_version"], out.attrs["mpr_model"], out.attrs["mpr_seed"]) == (
        xarray_mpr.__version__,
        "auto",
        7,
    )


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_results_read_back_equal(packed, model, wrap, suffix, tmp_path):
    packed.attrs |= {"checked": True, "comment": None}
    out = fill(wrap(packed), model=model, realizations=2, quantiles=[0.5], seed=2**70, max_distance=2, nodata=0)
    path = tmp_path / f"out.{suffix}"
    out.to_zarr(path) if suffix == "zarr" else out.to_netcdf(path)
    back = xr.load_dataset(path, decode_coords="all")
    xr.testing.assert_equal(back, out)
    assert back.attrs == out.attrs
    for name in ("mean", "std", "flag", "realizations", "quantiles"):
        assert back[name].dtype == out[name].dtype
        assert (back[name].rio.crs, back[name].rio.transform()) == (packed.rio.crs, packed.rio.transform())


@pytest.mark.parametrize("names", [{}, {"y": "lat", "x": "lon"}])
@pytest.mark.parametrize("name", ["mean", "std", "flag"])
def test_geotiffs_read_back_equal(packed, wrap, name, names, tmp_path):
    out = fill(wrap(packed.rename(names)), max_distance=2)
    out[name].rio.to_raster(tmp_path / "out.tif")
    with rioxarray.open_rasterio(tmp_path / "out.tif", masked=True) as back:
        np.testing.assert_array_equal(back[0], out[name])
        assert (back.rio.crs, back.rio.transform()) == (packed.rio.crs, packed.rio.transform())


def test_an_ensemble_keeps_its_own_realization_dimension(wrap):
    da = grid([cloudy(), cloudy(seed=1)]).rename(time="realization")
    out = fill(wrap(da), realizations=3)
    assert out["realizations"].sizes == {"mpr_realization": 3, **da.sizes}


def test_a_dataset_fills_its_gridded_variables_and_passes_the_rest(wrap):
    da = grid([cloudy(), cloudy()])
    rest = {
        "time_bnds": (("time", "nv"), [[0, 1], [1, np.nan]]),
        "note": ("time", ["a", "b"]),
        "sea": (("y", "x"), np.ones((40, 50), "i1")),
        "lat": (("y", "x"), np.zeros((40, 50))),
        "crs": 0,
    }
    ds = xr.Dataset({"u": wrap(da).assign_attrs(grid_mapping="crs"), "v": wrap(da), **rest}, attrs={"title": "wind"})
    out = ds.mpr.fill(domain="sea", realizations=1)
    assert set(out) == {*ds, *(f"{name}_{part}" for name in "uv" for part in ("std", "flag", "realizations"))}
    xr.testing.assert_identical(out[list(rest)].drop_attrs(deep=False), ds[list(rest)].drop_attrs(deep=False))
    np.testing.assert_array_equal(out["v"], fill(da, domain=ds["sea"])["mean"])
    assert out["u"].attrs["ancillary_variables"] == "u_std u_flag"
    assert (out["u_std"].attrs["grid_mapping"], out.attrs["title"]) == ("crs", "wind")
    u, v = ((out[f"{name}_realizations"][0] - out[name]).values[da.isnull()] for name in "uv")
    assert abs(np.corrcoef(u, v)[0, 1]) < 0.25
    assert set(ds.mpr.fill("v")) == {*ds, "v_std", "v_flag"}
    assert ds["u"].isnull().any()


def test_a_domain_made_from_a_variable_does_not_exclude_it():
    ds = xr.Dataset({"sst": cloudy(), "chl": cloudy(), "landmask": cloudy() * 0})
    assert set(ds.mpr.fill(domain=ds["sst"].fillna(0) > -1)) - set(ds) == {"sst_std", "sst_flag", "chl_std", "chl_flag"}


def test_a_dataset_keeps_its_own_realization_labels():
    ds = xr.Dataset({"a": cloudy(), "members": ("realization", [1, 2])}, {"realization": [5, 6]})
    out = ds.mpr.fill(realizations=3)
    assert out["realization"].values.tolist() == [5, 6] and out["a_realizations"].sizes["mpr_realization"] == 3


def test_the_long_form_of_grid_mapping(packed):
    packed.encoding["grid_mapping"] = "crs: x y"
    assert fill(packed.rename(spatial_ref="crs"))["std"].rio.crs == "EPSG:32633"
