"""Laziness, and the same bits for any chunks and scheduler."""

from collections import Counter

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import assert_same_bits, cloudy, grid, never_computes
from xarray_mpr import fill, fit, synthetic
from xarray_mpr.core.pipeline import solving
from xarray_mpr.engine import batches

LARGE = cloudy((700, 1160), 120).astype("f4")
OPTIONS = {"realizations": 1, "quantiles": [0.3], "samples": 8}


@pytest.mark.parametrize("da", [LARGE, grid([cloudy(), cloudy()])], ids=["tiled", "stack"])
def test_every_method_is_lazy(da, model):
    da = da.chunk(30 if da.ndim == 3 else 400)
    with never_computes():
        fitted = da.mpr.fit(model=model)
        angles = da.mpr.to_angles(transform="normal_score")
        out = da.mpr.fill(model=fitted, domain=da.fillna(1) > 0, temperature=da.mpr.temperature(), **OPTIONS)
        results = [*out.values(), *fitted.values(), angles, angles.mpr.from_angles(), da.mpr.energy()]
        results += [*da.to_dataset(name="z").mpr.fill().values()]
        results += [da.mpr.validate(pattern=pattern)["rase"] for pattern in ("gaps", "thinning", "block")]
    assert all(dask.is_dask_collection(each) for each in results)
    assert out["mean"].chunks == out["flag"].chunks == out["realizations"].chunks[1:] == da.chunks


@pytest.mark.parametrize("periodic", [False, True])
def test_tiled_slices_give_the_same_bits_for_any_chunks(model, periodic):
    options = {
        "model": model,
        "periodic": periodic,
        "domain": ~synthetic.clouds(LARGE.shape, 0.1, 80, seed=9),
        "max_distance": 30,
    }
    expected = fill(LARGE, **options, **OPTIONS)
    for chunks in (-1, 512, {"y": (1, 510, 3, 0, 186), "x": (505, 5, 5, 644, 1)}):
        assert_same_bits(fill(LARGE.chunk(chunks), **options, **OPTIONS), expected)
    with dask.config.set(num_workers=1):
        assert_same_bits(fill(LARGE, **options, **OPTIONS), expected)


def test_stacks_of_tiled_slices():
    da = grid([LARGE[:80], LARGE[80:160], LARGE[160:240]]).transpose("x", "time", "y")
    assert_same_bits(fill(da.chunk(time=2, x=400), transform="normal_score"), fill(da, transform="normal_score"))
    xr.testing.assert_identical(fit(da.chunk(time=2, x=400)).compute(), fit(da))


def test_the_order_of_dimensions_changes_nothing():
    da = xr.concat([grid([cloudy(seed=k), cloudy(seed=k + 5)]) for k in range(3)], "level")
    turned = fill(da.transpose("x", "time", "y", "level").chunk(level=2, x=17), realizations=1)
    assert_same_bits(turned.transpose("realization", *da.dims), fill(da, realizations=1))


