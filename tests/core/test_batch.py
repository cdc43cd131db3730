"""Small slices that are filled at once, against the same slices filled one by one."""

import warnings

import numpy as np
import pytest
import xarray as xr

from tests.support import assert_same_bits, cloudy, grid, waves_on_sphere
from xarray_mpr import Model, Multiscale, fill, fit, synthetic
from xarray_mpr.core.pipeline import batch, order


def varied(shape):
    """Eight ordinary slices, and then one of each kind that needs something more or less."""
    rows, cols = np.indices(shape)
    fields = [synthetic.matern(shape, nu=0.5 + k % 3 / 2, mean=50, std=10, seed=k).values for k in range(16)]
    masks = [synthetic.thinning(shape, 0.3, seed=k).values for k in range(16)]
    masks[1] = masks[2] = synthetic.clouds(shape, 0.3, 4).values
    fields[3] = fields[3] / 10 + 3 * cols + rows
    masks[4] = cols < 0
    fields[5][0, 3] = np.inf
    fields[8][:], masks[9] = 7.0, cols >= 0
    fields[10][0, 5], masks[10][0, 5] = 4000, False
    masks[11] = synthetic.thinning(shape, 0.9).values
    masks[12] = cols % 2 > 0
    fields[13][np.hypot(rows - 10, cols - 12) < 7.5], masks[13] = 5, np.hypot(rows - 10, cols - 12) < 6
    fields[14][:, :9] = 9999
    return grid(np.where(masks, np.nan, fields).astype("f4"))


def noted(da, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return fill(da, **options), sorted(str(each.message) for each in caught)


OPTIONS = [
    {},
    {"samples": 0},
    {"quantiles": [0.1], "bounds": (45, None), "transform": "log"},
    {"max_distance": 1, "max_area": 3, "temperature": 0.1},
    {"model": Model(stiffness=2, local_temperature=False), "sampler": Multiscale(metropolis_sweeps=0)},
]


@pytest.mark.parametrize("shape", [(21, 27), (1, 150)])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_batch_gives_what_the_pipeline_gives(monkeypatch, shape, options):
    da, done, fill_batch = varied(shape), [], batch.fill_batch
    inside = np.ones(da.shape, bool)
    inside[7], inside[15, :, 20] = False, False

    def counted(*args):
        done.extend((found := fill_batch(*args))[0])
        return found

    monkeypatch.setattr(batch, "fill_batch", counted)
    together, notes = noted(da, domain=grid(inside), **options)
    monkeypatch.setattr(batch, "capacity", lambda job: 0)
    alone, expected = noted(da, domain=grid(inside), **options)
    assert 9 <= sum(done) < 14
    assert notes == expected and notes
    xr.testing.assert_allclose(together, alone, rtol=2e-5)


@pytest.mark.parametrize("sphere", [False, True])
def test_a_batch_of_circles_agrees_with_the_pipeline(monkeypatch, sphere):
    lat, lon = np.linspace(-87, 87, 59), np.arange(0, 360, 3)
    slices = [waves_on_sphere(lat[:, None], lon, 5, seed=k) for k in range(4)]
    da = grid(np.where([synthetic.clouds((59, 120), 0.3, 8, seed=k) for k in range(4)], np.nan, slices))
    da[3, 10:40, -60:] = np.nan  # it runs through the unrolled end, and so is left to the pipeline
    da = da.assign_coords(y=lat, x=lon).rename(y="lat", x="lon") if sphere else da
    alone, fill_one = [], order.fill
    monkeypatch.setattr(order, "fill", lambda *args: alone.append(1) or fill_one(*args))
    together = fill(da, periodic=True)
    assert len(alone) == 1
    monkeypatch.setattr(batch, "capacity", lambda job: 0)
    expected = fill(da, periodic=True)
    assert float((abs(together["mean"] - expected["mean"]) / expected["std"]).where(da.isnull()).max()) < 0.03
    assert float(abs(together["std"] / expected["std"] - 1).mean()) < 0.02


@pytest.mark.filterwarnings("ignore::xarray_mpr.MPRWarning")
@pytest.mark.parametrize("shape", [(21, 27), (1, 150), (150, 1), (2, 3)])
def test_the_bits_do_not_depend_on_the_batch(monkeypatch, shape):
    da = varied((150, 150))[:, : shape[0], : shape[1]]
    together = fill(da)
    monkeypatch.setattr(batch, "capacity", lambda job: 1)
    assert_same_bits(fill(da), together)


def test_a_fitted_model_serves_a_batch():
    da = grid([cloudy(seed=k) for k in range(3)])
    xr.testing.assert_allclose(fill(da, model=fit(da)), fill(da), rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "coords"),
    [
        ((21, 27), {"lat": ("y", np.linspace(50, 52, 21)), "lon": ("x", np.arange(27) / 8)}),
        ((21, 27), {"lat": ("y", np.linspace(20, 80, 21)), "lon": ("x", np.arange(27) * 3)}),
        ((1, 150), {"x": np.cumsum(np.resize([1, 1, 2, 7, 1, 1, 40], 150))}),
    ],
)
def test_a_batch_follows_the_grid(monkeypatch, shape, coords):
    da = varied(shape)[:10].assign_coords(coords)
    with monkeypatch.context() as patch:
        patch.setattr(order, "fill", None)
        together = fill(da[:8])
    monkeypatch.setattr(batch, "capacity", lambda job: 1)
    assert_same_bits(fill(da)[{"time": slice(8)}], together)
    monkeypatch.setattr(batch, "capacity", lambda job: 0)
    xr.testing.assert_allclose(together, fill(da[:8]), rtol=1e-4)
