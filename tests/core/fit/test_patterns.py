"""Patterns of gaps that leave the short lags missing or unlike the rest."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.sparse.linalg import splu

from tests.support import assert_same_bits, grid, precision
from xarray_mpr import Model, fill, fit, score, synthetic
from xarray_mpr.core.fit import discs
from xarray_mpr.core.fit.kriging import Kriging
from xarray_mpr.core.grid.couplings import Parameters

Y, X = np.indices((200, 240))
PATTERNS = {
    "rows": Y % 12 == 3,
    "columns": X % 21 == 5,
    "diagonals": (X + Y) % 18 == 0,
    "lattice": (X % 11 == 2) & (Y % 11 == 7),
    "wide lattice": (X % 19 == 2) & (Y % 19 == 7),
    "stations": np.random.default_rng(0).random(X.shape) < 0.005,
    "overcast": ~synthetic.clouds(X.shape, 0.8, 30).values,
}


@pytest.mark.parametrize("nu", [0.5, 1.5])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_sparse_patterns_are_filled_well_and_honestly(pattern, nu):
    truth, seen = synthetic.matern(X.shape, 0.05, nu), PATTERNS[pattern]
    out = fill(truth.where(seen))
    linear = griddata(np.nonzero(seen), truth.values[seen], (Y, X))
    tested = ~seen & ~np.isnan(linear)
    assert np.std((out["mean"] - truth).values[tested]) < 1.02 * np.std((linear - truth.values)[tested])
    assert 0.85 < score(truth, out)["coverage"] < 0.99


def test_contour_lines(terrain):
    level = terrain // 100
    crossed = ndimage.minimum_filter(level, footprint=ndimage.generate_binary_structure(2, 1)) < level
    scores = score(grid(terrain), fill(grid(np.where(crossed, 100 * level, np.nan))))
    nearest = 100 * level[tuple(ndimage.distance_transform_edt(~crossed, return_indices=True)[1])]
    assert scores["rase"] < 0.9 * np.sqrt(np.mean((nearest - terrain)[~crossed] ** 2))
    assert scores["coverage"] > 0.8


@pytest.mark.parametrize("first", [0, 3])
def test_lines_reveal_the_anisotropy_across_them(first):
    truth = synthetic.matern((900, 300), 0.02, 1.0)[::3]
    found = fit(truth.where(np.arange(300)[:, None] % 8 == first))
    assert float(found["coupling_x"] / found["coupling_y"]) == pytest.approx(9, rel=0.35)


def test_holdouts_leave_fixed_parts_as_given():
    da = synthetic.matern(X.shape, 0.05, 1.5).where(PATTERNS["lattice"])
    found = fit(da, model=Model(stiffness=2.5))
    assert found["stiffness"] == 2.5
    found = fit(da, model=Model(anisotropy=(2, 1, -0.5)))
    assert [float(found[f"coupling_{name}"]) for name in ("x", "y", "diagonal")] == [2, 1, -0.5]
    assert found["stiffness"] > 30


@pytest.mark.parametrize("kept", [0.0004, 0.01])
def test_holdouts_span_tiles_whatever_the_chunks(kept):
    truth = synthetic.matern((300, 1300), 0.01, 1.5)
    da = truth.where(synthetic.thinning(truth.shape, kept))
    out = fill(da)
    assert_same_bits(fill(da, model=fit(da.chunk(400))), out)
    assert 0.88 < score(truth, out)["coverage"] < 0.995
    assert fit(da)["stiffness"] > 100


def test_holdouts_do_not_look_through_a_wall():
    angles = np.where(PATTERNS["rows"] & (X != 120), X > 120, np.nan).astype(np.float32)
    trials = discs.merged_holdouts([discs.tile_holdouts(angles, X != 120, (0, 0), X.shape)], X.shape[1])
    assert len(trials) > 500 and np.nanmax(abs(trials[..., 2])) == 0


@pytest.mark.parametrize("model", [(0.0, 1, 1, 0), (0.5, 1, 1, 0), (8, 2, 0.5, 0.7), (30, 0.6, 1 / 0.6, -0.4)])
def test_kriging_agrees_with_the_lattice(model):
    offsets = np.array([[0, 3], [4, 1], [-2, -5], [-6, 2], [1, -3], [7, 7]])
    values = np.random.default_rng(0).standard_normal(len(offsets))
    trials = np.full((1, 16, 3), np.nan, np.float32)
    trials[0, 2:8] = np.c_[offsets, values]
    mean, variance = Kriging(trials).errors(Parameters(1.0, *model))[:, 0]

    matrix = precision(np.ones((121, 121), bool), model[0], model[1:])
    known = (60 + offsets) @ [121, 1]
    free = np.setdiff1d(np.arange(121**2), known)
    solve, hidden = splu(matrix[free][:, free].tocsc()).solve, free == 121**2 // 2
    assert variance == pytest.approx(solve(hidden.astype(float))[hidden][0], rel=0.06)
    assert mean == pytest.approx(solve(-matrix[free][:, known] @ values)[hidden][0], abs=0.03)


def test_a_small_smooth_slice_is_not_taken_for_anisotropic():
    fields = grid([synthetic.matern(32, 0.03, 1.5, seed=seed) for seed in range(12)])
    found = fit(fields.where(~synthetic.clouds(32, 0.3, 8)))
    assert abs(np.log(found["coupling_x"])).max() < 1.2 and abs(found["coupling_diagonal"]).max() < 3
