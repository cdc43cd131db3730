"""Runs NumPy input on all cores."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from threading import Lock
from typing import Any

import dask.config
import numpy as np
from dask.system import CPU_COUNT

from ..core import pipeline
from ..core.steps.job import Job
from ..core.watch import Watch
from .notes import report, watched
from .runner import Immediate, Workers, run_stack
from .stack import Goal, Stack, groups, slots


def thread_count() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


def _share(pool: ThreadPoolExecutor, watch: Watch, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like `pool.map`, but it waits in short spells, because an endless wait can miss Ctrl-C."""
    for future in [pool.submit(watch.run, work, item) for item in items]:
        while not future.done():
            wait([future], 0.2)
        yield future.result()


@contextmanager
def _threads(count: int, tiles: int) -> Iterator[Workers]:
    """Share out the `count` groups of slices if there are enough of them, and otherwise the tiles of each."""
    threads, watch = thread_count(), Watch()
    pool = ThreadPoolExecutor(threads, "mpr")
    shared = partial(_share, pool, watch)

    def in_turn(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return (watch.run(work, item) for item in items)

    try:
        by_group = tiles == 1 or tiles < 4 * threads <= count
        yield Workers(shared, in_turn) if by_group else Workers(in_turn, shared)
    finally:
        watch.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
    report(watch.notes)


@contextmanager
def _bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    if not shown:
        yield int
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar, and needs no advice
        from tqdm.auto import tqdm

    lock = Lock()
    with tqdm(total=total, desc=f"Filling {label}", unit="tile") as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance


def run(job: Job, goal: Goal, stack: Stack, progress: bool = False) -> dict[str, np.ndarray]:
    """The entries of a pipeline, and the variables that it writes."""
    lead, tiles = stack.fields.lead, math.prod(job.tiling.counts)
    numbers = np.arange(math.prod(lead)).reshape(lead)
    with _threads(numbers.size, tiles) as workers, _bar(job.subject.label, numbers.size * tiles, progress) as advance:
        found = run_stack(job, goal, stack, numbers, workers._replace(written=advance))
    if goal.writes:
        layers = found.pop("layers")
        found |= {name: layers[part] for name, part in job.sampling.variables.items()}
    return found


def relaxation(job: Job, stack: Stack) -> np.ndarray:
    """The energy after each sweep of the paper's sampler, on the first slice's tile with the most gaps."""
    fields, tiling = stack.fields, job.tiling
    group = groups(fields.lead)[0]
    (cells,) = fields.cells(group, tiling.whole)
    most = int(np.argmax([np.count_nonzero(cells.cut(tiling.core(tile)).gaps()) for tile in tiling.tiles]))
    runner = Immediate(tiling, fields, group, slots(group, np.zeros(fields.lead), stack.given), None, Workers())
    course = watched(pipeline.relaxation, runner, job, tiling.tiles[most])[0][most]
    if course is None:
        raise ValueError(f"Nothing in {job.subject.label} relaxes: it needs gaps, and at least two different values.")
    return course
