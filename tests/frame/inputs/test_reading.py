"""Each kind of input that files bring."""

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import MPRWarning, fill, synthetic

CLEAN = cloudy().round()
GAPS = CLEAN.isnull().values


def coded(code, dtype, **attrs):
    return grid(np.where(GAPS, code, CLEAN).astype(dtype), attrs=attrs)


def read_only(da):
    da.values.flags.writeable = False
    return da


KINDS = {
    "infinite": (lambda: grid(np.where(GAPS, np.where(np.arange(50) % 2, np.inf, -np.inf), CLEAN)), "f8"),
    "masked": (lambda: xr.DataArray(np.ma.array(CLEAN.fillna(7).values, mask=GAPS), dims=("y", "x")), "f8"),
    "_FillValue": (lambda: coded(-9999, "i2", _FillValue=-9999), "f4"),
    "several missing_value": (lambda: coded(255, "u1", missing_value=[254, 255]), "f4"),
    "double code in single data": (lambda: coded(-9999.9, "f4", missing_value=-9999.9), "f4"),
    "code as text": (lambda: coded(-1, "i4", missing_value="-1"), "f8"),
    "code beyond the type": (lambda: coded(np.nan, "f4", _FillValue=-1.7e308), "f4"),
    "rioxarray": (lambda: coded(0, "u2").rio.write_nodata(0), "f4"),
    "rioxarray, encoded": (lambda: coded(-5, "f4").rio.write_nodata(-5, encoded=True), "f4"),
    "int64": (lambda: coded(-1, "i8", _FillValue=-1), "f8"),
    "half": (lambda: coded(np.nan, "f2"), "f2"),
    "big-endian": (lambda: coded(np.nan, ">f4"), "f4"),
    "big-endian integers": (lambda: coded(-1, ">i2", _FillValue=-1), "f4"),
    "read-only": (lambda: read_only(coded(np.nan, "f8")), "f8"),
    "strided": (lambda: grid(np.asfortranarray(np.repeat(CLEAN.values, 2, axis=1))[:, ::2]), "f8"),
    "packed": (
        lambda: grid(
            np.where(GAPS, 999, (10 - CLEAN) * 2).astype("i2"),
            attrs={"scale_factor": -0.5, "add_offset": 10, "_FillValue": 999},
        ),
        "f4",
    ),
    "unsigned": (
        lambda: grid(
            np.where(GAPS, 255, CLEAN + 100).astype("u1").view("i1"),
            attrs={"_Unsigned": "true", "add_offset": -100, "_FillValue": 255},
        ),
        "f4",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_way_to_store_the_same_data_gives_the_same_fill(kind, model, wrap):
    make, dtype = KINDS[kind]
    da = make()
    out = fill(wrap(da), model=model)
    assert_same_bits(out, fill(CLEAN.astype(dtype), model=model))
    assert out["mean"].dtype == dtype
    assert not {"_FillValue", "missing_value", "scale_factor", "add_offset"} & set(out["mean"].attrs)
    xr.testing.assert_identical(da, make())


def test_masked_chunks():
    import dask.array

    masked = dask.array.ma.masked_equal(coded(-1, "i2").chunk(20).data, -1)
    assert_same_bits(fill(xr.DataArray(masked, dims=("y", "x"))), fill(CLEAN.astype("f4")))


def test_scales_by_band(wrap):
    stored = np.array([coded(0, "i2") * 2, coded(0, "i2") * 4])
    da = xr.DataArray(stored, {"band": [1, 2]}, ("band", "y", "x"), attrs={"scales": (0.5, 0.25), "_FillValue": 0})
    assert (fill(wrap(da))["mean"].values[:, ~GAPS] == CLEAN.values[~GAPS]).all()


@pytest.mark.parametrize("code", [-9999, -32768, 1e20, 9.96921e36, -3.4e38])
def test_an_undeclared_sentinel_gets_a_warning_whose_advice_works(code, wrap):
    with pytest.warns(MPRWarning, match="nodata=") as caught:
        fill(wrap(coded(code, "f4"))).compute()
    advised = float(str(caught.pop(MPRWarning).message).rpartition("nodata=")[2].rstrip("."))
    assert_same_bits(fill(wrap(coded(code, "f4")), nodata=advised), fill(CLEAN.astype("f4")))


def test_a_sentinel_like_value_among_its_kind_is_data():
    depths = (CLEAN - CLEAN.min()) * 100 - 9999
    assert float(fill(depths)["mean"].min()) == -9999


@pytest.mark.parametrize(
    ("y", "x", "coords"),
    [
        ("LAT", "Lon", {}),
        ("south_north", "west_east", {}),
        ("a", "b", {"a": ("a", np.arange(40.0)[::-1], {"axis": "Y"}), "b": ("b", np.arange(50.0), {"axis": "X"})}),
        (
            "a",
            "b",
            {
                "a": ("a", np.arange(40), {"units": "degrees North"}),
                "b": ("b", np.arange(50), {"standard_name": "longitude"}),
            },
        ),
        ("a", "b", {"lat": (("a", "b"), np.indices((40, 50))[0]), "lon": (("a", "b"), np.indices((40, 50))[1])}),
    ],
)
def test_spatial_dimensions_are_found_wherever_they_stand(y, x, coords):
    stack = grid([CLEAN, CLEAN + 1])
    da = stack.rename(y=y, x=x).assign_coords(coords).transpose(x, "time", y, transpose_coords=False)
    out = fill(da)
    assert out["mean"].dims == da.dims
    np.testing.assert_array_equal(out["mean"].transpose("time", y, x), fill(da.transpose("time", y, x), (y, x))["mean"])


def test_dimensions_told_to_rioxarray():
    da = grid([CLEAN, CLEAN]).rename(y="a", x="b").rio.set_spatial_dims(x_dim="b", y_dim="a")
    assert da.mpr.fill()["reduced_temperature"].dims == ("time",)


@pytest.mark.parametrize("values", [np.arange(50.0) ** 2, np.r_[0:25, 30:55], np.r_[1, 0, 2:50]])
def test_the_papers_model_warns_of_uneven_spacing(values):
    with pytest.warns(MPRWarning, match="spacing of 'x'"):
        fill(CLEAN.assign_coords(x=values), model="paper")


def test_one_name_fills_along_lines(model, wrap):
    months = np.arange("2000-01", "2004-03", dtype="M8[M]").astype("M8[ns]")
    truth = grid(np.arange(50.0) * np.array([[1], [-3], [10]]), coords={"x": months})
    out = fill(wrap(truth.where(np.arange(50) % 7 != 3).T), "x", model=model, samples=2000)
    assert out["reduced_temperature"].dims == ("y",)
    assert float(abs((out["mean"] - truth) / truth[:, 1]).max()) < 0.2


def test_one_bad_slice_never_stops_a_stack(model, wrap):
    single = np.full((40, 50), np.nan)
    single[3, 4] = 7
    da = grid([np.full((40, 50), np.nan), CLEAN * 0 + 2, single, CLEAN.fillna(50), CLEAN])
    out = fill(wrap(da), model=model, realizations=1, quantiles=[0.5]).compute()
    for name in ("mean", "realizations", "quantiles"):
        layer = out[name].squeeze(drop=True)
        assert layer[0].isnull().all() and (layer[1] == 2).all() and (layer[2] == 7).all() and layer[3].equals(da[3])
    assert (out["flag"][0] == 4).all() and out["std"][0].isnull().all()
    assert (out["flag"][1:] == da[1:].isnull()).all() and (out["std"][1:4] == 0).all()
    assert (out["std"][4].values[GAPS] > 0).all()


@pytest.mark.parametrize("shape", [(1, 300), (300, 1), (2, 300)])
def test_one_row(model, shape):
    truth = grid(np.sin(np.indices(shape).sum(axis=0) / 15))
    assert float(abs(fill(truth.where(~synthetic.thinning(shape, 0.2)), model=model)["mean"] - truth).mean()) < 0.01


@pytest.mark.parametrize("step", [2, 3, 5, 20])
def test_no_adjacent_pairs(model, step):
    truth = synthetic.matern(161, 0.05)
    seen = np.zeros(truth.shape, bool)
    seen[::step, ::step] = True
    out = fill(truth.where(seen), model=model)
    z = ((out["mean"] - truth) / out["std"]).values[~seen]
    assert 0.65 < z.std() < 1.4
    assert float((out["mean"] - truth).std()) < float((truth - truth.where(seen).mean()).std())


@pytest.mark.parametrize(("scale", "offset"), [(1 / 64, 1e9), (1e-200, 0), (1e200, 0)])
def test_the_fill_does_not_depend_on_units(model, scale, offset):
    out, plain = fill(CLEAN * scale + offset, model=model), fill(CLEAN, model=model)
    np.testing.assert_allclose((out["mean"] - offset) / scale, plain["mean"], atol=0.01)
    np.testing.assert_allclose(out["std"] / scale, plain["std"], atol=0.01)
