"""The real rasters, from the usual opening call to the usual saving call and back."""

import numpy as np
import pytest
import rioxarray
import xarray as xr

from xarray_mpr import score

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore::xarray.SerializationWarning")


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    ("name", "nodata", "voids"),
    [
        ("N22W160.hgt", None, 4279),
        ("elev.tif", None, 3942),
        ("RGB.byte.tif", None, None),
        ("LE71940552012363ASN01_B4.tif", 0, None),
    ],
)
def test_rasters(data, tmp_path, name, nodata, voids, masked):
    da = rioxarray.open_rasterio(data / name, masked=masked, chunks=True if masked else None)
    out = da.mpr.fill(nodata=nodata).compute()
    assert int((out["flag"] == 1).sum()) == (voids or int((da.fillna(0) == 0).sum())) > 0
    assert not out["mean"].isnull().any()
    out["mean"].rio.to_raster(tmp_path / "out.tif")
    out.to_netcdf(tmp_path / "out.nc")
    out.to_zarr(tmp_path / "out.zarr")
    saved = [xr.load_dataset(tmp_path / f"out.{suffix}", decode_coords="all")["mean"] for suffix in ("nc", "zarr")]
    for back in (rioxarray.open_rasterio(tmp_path / "out.tif"), *saved):
        np.testing.assert_array_equal(back, out["mean"])
        assert back.rio.crs == da.rio.crs and back.rio.transform().almost_equals(da.rio.transform())


@pytest.mark.parametrize("options", [{}, {"chunks": {}}, {"decode_cf": False}], ids=str)
@pytest.mark.parametrize(
    "name",
    [
        "alboranSST_small",
        "eraint_uvz",
        "heaton_satellite",
        "heaton_simulated",
        "reduced",
        "test_stageiv_xyt",
        "walker_lake",
    ],
)
def test_netcdf_files(data, tmp_path, name, options):
    with xr.open_dataset(data / f"{name}.nc", **options) as ds:
        out = ds.mpr.fill().compute()
        decoded = xr.decode_cf(ds).load()
    out.to_netcdf(tmp_path / "out.nc")
    out.to_zarr(tmp_path / "out.zarr")
    filled = [name for name in out if f"{name}_flag" in out]
    assert filled
    for suffix in ("nc", "zarr"):
        back = xr.load_dataset(tmp_path / f"out.{suffix}")
        for name in filled:
            for part in (name, f"{name}_std", f"{name}_flag"):
                np.testing.assert_array_equal(back[part], out[part])
            assert not back[name].isnull().any()
            np.testing.assert_allclose(
                back[name].where(decoded[name].notnull().values), decoded[name], rtol=1e-6, atol=1e-5
            )


def test_alboran_clouds_are_filled_at_sea_only(data, model):
    ds = xr.load_dataset(data / "alboranSST_small.nc")
    out = ds["SST"].mpr.fill(model=model, domain=ds["mask"])
    sea = ds["mask"] == 1
    assert out["mean"].where(~sea).equals(ds["SST"].where(~sea))
    assert ((out["flag"] == 2) == ~sea).all()
    assert float((out["flag"] == 1).sum() / (ds["SST"].isnull() & sea).sum()) > 0.99


def test_the_heaton_scene_beats_the_published_entries(data):
    with xr.open_dataset(data / "heaton_satellite.nc", chunks=128) as ds:
        scores = score(ds["truth"], ds["observed"].mpr.fill()).compute()
        assert not ds["observed"].mpr.fill(model="paper").compute()["mean"].isnull().any()
    assert scores["rase"] <= 1.48 and scores["crps"] <= 0.80
    assert float(scores["coverage"]) == pytest.approx(0.95, abs=0.03)
