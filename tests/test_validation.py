import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

from tests.support import cloudy, grid
from xarray_mpr import score, synthetic, validate


def test_scores_follow_their_definitions():
    truth, mean, std = np.array([[2.0, 4, -1, 7], [1.0, 5, -3, 7.5], [0.4, 2, 1, 0]])
    filled = xr.Dataset({"mean": ("x", [*mean, 9, 9]), "std": ("x", [*std, 0, 1]), "flag": ("x", [1, 1, 1, 1, 0, 1])})
    scores = score(grid([*truth, 0, np.nan]), filled)

    def crps(value, centre, spread):
        law = stats.norm(centre, max(spread, 1e-9))
        below = integrate.quad(lambda z: law.cdf(z) ** 2, value - 30, value)[0]
        return below + integrate.quad(lambda z: law.sf(z) ** 2, value, value + 30, points=[max(centre, value)])[0]

    expected = {
        "aae": 4.5 / 4,
        "are": (1 / 2 - 1 / 4 - 2 - 0.5 / 7) / 4,
        "aare": (1 / 2 + 1 / 4 + 2 + 0.5 / 7) / 4,
        "rase": 1.25,
        "r": stats.pearsonr(truth, mean)[0],
        "crps": np.mean(list(map(crps, truth, mean, std))),
        "coverage": 0.25,
        "count": 4,
    }
    assert {name: float(scores[name]) for name in expected} == pytest.approx(expected)


def test_relative_errors_are_undefined_for_a_zero_truth():
    scores = score(grid([0.0, 2.0]), xr.Dataset({"mean": ("x", [1.0, 1.0]), "std": ("x", [1.0, 1.0])}))
    assert np.isnan(scores["are"]) and np.isnan(scores["aare"]) and scores["aae"] == 1


@pytest.mark.parametrize("pattern", ["gaps", "thinning", "block"])
def test_validation_is_the_same_on_dask(pattern, model):
    da = grid([cloudy(), cloudy(seed=1).fillna(50)], coords={"time": [5, 6]}, attrs={"units": "K"})
    options = {"pattern": pattern, "model": model, "repeats": 2, "domain": grid(np.arange(50) > 3)}
    scores = validate(da, **options)
    xr.testing.assert_allclose(validate(da.chunk(time=1, x=17), **options).compute(), scores)
    assert scores["rase"].sizes == {"repeat": 2, "time": 2} and scores["rase"].attrs["units"] == "K"
    assert (scores["count"] > 0).all() and (scores["rase"][0] != scores["rase"][1]).all()


def test_the_mean_alone_gets_the_scores_that_need_no_std(wrap):
    scores = validate(wrap(cloudy()), samples=0, repeats=1).compute()
    lacking = {name for name in scores if scores[name].isnull().all()}
    assert lacking == {"crps", "coverage", "calibration"}


def test_a_correlation_over_chunks_survives_a_large_offset():
    truth, mean = (1e8 + cloudy(seed=0) + k * cloudy(seed=1) for k in (0, 1))
    found = score(truth.chunk(x=7), xr.Dataset({"mean": mean.chunk(y=9)}))["r"]
    assert float(found) == pytest.approx(float(xr.corr(truth, mean)), abs=1e-8)


@pytest.mark.parametrize("pattern", ["gaps", "block"])
def test_slices_that_are_filled_together_hide_different_cells(pattern):
    da = grid([synthetic.matern(48) + 0.1 * synthetic.matern(48, seed=k + 1) for k in range(6)])
    da[2] = np.nan
    options = {"pattern": pattern, "size": 8, "repeats": 1}
    scores = validate(da, across="time", **options)
    assert (scores["count"][0] > 0).values.tolist() == [True, True, False, True, True, True]
    assert scores["rase"].mean() < 0.6 * validate(da, **options)["rase"].mean()
    xr.testing.assert_allclose(validate(da.chunk(time=2, x=30), across="time", **options).compute(), scores)


def test_a_complete_slice_stays_a_guide_if_others_have_gaps():
    da = grid([cloudy(), synthetic.matern((40, 50))])
    assert (validate(da, across="time", repeats=1)["count"][0] > 0).values.tolist() == [True, False]


