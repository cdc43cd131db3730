"""Labels and guides as people have them."""

import gzip
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

from tests.cli.files import GAPS, Z, coded, dataset, is_filled, raster, read
from xarray_mpr import fill

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
DAYS = pd.to_datetime(["2019-12-30", "2019-12-31", "2020-01-02"])
STORED = Path(__file__).parents[1] / "stored"


def days(times=DAYS):
    return xr.concat([dataset(v=np.roll(Z, 9 * k, 1)[:6, :8]) for k in range(3)], "time").assign_coords(time=times)


def test_dates_spelled_as_numbers_are_as_far_apart_as_dates(command):
    days(DAYS.strftime("%Y%m%d").astype(int)).to_netcdf("in.nc")
    command("in.nc out.nc --dims time --samples 0")
    out = xr.load_dataset("out.nc")
    np.testing.assert_array_equal(out["v"], fill(days()["v"], "time", samples=0)["mean"])
    assert out["time"][0] == 20191230


def test_dates_that_gdal_cut_from_netcdf_or_that_describe_bands(command):
    days().to_netcdf("in.nc")
    rasterio.shutil.copy("vrt://in.nc?bands=3,1", "cut.tif", driver="GTiff")
    with raster("named.tif", days()["v"][[2, 0]]) as file:
        file.descriptions = "NDVI_2020_01_02", "NDVI_2019_12_30"
    for name in ("cut", "named"):
        command(f"{name}.tif {name}.nc --dims time --samples 0")
        assert (xr.load_dataset(f"{name}.nc")["time"] == DAYS[[2, 0]]).all()


@pytest.mark.parametrize(
    ("flags", "gap", "seen"),
    [("--domain static.nc --dims time", 2, 2), ("--mask static.nc", 1, 1), ("--covariates static.nc", 1, 0)],
)
def test_a_static_guide_with_a_date_cell_bounds_and_rows_the_other_way(command, flags, gap, seen):
    days().to_netcdf("in.nc")
    static = dataset(h=np.indices((6, 8))[0] * 1.0).expand_dims(time=pd.to_datetime(["1979"]))
    static.assign(lat_bnds=(("lat", "nv"), np.zeros((6, 2)))).isel(lat=slice(None, None, -1)).to_netcdf("static.nc")
    command(f"in.nc out.nc {flags} --samples 0")
    first_row = xr.load_dataset("out.nc")["v_flag"][:, 0]
    assert (first_row == days()["v"][:, 0].isnull() * gap + days()["v"][:, 0].notnull() * seen).all()


def test_a_mask_with_a_band_for_each_date_or_one_band_of_several(command):
    days().fillna(0).to_netcdf("in.nc")
    raster("clear.tif", days()["v"].notnull().astype("u1"), crs=None, transform=None).close()
    for mask, gaps in (("clear.tif", days()["v"].isnull()), ("clear.tif:1", GAPS[:6, :8])):
        command(f"in.nc out.nc --overwrite --mask {mask} --samples 0")
        assert (xr.load_dataset("out.nc")["v_flag"] == gaps).all()


def test_a_guide_in_single_precision_is_on_the_grid_and_one_in_another_crs_is_not(command):
    ds = xr.Dataset({"v": (("y", "x"), Z)}, {"y": 5e6 + 0.3 - 2 * np.arange(24), "x": 4e5 + 0.3 + 2 * np.arange(32)})
    ds.rio.write_crs(32633).to_netcdf("in.nc")
    sea = ds.notnull().assign_coords({dim: ds[dim].astype("f4") for dim in "yx"})
    sea.to_netcdf("single.nc")
    sea.assign_coords(y=sea["y"] + 1).to_netcdf("shifted.nc")
    sea.rio.write_crs(32634).to_netcdf("zone.nc")
    assert command("in.nc out.nc --domain single.nc --samples 0") == ""
    assert "not aligned" in command("in.nc x.nc --domain shifted.nc", 1)
    assert "32634" in command("in.nc x.nc --domain zone.nc", 1)


@pytest.mark.parametrize("attrs", [{"units": "bit field"}, {"units": "Class"}, {"standard_name": "quality_flag"}])
def test_flags_and_classes_pass_through(command, attrs):
    dataset(v=Z, qa=(coded(9, "u2"), attrs | {"_FillValue": 9})).to_netcdf("in.nc")
    command("in.nc out.nc --samples 0")
    assert "qa_flag" not in xr.load_dataset("out.nc")


def test_tags_keep_their_text(command):
    tags = {"TILE": "32E10", "ORBIT": "0042", "VERSION": "1.10", "ID": "1" * 30, "NAME": "dem", "scale_factor": "0.1"}
    with raster("what?.tif", [coded(-1, "i2")], nodata=-1) as file:
        file.update_tags(**tags)
    command("what?.tif out.nc --samples 0")
    command("what?.tif out.tif --samples 0")
    mean, names = xr.load_dataset("out.nc")["mean"], {"NAME": "NAME_", "scale_factor": "unapplied_scale_factor"}
    assert {name: str(mean.attrs[names.get(name, name)]) for name in tags} == tags and is_filled(mean)
    with rasterio.open("out.tif") as out:
        assert tags.items() <= out.tags().items() and is_filled(out.read())


