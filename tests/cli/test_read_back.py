"""Outputs hold what was meant, or are refused; and in place, nothing of the input is lost."""

import sqlite3
import stat
import zipfile
from contextlib import closing
from pathlib import Path

import netCDF4
import numcodecs
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
import zarr

from tests.cli.files import GAPS, Z, coded, dataset, is_filled, raster, read
from xarray_mpr.cli.regions import regions
from xarray_mpr.cli.write import drivers, netcdf, stores
from xarray_mpr.cli.write.digests import digest

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore::rasterio.errors.NotGeoreferencedWarning"
)
SEEN = tuple(np.argwhere(~GAPS)[0])
PACKED = {"v": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}


def saved_as(name, driver, values, nodata, **options):
    raster("plain.tif", [values], nodata=nodata).close()
    rasterio.shutil.copy("plain.tif", name, driver=driver, **options)


def after(monkeypatch, module, name, spoil):
    """Have a writer's step followed by a fault."""
    step = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: (step(*args), spoil(*args)))


def test_a_digest_is_the_same_for_any_blocks_and_sees_two_cells_swap(monkeypatch):
    whole = (slice(0, 24), slice(0, 32))
    monkeypatch.setattr("xarray_mpr.cli.regions._CELLS", 20)
    assert (np.sum([digest(Z[at], GAPS[at], at) for at in regions(Z.shape)], 0) == digest(Z, GAPS, whole)).all()
    plain = np.arange(768.0).reshape(24, 32)
    sums = [digest(each, plain < 0, whole)[0] for each in (plain, -plain, plain[::-1], plain[:, ::-1])]
    assert len(set(sums)) == 4


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write(file.read() + (np.indices(Z.shape).T == SEEN).all(-1).T), "values differ by up to 1"),
        (lambda file: setattr(file, "nodata", -2), "gaps"),
        (lambda file: setattr(file, "scales", [2]), "scale"),
        (lambda file: setattr(file, "crs", "EPSG:32634"), "another CRS"),
        (lambda file: setattr(file, "transform", rasterio.Affine(30, 0, 4e5 + 15, 0, -30, 5e6)), "origin"),
    ],
)
def test_a_raster_that_reads_back_wrong_is_refused(command, monkeypatch, spoil, message):
    def opened(plain, path, chosen):
        with rasterio.open(path, "r+") as file:
            spoil(file)

    raster("in.tif", [coded(-1, "i2")], nodata=-1).close()
    after(monkeypatch, drivers, "convert", opened)
    assert message in command("in.tif out.tif --keep-type --max-distance 1", 1) and not Path("out.tif").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file["v"].__setitem__(SEEN, 7), "v has other values"),
        (lambda file: file["v_std"].__setitem__(SEEN, 7), "v_std has other values"),
        (lambda file: file["v"].setncattr("valid_max", np.int16(100)), "gaps, not"),
        (lambda file: file["v"].delncattr("scale_factor"), "scale"),
        (lambda file: file["lat"].__setitem__(0, 7), "coordinate lat"),
        (lambda file: file["crs"].setncattr("crs_wkt", "other"), "CRS"),
        (lambda file: file["other"].__setitem__(SEEN, 7), "would lose the values of other"),
        (lambda file: file.delncattr("title"), "would lose the attribute title"),
    ],
)
def test_a_netcdf_file_that_reads_back_wrong_is_refused(command, monkeypatch, spoil, message):
    def opened(path, *_):
        with netCDF4.Dataset(path, "a") as file:
            spoil(file)

    ds = dataset(v=Z, other=Z).assign_coords(crs=((), 0, {"crs_wkt": rasterio.CRS.from_epsg(4326).to_wkt()}))
    ds.assign_attrs(title="sea").to_netcdf("in.nc", encoding=PACKED)
    before = Path("in.nc").read_bytes()
    after(monkeypatch, netcdf, "finish", opened)
    assert message in command("in.nc in.nc --overwrite --variable v --keep-type", 1)
    assert Path("in.nc").read_bytes() == before