def test_hidden_cells_are_really_hidden():
    noise = grid(np.random.default_rng(0).standard_normal((100, 100)))
    scores = validate(noise, pattern="thinning", fraction=0.2)
    assert (abs(scores["r"]) < 0.08).all() and (scores["rase"] > 0.95).all()
    np.testing.assert_allclose(scores["count"], 2000, rtol=0.06)
    assert (validate(noise, pattern="block", size=7)["count"] == 49).all()


def test_shifted_gaps_predict_the_real_error_and_thinning_flatters():
    truth = synthetic.matern(400, 0.1)
    da = truth.where(~synthetic.clouds(400, 0.2)).fillna(-9999)
    real = float(score(truth, da.mpr.fill(nodata=-9999))["rase"])
    assert float(da.mpr.validate(nodata=-9999)["rase"].mean()) == pytest.approx(real, rel=0.15)
    assert float(da.mpr.validate(nodata=-9999, pattern="thinning")["rase"].mean()) < 0.6 * real


@pytest.mark.parametrize("shape", [(300, 400), (120_000,)])
@pytest.mark.parametrize(("kappa", "nu"), [(0.2, 0.5), (0.5, 0.25), (0.5, 1.5)])
def test_matern_fields_have_the_stated_covariance(shape, kappa, nu):
    fields = np.array([synthetic.matern(shape, kappa, nu, mean=50, std=10, seed=seed) for seed in range(6)]) - 50
    assert fields.var() == pytest.approx(100, rel=0.03) and abs(fields.mean()) < 0.5
    for axis in range(1, fields.ndim):
        for lag in (1, 3, 10):
            expected = 100 * 2 ** (1 - nu) / special.gamma(nu) * (kappa * lag) ** nu * special.kv(nu, kappa * lag)
            along = fields.swapaxes(axis, 0)
            assert np.mean((along[lag:] - along[:-lag]) ** 2) / 2 == pytest.approx(100 - expected, rel=0.03)


def test_lognormal_fields():
    logs = np.log(synthetic.lognormal(300, 0.5, mean=5, std=2))
    assert (float(logs.mean()), float(logs.std())) == pytest.approx((5, 2), abs=0.1)


def test_masks():
    thinned, clouds, block = (
        synthetic.thinning((100, 150), 0.33),
        synthetic.clouds((100, 150), 0.3),
        synthetic.block(30, 7),
    )
    assert (int(thinned.sum()), int(clouds.sum()), int(block.sum())) == (4950, 4500, 49)
    assert int(block.any("x").sum()) == int(block.any("y").sum()) == 7
    assert (
        float((clouds.values[1:] != clouds.values[:-1]).mean())
        < 0.1
        < float((thinned.values[1:] != thinned.values[:-1]).mean())
    )
    assert not synthetic.thinning(5, 0).any() and synthetic.clouds(5, 1).all()


@pytest.mark.parametrize("way", ["number", "layer", "auto", "weights"])
def test_coverage_allows_for_the_errors_of_the_hidden_cells(way, wrap):
    """The noise is several times the doubt about the field, so the field's own std would cover under half."""
    even = way in ("number", "auto")
    std = grid(np.full((64, 64), 0.4) if even else np.where(np.indices((64, 64))[1] % 16 < 8, 0.2, 0.6))
    da = synthetic.matern(64, 0.05, 2.5) + std * np.random.default_rng(0).standard_normal(std.shape)
    options = {"number": 0.4, "layer": wrap(std), "auto": "auto", "weights": None}[way]
    weights = std**-2 if way == "weights" else None
    scores = validate(wrap(da), pattern="thinning", repeats=1, obs_std=options, weights=weights).compute()
    assert abs(scores["calibration"] - scores["level"]).max() < 0.06
    assert float(scores["crps"][0]) == pytest.approx(0.4 / np.sqrt(np.pi), rel=0.12)


def test_outliers_and_cells_of_no_weight_are_not_scored(wrap):
    field, bad = synthetic.matern(64, 0.1, 1.5), grid(np.zeros((64, 64), bool))
    bad[10:20, 30:40] = True
    expected = validate(field.where(~bad), pattern="thinning", repeats=1)
    for options in ({"robust": "low"}, {"obs_std": 0, "weights": ~bad}):
        xr.testing.assert_allclose(validate(wrap(field - 4 * bad), pattern="thinning", repeats=1, **options), expected)
    with pytest.raises(ValueError, match="Leave at= out"):
        validate(field, at=[1])
