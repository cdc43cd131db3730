"""Runs NumPy input on all cores."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from threading import Event, Lock
from typing import Any

import dask.config
import numpy as np
from dask.system import CPU_COUNT

from ..core.steps import filling as tiles
from ..core.steps.job import Job
from ..core.steps.sampling import Check
from .notes import report
from .stack import Goal, Mapper, Result, Stack, fill_slice, measure_slice, plan_slice, row_length


def thread_count() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


def _share(pool: ThreadPoolExecutor, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like `pool.map`, but it waits in short spells, because an endless wait can miss Ctrl-C."""
    for future in [pool.submit(function, item) for item in items]:
        while not future.done():
            wait([future], 0.2)
        yield future.result()


def _for_each_slice(job: Job, stack: Stack, work: Callable[[tuple[int, ...], int, Mapper, Check], None]) -> None:
    """Share out the slices if there are enough of them, and otherwise the tiles of each."""
    threads = thread_count()
    places, stop = list(np.ndindex(stack.lead)), Event()

    def check() -> None:
        if stop.is_set():
            raise CancelledError

    def checked(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        for item in items:
            check()
            yield function(item)

    pool = ThreadPoolExecutor(threads, "mpr")
    shared = partial(_share, pool)
    try:
        if len(job.tiling.tiles) == 1 or (len(places) >= 4 * threads and len(job.tiling.tiles) < 4 * threads):
            list(shared(lambda index: work(places[index], index, checked, check), range(len(places))))
        else:
            for index, place in enumerate(places):
                work(place, index, shared, check)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _bar(job: Job, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar, and needs no advice
        from tqdm.auto import tqdm

    lock = Lock()
    with tqdm(total=total, desc=f"Filling {job.label}", unit="tile") as bar:

        def advance() -> None:
            with lock:
                bar.update()

        yield advance


def fill(job: Job, stack: Stack, progress: bool) -> dict[str, np.ndarray]:
    result = Result.empty(job, stack.lead, job.tiling.shape, stack.values.dtype)
    notes: list[str] = []
    with _bar(job, result.temperature.size * len(job.tiling.tiles), progress) as advance:
        _for_each_slice(
            job,
            stack,
            lambda place, index, each, check: fill_slice(job, stack, place, index, result, notes, each, check, advance),
        )
    report(notes)
    layers = {name: result.layers[part] for name, part in job.variables.items()}
    return {**layers, "flag": result.flag, "temperature": result.temperature}


def relaxation(job: Job, stack: Stack) -> np.ndarray:
    """The energy after each sweep of the paper's sampler, on the first slice's tile with the most gaps."""
    place, tiling = (0,) * len(stack.lead), job.tiling
    notes: list[str] = []
    plan, patch = plan_slice(job, stack, place, notes), stack.patch(place, tiling.whole)
    report(notes)
    counts = {tile: np.count_nonzero(patch.cut(tiling.core(tile)).gaps()) for tile in tiling.tiles}
    tile = max(counts, key=counts.__getitem__)
    if not (plan.scale.varies and counts[tile]):
        raise ValueError(f"Nothing in {job.label} relaxes: it needs gaps, and at least two different values.")
    return tiles.relaxation(job, plan, tile, patch)


def measure(job: Job, goal: Goal, stack: Stack) -> np.ndarray:
    rows = np.empty((*stack.lead, row_length(job, goal)))
    notes: list[str] = []

    def work(place: tuple[int, ...], index: int, each: Mapper, check: Check) -> None:
        rows[place] = measure_slice(job, goal, stack, place, notes, each)

    _for_each_slice(job, stack, work)
    report(notes)
    return rows
