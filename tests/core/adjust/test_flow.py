"""The parts that find a flow and carry dates along it, against closed forms."""

import numpy as np
import pytest
from scipy import linalg

from tests.moving import SHEAR, TURN, clouded, travelling, velocity
from xarray_mpr.core.adjust.motion import flow as flows
from xarray_mpr.core.adjust.motion.filters import block_means, spread
from xarray_mpr.core.adjust.motion.innovation import Innovation, variogram_sums
from xarray_mpr.core.adjust.motion.persistence import Persistence, kriging, pair_sums
from xarray_mpr.core.adjust.motion.warping import warp
from xarray_mpr.core.sample.travelling import WIDTHS, TravellingNoise

SHAPE = (96, 112)


def at_blocks(**motion):
    return block_means(velocity(SHAPE, **motion).astype("f4"), 8)


def test_warping_is_exact_for_a_quadratic_under_an_affine_shift():
    def surface(y, x):
        return (y * y + 3 * x * y - x) / 1e4

    motion = {"drift": (2.3, -4.6), "gradient": TURN}
    y, x = np.indices(SHAPE) + velocity(SHAPE, **motion)
    moved, marks = warp(surface(*np.indices(SHAPE)), np.ones(SHAPE), at_blocks(**motion), 8)
    depth = np.minimum.reduce([y, x, SHAPE[0] - 1 - y, SHAPE[1] - 1 - x])
    np.testing.assert_allclose(moved[depth > 1], surface(y, x)[depth > 1], atol=1e-5)
    assert marks[depth > -0.49].all() and not marks[depth < -0.51].any()


@pytest.mark.parametrize(
    "motion", [{"drift": (2.4, -5.3)}, {"drift": (-11, 27)}, {"gradient": TURN}, {"drift": (0, 3), "gradient": SHEAR}]
)
def test_the_flow_is_found_through_clouds_on_uneven_dates(motion):
    dates = np.array([0, 1, 2.5, 3.2, 4.2, 5])
    values = clouded(travelling(dates, SHAPE, **motion)).values.astype("f4")
    seen = ~np.isnan(values)
    sums, weights = block_means(np.array([np.nan_to_num(values), seen], "f4"), 8)
    found = flows.coarse_flow(flows.coarse_images(sums / np.maximum(weights, 1e-9), weights), weights, dates)
    found = flows.refined(found, spread(values, seen, 5), seen, 0.02)
    assert np.median(np.hypot(*(found.velocity - at_blocks(**motion)).swapaxes(0, 1))) < 0.3


def test_a_path_follows_a_rotation_over_several_intervals():
    flow = flows.Flow(np.arange(4.0), np.array([at_blocks(gradient=TURN)] * 3))
    for start, stop in ((0.5, 2.75), (3, 1)):
        exact = at_blocks(gradient=linalg.expm((stop - start) * TURN) - np.eye(2))
        np.testing.assert_allclose(flow.path(start, stop)[:, 3:-3, 3:-3], exact[:, 3:-3, 3:-3], atol=0.01)


def test_an_autoregression_gets_its_own_kriging_weights():
    rng, memory = np.random.default_rng(0), 0.8
    series = [rng.standard_normal((200, 200))]
    for _ in range(2):
        series.append(memory * series[-1] + (1 - memory**2) ** 0.5 * rng.standard_normal((200, 200)))
    sums = [pair_sums(series[0], later, np.ones((200, 200))) for later in series[1:]]
    weights, _ = kriging(Persistence.fit(np.array([1.0, 2.0]), np.array(sums)), (-2, -1, 1, 2))
    np.testing.assert_allclose(weights[0], np.array([0, 1, 1, 0]) * memory / (1 + memory**2), atol=0.02)
    assert weights[-1].sum() == pytest.approx(1, abs=1e-6)


def test_noise_has_unit_variance_and_travels():
    innovation = Innovation.fit(variogram_sums(travelling([0], SHAPE).values))
    flow = flows.Flow(np.arange(3.0), np.array([at_blocks(drift=(0, 12))] * 2))

    def draws(date):
        def white(k):
            return lambda *key: np.random.default_rng([k, *key]).standard_normal((WIDTHS, *SHAPE), "f4")

        return np.array([TravellingNoise(flow, innovation, date, SHAPE).draw(white(k)) for k in range(12)])

    early, late, scan = draws(0.25), draws(0.75), draws(1.0)
    assert [each.var() for each in (early, late, scan)] == pytest.approx([1, 1, 1], abs=0.1)
    assert np.mean(early[..., :-6] * late[..., 6:]) == pytest.approx(np.cos(np.pi / 6), abs=0.1)
    assert np.mean(early * late) < 0.75
