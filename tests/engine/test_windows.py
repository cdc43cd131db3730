"""Joint fills are lazy, and give the same bits in any chunks."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.joint.stacks import clouded, evolving
from tests.support import assert_same_bits, grid, never_computes
from xarray_mpr import fill, fit, synthetic
from xarray_mpr.core.grid import windows


@pytest.mark.parametrize("periodic", [False, True])
def test_tiles_and_windows_give_the_same_bits_in_any_chunks(periodic, monkeypatch):
    monkeypatch.setattr(windows, "_LONGEST", 6)
    guide = synthetic.matern((64, 700))
    da = clouded(evolving(8, (64, 700)) + guide, size=40).astype("f4")
    options = {"across": "time", "periodic": periodic, "realizations": 1, "domain": guide > -2}
    with never_computes():
        lazy = fill(da.chunk(time=3, x=300), covariates=guide.chunk(y=20), **options)
    assert_same_bits(lazy, fill(da, covariates=guide, **options))


@st.composite
def requests(draw):
    shape = [draw(st.sampled_from(sizes)) for sizes in ([1, 2, 3], [1, 2, 5, 23], [1, 2, 9, 20], [1, 3, 17])]
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = (100 + rng.standard_normal(shape).cumsum(axis=1).cumsum(axis=3)).astype(
        draw(st.sampled_from(["f4", "f8"]))
    )
    values[rng.random(shape) < draw(st.sampled_from([0, 0.3, 0.9, 1]))] = np.nan
    values[rng.random(shape[:2]) < draw(st.sampled_from([0, 0.3]))] = draw(st.sampled_from([np.nan, 100]))
    da = xr.DataArray(values, dims=("band", "time", "y", "x")).transpose(
        *draw(st.permutations(["band", "time", "y", "x"]))
    )
    guides = [None, grid(rng.random(shape[2:])), grid(np.where(rng.random(shape[1:]) < 0.2, np.nan, values[0]))]
    options = {
        "across": draw(st.sampled_from(["time", "band", ("time", "band")])),
        "covariates": draw(st.sampled_from(guides)),
        "transform": draw(st.sampled_from(["linear", "log", "normal_score"])),
        "periodic": draw(st.booleans()),
        "domain": draw(st.sampled_from([None, grid(rng.random(shape[1:]) < 0.8)])),
    }
    return da, {dim: draw(st.integers(max(size // 3, 1), size)) for dim, size in da.sizes.items()}, options


@pytest.mark.filterwarnings("ignore:.*far from all")
@settings(max_examples=24)
@given(requests())
def test_any_joint_request_keeps_the_contract(request):
    da, chunks, options = request
    out = fill(da, realizations=1, **options)
    assert_same_bits(fill(da.chunk(chunks), realizations=1, **options), out)
    seen, filled = da.notnull().values, out["flag"].values == 1
    assert (out["mean"].values[seen] == da.values[seen]).all() and not (filled & seen).any()
    for name in ("mean", "std", "realizations"):
        assert (np.isfinite(out[name].values) == (seen | filled)).all(), name
    assert not ((out["mean"] < da.min()) | (out["mean"] > da.max())).any()
    assert (filled | (fill(da, domain=options["domain"], samples=0)["flag"].values != 1)).all()


def test_a_lazy_fit_is_the_same_and_keeps_a_fill_lazy():
    da = clouded(evolving(3, (64, 700))).astype("f4")
    with never_computes():
        fitted = fit(da.chunk(x=300), across="time")
        out = fill(da, across="time", model=fitted)
    xr.testing.assert_identical(fitted.compute(), fit(da, across="time"))
    assert_same_bits(out, fill(da, across="time"))


def test_the_task_count_follows_the_chunks():
    da = grid(dask.array.zeros((3650, 720, 1440), chunks=(1, 720, 1440), dtype="f4"))
    assert len(dict(fill(da, across="time").__dask_graph__())) < 20 * da.data.npartitions