@st.composite
def requests(draw):
    shape = draw(st.tuples(st.integers(1, 3), st.integers(1, 40), st.integers(1, 40)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    dtype = draw(st.sampled_from(["f2", "f4", "f8", "u1", "i2", "i8"]))
    values = (100 + 3 * rng.standard_normal(shape).cumsum(axis=2)).clip(1, 250).astype(dtype)
    values[rng.random(shape) < draw(st.sampled_from([0, 0.2, 0.7, 0.98, 1]))] = 0
    da = grid(values).transpose(*draw(st.permutations(["time", "y", "x"])))
    options = {
        "model": draw(st.sampled_from(["auto", "paper"])),
        "transform": draw(st.sampled_from(["linear", "log", "normal_score"])),
        "periodic": draw(st.booleans()),
        "domain": draw(st.sampled_from([None, grid(rng.random(shape[1:]) < 0.7)])),
        "max_distance": draw(st.sampled_from([None, 1.5])),
        "halo": draw(st.sampled_from([None, 0, 200])),
    }
    return da, {dim: draw(st.integers(max(size // 4, 1), size)) for dim, size in da.sizes.items()}, options


@pytest.mark.filterwarnings("ignore:.*rougher than the model")
@settings(max_examples=150)
@given(requests())
def test_any_request_keeps_the_contract(request):
    da, chunks, options = request
    before = da.copy(deep=True)
    out = fill(da, nodata=0, **options, **OPTIONS)
    assert_same_bits(fill(da.chunk(chunks), nodata=0, **options, **OPTIONS), out)
    xr.testing.assert_identical(da, before)

    seen, filled = da.values != 0, out["flag"].values == 1
    assert out["mean"].dims == da.dims
    assert (out["mean"].values[seen] == da.values[seen]).all() and (out["std"].values[seen] == 0).all()
    assert not (filled & seen).any() and (out["std"].values[filled] >= 0).all()
    if options["domain"] is None and options["max_distance"] is None:
        assert ((out["flag"] == 4) == ~(da != 0).any(["y", "x"])).all()
    low, high = da.where(da != 0, 255).min(["y", "x"]), da.max(["y", "x"])
    for name in ("mean", "realizations", "quantiles"):
        assert (out[name].notnull().values == (seen | filled)).all()
        assert not ((out[name] < low) | (out[name] > high)).any()


def test_processes_and_the_synchronous_scheduler_give_the_same_bits():
    da = LARGE[:100]
    for scheduler in ("processes", "synchronous"):
        assert_same_bits(fill(da.chunk(x=500), **OPTIONS).compute(scheduler=scheduler), fill(da, **OPTIONS))


def test_all_outputs_together_sample_once_under_telling_names(monkeypatch):
    calls, write_tile = [], solving.write_tile
    monkeypatch.setattr(solving, "write_tile", lambda *args: calls.append(args[1]) or write_tile(*args))
    out = fill(LARGE.chunk(512), **OPTIONS)
    out.compute()
    assert sorted(calls) == [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2)]
    stages = {key_split(key) for key in out.__dask_graph__()}
    assert {"mpr-range", "mpr-measure", "mpr-coarse", "mpr-sample", "mpr-blend"} <= stages


def source(shape, chunks, reads):
    def read(block_id):
        reads.append(block_id)
        values = np.random.default_rng(block_id).random(chunks, "f4")
        values[..., 5, 5] = np.nan
        return values

    sizes = tuple((chunk,) * (size // chunk) for size, chunk in zip(shape, chunks, strict=True))
    return grid(dask.array.map_blocks(read, chunks=sizes, meta=np.empty((0,) * len(shape), "f4")))


@pytest.mark.parametrize("periodic", [False, True])
def test_a_large_slice_is_never_held_whole(monkeypatch, periodic):
    monkeypatch.setattr(batches, "_PACED", 0)
    held, reads = [], []

    def count(key, result, graph, state, worker):
        results = [
            key_split(key) in ("mpr-sample", "mpr-blend") or getattr(value, "size", 0) >= 512**2
            for key, value in state["cache"].items()
        ]
        held.append(sum(results))

    with dask.config.set(num_workers=2), Callback(posttask=count):
        filled = (fill(source((12288, 2048), (512, 512), reads), periodic=periodic)["flag"] == 1).sum().compute()
    assert filled == 96
    assert set(Counter(reads).values()) == {4}
    assert max(held) < 32


def test_one_slice_reads_only_itself_and_shared_work_is_not_repeated():
    reads, shared = [], []
    climate = source((1024, 2560), (512, 512), shared)
    fill(source((3, 1024, 2560), (1, 512, 512), reads) - climate).isel(time=1).compute()
    assert {block[0] for block in reads} == {1}
    assert set(Counter(shared).values()) == {1}


@pytest.mark.parametrize(("shape", "chunks"), [((3650, 720, 1440), (1, 720, 1440)), ((18000, 36000), (2048, 2048))])
def test_the_task_count_follows_the_chunks(shape, chunks):
    da = grid(dask.array.zeros(shape, chunks=chunks, dtype="f4"))
    assert len(dict(fill(da).__dask_graph__())) < 40 * da.data.npartitions


def test_an_empty_stack(wrap):
    assert fill(wrap(grid(np.zeros((0, 5, 5)))))["mean"].shape == (0, 5, 5)


@pytest.mark.parametrize("key", [(2020, 1), 7, 0.5, ("a", ("b", 1))])
def test_the_input_may_have_any_key(key):
    da = cloudy((20, 700))
    lazy = grid(dask.array.from_delayed(dask.delayed(np.copy)(da.values, dask_key_name=key), da.shape, float))
    assert_same_bits(fill(lazy, samples=0, circular=360), fill(da, samples=0, circular=360))
