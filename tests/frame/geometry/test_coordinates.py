"""Which coordinates give cells their sizes, and what happens if they cannot."""

from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import Model, MPRWarning
from xarray_mpr.engine import batches
from xarray_mpr.frame.filling import fill

DA = cloudy().drop_vars(["y", "x"], errors="ignore")
LAT, LON = np.linspace(45, 84, 40), np.arange(50) * 1.5 - 20
ON_SPHERE = DA.rename(y="lat", x="lon").assign_coords(lat=LAT, lon=LON)
BONDS = Model(stiffness=False, anisotropy=False)


def meshed(da, north, east, names=("lat", "lon")):
    planes = np.broadcast_arrays(north, east)
    return da.assign_coords({name: (("y", "x"), plane.copy()) for name, plane in zip(names, planes, strict=True)})


def assert_as_in_cells(da, **options):
    assert_same_bits(fill(da, **options).rename(dict(zip(da.dims, DA.dims, strict=True))), fill(DA, **options))


@pytest.mark.parametrize(
    "da",
    [
        DA.assign_coords(y=5e6 - 30 * np.arange(40), x=4e5 + 10 * np.arange(50)),
        DA.assign_coords(x=(5e6 + 1.3 * np.arange(50)).astype("f4")),
        DA.assign_coords(x=np.round(np.arange(50) / 12, 3)),
        DA.assign_coords(x=[f"site {k}" for k in range(50)]),
        meshed(
            DA,
            3 * np.arange(40)[:, None] + 4 * np.arange(50),
            3 * np.arange(50) - 4 * np.arange(40)[:, None],
            ("yc", "xc"),
        ),
        meshed(DA, LAT[:, None], LON).assign_coords({d: (d, np.arange(DA.sizes[d]), {"units": "km"}) for d in DA.dims}),
    ],
)
def test_even_coordinates_change_no_bit(da):
    assert_as_in_cells(da)


@pytest.mark.parametrize(
    ("da", "words"),
    [
        (DA.assign_coords(x=np.r_[0, 0, 2:50] ** 2), "repeats"),
        (DA.assign_coords(x=np.r_[1, 0, 2:50], y=np.arange(40) ** 2), "not sorted"),
        (ON_SPHERE.assign_coords(lat=np.r_[np.nan, LAT[1:]]), "missing"),
        (DA.assign_coords(x=np.r_[np.datetime64("NaT"), np.arange(49).astype("M8[D]")].astype("M8[ns]")), "missing"),
        (meshed(DA, np.where(np.arange(2000).reshape(40, 50) == 777, np.nan, LAT[:, None]), LON), "2-D"),
        (meshed(DA, LAT[:, None], LON[np.r_[:20, 21, 20, 22:50]]), "2-D"),
        (meshed(DA, np.zeros((40, 1)), np.zeros(50)), "2-D"),
    ],
)
def test_unusable_coordinates_fall_back_to_cells(da, words, wrap):
    with pytest.warns(MPRWarning, match=words):
        assert_as_in_cells(wrap(da))


def test_coordinates_may_be_missing_outside_the_domain():
    sea = grid(np.hypot(*np.ogrid[-10:30, -10:40]) > 6)
    whole = meshed(DA, LAT[:, None], LON)
    masked = whole.assign_coords(lat=whole["lat"].where(sea).variable)
    a, b = (fill(each, domain=sea)["mean"] for each in (whole, masked))
    np.testing.assert_allclose(a, b, atol=0.3)


@pytest.mark.parametrize(
    "da",
    [
        DA.assign_coords(
            y=("y", LAT, {"standard_name": "grid_latitude"}), x=("x", LON, {"standard_name": "grid_longitude"})
        ),
        DA.assign_coords(y=LAT, x=LON, spatial_ref=((), 0, {"grid_mapping_name": "latitude_longitude"})),
        DA.assign_coords(lat=("y", np.deg2rad(LAT), {"units": "radians"}), lon=("x", LON % 360)),
        meshed(DA, LAT[:, None], LON),
        meshed(DA, LAT[:, None], LON % 360, ("nav_lat", "nav_lon")).assign_coords(y=np.arange(40), x=np.arange(50)),
    ],
)
def test_every_way_to_name_the_sphere_gives_one_fill(da):
    expected = fill(ON_SPHERE)["mean"].values
    assert abs(fill(DA)["mean"].values - expected).max() > 1
    np.testing.assert_allclose(fill(da)["mean"], expected, atol=0.1)


