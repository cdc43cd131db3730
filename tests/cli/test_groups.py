"""NetCDF files and Zarr stores."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.cli.files import GAPS, Z, coded, contents, dataset, is_filled, raster, read

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
PACKING = {"scale_factor": 0.01, "add_offset": 50.0}
PACKED = np.rint((Z - 50) * 100)


def add(group, name, values, dims=("time", "lat", "lon"), attrs=(), datatype=None, **options):
    values = np.asarray(values)
    variable = group.createVariable(name, datatype or values.dtype, dims, **options)
    variable.set_auto_maskandscale(False)
    variable.setncatts(dict(attrs))
    variable[...] = values


def write_product(name, model="NETCDF4"):
    """A packed variable v among much that a reader would decode."""
    with netCDF4.Dataset(name, "w", format=model) as file:
        file.setncatts({"title": "15 °C".encode("latin-1"), "orbit": np.int16(3)})
        for dim, size in (("time", None), ("lat", 24), ("lon", 32), ("letter", 3)):
            file.createDimension(dim, size)
        add(file, "time", [3.0], ("time",), {"units": "months since 2000-01", "missing_value": -1.0})
        add(file, "lat", np.arange(24, dtype="f4"), ("lat",), {"units": "degrees_north"})
        links = {"ancillary_variables": "counts", "cell_measures": "area: area", "units": "K"}
        add(file, "v", [coded(-1, "i2", PACKED)], attrs=PACKING | links, fill_value=-1, zlib=True, chunksizes=(1, 8, 8))
        add(file, "counts", np.full((1, 24, 32), 40_000, "u2").view("i2"), attrs={"_Unsigned": "true", **PACKING})
        add(file, "area", coded(-2, "f4"), ("lat", "lon"), {"missing_value": np.float32([-1, -2])}, zlib=True)
        add(file, "word", np.array(list("abc"), "S1"), ("letter",))
        if model == "NETCDF4":
            notes = file.createGroup("notes")
            notes.createGroup("empty")
            kind = notes.createEnumType("u1", "sky_t", {"clear": 0, "cloud": 1})
            add(notes, "sky", [GAPS.astype("u1")], datatype=kind)
            pair = notes.createCompoundType(np.dtype([("a", "i4"), ("b", "f4")]), "pair_t")
            add(notes, "pairs", np.ones(3, pair.dtype), ("letter",), datatype=pair)
            add(notes, "names", np.array(["a", "bé", ""], object), ("letter",), {"all": ["x", "y"]}, datatype=str)
            add(notes, "gain", np.array(3, ">i4"), (), endian="big")
            add(notes, "table", np.full((3, 32), np.nan), ("letter", "lon"))
            add(file.createGroup("science"), "w", [Z])


@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("flag", ["", "--keep-type"])
def test_filling_in_place_changes_only_the_filled_variables(command, model, flag):
    write_product("in.nc", model)
    before = contents("in.nc")
    assert command(f"in.nc in.nc --overwrite {flag}") == ""
    after = contents("in.nc")
    filled = {"/:v", "/science:w"} & set(before)
    assert {name for name in before if before[name] != after[name]} == filled
    assert set(after) - set(before) == {f"{name}_{part}" for name in filled for part in ("std", "flag")}
    assert after["/:v"][0][1:4] == before["/:v"][0][1:4]
    with netCDF4.Dataset("in.nc") as file:
        v = file["v"]
        assert is_filled(v[:].filled(np.nan)) and v.dtype == ("i2" if flag else "f8")
        assert (v.ancillary_variables, v.cell_measures, v.units) == ("counts v_std v_flag", "area: area", "K")
        assert ((file["v_std"][0] > 0) == GAPS).all() and (file["v_flag"][0] == GAPS).all()


def test_groups_go_from_one_format_to_the_other(command):
    tree = {"/": dataset(v=Z), "/a/b": dataset(w=(coded(-1, "i2", PACKED), PACKING | {"_FillValue": -1})), "/c": None}
    xr.DataTree.from_dict(tree).to_netcdf("in.h5", engine="netcdf4")
    command("in.h5 between.zarr --variable v")
    command("between.zarr out.nc --variable a/b/w --realizations 2")
    with xr.open_datatree("out.nc") as out:
        assert is_filled(out["v"]) and is_filled(out["a/b/w"]) and "c" in out
        assert out["a/b/w_realizations"].shape == (2, 24, 32)
    command("in.h5 out.tif --variable w --keep-type")
    assert is_filled(read("out.tif"), PACKED)


@pytest.mark.parametrize(
    ("stored", "attrs", "flag"),
    [
        (coded(7000, "i2", PACKED), PACKING | {"valid_range": np.int16([-5000, 5000])}, ""),
        (coded(-32767, "i2", PACKED), PACKING, ""),
        (coded(9.969209968386869e36, "f4"), {}, ""),
        (coded(-9999, "i2", PACKED), PACKING, "--nodata -9999"),
        (coded(-5000, "i2", PACKED), PACKING, "--nodata 0"),
        (coded(np.where(np.arange(32) % 2, -1, -2), "f4"), {"missing_value": np.float32([-1, -2])}, ""),
        (coded(255, "u1", Z + 120).view("i1"), {"_Unsigned": "true", "add_offset": -120.0, "_FillValue": -1}, ""),
    ],
)
def test_what_counts_as_a_gap(command, stored, attrs, flag):
    if flag == "--nodata 0":  # names an unpacked value only where no cell stores it
        stored, attrs = stored + np.int16(1), attrs | {"add_offset": 49.99}
    dataset(v=(stored, attrs)).to_netcdf("in.nc", encoding={"v": {} if "_FillValue" in attrs else {"_FillValue": None}})
    assert command(f"in.nc out.nc {flag}") == ""
    assert is_filled(xr.load_dataset("out.nc")["v"])
    command(f"in.nc kept.nc {flag} --keep-type --max-distance 1")
    with netCDF4.Dataset("kept.nc") as file:
        left = file["v_flag"][:] == 3
        assert left.any() and (np.ma.getmaskarray(file["v"][:]) == left).all()
        file.set_auto_maskandscale(False)
        assert file["v"].dtype == stored.dtype and (file["v"][:] == stored)[~GAPS | left].all()


@pytest.mark.parametrize(("version", "consolidated"), [(2, True), (2, False), (3, True)])
def test_a_store_keeps_its_version_codecs_and_other_files(command, version, consolidated):
    encoding = {"v": {"chunks": (8, 16), "dtype": "i2", "_FillValue": -1, **PACKING}}
    if version == 3:
        encoding["v"] |= {"shards": (16, 32), "compressors": [zarr.codecs.GzipCodec()]}
    ds = dataset(v=Z, other=Z).assign_attrs(title="sea")
    ds.to_zarr("in.zarr", zarr_format=version, consolidated=consolidated, encoding=encoding)
    command("in.zarr out.zarr --variable v --keep-type")
    before, after = (zarr.open_group(f"{name}.zarr", mode="r") for name in ("in", "out"))
    for part in ("chunks", "shards", "compressors", "dtype", "fill_value"):
        assert getattr(after["v"], part) == getattr(before["v"], part)
    assert (after.metadata.zarr_format, after.attrs["title"]) == (version, "sea")
    assert (after.metadata.consolidated_metadata is not None) == consolidated
    for file in filter(Path.is_file, Path("in.zarr/other").rglob("*")):
        assert Path("out.zarr", *file.parts[1:]).read_bytes() == file.read_bytes()
    out = xr.open_zarr("out.zarr", consolidated=consolidated)
    assert is_filled(out["v"]) and ((out["v_std"] > 0) == GAPS).all() and (out["v_flag"] == GAPS).all()


@pytest.mark.parametrize("folder", [("in.zarr", "."), (".", "in.zarr")])
def test_a_zipped_store(command, folder):
    dataset(v=Z).to_zarr("in.zarr")
    shutil.make_archive("in", "zip", *folder)
    command("in.zip out.zarr.zip")
    assert is_filled(xr.open_zarr(zarr.storage.ZipStore("out.zarr.zip"))["v"])


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("kept", [40, -4])
def test_a_file_cut_short_is_refused(command, model, kept):
    write_product("in.nc", model)
    Path("in.nc").write_bytes(Path("in.nc").read_bytes()[:kept])
    assert "truncated" in command("in.nc out.nc", 1)


def test_a_header_that_claims_too_many_slices_is_refused(command):
    with netCDF4.Dataset("in.nc", "w") as file:
        for dim, size in (("time", 10**5), ("depth", 10**4), ("lat", 8), ("lon", 8)):
            file.createDimension(dim, size)
        file.createVariable("v", "f4", tuple(file.dimensions), chunksizes=(1, 1, 8, 8))
    assert "1,000,000,000 slices, and the limit" in command("in.nc out.nc", 1)


def test_a_variable_with_the_name_of_a_result_survives(command):
    dataset(v=Z, v_flag=np.full(Z.shape, 9, "i1")).to_netcdf("in.nc")
    assert "v_mpr_flag" in command("in.nc out.nc --variable v")
    out = xr.load_dataset("out.nc")
    assert (out["v_flag"] == 9).all() and (out["v_mpr_flag"] == GAPS).all()
    assert out["v"].attrs["ancillary_variables"] == "v_std v_mpr_flag"


def test_a_mask_from_a_raster_whose_rows_run_the_other_way(command):
    from rasterio import Affine

    dataset(v=np.nan_to_num(Z)).to_netcdf("in.nc")
    raster("valid.tif", [(~GAPS)[::-1].astype("u1")], transform=Affine(0.1, 0, 39.95, 0, -0.1, 42.35)).close()
    command("in.nc out.nc --mask valid.tif --samples 0")
    out = xr.load_dataset("out.nc")
    assert is_filled(out["v"]) and set(out) == {"v", "v_flag"}


def test_the_advice_on_dimensions_works(command):
    xr.Dataset({"v": (("a", "b", "c"), [Z])}).to_netcdf("in.nc")
    advice = command("in.nc out.nc", 1).rpartition("as in ")[2].rstrip(".\n")
    assert advice == "--dims b c" and command(f"in.nc out.nc {advice}") == ""


def test_holes_and_angles(command):
    values = np.fromfunction(lambda y, x: (350 + x + np.sin(y)) % 360, (24, 32))
    values[5, 10] = values[0, 3] = values[10:14, 10:14] = np.nan
    dataset(v=values).to_netcdf("in.nc")
    command("in.nc out.nc --max-area 9 --enclosed --circular 360")
    assert "17 left (16 in holes that are too large, 1 in holes that touch the edge)" in command.summary
    assert abs(xr.load_dataset("out.nc")["v"][5, 10] - 359) < 1


def test_too_many_lines_are_refused_before_their_dates_are_read(command):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("time", 10**11)
        file.createDimension("x", 2)
        file.createVariable("time", "f8", "time", chunksizes=[8])
        file.createVariable("v", "f4", ("time", "x"), chunksizes=(8, 2))
    assert "slices, and the limit" in command("in.nc out.nc --dims x", 1)


def test_half_precision_that_netcdf_cannot_hold_gets_advice_that_works(command):
    dataset(v=Z.astype("f2")).to_zarr("in.zarr")
    assert "leave --keep-type out" in command("in.zarr out.nc --keep-type", 1)
    command("in.zarr out.nc --samples 0")
    assert is_filled(xr.load_dataset("out.nc")["v"])
