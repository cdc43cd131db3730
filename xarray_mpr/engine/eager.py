"""Runs NumPy input on all cores."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from ..core.blas import one_thread
from ..core.kernels.jit import on_compile
from ..core.pipeline import order
from ..core.pipeline.job import Job
from ..core.watch import Watch
from .joining import Joining, Stack, fade, own_ranges, tail
from .notes import report, watched
from .resources import thread_count
from .runner import Immediate, Workers, run_batch
from .stack import Batch, Fields, Goal, Inputs, Known, Result, part

_COMPILING = "Compiling kernels (first use only)"


def _share(pool: ThreadPoolExecutor, watch: Watch, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like `pool.map`, but it waits in short spells, because an endless wait can miss Ctrl-C."""
    futures = deque(pool.submit(watch.run, work, item) for item in items)
    while futures:
        future = futures.popleft()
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
        with one_thread():
            yield Workers(shared, in_turn, threads=threads) if by_group else Workers(in_turn, shared)
    finally:
        watch.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
    report(watch.notes)


def titled_while_compiling(bar: Any) -> AbstractContextManager[None]:
    """Have a tqdm bar say when it is waiting for the compiler."""
    title = bar.desc
    return on_compile(lambda busy: bar.set_description_str(_COMPILING if busy else title, refresh=busy))


@contextmanager
def _bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    if not shown:
        yield int
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar, and needs no advice
        from tqdm.auto import tqdm

    lock = Lock()
    with tqdm(total=total, desc=f"Filling {label}", unit="tile") as bar, titled_while_compiling(bar):

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance


def _run_windows(
    job: Job, goal: Goal, stack: Stack, joining: Joining, numbers: np.ndarray, workers: Workers
) -> dict[str, np.ndarray]:
    lead = stack.fields.lead
    out = {name: np.empty(lead + shape) for name, shape in goal.shapes.items()}
    out |= {name: np.empty(joining.stored_shape(lead) + shape) for name, shape in goal.shared.items()}
    if goal.writes:
        out |= Result.empty(job.sampling.layers, stack.fields, job.tiling.whole)._asdict()

    def run_window(batch: Batch) -> dict[str, np.ndarray]:
        fields = Fields(*(part(array, batch.ranges) for array in stack.fields))
        inputs = Inputs(batch.lead, True, fields, [part(guide, own_ranges(guide, batch)) for guide in joining.guides])
        stored = joining.stored and {name: array[joining.stored_at(batch)] for name, array in joining.stored.items()}
        known = Known(part(numbers, batch.ranges), part(stack.given, batch.ranges), joining.roster(batch, stored))
        return run_batch(job, goal, inputs, known, workers._replace(groups=map))

    batches, before = list(joining.batches(lead)), None
    for batch, found in zip(batches, workers.groups(run_window, batches), strict=True):
        for name in goal.shared:
            out[name][joining.stored_at(batch)] = found.pop(name)
        axis, window = joining.axis(lead), joining.window(batch)
        for name, array in fade(axis, window, found, before).items():
            part(out[name], [range(job.sampling.layers)] * (name == "layers") + joining.owned(batch))[...] = array
        before = tail(axis, window, found) if goal.writes and window != joining.windows[-1] else None
    return out


def run(job: Job, goal: Goal, stack: Stack, progress: bool = False) -> dict[str, np.ndarray]:
    """The entries of a pipeline, and the variables that it writes."""
    lead, tiles, joining = stack.fields.lead, math.prod(job.tiling.counts), stack.joining
    numbers = np.arange(math.prod(lead)).reshape(lead)
    sizes = [1] * numbers.size if joining is None else [math.prod(batch.lead) for batch in joining.batches(lead)]
    with _threads(len(sizes), tiles) as workers, _bar(job.subject.label, sum(sizes) * tiles, progress) as advance:
        workers = workers._replace(written=advance)
        if joining is None:
            found = run_batch(job, goal, Inputs(lead, False, stack.fields), Known(numbers, stack.given), workers)
        else:
            found = _run_windows(job, goal, stack, joining, numbers, workers)
    if goal.writes:
        layers = found.pop("layers")
        found |= {name: layers[own] for name, own in job.sampling.variables.items()}
    return found


def relaxation(job: Job, stack: Stack) -> np.ndarray:
    """The energy after each sweep of the paper's sampler, on the first slice's tile with the most gaps."""
    fields, tiling = stack.fields, job.tiling
    group = [(0,) * len(fields.lead)]
    (cells,) = fields.cells(group, tiling.whole)
    most = int(np.argmax([np.count_nonzero(cells.cut(tiling.core(tile)).gaps()) for tile in tiling.tiles]))
    inputs, known = Inputs(fields.lead, False, fields), Known(np.zeros(fields.lead), stack.given)
    runner = Immediate(tiling, inputs, known, group, None, Workers())
    course = watched(order.relaxation, runner, job, tiling.tiles[most])[0][most]
    if course is None:
        raise ValueError(f"Nothing in {job.subject.label} relaxes: it needs gaps, and at least two different values.")
    return course
