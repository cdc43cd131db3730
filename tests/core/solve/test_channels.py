"""Long gaps in channels that are too thin for the coarse view."""

import numpy as np
import pytest

from tests.support import WIDE, assert_same_bits, errors_against_exact, grid
from xarray_mpr import Model, Multiscale, fill, synthetic


def channel(length):
    """A ramp, with a long gap in a strip between two walls."""
    truth = np.linspace(0, 100, length) + 0.1 * np.random.default_rng(0).standard_normal((80, length))
    domain, values = np.ones(truth.shape, bool), truth.copy()
    domain[36:38] = domain[41:43] = False
    values[38:41, 100:-100] = np.nan
    return grid(values), grid(domain)


@pytest.mark.usefixtures("no_elimination")
def turned(length):
    return tuple(grid(each.values.T) for each in channel(length))


def river(length, lake=0):
    """A winding river between thin banks, which may end in a lake that has no data."""
    y, x = np.indices((110, length))
    off = abs(y - 55 - 30 * np.sin(x / 50)) / np.hypot(1, 0.6 * np.cos(x / 50))
    from_lake = np.hypot(y - 55, x - length + 60) - lake if lake else np.inf + x
    water = (off < 2) & (x < length - 60) | (from_lake < 0)
    values = np.where(water & (x > 80) & (x < length - 140 * (not lake)), np.nan, synthetic.matern(x.shape, 0.02, 1.5))
    return grid(values), grid(water | (off > 4) & (from_lake > 3))


def options(stiffness):
    model = Model(stiffness=stiffness, anisotropy=False, local_temperature=False)
    return {"model": model, "sampler": Multiscale(metropolis_sweeps=0), "bounds": WIDE}


@pytest.mark.parametrize("stiffness", [2, 100])
@pytest.mark.parametrize(
    "make",
    [lambda: channel(600), lambda: channel(1400), lambda: turned(1400), lambda: river(1300), lambda: river(900, 45)],
    ids=["one tile", "along x", "along y", "winding", "lake"],
)
def test_a_channel_matches_a_sparse_solve(make, stiffness):
    da, domain = make()
    out = fill(da, domain=domain, **options(stiffness))
    error, ratio, spread = errors_against_exact(out, da.values, stiffness, domain=domain.values)
    assert error < 0.1 and ratio == pytest.approx(1, abs=0.1) and spread < 0.15


@pytest.mark.parametrize("periodic", [False, True])
def test_a_channel_has_no_step_at_the_edge_of_a_tile(model, periodic):
    da, domain = (each.roll(x=700 * periodic) for each in channel(1403))
    mean = fill(da, model=model, domain=domain, periodic=periodic, samples=0)["mean"].roll(x=-700 * periodic)
    np.testing.assert_allclose(np.diff(mean[39, 220:-220]), 100 / 1402, rtol=0.25)


@pytest.mark.parametrize("length", [500, 1400])
def test_realizations_in_a_channel_spread_as_the_std_says(length):
    da, domain = turned(length)
    out = fill(da, domain=domain, realizations=60, **options(2))
    assert float(((out["realizations"] - out["mean"]) / out["std"])[:, 120:-120, 39].std()) == pytest.approx(1, abs=0.2)


def test_chunks_change_no_bit_of_a_channel():
    da, domain = river(1300)
    assert_same_bits(*(fill(each, domain=domain, realizations=1) for each in (da, da.chunk(x=300))))