@pytest.mark.parametrize("kind", ["depth", "descending", "standard", "360_day", "timedelta"])
def test_bonds_alone_interpolate_a_line_in_its_coordinate(kind):
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.choice([1, 1, 2, 15, 200], 120))
    values = np.where((rng.random(120) < 0.4) & (np.arange(120) % 119 > 0), np.nan, rng.standard_normal(120))
    coord = {"depth": days / 10, "descending": -days, "timedelta": days.astype("m8[D]").astype("m8[ns]")}.get(kind)
    if coord is None:
        coord = xr.date_range("2001", periods=days[-1] + 1, calendar=kind, use_cftime=kind == "360_day")[days]
    out = fill(xr.DataArray(values, {"t": coord}), model=BONDS, samples=0)
    known = ~np.isnan(values)
    np.testing.assert_allclose(out["mean"], np.interp(days, days[known], values[known]), atol=0.02)


def test_the_papers_model_keeps_to_cells():
    assert_as_in_cells(ON_SPHERE, model="paper")


def test_a_model_of_format_1_keeps_to_cells():
    stored = xr.load_dataset(Path(__file__).parents[2] / "stored" / "model_format_1.nc")
    assert_as_in_cells(ON_SPHERE, model=stored)
    assert ON_SPHERE.mpr.fit(model=stored).attrs["lengths"] == "cells"


def test_a_stored_model_follows_the_grid(tmp_path):
    ON_SPHERE.mpr.fit().to_netcdf(tmp_path / "model.nc")
    assert_same_bits(fill(ON_SPHERE, model=xr.load_dataset(tmp_path / "model.nc")), fill(ON_SPHERE))


def test_lazy_coordinates_are_not_read_whole_before_the_fill():
    read = []

    def counted(plane):
        def block(part, block_id=None):
            read.append(block_id)
            return part

        return ("y", "x"), dask.array.from_array(plane.values, 5).map_blocks(block, meta=np.empty((0, 0)))

    da = meshed(DA, LAT[:, None] + LON / 50, LON)
    out = fill(da.chunk(20).assign_coords(lat=counted(da["lat"]), lon=counted(da["lon"])))
    assert len(set(read)) <= 4 and out["lat"].chunks is not None
    assert_same_bits(out, fill(da))


def test_uneven_longitudes_give_the_same_bits_on_dask():
    da = ON_SPHERE.assign_coords(lon=np.cumsum(np.resize([1, 1, 3], 50)))
    assert_same_bits(fill(da.chunk(17)), fill(da))


def test_the_coordinates_of_a_large_stack_are_never_held_whole(monkeypatch):
    monkeypatch.setattr(batches, "_PACED", 0)
    monkeypatch.setattr(batches, "_WHOLE", 0)

    def stored(formula, name):
        def read(block_id):
            return formula(*np.mgrid[512 * block_id[0] : 512 * block_id[0] + 512, :64])

        return dask.array.map_blocks(read, chunks=((512,) * 24, (64,)), meta=np.empty((0, 0)), name=name)

    values = [stored(lambda i, j: np.where(i % 99 + j == 5, np.nan, np.sin(i + j)), name) for name in "ab"]
    lat, lon = stored(lambda i, j: i / 300, "lat"), stored(lambda i, j: j / 200, "lon")
    da = grid(dask.array.stack(values), coords={"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)})
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with dask.config.set(scheduler="sync", num_workers=1), Callback(posttask=count):
        fill(da, samples=0)["mean"].sum().compute()
    assert max(held) < 0.6 * (lat.nbytes + lon.nbytes)


DATES = xr.date_range("2024-01-01", periods=11)[[0, 1, 10]]


@pytest.mark.parametrize(
    "coords", [{"t": DATES.to_period("D")}, {"t": DATES.tz_localize("UTC")}, {"date": ("t", DATES)}]
)
def test_dates_in_other_forms_space_a_line(coords):
    out = fill(xr.DataArray([0, np.nan, 10], coords, "t"), model=BONDS, samples=0)
    assert out["mean"][1] == pytest.approx(1, abs=0.01)
