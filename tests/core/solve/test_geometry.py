"""Domains, distances, the date line, and gaps wider than a tile."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from tests.support import WIDE, assert_same_bits, cloudy, errors_against_exact, grid
from xarray_mpr import Model, Multiscale, fill, synthetic

EXACT = {
    "model": Model(0.5, "cosine", 2, (1, 1, 0.3), False),
    "sampler": Multiscale(metropolis_sweeps=0),
    "bounds": WIDE,
}


def test_cells_outside_the_domain_are_kept_but_not_used(model, wrap):
    da = grid([cloudy(seed=0), cloudy(seed=1)])
    sea = xr.DataArray(np.arange(50) < 35, dims="x")
    wild = da.where(sea, da * 1e3)
    out, tame = (fill(each, model=model, domain=wrap(sea)).compute() for each in (wild, da))
    assert_same_bits(out.isel(x=slice(35)), tame.isel(x=slice(35)))
    land = out.isel(x=slice(35, None))
    assert (land["flag"] == 2).all()
    assert land["mean"].equals(wild.isel(x=slice(35, None)))
    assert land["std"].equals(land["mean"] * 0)


@pytest.mark.parametrize("wall", ["straight", "diagonal"])
def test_nothing_couples_across_a_thin_wall(model, wall):
    y, x = np.indices((700, 700))
    side = np.sign(x - 501 if wall == "straight" else x - y - 3)
    truth = 100.0 * (side > 0) + 0.1 * synthetic.matern(700).values
    da = grid(np.where((side < 0) & (x > 150) & (y > 100) | (abs(x - 600) < 20), np.nan, truth))
    out = fill(da, model=model, domain=grid(side != 0), bounds=(-20, 120))
    assert float(abs(out["mean"] - truth).where(side != 0).max()) < 1


@pytest.mark.usefixtures("no_elimination")
def test_a_ragged_domain_matches_a_sparse_solve():
    sea = ~synthetic.clouds(120, 0.3, 25, seed=5).values
    labels = ndimage.label(sea)[0]
    sea = labels == np.bincount(labels[sea]).argmax()
    da = synthetic.matern(120).where(~synthetic.clouds(120, 0.5, 40))
    error, ratio, spread = errors_against_exact(
        fill(da, domain=grid(sea), samples=500, **EXACT), da.values, 2, (1, 1, 0.3), domain=sea
    )
    assert error < 0.03
    assert ratio == pytest.approx(1, abs=0.06)
    assert spread < 0.1


def test_only_parts_without_data_stay_empty_however_far_they_wind(model, wrap):
    domain = np.zeros((70, 1700), bool)
    domain[:20, :40] = domain[10, :] = domain[10:30, -1] = domain[29, 5:] = True  # a lake with a long river
    domain[40:60, 300:1400] = True  # a lake with no data
    values = np.full(domain.shape, np.nan)
    values[:20, :30], values[65] = synthetic.matern((20, 30), mean=10).values, 5
    out = fill(wrap(grid(values)), model=model, domain=grid(domain), realizations=1).compute()
    expected = np.where(domain, np.isnan(values), 2)
    expected[40:60, 300:1400] = 4
    np.testing.assert_array_equal(out["flag"], expected)
    for name in ("mean", "std", "realizations"):
        np.testing.assert_array_equal(out[name].squeeze().isnull(), np.isnan(values) & (expected != 1))
    assert float(abs(out["mean"] - 10).where(expected == 1).max()) < 5


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("limit", [0, 2.3, 5, 330])
def test_max_distance_is_euclidean_across_tiles(periodic, limit):
    values = np.full((700, 1200), np.nan)
    values[[3, 510, 515, 690], [2, 509, 20, 700]] = [1, 2, 3, 4]
    distance = ndimage.distance_transform_edt(np.tile(np.isnan(values), (1, 3 if periodic else 1)))
    distance = distance[:, 1200:2400] if periodic else distance
    out = fill(grid(values), max_distance=limit, periodic=periodic)
    np.testing.assert_array_equal(out["flag"], np.select([distance == 0, distance <= limit], [0, 1], 3))
    np.testing.assert_array_equal(out["mean"].isnull(), distance > limit)


@pytest.mark.parametrize("transform", ["linear", "log", "normal_score"])
@pytest.mark.parametrize("bounds", [(45.1, 55.3), (0.1, 52.7), (200.1, 300.1)])
def test_bounds_hold_for_every_output(model, transform, bounds):
    da = cloudy((70, 700)).astype("f4")
    out = fill(da, model=model, transform=transform, bounds=bounds, realizations=2, quantiles=[0, 0.5, 1])
    for name in ("mean", "realizations", "quantiles"):
        fills = out[name].values[..., da.isnull()].astype(float)
        assert bounds[0] <= fills.min() <= fills.max() <= bounds[1]
    assert out["mean"].where(da.notnull()).equals(da)


@pytest.mark.parametrize("width", [45, 360, 723])
@pytest.mark.usefixtures("no_elimination")
def test_a_circle_matches_a_periodic_sparse_solve(width):
    da = cloudy((64, width), nu=1.5)
    da[10:50, :14] = da[10:50, -11:] = np.nan
    da = da.assign_coords(x=("x", np.arange(width) * 360 / width, {"units": "degrees_east"}))
    out = fill(da, samples=500, **EXACT)
    error, ratio, spread = errors_against_exact(out, da.values, 2, (1, 1, 0.3), periodic=True, probes=600)
    assert error < 0.03
    assert ratio == pytest.approx(1, abs=0.05)
    assert spread < 0.06


@pytest.mark.parametrize("width", [359, 1203])
def test_no_seam_at_the_date_line(model, width):
    da = synthetic.matern((300, width), 0.05)
    da[20:280, :100] = da[20:280, -100:] = np.nan
    out = fill(da, model=model, periodic=True, realizations=4).roll(x=50).isel(y=slice(40, 260), x=slice(100))
    for name, factor in (("mean", 2), ("std", 2), ("realizations", 1.2)):
        steps = abs(out[name].diff("x"))
        steps = steps.mean([dim for dim in steps.dims if dim != "x"])
        assert float(steps[40:70].max()) < factor * float(steps.median()), name


@pytest.mark.parametrize(
    ("name", "values", "wraps"),
    [
        ("lon", np.arange(0, 360, 10), True),
        ("Longitude", np.arange(175, -180, -10, dtype="f4"), True),
        ("lon", np.roll(np.arange(0, 360, 10), 9), True),
        ("lon", np.linspace(0, 360, 36), True),
        ("lon", np.arange(36), False),
        ("x", np.arange(0, 360, 10), False),
    ],
)
def test_only_longitudes_that_close_the_circle_wrap(name, values, wraps):
    da = cloudy((20, 36)).rename(x=name).assign_coords({name: values})
    assert_same_bits(fill(da), fill(da, periodic=wraps))
    assert not fill(da)["mean"].equals(fill(da, periodic=not wraps)["mean"])


def test_tiles_match_a_sparse_solve_in_gaps_across_their_edges():
    da = synthetic.matern(700, 0.05).where(~synthetic.thinning(700, 0.02))
    da[400:640, 430:620] = np.nan
    error, ratio, spread = errors_against_exact(fill(da, **EXACT), da.values, 2, (1, 1, 0.3), probes=100)
    assert error < 0.04
    assert ratio == pytest.approx(1, abs=0.04)
    assert spread < 0.06


def test_no_tile_edge_shows_in_a_huge_hole(model):
    da = synthetic.matern(2304, 0.05, seed=3).astype("f4")
    da[252:2052, 252:2052] = np.nan
    out = fill(da, model=model, realizations=1).isel(y=slice(272, 2032), x=slice(272, 2032), realization=0)
    for name, factor in (("mean", 2), ("std", 2), ("realizations", 1.2)):
        for along, across in ("xy", "yx"):
            steps = abs(out[name].diff(across)).mean(along).values
            ratios = (steps / ndimage.median_filter(steps, 41, mode="nearest"))[20:-20]
            assert 1 / factor < ratios.min() <= ratios.max() < factor, name
    assert float(abs(out["realizations"].diff("x")).mean() / abs(da.diff("x")).mean()) == pytest.approx(1, abs=0.2)
    if model == "auto":
        assert float(abs(np.log(out["std"]).diff("x")).mean()) < 0.005


def test_a_slope_crosses_a_gap_wider_than_a_tile(model):
    truth = grid(np.tile(np.arange(5400.0), (70, 1)))  # long enough for the coarse view to need tiles too
    da = truth.where((truth < 3400) | (truth > 4900))
    assert float(abs(fill(da, model=model)["mean"] - truth).max()) < 32  # half a cell of the view's own view


def test_longitudes_wrap_even_when_named_first():
    da = cloudy((20, 36)).rename(x="lon").assign_coords(lon=np.arange(0, 360, 10))
    assert_same_bits(fill(da, ("lon", "y")), fill(da))
