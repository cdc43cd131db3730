"""Rasters in, and rasters out."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC

from tests.cli.files import GAPS, PLACE, Z, coded, dataset, is_filled, raster, read
from xarray_mpr.cli.write.packing import encode
from xarray_mpr.frame.conventions.storage import Storage

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
RGB = [coded(0, "u1")] * 3


@pytest.mark.parametrize("flag", ["", "--keep-type"])
def test_all_that_describes_a_raster_survives(command, flag):
    ones = [1.0] + [0.0] * 19
    with raster("in.tif", RGB, nodata=0, photometric="RGB", compress="lzw", predictor=2) as file:
        file.units = ("a", "b", "c")
        file.rpcs = RPC(0, 1, 45, 1, ones, ones, 0, 1, 15, 1, ones, ones, 0, 1)
        file.set_band_description(2, "green")
        file.update_tags(AREA_OR_POINT="Point", sensor="ETM+")
        file.update_tags(3, wavelength="480", STATISTICS_MEAN="7", **{"gain/offset": "2"})
        file.update_tags(2, "OWN", note="kept")
        file.build_overviews([2])
    assert command(f"in.tif out.tif --std std.tif {flag}") == ""
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after, rasterio.open("std.tif") as std:
        for part in ("colorinterp", "units", "descriptions", "compression", "crs", "transform", "interleaving", "rpcs"):
            assert getattr(after, part) == getattr(before, part), part
        assert before.tags().items() <= after.tags().items() and after.overviews(1) == [2]
        assert (after.tags(1), after.tags(3)) == ({}, {"wavelength": "480", "gain/offset": "2"})
        assert after.tags(2, "OWN") == {"note": "kept"}
        assert after.dtypes[0] == ("uint8" if flag else "float32") and is_filled(after.read())
        assert (std.dtypes[0], std.units, std.transform, std.rpcs) == (
            "float32",
            before.units,
            before.transform,
            before.rpcs,
        )


def test_band_labels_reach_netcdf(command):
    with raster("in.tif", RGB, nodata=0) as file:
        file.set_band_description(2, "green")
        file.update_tags(**{"gain/offset": "2"})
        for band in file.indexes:
            file.update_tags(band, wavelength=400 + band)
    command("in.tif out.nc --keep-type --band 3 --band 2")
    mean = xr.load_dataset("out.nc", decode_coords="all")["mean"]
    assert mean["wavelength"].values.tolist() == [403, 402] and mean["band"].values.tolist() == [3, 2]
    assert (mean.attrs["long_name"], mean.attrs["gain_offset"], mean.encoding["dtype"]) == (["", "green"], 2, "u1")
    assert is_filled(mean) and mean.rio.crs == PLACE["crs"]


def test_ground_control_points_survive(command):
    points = [GroundControlPoint(row, col, 15 + col / 99, 45 - row / 99) for row, col in ((0, 0), (0, 9), (9, 0))]
    raster("in.tif", RGB[:1], nodata=0, transform=None, gcps=points, crs="EPSG:4326").close()
    command("in.tif between.nc")
    for line in ("in.tif out.tif", "between.nc out.tif --variable mean --overwrite"):
        command(line)
        with rasterio.open("out.tif") as after:
            assert [point.x for point in after.gcps[0]] == [point.x for point in points] and after.gcps[
                1
            ] == "EPSG:4326"


@pytest.mark.parametrize("flag", ["", "--keep-type"])
def test_alpha_marks_the_gaps_and_shows_the_fills(command, flag):
    alpha = np.where(GAPS, 0, np.where(np.arange(32) < 3, 128, 255)).astype("u1")
    raster("in.tif", [*[coded(200, "u1")] * 3, alpha], photometric="RGB", alpha="YES").close()
    command(f"in.tif out.tif {flag}")
    assert is_filled(read("out.tif")[:3]) and (read("out.tif")[3] == np.where(GAPS, 255, alpha)).all()
    command(f"in.tif out.tif --overwrite --max-distance 0 {flag}")
    assert (read("out.tif")[3] == alpha).all()


def test_infrared_that_gdal_calls_alpha_is_filled(command):
    with raster("in.tif", [*RGB, RGB[0]], nodata=0) as file:
        assert file.colorinterp[3] == ColorInterp.alpha
    command("in.tif out.tif --keep-type")
    assert is_filled(read("out.tif"))


def test_a_mask_band_marks_the_gaps_and_those_that_are_left(command):
    with raster("in.tif", [coded(200, "u1")]) as file:
        file.write_mask(~GAPS)
    command("in.tif out.tif --keep-type")
    assert is_filled(read("out.tif", masked=True).filled(0))
    command("in.tif out.tif --keep-type --overwrite --max-distance 0")
    assert (read("out.tif", masked=True).mask == GAPS).all()


def test_each_band_keeps_its_packing(command):
    with raster("in.tif", [coded(-1, "i2", Z * 2), coded(-1, "i2", Z * 10 - 50)], nodata=-1) as file:
        file.scales, file.offsets = (0.5, 0.1), (0, 5)
    command("in.tif plain.tif")
    command("in.tif kept.tif --keep-type")
    with rasterio.open("plain.tif") as plain, rasterio.open("kept.tif") as kept:
        assert plain.scales == (1, 1) and is_filled(plain.read())
        assert (kept.scales, kept.offsets, kept.nodata) == ((0.5, 0.1), (0, 5), -1)
        assert abs(kept.read(2) * 0.1 + 5 - plain.read(2)).max() < 0.0501
    assert "--band" in command("in.tif out.nc --keep-type", 1)


@pytest.mark.parametrize(
    ("dtype", "codes", "values", "expected"),
    [
        ("i2", [0], [-0.2, 0.2, 0.6, 1e6, -1e6], [-1, 1, 1, 32767, -32768]),
        ("u1", [0, 254, 255], [-3, 253.9, 300], [1, 253, 253]),
        ("i1", [5, 6], [5.4, 5.6], [4, 7]),
        ("i8", [], [1e30], [2**63 - 1024]),
        ("f4", [0], [0], [np.finfo("f4").tiny]),
    ],
)
def test_kept_types_round_and_clip_and_avoid_the_codes(dtype, codes, values, expected):
    assert encode(np.array(values, float), Storage(np.dtype(dtype), np.array(codes, dtype))).tolist() == expected


def test_large_integers_keep_every_digit(command):
    stored = np.where(GAPS, -1, np.nan_to_num(Z).astype("i8") * 2**48 + 1)
    raster("in.tif", [stored], nodata=-1).close()
    command("in.tif out.tif --keep-type")
    assert (read("out.tif")[0][~GAPS] == stored[~GAPS]).all() and read("out.tif").min() > 0


def test_band_mask_format_and_creation_options(command):
    raster("in.tif", [coded(0, "f4") * 0, coded(999, "f4")]).close()
    raster("valid.png", [(~GAPS).astype("u1")], driver="PNG", crs=None, transform=None).close()
    command("in.tif out.tif --band 2 --mask valid.png --format cog --co compress=ZSTD")
    with rasterio.open("out.tif") as after:
        assert after.count == 1 and is_filled(after.read()) and after.compression.name == "zstd"
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"


def test_a_format_of_several_files(command):
    raster("in.img", RGB[:1], driver="ENVI", nodata=0).close()
    command("in.img out.img --format ENVI --keep-type")
    assert Path("out.hdr").exists() and is_filled(read("out.img"))
    assert "belongs to an input" in command("in.img in.bil --format ENVI --overwrite", 1)


def test_lossy_compression_is_not_applied_twice(command):
    raster("in.tif", [coded(50, "u1")], compress="jpeg").close()
    command("in.tif out.tif --keep-type")
    with rasterio.open("out.tif") as after:
        assert after.compression.name == "deflate" and (after.read() == read("in.tif")).all()


def test_a_palette_gets_a_warning_and_stays_with_its_type(command):
    with raster("in.tif", [coded(0, "u1", np.where(Z < 50, 10, 80))], nodata=0) as file:
        file.write_colormap(1, {10: (0, 99, 0), 80: (0, 0, 99)})
    assert "class" in command("in.tif out.tif --keep-type")
    with rasterio.open("out.tif") as after:
        assert after.colormap(1)[80][:3] == (0, 0, 99)


def test_the_advice_on_a_sentinel_works(command):
    raster("in.tif", [coded(-9999, "i2")]).close()
    advice = command("in.tif out.tif").rpartition("pass ")[2].rstrip(".\n")
    assert advice == "--nodata -9999" and command(f"in.tif out.tif --overwrite {advice}") == ""
    assert is_filled(read("out.tif"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.tif out.tif --band 4", "from 1 to 3"),
        ("in.tif in.tif --band 1 --overwrite", "would lose its others"),
        ("in.tif out.tif --std in.tif --overwrite", "would replace the input"),
        ("in.tif out.tif --domain other.tif --std other.tif --overwrite", "that the fill reads"),
        ("in.tif out.tif --std std.tif --samples 0", "no std"),
        ("in.tif out.png --format PNG", "--keep-type"),
        ("in.tif out.x --format none", "GTiff"),
        ("in.tif out.tif --co COMPRES=LZW", "COMPRES"),
        ("in.tif out.nc --co COMPRESS=LZW", "for rasters"),
        ("in.tif out.tif --dims a b", "--dims must"),
        ("in.tif out.tif --max-distance -1", "--max-distance must"),
        ("short.tif out.tif", "truncated"),
        ("short.img out.tif", "truncated"),
    ],
)
def test_refusals(command, line, message):
    raster("in.tif", RGB, nodata=0).close()
    raster("in.img", RGB, driver="ENVI").close()
    shutil.copy("in.tif", "other.tif")
    shutil.copy("in.hdr", "short.hdr")
    for suffix in ("tif", "img"):
        Path(f"short.{suffix}").write_bytes(Path(f"in.{suffix}").read_bytes()[:-300])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in command(line, 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def placed(kind):
    ds, wkt = dataset(v=Z), rasterio.CRS.from_epsg(4269).to_wkt()
    mapping, other = (((), 0, {"crs_wkt": text}) for text in (wkt, rasterio.CRS.from_epsg(3857).to_wkt()))
    if kind == "among the coordinates":
        return ds.assign_coords(crs=mapping)
    if kind == "one of several":
        ds["v"].attrs["grid_mapping"] = "web: x y datum: lat lon"
        return ds.assign(web=other, datum=mapping)
    (ds if kind == "global" else ds["v"]).attrs |= {"_CRS": {"wkt": wkt}} if kind == "GDAL's" else {"crs": "EPSG:4269"}
    return ds


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", ["among the coordinates", "one of several", "attribute", "global", "GDAL's"])
def test_the_crs_reaches_a_geotiff(command, kind):
    placed(kind).to_zarr("in.zarr")
    assert command("in.zarr out.tif") == ""
    with rasterio.open("out.tif") as after:
        assert after.crs.to_epsg() == 4269 and after.xy(0, 1) == pytest.approx((40.1, 40))


def test_a_position_that_a_raster_cannot_hold_gets_a_warning(command):
    y, x = np.indices(Z.shape)
    xr.Dataset({"v": (("y", "x"), Z)}, {"lat": (("y", "x"), y + x**2 / 99), "lon": (("y", "x"), x)}).to_netcdf(
        "swath.nc"
    )
    dataset(v=Z).assign_coords(lat=np.arange(24) * np.linspace(1, 1.1, 24)).to_netcdf("uneven.nc")
    for name in ("swath", "uneven"):
        assert "position" in command(f"{name}.nc {name}.tif")


@pytest.mark.parametrize(("driver", "name"), [("EHdr", "in.bil"), ("ISCE", "in.slc"), ("GTX", "in.gtx")])
def test_a_narrow_raw_file_that_is_cut_short_is_refused(command, driver, name):
    raster(name, np.ones((1, 30, 32), "f4"), driver=driver).close()
    Path(name).write_bytes(Path(name).read_bytes()[:-1000])
    assert "truncated" in command(f"{name} out.tif", 1)


def test_a_file_that_the_input_draws_on_is_not_replaced(command):
    dataset(v=Z, other=Z).to_netcdf("in.nc")
    assert "would lose" in command("NETCDF:in.nc:v in.nc --overwrite", 1)
    assert "other" in xr.load_dataset("in.nc")


@pytest.mark.parametrize(("nodata", "north"), [(999, 0), (0, 360)])
def test_a_kept_direction_rounds_round_the_circle(command, nodata, north):
    raster("in.tif", np.array([[[359, nodata, nodata, nodata, nodata, north]]], "u2"), nodata=nodata).close()
    command("in.tif out.tif --keep-type --circular 360 --samples 0")
    assert read("out.tif").ravel().tolist() == [359] * 3 + [north] * 3


def test_gaps_that_a_kept_type_cannot_mark_get_advice_that_works(command):
    with raster("in.tif", [coded(0, "u1")]) as file:
        file.write_mask(~GAPS)
    line = "in.tif out.nc --keep-type --max-area 0 --overwrite"
    assert "--nodata" in command(line) and command(f"{line} --nodata 255") == ""
    assert (xr.load_dataset("out.nc")["mean"].isnull() == GAPS).all()


def test_positions_that_no_attribute_names_are_found(command):
    lines = xr.Dataset({"v": (("a", "b"), Z), "lat": ("a", 40 + np.arange(24.0)), "lon": ("b", np.arange(32.0))})
    lines.to_netcdf("lines.nc")
    lines[["v"]].to_netcdf("bare.nc")
    assert command("lines.nc lines.tif") == "" and "no position" in command("bare.nc bare.tif")
    with rasterio.open("lines.tif") as after:
        assert after.xy(2, 1) == (1, 42)


@pytest.mark.parametrize("flags", ["--format GPKG", "--format GSBG --keep-type"])
def test_gaps_are_left_in_a_format_that_takes_no_nan(command, flags):
    raster("in.tif", [Z.astype("f4")], nodata=np.nan).close()
    command(f"in.tif out.gpkg --max-area 0 {flags}")
    assert (read("out.gpkg", masked=True).mask == GAPS).all()
