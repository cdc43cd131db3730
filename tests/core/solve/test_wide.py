"""The mean in gaps that are wider than the halo."""

import numpy as np
import pytest

from tests.support import WIDE, errors_against_exact, exact, grid
from xarray_mpr import Model, Multiscale, fill, synthetic

STIFF = {
    "model": Model(stiffness=1000, anisotropy=False, local_temperature=False),
    "sampler": Multiscale(metropolis_sweeps=0),
    "bounds": WIDE,
}


@pytest.mark.parametrize("periodic", [False, True])
def test_a_stiff_field_matches_a_sparse_solve_across_tiles(periodic):
    da = synthetic.matern((130, 707), 0.05, 1.5)
    da[13:, 405:650] = np.nan
    da = da.roll(x=190 * periodic)
    out = fill(da, periodic=periodic, **STIFF)
    assert errors_against_exact(out, da.values, 1000, periodic=periodic, probes=50)[0] < 0.02


def test_the_view_of_the_view_is_corrected_too():
    """A line so long that its view has tiles of its own."""
    line = synthetic.matern((50_000,), 0.02, 1.5).values
    line[31_003:35_021] = np.nan
    out = fill(grid(line), **STIFF)
    mean, places, std = exact(line[None], float(out["reduced_temperature"]), 1000)
    assert abs((out["mean"].values[np.isnan(line)] - mean)[places] / std).max() < 0.05


def test_a_joint_fill_has_no_step_at_the_edge_of_a_tile():
    shared = synthetic.matern((400, 900), 0.03)
    da = grid([shared + 0.3 * synthetic.matern(shared.shape, 0.03, seed=k + 1) for k in range(2)]).astype("f4")
    da[0, :10, ::2] = da[:, 29:, 205:860] = np.nan
    steps = abs(fill(da, across="time", samples=0)["mean"][:, 200:].diff("x")).mean(["time", "y"]).values
    assert steps[510:530].max() < 1.3 * steps[np.r_[500:508, 532:540]].max()
