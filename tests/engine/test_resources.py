"""Limits that come from the container, and life without dask's private parts."""

import pickle

import dask._task_spec
import dask.array
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import fill
from xarray_mpr.core.pipeline import solving
from xarray_mpr.engine import resources


@pytest.mark.parametrize("name", ["memory.max", "job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_a_result_beyond_the_containers_memory_is_refused(name, tmp_path, monkeypatch):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(f"{2**29}\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(ValueError, match=r"0\.5 GiB is the limit"):
        fill(grid(np.broadcast_to(np.float32(1), (9000, 9000))))


def blas_threads():
    return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_blas_keeps_to_one_thread_during_a_fill_and_gets_its_own_back(monkeypatch):
    during, write_tile = [], solving.write_tile
    monkeypatch.setattr(solving, "write_tile", lambda *args: during.append(blas_threads()) or write_tile(*args))
    with threadpool_limits(2):
        fill(cloudy((70, 1100)))
        assert (during, blas_threads()) == ([1, 1], 2)


def test_no_task_keeps_control_of_blas():
    fill(grid([cloudy()] * 8).chunk(time=1), samples=0).compute(num_workers=2)
    with threadpool_limits(2):
        assert blas_threads() == 2


def test_a_fill_works_without_dasks_private_converter(monkeypatch):
    da = cloudy((70, 1100))
    with monkeypatch.context() as patch:
        patch.delattr(dask._task_spec, "convert_legacy_graph")
        lazy = fill(da.chunk(x=400) + 0)
    assert_same_bits(lazy, fill(da))


def test_a_task_does_not_grow_with_the_slice():
    def largest_sample(side):
        graph = dict(fill(grid(dask.array.zeros((side, side), "f4", chunks=1024)))["mean"].data.dask)
        return max(len(pickle.dumps(task)) for key, task in graph.items() if key[0].startswith("mpr-sample"))

    assert largest_sample(16384) < 1.1 * largest_sample(4096)
