"""A file for each date in, and a file for each or one cube out."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from tests.cli.files import PLACE, Z, coded, dataset, is_filled, raster, read
from xarray_mpr import fill
from xarray_mpr.cli import regions
from xarray_mpr.cli.read import field
from xarray_mpr.cli.write import drivers

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
DAYS = pd.to_datetime(["2019-12-31", "2020-01-01", "2020-01-09"])
CUBE = xr.DataArray([np.roll(Z, 7 * k, 1) + k for k in range(3)], {"time": DAYS}, ("time", "y", "x")).astype("f4")


def scenes(pattern, cube=CUBE, days=DAYS, dtype="i2", **profile):
    for day, values in zip(days, np.nan_to_num(cube, nan=-1), strict=False):
        Path(f"{day:{pattern}}").parent.mkdir(exist_ok=True)
        with raster(f"{day:{pattern}}", values.reshape(-1, *Z.shape).astype(dtype), **{"nodata": -1} | profile) as file:
            file.update_tags(ORBIT=f"o{day:%j}", SENSOR="MSI")


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_each_scene_keeps_its_own_type_tags_and_compression(command, monkeypatch):
    monkeypatch.setattr(field, "_SIDE", 13)
    monkeypatch.setattr(regions, "_CELLS", 100)
    scenes("in/%d%b%Y.tif", compress="lzw")
    scenes("in/%d%b%Y.tif", CUBE[:1], dtype="f4", compress="deflate")
    for name in ("01Jan2020.tif.aux.xml", "._01Jan2020.tif", "01Jan2020.tfw", "preview.jpg", "notes.txt"):
        Path("in", name).write_text("<PAMDataset/>")
    assert command("in out --across time --keep-type --std std") == "" and "3 files" in command.summary
    right = fill(CUBE, across="time")
    for k, name in enumerate(DAYS.strftime("%d%b%Y.tif")):
        with rasterio.open(f"in/{name}") as before, rasterio.open(f"out/{name}") as after:
            assert after.profile == before.profile and before.tags().items() <= after.tags().items()
            np.testing.assert_allclose(after.read(1), right["mean"][k], atol=0.501 if k else 1e-3)
        np.testing.assert_allclose(read(f"std/{name}")[0], right["std"][k], atol=1e-3)
    assert len(list(Path("out").iterdir())) == 3


@pytest.mark.parametrize("target", ["nc", "zarr", "tif"])
def test_scenes_become_a_cube(command, target):
    scenes("in/%Y%j.tif")
    assert command(f"in/*.tif out.{target} --keep-type --samples 0") == ""
    if target == "tif":
        command("out.tif again.nc --across time --samples 0")
    mean = xr.load_dataset("again.nc" if target == "tif" else f"out.{target}", decode_coords="all")["mean"]
    np.testing.assert_array_equal(mean, fill(CUBE, samples=0)["mean"].round())
    assert (mean["time"] == DAYS).all() and (mean.rio.crs, mean.rio.transform()) == tuple(PLACE.values())
    assert mean.attrs["SENSOR"] == "MSI" and "ORBIT" not in mean.attrs


def test_scenes_of_several_bands_in_another_format(command):
    both = np.stack([CUBE, 2 * CUBE], 1)
    scenes("in/%Y%j.tif", both)
    command("in out/ --format netCDF --realizations 2")
    out = xr.load_dataset("out/2020009.nc")
    np.testing.assert_array_equal(out["mean"], fill(xr.DataArray(both, dims=("time", "band", "y", "x")))["mean"][2])
    assert out["realizations"].shape == (2, 2, 24, 32) and out["mean"].attrs["ORBIT"] == "o009"


def daily(k, **encoding):
    """A NetCDF file that counts from its own date, with a map that never changes, and a text that does."""
    ds = dataset(v=CUBE[k].values, land_mask=np.ones(Z.shape, "i1")).assign(v=lambda ds: ds["v"].expand_dims("time"))
    ds["time"] = "time", [12], {"units": f"hours since {DAYS[k]}", "bounds": "time_bnds"}
    ds = ds.assign(time_bnds=(("time", "nv"), [[0, 24]]), source=f"pass {k}").assign_attrs(title="sea", number=k)
    ds.to_netcdf(f"{'cab'[k]}.nc", encoding={"v": encoding})


def test_netcdf_files_with_packings_of_their_own(command):
    for k in range(3):
        daily(k, dtype="i2", _FillValue=-k - 1, scale_factor=0.5**k, add_offset=-10.0 * k)
    right = xr.concat([dataset(v=each) for each in CUBE.values.astype(float)], "time").mpr.fill(samples=0)["v"]
    assert "differ in type, packing or nodata" in command("?.nc cube.nc --keep-type", 1)
    command("a.nc b.nc c.nc cube.zarr --samples 0 --domain ?.nc:land_mask")
    cube = xr.load_dataset("cube.zarr")
    np.testing.assert_allclose(cube["v"], right, atol=1e-3)
    assert (cube["time"] == DAYS + pd.Timedelta("12h")).all() and (cube["time_bnds"][:, 0] == DAYS).all()
    assert cube["land_mask"].ndim == 2 and cube["source"][2] == "pass 2"
    assert cube.attrs["title"] == "sea" and "number" not in cube.attrs
    command("?.nc . --overwrite --keep-type --samples 0")
    out = xr.load_dataset("b.nc")
    assert (out["v"].encoding["scale_factor"], out.attrs["number"], out["source"]) == (0.25, 2, "pass 2")
    np.testing.assert_allclose(out["v"][0], cube["v"][2], atol=0.126)


def test_files_of_several_dates_in_any_calendar(command):
    times = xr.date_range("2001-02-28", periods=4, calendar="360_day", use_cftime=True)
    whole = xr.concat([dataset(v=np.roll(Z, k, 0)[:5, :6]) for k in range(4)], "time").assign_coords(time=times)
    whole.isel(time=[3]).to_netcdf("a.nc")
    whole.isel(time=[0, 1, 2]).to_netcdf("b.nc")
    command("*.nc out/ --dims time --samples 0")
    out = xr.concat([xr.load_dataset(f"out/{name}.nc") for name in "ba"], "time")
    xr.testing.assert_equal(out["v"], whole.mpr.fill(dims="time", samples=0)["v"])


def test_netcdf_files_without_a_time(command):
    for k, day in enumerate(DAYS):
        dataset(v=np.nan_to_num(CUBE[k]), qa=CUBE[k].isnull().values * 4).to_netcdf(f"{day:%d-%m-%Y}.nc")
    command("*.nc out --date-format %d-%m-%Y --mask qa --good 0,1 --samples 0")
    assert is_filled(xr.load_dataset("out/31-12-2019.nc")["v"])


def test_guides_are_matched_by_date(command):
    scenes("in/%Y%m%dT1030.tif", CUBE.fillna(999))
    quality = np.where(CUBE.isnull(), 3, CUBE > 50)
    scenes("qa/%Y-%m-%d.tif", [quality[1], *quality], DAYS.insert(0, DAYS[0] - pd.Timedelta("1D")), "u1", nodata=0)
    command("in out.nc --mask qa/ --good 0,1 --samples 0")
    np.testing.assert_array_equal(xr.load_dataset("out.nc")["mean"], fill(CUBE, samples=0)["mean"])
    Path("qa/2020-01-01.tif").unlink()
    assert "nothing for 1 of the input's 3 dates, the first of them 2020-01-01" in command("in x.nc --mask qa", 1)


@pytest.mark.parametrize(
    ("stray", "message"),
    [
        ({"crs": "EPSG:32634"}, "another CRS"),
        ({"transform": rasterio.Affine(30, 0, 4e5 + 15, 0, -30, 5e6)}, "another origin"),
        ({"bands": [coded(0, "i2")[1:]]}, "23 × 32 cells"),
        ({"bands": [coded(0, "i2")] * 2}, "2 bands"),
        ({"name": "in/mosaic.tif"}, "no date"),
        ({"name": "in/2020001_v2.tif"}, "both have the date 2020-01-01"),
        ({}, "truncated"),
    ],
)
def test_a_scene_that_does_not_fit_is_named_first(command, stray, message):
    scenes("in/%Y%j.tif")
    own = {"name": "in/2020100.tif", "bands": [coded(0, "i2")]} | stray
    raster(**own).close()
    if not stray:
        Path(own["name"]).write_bytes(Path(own["name"]).read_bytes()[:-300])
    before, said = snapshot(), command("in out/", 1)
    assert message in said and own["name"] in said and snapshot() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_coords(lon=ds["lon"] + 0.05), "other values of lon"),
        (lambda ds: ds.isel(lat=slice(9)), "not on the grid"),
        (lambda ds: ds.assign(v=ds["v"].assign_attrs(units="degC")), "'degC'"),
    ],
)
def test_a_netcdf_file_that_does_not_fit_is_named(command, change, message):
    dataset(v=Z).to_netcdf("2019.nc")
    change(dataset(v=Z)).to_netcdf("2020.nc")
    said = command(". out/", 1)
    assert message in said and "2020.nc" in said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in/*.tiff out/", "matches no scene"),
        (". out/", "'*/*.tif'"),
        ("in qa", "--overwrite"),
        ("in qa --mask qa --overwrite", "The fill reads"),
        ("in in/2020001.tif --overwrite", "The fill reads"),
        ("in/2019365.tif in/2020001.tif in/2020009.tif --overwrite", "Add an OUT"),
        ("in out/ --good 0", "--mask"),
        ("in out/ --std std.tif", "a folder"),
        ("in out/ --date-format %Q", "strptime"),
    ],
)
def test_refusals(command, line, message):
    scenes("in/%Y%j.tif")
    shutil.copytree("in", "qa")
    before = snapshot()
    assert message in command(line, 1) and snapshot() == before


def test_a_disk_that_fills_at_the_last_scene_changes_nothing(command, monkeypatch):
    def convert(plain, path, chosen, real=drivers.convert):
        real(plain, path, chosen)
        if path.name == "2020009.tif":
            raise OSError(errno.ENOSPC, "No space left on device")

    scenes("in/%Y%j.tif")
    monkeypatch.setattr(drivers, "convert", convert)
    before = snapshot()
    assert "No space left" in command("in in --overwrite --samples 0", 1) and snapshot() == before


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts the open files as Linux lists them")
@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_no_scene_stays_open(command, monkeypatch, ending):
    counts, put = [], np.save
    monkeypatch.setattr("xarray_mpr.cli.command._OPEN_FILES", 2)
    monkeypatch.setattr(
        np, "save", lambda *args: counts.append(len(list(Path("/proc/self/fd").iterdir()))) or put(*args)
    )
    for year in range(2000, 2008):
        raster(f"{year}.tif", [Z]).close() if ending == "tif" else dataset(v=Z).to_netcdf(f"{year}.nc")
    before = len(list(Path("/proc/self/fd").iterdir()))
    command(f"*.{ending} out/ --samples 0")
    assert max(counts) < before + 8


def test_a_date_that_only_a_file_in_another_format_has_is_not_dropped_in_silence(command):
    scenes("in/%Y%j.tif", days=DAYS[:2])
    scenes("in/%Y%j.img", days=DAYS[1:], driver="HFA")
    said = command("in out.nc --samples 0")
    assert "in/2020009.img" in said and "2020001.img" not in said


def test_a_pattern_in_a_folder_with_brackets(command):
    scenes("in[1]/%Y%j.tif")
    command("in[1]/*.tif out/ --samples 0")
    assert "3 files" in command.summary
