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
from ..core.grid.boxes import Box
from ..core.grid.windows import Span
from ..core.kernels.jit import on_compile
from ..core.pipeline import order
from ..core.pipeline.cycles import Seasons
from ..core.pipeline.job import Job
from ..core.watch import Watch
from . import seasons
from .joining import Joining, Stack, own_ranges
from .notes import report, watched
from .resources import thread_count
from .roster import held_dates
from .runner import Immediate, Workers, describe, run_batch, run_group
from .stack import Batch, Fields, Goal, Inputs, Known, Place, Result, part
from .tasks import Block

_COMPILING = "Compiling kernels (first use only)"
_WORTH_THREADS = 512
"""With fewer cells in a slice a joint fill is nearly all Python, and a second thread made it a quarter slower."""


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


def _find_seasons(job: Job, stack: Stack, joining: Joining, place: Place) -> tuple[Seasons, np.ndarray]:
    """Those at one `place` along the other leading axes, and their maps."""
    tiling, lead, length = job.tiling, stack.fields.lead, stack.fields.lead[len(place)]
    runs, whole = seasons.runs(length, tiling), joining.roster(lead, Span(range(length), range(length), length))
    rosters, blocks = (
        [joining.roster(lead, run) for run in runs],
        [Block(tiling, range(i, i + 1), range(j, j + 1)) for i, j in tiling.tiles],
    )

    def add_up(block: Block) -> seasons.ByTile:
        inputs = [_read(stack, joining.batch(lead, place, 0, run.reads), block.core) for run in runs]
        return seasons.in_turn(job.subject, rosters, block, inputs)

    with _threads(1, len(blocks)) as workers:
        totals, dtype = list(workers.tiles(add_up, blocks)), stack.fields.values.dtype
        found = seasons.find(
            whole, None if joining.kept is None else joining.kept[place], *map(seasons.summarise, totals)
        )
        maps = np.empty((*seasons.map_shape(whole), *tiling.shape) if found.kept.any() else 0, dtype)
        own = workers.tiles(
            lambda each: seasons.map_block(whole, each[0], dtype, found, each[1]),
            list(zip(blocks, totals, strict=True)),
        )
        for block, piece in zip(blocks, own, strict=True) if maps.size else ():
            maps[..., *block.core.within(tiling.whole)] = piece
    return found, maps


def _read(stack: Stack, batch: Batch, box: Box, cycles: np.ndarray | None = None) -> Inputs:
    grid = [range(axis.start, axis.stop) for axis in box]
    guides = [part(guide, own_ranges(guide, batch) + grid) for guide in (stack.joining.guides if stack.joining else ())]
    return Inputs(Fields(*(part(array, batch.ranges + grid) for array in stack.fields)), guides, cycles)


def _run_joined(job: Job, goal: Goal, stack: Stack, joining: Joining, progress: bool) -> dict[str, np.ndarray]:
    lead, tiles, axis = stack.fields.lead, math.prod(job.tiling.counts), joining.axis(stack.fields.lead)
    out = {name: np.empty(lead + shape) for name, shape in goal.shapes.items()}
    out |= {name: np.empty((*map(sum, joining.slot_chunks(lead)), *shape)) for name, shape in goal.shared.items()}
    result = (
        Result.empty(job.sampling.layers, lead, job.tiling.whole, stack.fields.values.dtype) if goal.writes else None
    )
    cycles = {place: _find_seasons(job, stack, joining, place) for place in np.ndindex(lead[:axis]) if joining.basis}
    numbers, spans, work = np.arange(math.prod(lead)).reshape(lead), [], []
    for batch in joining.batches(lead):
        found, maps = cycles.get(batch.at[:axis], (None, np.empty(0)))
        roster, inputs = (
            joining.roster(lead, joining.span(batch)),
            _read(stack, batch, job.tiling.whole, maps if maps.size else None),
        )
        known = Known(part(numbers, batch.ranges), part(stack.given, batch.ranges))
        stored = joining.stored and {
            name: part(each, joining.slots(batch).ranges)[(0,) * axis] for name, each in joining.stored.items()
        }
        groups = roster.groups(None if roster.dates is None else held_dates(inputs.fields, axis), known, stored, found)
        spans.append((batch, roster, groups))
        work += [(inputs, result and result.part(joining.owned(batch).ranges), each) for each in groups]

    with _threads(len(work), tiles) as workers, _bar(job.subject.label, numbers.size * tiles, progress) as advance:
        own = workers._replace(written=advance, groups=map)
        share = workers.groups if math.prod(job.tiling.shape) >= _WORTH_THREADS else workers.tiles  # in turn
        done = iter(share(lambda each: run_group(job, goal, each[0], each[1], own, each[2]), work))
        for batch, roster, groups in spans:
            owned = joining.owned(batch)
            for name, array in describe(goal, roster, owned.lead, groups, [next(done) for _ in groups]).items():
                part(out[name], (joining.slots(batch) if name in goal.shared else owned).ranges)[...] = array
    if cycles and goal.shared:
        out["seasons"] = np.reshape([seasons.describe(found, 0) for found, _ in cycles.values()], (*lead[:axis], 2, -1))
    return out if result is None else out | result._asdict()


def run(job: Job, goal: Goal, stack: Stack, progress: bool = False) -> dict[str, np.ndarray]:
    """The entries of a pipeline, and the variables that it writes."""
    count, tiles = math.prod(stack.fields.lead), math.prod(job.tiling.counts)
    if stack.joining is not None:
        found = _run_joined(job, goal, stack, stack.joining, progress)
    else:
        with _threads(count, tiles) as workers, _bar(job.subject.label, count * tiles, progress) as advance:
            known = Known(np.arange(count).reshape(stack.fields.lead), stack.given)
            found = run_batch(job, goal, Inputs(stack.fields), known, workers._replace(written=advance))
    if goal.writes:
        layers = found.pop("layers")
        found |= {name: layers[own] for name, own in job.sampling.variables.items()}
    return found


def relaxation(job: Job, stack: Stack) -> np.ndarray:
    """The energy after each sweep of the paper's sampler, on the first slice's tile with the most gaps."""
    fields, tiling = stack.fields, job.tiling
    cells = fields.cells(place := (0,) * len(fields.lead), tiling.whole)
    most = int(np.argmax([np.count_nonzero(cells.cut(tiling.core(tile)).gaps()) for tile in tiling.tiles]))
    runner = Immediate(tiling, Inputs(fields), *Known(np.zeros(fields.lead), stack.given).alone(place), None, Workers())
    course = watched(order.relaxation, runner, job, tiling.tiles[most])[most]
    if course is None:
        raise ValueError(f"Nothing in {job.subject.label} relaxes: it needs gaps, and at least two different values.")
    return course
