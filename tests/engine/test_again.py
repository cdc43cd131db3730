"""Work that needs the input both before and after a fill holds no more of it than the fill does."""

import dask
import numpy as np
import pytest
from dask.callbacks import Callback

from tests.engine.test_dask import source
from xarray_mpr import fill, validate
from xarray_mpr.engine import batches


@pytest.mark.parametrize(
    "work",
    [
        lambda da: validate(da, samples=0, repeats=1),
        lambda da: fill(da, samples=0, circular=1)["mean"].sum(),
    ],
    ids=["validate", "circular"],
)
def test_a_large_slice_is_never_held_whole(monkeypatch, work):
    monkeypatch.setattr(batches, "_PACED", 0)
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(value.nbytes for value in state["cache"].values() if isinstance(value, np.ndarray)))

    da = source((80 * 512, 64), (512, 64), [])
    with dask.config.set(num_workers=2), Callback(posttask=count):
        work(da).compute()
    assert max(held) < 0.5 * da.nbytes


def test_a_lazy_mask_that_all_slices_share_is_not_fused_away():
    keep = source((512, 2560), (512, 512), []) < 2
    da = source((2, 512, 2560), (1, 512, 512), []).where(keep)
    assert (fill(da, samples=0)["flag"] == 1).sum().compute() == 10
