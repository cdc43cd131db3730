"""Energy matching at several lags, the local temperature, and the stored model."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.support import WIDE, assert_same_bits, cloudy, grid
from xarray_mpr import Model, fill, fit, score, synthetic


def drawn_from_the_model(stiffness, x, y, diagonal, side=768):
    """An exact sample at T = 1, through the spectrum."""
    ky, kx = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side)] * 2, indexing="ij")
    symbol = 2 * (
        x * (1 - np.cos(kx)) + y * (1 - np.cos(ky)) + abs(diagonal) * (1 - np.cos(ky + np.sign(diagonal) * kx))
    )
    symbol[0, 0] = np.inf
    noise = np.fft.fft2(np.random.default_rng(0).standard_normal((side, side)))
    return grid(np.fft.ifft2(noise / np.sqrt(symbol + stiffness * symbol**2)).real)


@pytest.mark.parametrize("truth", [(0.5, 1, 1, 0.01), (8, 2, 0.5, 0.7), (3, 0.4, 2.5, -1.2)])
def test_fit_recovers_the_parameters(truth):
    da = drawn_from_the_model(*truth).where(~synthetic.clouds(768))
    found = fit(da)
    assert float(found["stiffness"]) == pytest.approx(truth[0], rel=0.15)
    couplings = [float(found[f"coupling_{name}"]) for name in ("x", "y", "diagonal")]
    assert couplings == pytest.approx(truth[1:], rel=0.05, abs=0.05)
    assert float(found["reduced_temperature"]) == pytest.approx((np.pi / float(da.max() - da.min())) ** 2, rel=0.1)
    np.testing.assert_allclose(found["model_energy"], found["sample_energy"], rtol=0.06)


def test_error_bars_are_honest_when_the_model_is_true():
    truth = drawn_from_the_model(8, 2, 0.5, 0.7)
    scores = score(truth, fill(truth.where(~synthetic.clouds(768))))
    np.testing.assert_allclose(scores["calibration"], scores["level"], atol=0.025)


def test_fixed_and_switched_off_parts_stay_as_given():
    found = fit(cloudy((80, 80)), model=Model(stiffness=2.5, anisotropy=False))
    assert [float(found[name]) for name in ("stiffness", "coupling_x", "coupling_y", "coupling_diagonal")] == [
        2.5,
        1,
        1,
        0,
    ]
    found = fit(cloudy((80, 80)), model=Model(stiffness=False, anisotropy=(2, 1, -0.5)))
    assert [float(found[name]) for name in ("stiffness", "coupling_x", "coupling_y", "coupling_diagonal")] == [
        0,
        2,
        1,
        -0.5,
    ]


def test_a_small_slice_falls_back_to_plain_bonds():
    found = fit(cloudy((5, 5), 2))
    assert [float(found[name]) for name in ("stiffness", "coupling_x", "coupling_diagonal")] == [0, 1, 0]
    assert float(found["reduced_temperature"]) > 0


def test_local_temperature_follows_the_roughness():
    truth = synthetic.matern((128, 256), 0.5) * np.where(np.arange(256) < 128, 1, 10)
    out = fill(truth.where(~synthetic.clouds((128, 256), 0.3, 10)))
    for side in (slice(0, 110), slice(146, None)):
        assert float(score(truth.isel(x=side), out.isel(x=side))["coverage"]) == pytest.approx(0.95, abs=0.04)


def test_dry_places_stay_dry():
    rain = np.maximum(synthetic.matern(200, 0.03, 1.5) - 0.3, 0)
    out = fill(rain.where(~synthetic.thinning(200)))
    assert float(out["mean"].where((rain == 0) & (out["flag"] == 1)).median()) < 0.002 * float(rain.max())


def test_a_fixed_local_temperature_scales_the_variance(wrap):
    da = cloudy()
    factor = xr.DataArray(np.linspace(0.5, 4, 50), dims="x")
    even = fill(da, model=Model(local_temperature=xr.ones_like(factor)), bounds=WIDE)
    out = fill(da, model=Model(local_temperature=wrap(factor)), bounds=WIDE)
    np.testing.assert_allclose(out["std"], even["std"] * np.sqrt(factor), rtol=1e-5)
    assert_same_bits(fill(da, model=fit(da, model=Model(local_temperature=factor)), bounds=WIDE), out)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_saved_fit_gives_the_same_fill(model, wrap, suffix, tmp_path):
    da = grid([cloudy(seed=0), cloudy(seed=1), np.full((40, 50), np.nan)], coords={"time": [3, 4, 5]})
    fitted, path = fit(wrap(da), model=model, transform="log"), tmp_path / f"model.{suffix}"
    fitted.to_zarr(path) if suffix == "zarr" else fitted.to_netcdf(path)
    with xr.open_dataset(path, chunks={}) as stored:
        xr.testing.assert_equal(stored, fitted)
        assert stored.attrs == fitted.attrs
        assert_same_bits(fill(da, model=stored), fill(da, model=model, transform="log"))


def test_one_fit_serves_other_data():
    fitted = fit(cloudy(seed=0))
    out = fill(grid([cloudy(seed=1), cloudy(seed=2)]), model=fitted)
    assert (out["reduced_temperature"] == fitted["reduced_temperature"]).all()
    assert not out["mean"].isnull().any()


def test_a_model_stored_in_format_1_still_opens():
    stored = xr.load_dataset(Path(__file__).parents[2] / "stored" / "model_format_1.nc")
    fixed = Model(stiffness=2.0, anisotropy=(1.5, 0.5, -0.25))
    da = cloudy()
    assert_same_bits(fill(da, model=stored), fill(da, model=fixed, temperature=float(stored["reduced_temperature"])))
    with pytest.raises(ValueError, match=r"format version 4.*Upgrade"):
        fill(da, model=stored.assign_attrs(mpr_format_version=4))


def test_temperature_can_be_given_by_slice(model, wrap):
    da = grid([cloudy(seed=0), cloudy(seed=1)], coords={"time": [1, 2]})
    given = xr.DataArray([1e-3, np.nan], coords=da["time"].coords)
    out = fill(da, model=model, temperature=wrap(given))
    assert out["reduced_temperature"].values.tolist() == [1e-3, float(fit(da, model=model)["reduced_temperature"][1])]


@pytest.mark.parametrize("mask", [synthetic.thinning, synthetic.clouds])
def test_a_large_scale_trend_does_not_pass_for_anisotropy(mask):
    eddies = synthetic.matern((180, 360), 0.2, 1.0)
    truth, gaps = eddies + 28 * np.sin(np.linspace(0, np.pi, 180))[:, None] ** 2, mask((180, 360))
    scores = score(truth, fill(truth.where(~gaps)))
    assert float(fit(truth.where(~gaps))["coupling_x"]) == pytest.approx(1, abs=0.3)
    assert scores["coverage"] > 0.89


@pytest.mark.parametrize("kept", [0.02, 0.01, 0.005])
def test_scattered_points_still_reveal_the_stiffness(kept):
    truth = synthetic.matern(400, 0.02, 2.0)
    da = truth.where(synthetic.thinning(400, kept))
    scores = score(truth, fill(da))
    assert scores["rase"] < 0.5 * score(truth, fill(da, model=Model(stiffness=False)))["rase"]
    assert scores["coverage"] > 0.9


@pytest.mark.parametrize("nu", [0.25, 0.5, 1.5, 2.5])
def test_realizations_are_as_rough_as_the_data(nu):
    da = synthetic.matern(600, 0.03, nu)
    da[150:450, 150:450] = np.nan
    drawn = fill(da, realizations=12, bounds=WIDE)["realizations"][:, 150:450, 150:450]
    assert float(abs(drawn.diff("x")).mean() / abs(da.diff("x")).mean()) == pytest.approx(1, abs=0.2)
