"""What attributes say about values, and when they cannot be believed."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

from tests.cli.files import GAPS, Z, coded, dataset, is_filled, raster
from tests.support import grid, never_computes
from xarray_mpr import MPRWarning, fill, synthetic
from xarray_mpr.frame.inputs.reading import read_values

PACKED, PACKING = (Z - 40) * 100, {"scale_factor": 0.01, "add_offset": 40.0}


@pytest.mark.parametrize("options", [{}, {"chunks": 16}, {"decode_cf": False}], ids=str)
@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (coded(7, "f4"), {"valid_min": np.nanmin(Z)}),
        (coded(99, "f4", Z / 10), {"valid_max": np.nanmax(Z) / 10}),
        (coded(np.nanmax(PACKED) + 1, "i2", PACKED), PACKING | {"valid_range": np.int16([-800, np.nanmax(PACKED)])}),
        (coded(9000, "i2", PACKED), PACKING | {"valid_range": np.float32([20, 100])}),
        (coded(31000, "i2", PACKED), PACKING | {"valid_range": np.float32([-30000, 30000])}),
        (coded(9000, "i2", PACKED), PACKING | {"valid_range": "-2000, 8000"}),
        (coded(9000, "i2", -PACKED), {"scale_factor": -0.01, "add_offset": 40.0, "valid_max": np.int16(8000)}),
        (coded(253, "u1", Z + 100).view("i1"), {"_Unsigned": "true", "valid_range": np.int8([0, -6])}),
        (coded(-32767, "i2", PACKED), PACKING),
        (coded(-32767, "i2"), {}),
    ],
)
def test_invalid_and_unwritten_cells_are_gaps(tmp_path, stored, attrs, options):
    dataset(v=(stored, attrs)).to_netcdf(tmp_path / "in.nc", encoding={"v": {"_FillValue": None}})
    with xr.open_dataset(tmp_path / "in.nc", **options) as ds:
        values, decoded = read_values(ds["v"], None).values, xr.decode_cf(ds)["v"].values
    np.testing.assert_allclose(values, np.where(GAPS, np.nan, decoded), rtol=1e-6)


def encoded(values, **encoding):
    da = grid(values)
    da.encoding = encoding
    return da


@pytest.mark.parametrize(
    ("da", "name", "expected"),
    [
        (grid(Z + 0.4, attrs={"scale_factor": 0.02}), "scale_factor", Z + 0.4),
        (grid(Z * 50, attrs={"scale_factor": 0.02}), "scale_factor", Z),
        (encoded(Z, scale_factor=0.5, dtype="i2").assign_attrs(scale_factor=0.5), "scale_factor", Z),
        (grid(Z, attrs={"valid_range": [200.0, 400.0]}), "valid_range", Z),
        (grid(Z, attrs={"valid_range": np.uint16([7500, 65535])}), "valid_range", Z),
        (encoded(Z - 50, _FillValue=0), "_FillValue", Z - 50),
        (grid(Z - 50, attrs={"_FillValue": 0}), "_FillValue", np.where(Z == 50, np.nan, Z - 50)),
    ],
)
def test_attributes_left_over_from_arithmetic_are_named(da, name, expected):
    with pytest.warns(MPRWarning, match=name):
        np.testing.assert_allclose(read_values(da, None), expected)
    with pytest.warns(MPRWarning, match=name):
        read_values(da.chunk(), None).compute()


@pytest.mark.filterwarnings("ignore:Scales differ")
def test_a_raster_opened_masked_is_unpacked_without_a_word(tmp_path):
    with raster(tmp_path / "in.tif", [coded(0, "u2", Z * 50), coded(0, "u2", Z * 25)], nodata=0) as file:
        file.scales = (0.02, 0.04)
        file.update_tags(valid_range="100, 65535")
    for options in ({}, {"masked": True}, {"mask_and_scale": True}):
        assert is_filled(fill(rioxarray.open_rasterio(tmp_path / "in.tif", **options))["mean"])


def test_what_a_reader_did_not_pass_on_gets_a_warning(tmp_path):
    with raster(tmp_path / "masked.tif", [coded(50, "u1")]) as file:
        file.write_mask(~GAPS)
    with pytest.warns(MPRWarning, match="masked=True"):
        fill(rioxarray.open_rasterio(tmp_path / "masked.tif"))
    assert (fill(rioxarray.open_rasterio(tmp_path / "masked.tif", masked=True))["flag"] == GAPS).all()
    with raster(tmp_path / "palette.tif", [coded(0, "u1")], nodata=0) as file:
        file.write_colormap(1, {50: (0, 99, 0)})
    with never_computes(), pytest.warns(MPRWarning, match="palette.*classes"):
        fill(rioxarray.open_rasterio(tmp_path / "palette.tif", chunks=True))
    path = tmp_path / "short.nc"
    dataset(v=Z).to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-8])
    with xr.open_dataset(path, engine="netcdf4", chunks={}) as ds, pytest.warns(MPRWarning) as caught:
        fill(ds["v"].drop_vars(ds.coords))
    assert any("truncated" in str(each.message) for each in caught)


@pytest.mark.parametrize("attrs", [{"flag_values": [10, 40]}, {"flag_masks": [2, 8]}])
def test_flags_get_a_warning_and_a_dataset_leaves_them(attrs):
    ds = xr.Dataset({"v": grid(Z), "quality": grid(Z, attrs=attrs)}).chunk()
    with never_computes(), pytest.warns(MPRWarning, match="classes"):
        fill(ds["quality"])
    assert "quality_flag" not in ds.mpr.fill()


def test_unlabelled_classes_are_told_from_rounded_quantities():
    fields = np.array([synthetic.matern(96, 0.1, 1.5, seed=seed) for seed in range(6)])
    with pytest.warns(MPRWarning, match="classes"):
        fill(grid(fields.argmax(axis=0) + 1), samples=0)
    for quantity in (fields[0].round(), np.maximum(3 * fields[1], 0).round(), 50 * (2 * fields[2]).round()):
        fill(grid(quantity), samples=0)
    fill(grid(Z, attrs={"flag_values": [251, 254], "valid_range": [0, 100]}), samples=0)


def test_units_from_pint(wrap):
    pytest.importorskip("pint_xarray")
    da = grid(Z, attrs={"units": "m/s"}, coords={"x": ("x", np.arange(32.0), {"units": "m"})})
    out = fill(wrap(da).pint.quantify())
    assert is_filled(out["mean"])
    assert out["mean"].attrs["units"] == out["std"].attrs["units"] == "meter / second"


def test_a_missing_date():
    da = grid([Z, Z], coords={"time": np.array(["2020-01-01", "NaT"], "M8[ns]")})
    assert is_filled(fill(da, domain=xr.ones_like(da, bool))["mean"])


def test_too_many_slices_are_refused_at_once():
    import dask.array

    with pytest.raises(ValueError, match="limit"):
        fill(grid(dask.array.zeros((10**9, 8, 8), chunks=-1)))


WKT = {code: rasterio.CRS.from_epsg(code).to_wkt() for code in (32633, 4326)}
MAPPINGS = {"utm": ((), 0, {"crs_wkt": WKT[32633]}), "wgs": ((), 0, {"crs_wkt": WKT[4326]})}


@pytest.mark.parametrize(
    ("attrs", "names"),
    [
        ({"crs": "EPSG:32633"}, []),
        ({"crs": rasterio.CRS.from_epsg(32633)}, []),
        ({"_CRS": {"wkt": WKT[32633]}}, []),
        ({}, ["utm"]),
        ({"grid_mapping": "wgs: lat lon utm: x y"}, ["utm", "wgs"]),
    ],
)
def test_the_crs_reaches_every_layer(attrs, names, tmp_path):
    attrs = attrs | {"gain/offset": 2, "long_name": (None, "green")}
    fill(grid([Z, Z], attrs=attrs, coords={name: MAPPINGS[name] for name in names})).to_netcdf(tmp_path / "out.nc")
    out = xr.load_dataset(tmp_path / "out.nc", decode_coords="all")
    assert out["mean"].rio.crs == out["std"].rio.crs == out["flag"].rio.crs == "EPSG:32633"


@pytest.mark.parametrize("coords", [True, "all"])
def test_links_to_other_variables_survive(coords, tmp_path):
    links = {"cell_measures": "area: area", "ancillary_variables": "error"}
    dataset(v=(Z, links), area=Z, error=Z).to_netcdf(tmp_path / "in.nc")
    xr.load_dataset(tmp_path / "in.nc", decode_coords=coords).mpr.fill().to_netcdf(tmp_path / "out.nc")
    attrs = xr.load_dataset(tmp_path / "out.nc")["v"].attrs
    assert (attrs["cell_measures"], attrs["ancillary_variables"]) == ("area: area", "error v_std v_flag")


def test_nodata_may_name_a_packed_number_after_unpacking():
    da = xr.decode_cf(dataset(v=(coded(-9999, "i2", PACKED), PACKING)))["v"]
    np.testing.assert_allclose(read_values(da, -9999), Z)


def test_a_code_in_single_precision_marks_doubles():
    da = xr.DataArray([1, -99.9, 3], dims="x", attrs={"missing_value": np.float32(-99.9)})
    assert da.mpr.fill(samples=0)["flag"].values.tolist() == [0, 1, 0]
