"""What a joint fill shares with a single one: the τ correction beside wide gaps, and thin channels."""

import numpy as np

from tests.core.joint.stacks import clouded, evolving, rmse
from tests.core.solve.test_channels import channel
from tests.support import WIDE, grid
from xarray_mpr import Model, fill, synthetic


def test_a_hillshade_of_a_wide_shared_hole_shows_no_tile_edge():
    """An edge is a kink, so the second differences across it would stand out from those of the lines nearby."""
    da = clouded(evolving(3, (400, 1024), 0.9, nu=1.5).astype("f4"), 0.05)
    da[:, 40:360, 300:760] = np.nan
    mean = fill(da, across="time", samples=0, bounds=WIDE)["mean"].values[:, 60:340]
    kinks = np.sqrt((np.diff(mean.astype(float), 2) ** 2).mean(axis=(0, 1)))
    assert kinks[500:536].max() < 2 * np.median(kinks[470:570])


def test_a_thin_channel_has_no_step_at_the_edge_of_a_tile():
    da, domain = channel(1403)
    noise = [synthetic.matern(da.shape, std=0.1, seed=seed).values for seed in range(3)]
    mean = fill(grid(da.values + noise), across="time", domain=domain, samples=0)["mean"][:, 39, 220:-220]
    assert float(abs(mean.diff("x")).max()) < 3 * 100 / 1402


def test_the_anisotropy_is_that_of_what_the_other_dates_leave_unexplained():
    ridges = 5 * synthetic.matern((64, 1), 0.5, 1.5).values
    truth = evolving(10, (64, 64), 0.3, nu=1.5) + ridges
    fitted, round_ = (fill(clouded(truth), across="time", model=Model(anisotropy=each)) for each in (True, False))
    assert rmse(fitted, truth) < 1.05 * rmse(round_, truth)