def test_a_store_that_lost_a_chunk_is_refused(command, monkeypatch):
    dataset(v=Z).to_zarr("in.zarr", zarr_format=2)
    after(monkeypatch, stores, "consolidate", lambda path: (path / "v" / "0.0").unlink())
    assert "768 gaps, not 0" in command("in.zarr out.zarr", 1)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i8", "u8"])
def test_cdf5_keeps_its_integers(command, dtype):
    top = np.iinfo(dtype).max
    stored = np.where(GAPS, top, np.nan_to_num(Z).astype(dtype) + np.array(top // 2, dtype)).astype(dtype)
    with netCDF4.Dataset("in.nc", "w", format="NETCDF3_64BIT_DATA") as file:
        file.createDimension("y", 24), file.createDimension("x", 32)
        file.createVariable("v", dtype, ("y", "x"), fill_value=top)[:] = stored
    command("in.nc out.nc --keep-type --samples 0")
    out = xr.load_dataset("out.nc", decode_cf=False)["v"].values
    assert out.dtype == dtype and (out == stored)[~GAPS].all() and (out != top).all()


@pytest.mark.parametrize(
    ("codec", "kept"),
    [
        (numcodecs.FixedScaleOffset(0, 10, "f4", "i2"), False),
        (numcodecs.Delta("f4"), False),
        (numcodecs.BitRound(9), False),
        (numcodecs.Shuffle(4), True),
    ],
)
def test_only_lossless_filters_stay(command, codec, kept):
    dataset(v=Z.astype("f4")).to_zarr("in.zarr", zarr_format=2, encoding={"v": {"filters": [codec], "_FillValue": -8}})
    command("in.zarr out.zarr --max-distance 1 --samples 0")
    out = xr.load_dataset("out.zarr")
    assert (out["v"] == Z).values[~GAPS].all() and (out["v"].isnull() == (out["v_flag"] == 3)).all()
    assert bool(zarr.open_array("out.zarr/v").filters) == kept


def test_a_lossy_format_needs_asking_for_and_says_what_it_loses(command):
    saved_as("in.jpg", "JPEG", coded(50, "u1"), None)
    assert "--format JPEG" in command("in.jpg out.jpg --keep-type", 1)
    assert "values differ by up to" in command("plain.tif out.jpg --keep-type --format JPEG")


@pytest.mark.parametrize(
    ("name", "driver", "dtype"),
    [
        ("in.gpkg", "GPKG", "f4"),
        ("in.grd", "GS7BG", "f8"),
        ("in.grd", "RRASTER", "f4"),
        ("in.asc", "AAIGrid", "i4"),
        ("in.img", "HFA", "i2"),
        ("in.bil", "EHdr", "i2"),
        ("in.dat", "ENVI", "i2"),
        ("in.png", "PNG", "u1"),
    ],
)
def test_a_lossless_format_is_kept_in_place_with_the_gaps_that_are_left(command, name, driver, dtype):
    saved_as(name, driver, coded(255, dtype), 255)
    assert command(f"{name} {name} --overwrite --keep-type --max-distance 1 --samples 0") == ""
    with rasterio.open(name) as file:
        out = file.read(1, masked=True)
        assert file.driver == driver and (out == Z)[~GAPS].all() and 0 < out.mask.sum() < GAPS.sum()


def test_rows_that_run_north_are_turned_round_or_refused(command):
    raster("in.tif", [coded(-1, "i2")], nodata=-1, transform=rasterio.Affine(30, 0, 4e5, 0, 30, 5e6)).close()
    assert command("in.tif out.asc --format AAIGrid --samples 0") == "" and is_filled(read("out.asc")[0, ::-1])
    assert "upside down" in command("in.tif out.rst --format RST", 1)


def test_colours_stay_exact_in_a_geopackage(command):
    raster("in.tif", [coded(0, "u1")] * 3, photometric="RGB").close()
    raster("valid.tif", [(~GAPS).astype("u1")]).close()
    assert command("in.tif out.gpkg --format GPKG --keep-type --mask valid.tif --samples 0") == ""
    assert is_filled(read("out.gpkg"))


def test_a_geopackage_with_another_table_is_not_replaced(command):
    saved_as("in.gpkg", "GPKG", coded(-1, "f4"), -1)
    with closing(sqlite3.connect("in.gpkg")) as database, database:
        database.execute("create table wells (name text)")
    assert "would lose the table wells" in command("in.gpkg in.gpkg --overwrite", 1)


def test_a_raster_is_not_replaced_if_it_holds_more_or_cannot_be_listed(command):
    saved_as("in.pix", "PCIDSK", coded(0, "u1"), 0)
    assert "no way to list" in command("in.pix in.pix --overwrite", 1)
    names = "<CategoryNames><Category>sea</Category></CategoryNames>"
    Path("plain.tif.aux.xml").write_text(f'<PAMDataset><PAMRasterBand band="1">{names}</PAMRasterBand></PAMDataset>')
    assert "category names" in command("plain.tif plain.tif --overwrite", 1)
    with raster("palette.tif", [coded(0, "u1")], nodata=0) as file:
        file.write_colormap(1, {10: (0, 99, 0)})
    assert "the palette" in command("palette.tif palette.tif --overwrite --samples 0", 1)


def test_a_store_is_not_replaced_within_or_around_other_things(command):
    xr.DataTree.from_dict({"/a": dataset(v=Z)}).to_zarr("in.zarr")
    assert "--variable GROUP/NAME" in command("in.zarr/a in.zarr/a --format zarr --overwrite", 1)
    with zipfile.ZipFile("in.zarr.zip", "w") as archive:
        archive.writestr("LICENCE", "free")
        for file in Path("in.zarr").rglob("*"):
            archive.write(file)
    assert "the file LICENCE" in command("in.zarr.zip in.zarr.zip --overwrite --samples 0", 1)


def test_a_store_keeps_its_permissions(command):
    dataset(v=Z).to_zarr("in.zarr", zarr_format=2)
    for path, mode in {"": 0o700, "lat": 0o750, ".zgroup": 0o640}.items():
        Path("in.zarr", path).chmod(mode)
    command("in.zarr in.zarr --overwrite")
    modes = [
        stat.S_IMODE(Path("in.zarr", path).stat().st_mode) for path in ("", "lat", ".zgroup", "v_std", "v_std/0.0")
    ]
    assert modes == [0o700, 0o750, 0o640, 0o700, 0o600]


@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_a_second_fill_leaves_no_option_of_the_first(command, ending):
    dataset(v=Z).to_netcdf("in.nc")
    command(f"in.nc first.{ending} --max-distance 1 --samples 0")
    command(f"first.{ending} out.{ending} --samples 0")
    out = xr.load_dataset(f"out.{ending}")
    assert is_filled(out["v"]) and "mpr_max_distance" not in out.attrs | out["v"].attrs


def test_text_keeps_its_digits_and_its_nodata(command):
    saved_as("in.asc", "AAIGrid", coded(-9999, "f8", Z + 60_000.001), -9999, DECIMAL_PRECISION=3)
    command("in.asc out.asc --max-distance 1 --samples 0")
    before, out = (np.loadtxt(f"{name}.asc", skiprows=6) for name in ("in", "out"))
    assert (before == out)[~GAPS].all() and out.min() == -9999


def test_options_for_one_thing_leave_the_rest_of_a_format_as_it_was(command):
    noisy = coded(0, "u2", Z * 99 + np.arange(32) % 7)
    saved_as("in.jp2", "JP2OpenJPEG", noisy, 0, REVERSIBLE="YES", QUALITY=100)
    saved_as("in.tif", "COG", noisy, 0, BLOCKSIZE=128)
    assert command("in.jp2 out.jp2 --keep-type --co BLOCKXSIZE=512") == command("in.tif out.tif --keep-type") == ""
    with rasterio.open("out.tif") as cog:
        assert (read("out.jp2")[0] == noisy)[~GAPS].all() and cog.block_shapes == [(128, 128)]
