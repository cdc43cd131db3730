"""Wild cells, and codes for "missing". Any warning that a test does not expect fails it."""

import numpy as np
import pytest

from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import MPRWarning, fill, fit, from_angles, synthetic, to_angles


def spoiled(values, cells):
    """The values with wild ones in these cells, and with gaps there."""
    wild, clean = values.copy(), values.copy()
    for place, value in cells.items():
        wild[place], clean[place] = value, np.nan
    return grid(wild), grid(clean)


@pytest.mark.parametrize(
    "cells",
    [
        {(100, 200): 29000},
        {(100, 200): 1700},
        {(9, 9): -8000, (200, 7): 1e30, (343, 402): 5000},
        {(50 + i, 60 + j): 8000 for i in range(2) for j in range(3)},
    ],
    ids=["high", "spike", "mixed", "clump"],
)
def test_outliers_come_back_but_guide_nothing(terrain, cells):
    gaps = synthetic.clouds(terrain.shape, 0.3, 20).values.copy()
    gaps[96:105, 196:205], gaps[99:102, 201:205] = False, True
    wild, clean = spoiled(np.where(gaps, np.nan, terrain), cells)
    with pytest.warns(MPRWarning, match="far from all") as caught:
        out = fill(wild)
    assert any(f"{value:.10g} at row {i}, column {j}" in str(caught[0].message) for (i, j), value in cells.items())
    expected, filled = fill(clean), wild.isnull().values
    for name in ("mean", "std"):
        np.testing.assert_allclose(out[name].values[filled], expected[name].values[filled], rtol=1e-4)
    for place, value in cells.items():
        assert [out[name].values[place] for name in ("mean", "std", "flag")] == [value, 0, 0]


def test_an_outlier_is_found_across_tiles_and_chunks():
    wild, clean = spoiled(cloudy((100, 1200)).values, {(60, 513): 900})
    with pytest.warns(MPRWarning, match="900 at row 60, column 513"):
        assert_same_bits(fill(wild.chunk(x=300)), fill(wild, model=fit(wild)))
        assert fit(wild)["reduced_temperature"] == fit(clean)["reduced_temperature"]


def test_the_warning_names_the_slice():
    series = 280 + np.random.default_rng(0).standard_normal((3, 365))
    series[2, 100], series[:, 50] = 0, np.nan
    with pytest.warns(MPRWarning, match=r"0 at row 0, column 100 \(in slice 2"):
        fill(grid(series), "x")


def test_the_papers_model_and_map_keep_the_whole_range():
    wild = spoiled(cloudy().values, {(20, 20): 900})[0]
    with pytest.warns(MPRWarning, match="900 at row 20, column 20.*mislead"):
        angles = to_angles(wild)
    assert float(angles[20, 20]) == pytest.approx(2 * np.pi)
    np.testing.assert_allclose(from_angles(angles), wild)
    with pytest.warns(MPRWarning, match="mislead"):
        fit(wild, model="paper")


def test_heavy_tails_and_cliffs_are_no_outliers():
    rng, shape = np.random.default_rng(0), (8, 64, 64)
    towers = rng.standard_normal(shape)
    towers[:, 20:30, 20:26] += 100
    showers = np.round(rng.gamma(0.4, 5, shape) * (rng.random(shape) < 0.2), 1)
    drizzle = rng.choice([0, 0.38, 0.5, 0.63], shape, p=[0.97, 0.02, 0.005, 0.005])
    dry = [np.maximum(synthetic.matern(64, 0.1, 1.5, seed=seed), 0) for seed in range(8)]
    values = np.concatenate([towers, showers, drizzle, dry, rng.lognormal(0, 2, shape)])
    assert fit(grid(values).where(~synthetic.thinning(64, 0.2)))["reduced_temperature"].min() > 0


@pytest.mark.parametrize("code, level", [(0, 290), (255, 20), (-1, 1000)])
def test_land_stored_as_an_ordinary_number(code, level):
    da = cloudy((40, 1100)) / 5 + level
    da[:, :600] = code
    with pytest.warns(MPRWarning, match=f"pass nodata={code}"):
        fit(da)
    fit(da, nodata=code)


@pytest.mark.parametrize("code", [np.finfo("f8").min, float(np.finfo("f4").min)])
def test_the_advice_names_a_code_with_all_its_digits(code):
    da = cloudy().fillna(code)
    with pytest.warns(MPRWarning) as caught:
        fill(da, samples=0)
    advised = float(str(caught[0].message).split("nodata=")[1].rstrip("."))
    assert fill(da, nodata=advised, samples=0)["mean"].min() > 0


def test_the_advice_for_a_covariate_does_without_nodata():
    with pytest.warns(MPRWarning, match="replace -9999 by NaN"):
        fill(cloudy(), covariates=cloudy(seed=1).fillna(-9999), samples=0)
