"""Ground that the model would not expect: lakes, cliffs and long slopes."""

import numpy as np
import pytest
from scipy import ndimage

from tests.support import assert_same_bits, grid
from xarray_mpr import Model, fill, fit, score, synthetic

OPEN = (None, None)


def flooded(ground, row, col, radius, ripples=0.0):
    """The ground with a round lake in it, and the gaps of a void that leaves only the lake's shore."""
    y, x = np.indices(ground.shape)
    lake = np.hypot(y - row, x - col) < radius
    level = ground[ndimage.binary_dilation(lake) & ~lake].min()
    water = level + ripples * np.random.default_rng(0).standard_normal(ground.shape)
    return grid(np.where(lake, water, ground)), ndimage.binary_erosion(lake, border_value=1)


@pytest.mark.parametrize("lake", [(170, 200, 25), (90, 121, 7), (0, 300, 40), (170, 200, 25, 0.05)])
def test_a_lake_stays_level(terrain, lake):
    truth, void = flooded(terrain, *lake)
    out = fill(truth.where(~void), bounds=OPEN, realizations=1)
    assert abs(out["mean"] - truth).max() < 0.4 and abs(out["realizations"] - truth).max() < 3
    assert score(truth, out)["coverage"] > 0.9


@pytest.mark.parametrize("shape, lake", [((200, 900), (100, 500, 70)), ((70, 1900), (35, 770, 600))])
def test_a_lake_stays_level_across_tiles(shape, lake):
    truth, void = flooded(100 * synthetic.matern(shape, 0.05, 1.5).values, *lake)
    out = fill(truth.where(~void), bounds=OPEN)
    assert abs(out["mean"] - truth).max() < 0.1 and out["std"].max() < 0.05 * truth.std()


@pytest.mark.parametrize("ripples, shallows", [(0, 2), (0, 15), (0.05, 2), (0.05, 5)])
def test_a_void_that_stops_short_of_the_shore_stays_level(terrain, ripples, shallows):
    truth, void = flooded(terrain, 170, 200, 40, ripples)
    out = fill(truth.where(~ndimage.binary_erosion(void, iterations=shallows)))
    assert abs(out["mean"] - truth).max() < 0.4 and out["std"].max() < 1


def test_a_hill_within_a_contour_line_is_no_lake():
    y, x = np.indices((120, 120))
    hill = 99 - np.hypot(y - 60, x - 60) ** 2 / 40
    level = hill // 10
    crossed = ndimage.minimum_filter(level, 3) < level
    out = fill(grid(np.where(crossed, 10 * level, np.nan)), bounds=OPEN)
    assert out["mean"][60, 60] > 91 and out["std"][60, 60] > 1


def test_lakes_do_not_depend_on_the_local_temperature(terrain):
    truth, void = flooded(terrain, 170, 200, 25)
    out = fill(truth.where(~void), model=Model(stiffness=100, local_temperature=False), samples=0, bounds=OPEN)
    assert abs(out["mean"] - truth).max() < 1e-3


def test_a_hidden_cliff_heats_its_hole():
    truth = 0.3 * synthetic.matern(160, 0.1, 0.5)
    truth[40:120, 30:70] += 20
    gaps = np.zeros(truth.shape, bool)
    gaps[40:120, 70:78] = gaps[40:120, 120:128] = True
    out = fill(truth.where(~gaps))
    assert score(truth[:, :100], out.isel(x=slice(100)))["coverage"] > 0.4
    assert out["std"][80, 74] > 10 * out["std"][80, 124]


@pytest.mark.parametrize("shape, down, right", [((120, 160), 0.2, 0.5), ((120, 160), 0, -1), ((100, 1200), -0.3, 0.1)])
def test_a_slope_runs_on_past_the_edge_of_the_data(shape, down, right):
    y, x = np.indices(shape)
    truth = grid(down * y + right * x + 1e-3 * np.random.default_rng(0).standard_normal(shape))
    da = truth.where(x < shape[1] - 30)
    out = fill(da, bounds=OPEN)
    assert abs(out["mean"] - truth)[:, -30:-27].max() < 0.02 and abs(out["mean"] - truth).max() < 0.5
    assert score(truth, out)["coverage"] > 0.9
    assert_same_bits(fill(da, model=fit(da), bounds=OPEN), out)


def test_a_slope_runs_on_over_cells_that_narrow_toward_the_pole():
    y, x = np.indices((100, 120))
    truth = grid(0.2 * y + 0.5 * x).assign_coords(y=30 + y[:, 0] / 5, x=x[0] / 5).rename(y="lat", x="lon")
    assert abs(fill(truth.where(x < 100), bounds=OPEN)["mean"] - truth).max() < 0.01


def test_a_slope_does_not_pass_for_stiffness():
    rough, gaps = 8 * synthetic.matern(96, 0.1, 0.5), synthetic.clouds(96, 0.3, 8)
    truth = rough + 3.75 * np.arange(96)
    scores = score(truth, fill(truth.where(~gaps)))
    assert scores["rase"] < 1.03 * score(rough, fill(rough.where(~gaps)))["rase"]
    assert scores["coverage"] > 0.91