@pytest.mark.parametrize("easting", [400.0, 400_000.0])
def test_a_false_origin_in_kilometres(command, easting):
    mapping = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": -2.0}
    coords = {"x": ("x", 384.5 + np.arange(32), {"units": "km"}), "y": ("y", 5000.0 - np.arange(24), {"units": "km"})}
    xr.Dataset({"v": (("y", "x"), Z)}, coords | {"crs": ((), 0, mapping | {"false_easting": easting})}).to_netcdf(
        "in.nc"
    )
    command("in.nc out.tif --samples 0")
    with rasterio.open("out.tif") as out:
        assert out.lnglat()[0] == pytest.approx(-2)


def test_what_xarray_does_not_show_is_copied(command):
    dataset(v=Z).to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        for dim, size in {"quantile": 5, "obs": 60_000_000}.items():
            file.createDimension(dim, size)
        kind = file.createEnumType("u1", "sky", {"clear": 0, "cloudy": 1})
        file.createVariable("cloud", kind, ("lat", "lon"), fill_value=255)[:9] = np.ones((9, 32), "u1")
    command("in.nc in.nc --overwrite --quantiles 0.1 0.9")
    with netCDF4.Dataset("in.nc") as file:
        assert file["v_quantiles"].shape == (2, 24, 32) and file["cloud"][:].count() == 9 * 32
        assert file.enumtypes["sky"].enum_dict == {"clear": 0, "cloudy": 1}


def test_envi_keeps_its_header(command):
    raster("in.bip", [coded(0, "i2")] * 3, driver="ENVI", nodata=0, interleave="BIP").close()
    Path("in.bip.aux.xml").unlink()
    Path("in.hdr").write_text(Path("in.hdr").read_text() + "sun elevation = 41\nwavelength = {1, 2, 3}\n")
    command("in.bip out.bip --keep-type --band 3 --band 1 --samples 0")
    assert {"interleave = bip", "sun elevation = 41", "wavelength = {3, 1}"} <= {
        *Path("out.hdr").read_text().split("\n")
    }


@pytest.mark.parametrize(
    "options",
    [
        {"na_rep": "NA", "index": True},
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16", "columns": ["lat", "lon", "v"]},
        {"sep": " ", "header": False, "na_rep": "nan"},
    ],
)
def test_a_table_in_any_dialect_and_order(command, options):
    table = dataset(v=Z + 0.5).to_dataframe().reset_index()[["lon", "lat", "v"]].sample(frac=1, random_state=0)
    table.drop(np.flatnonzero(GAPS)[::2]).to_csv("in.csv", **{"index": False} | options)
    command("in.csv out.tif --samples 0")
    with rasterio.open("out.tif") as out:
        assert is_filled(out.read(1)[::-1], Z + 0.5) and out.xy(23, 1) == pytest.approx((40.1, 40))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("in.csv", b"x,y,z\n0,0,1\n1,0,cloud\n", "cloud"),
        ("in.csv", b"x,y,z\n0,0,1\n0,0,2\n", "several rows"),
        ("in.csv", b"x,y,z\n0,0,1\n1,0,2\n2.5,0,2\n", "not evenly spaced"),
        ("in.nc.gz", gzip.compress(b"CDF\x01", mtime=0), "gzip"),
        ("in.nc", b"PK\x03\x04" + bytes(99), "zip archive"),
        ("in.hdf", b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        ("in.tif", b"<!DOCTYPE html><p>Log in", "web page"),
        ("in.tif", b"", "empty"),
    ],
)
def test_a_file_that_is_no_grid_is_named_for_what_it_is(command, name, content, message):
    Path(name).write_bytes(content)
    assert message in command(f"{name} out.tif", 1)


def test_half_precision_in_hdf5_gets_advice_that_works(command):
    Path("in.h5").write_bytes((STORED / "half_precision.h5").read_bytes())
    advice = command("in.h5 out.nc", 1).rpartition("IN as ")[2].strip("'.\n")
    command(f"{advice} out.tif --samples 0")
    np.testing.assert_allclose(read("out.tif")[0], np.add.outer(np.arange(24), np.arange(32)), atol=0.5)


@pytest.mark.parametrize(
    ("sizes", "flags", "message"),
    [
        ({"time": 40_000_000, "y": 2048, "x": 2048}, "", "graph of tasks"),
        ({"time": 2**35}, "--dims time", "the limits are"),
        ({"time": 2**30}, "--dims time", "labels, and the limit"),
    ],
)
def test_input_past_a_limit_is_refused_unread(command, sizes, flags, message):
    with netCDF4.Dataset("in.nc", "w") as file:
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        file.createVariable("time", "f8", "time", chunksizes=[64])
        file.createVariable("v", "f4", tuple(sizes), chunksizes=[64] * len(sizes))
    assert message in command(f"in.nc out.nc {flags}", 1)


def test_a_file_that_cannot_be_held_is_refused_in_python_before_it_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        for dim, size in {"time": 10_000, "y": 50_000, "x": 50_000}.items():
            file.createDimension(dim, size)
        file.createVariable("v", "f4", tuple(file.dimensions), chunksizes=(1, 64, 64))
    with xr.open_dataset(tmp_path / "in.nc") as ds, pytest.raises(ValueError, match="Open it with chunks"):
        ds.mpr.fill()
