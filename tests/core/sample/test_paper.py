"""The paper's curve of energy against temperature, and its tables."""

import numpy as np
import pytest
import xarray as xr
from scipy import special

from tests.support import grid
from xarray_mpr import Model, MPRWarning, energy, fill, synthetic, temperature
from xarray_mpr.core.sample import curves
from xarray_mpr.settings import PAPER


@pytest.mark.parametrize(
    ("model", "hot"),
    [
        (PAPER, 1 - 4 / np.pi**2),
        (Model(q=0.25), 1 - np.sinc(0.25) ** 2),
        (Model(interaction="gaussian"), 1 / 3),
    ],
)
def test_curves_meet_both_limits(model, hot):
    temperatures, energies = curves.curve(model, line=False)
    assert energies[0] == pytest.approx(temperatures[0] / 4, rel=0.015)
    assert np.polyfit(1 / temperatures[-5:], energies[-5:], 1)[1] == pytest.approx(hot, rel=0.01)
    assert (np.diff(energies) > 0).all()


def test_the_shipped_table_is_what_the_simulation_gives():
    np.testing.assert_allclose(
        curves.simulate(PAPER, False, 128, 200, 2), curves.curve(PAPER, False)[:, ::6], rtol=0.02
    )


@pytest.mark.parametrize("value", [0.02, 0.2, 1, 5])
def test_the_curve_of_a_line_matches_the_transfer_operator(value):
    theta = (np.arange(400) + 0.5) * np.pi / 400
    bond = 1 - np.cos(theta[:, None] - theta)
    transfer = np.exp(-bond / value)
    leading = np.linalg.eigh(transfer)[1][:, -1]
    exact = leading @ (bond * transfer) @ leading / (leading @ transfer @ leading)
    assert np.interp(value, *curves.curve(PAPER, line=True)) == pytest.approx(exact, rel=0.015)


def test_sample_energy_is_the_mean_over_observed_pairs(wrap):
    da = synthetic.matern((700, 650)).where(~synthetic.thinning((700, 650)))
    phi = 2 * np.pi * ((da - da.min()) / (da.max() - da.min())).values
    contrasts = np.r_[np.diff(phi, axis=0).ravel(), np.diff(phi, axis=1).ravel()]
    assert float(energy(wrap(da))) == pytest.approx(-np.nanmean(np.cos(contrasts / 2)), rel=1e-12)
    gaussian = energy(wrap(da), model=Model(interaction="gaussian"))
    assert float(gaussian) == pytest.approx(np.nanmean(contrasts**2) / (2 * np.pi**2) - 1, rel=1e-12)


def test_a_very_cold_ramp_has_its_closed_form_temperature():
    ramp = grid(np.add.outer(np.arange(1500.0), np.arange(1500.0)).astype("f4"))
    assert float(temperature(ramp)) == pytest.approx(2 * (np.pi / 2998) ** 2, rel=0.01)


def test_matching_and_likelihood_agree_on_a_cold_line():
    line = synthetic.matern((3000,), 0.01).where(~synthetic.thinning((3000,)))
    likeliest = float(temperature(line, method="mle"))
    assert special.i1e(1 / likeliest) / special.i0e(1 / likeliest) == pytest.approx(-float(energy(line)), abs=1e-10)
    assert float(temperature(line)) == pytest.approx(likeliest, rel=0.02)


def test_data_too_rough_get_a_warning_and_the_hottest_temperature(wrap):
    board = grid(np.indices((20, 20)).sum(axis=0) % 2.0).where(~synthetic.thinning(20))
    with pytest.warns(MPRWarning, match="rougher"):
        out = fill(wrap(board), model="paper").compute()
    assert float(out["reduced_temperature"]) == pytest.approx(100)
    assert float(out["mean"].where(board.isnull()).mean()) == pytest.approx(0.5, abs=0.03)


def mean_absolute_error(truth, masks):
    masks = xr.concat(masks, "mask")
    return float(abs(fill(truth.where(~masks), model="paper")["mean"] - truth).where(masks).mean())


@pytest.mark.parametrize(
    ("nu", "fraction", "published"), [(0.5, 0.33, 3.39), (0.5, 0.66, 3.83), (0.25, 0.33, 5.51), (0.25, 0.66, 5.82)]
)
def test_synthetic_table(nu, fraction, published):
    truth = synthetic.matern(256, 0.2, nu, mean=50, std=10)
    masks = [synthetic.thinning(256, fraction, seed=seed) for seed in range(4)]
    assert mean_absolute_error(truth, masks) == pytest.approx(published, rel=0.04)


@pytest.mark.parametrize(
    ("mask", "amount", "published"), [("thinning", 0.33, 102.0), ("thinning", 0.66, 117.5), ("block", 20, 167.9)]
)
def test_walker_lake_table(data, mask, amount, published):
    truth = xr.load_dataset(data / "walker_lake.nc")["V"].sel(x=slice(1, 50), y=slice(51, 100))
    masks = [getattr(synthetic, mask)(50, amount, seed=seed) for seed in range(300)]
    assert mean_absolute_error(truth, masks) == pytest.approx(published, rel=0.04)
