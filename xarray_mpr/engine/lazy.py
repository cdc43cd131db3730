"""Runs a pipeline by building its dask graph."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from ..core.grid.boxes import Box
from ..core.grid.windows import Span
from ..core.pipeline.job import Job
from ..core.pipeline.order import Handle, Step
from . import seasons, tasks
from .batches import Chunks
from .graph import Builder, Variable
from .joining import Joining, Stack
from .notes import watched
from .runner import describe, run_span
from .source import Source
from .stack import Batch, Goal, Place

Blocks = dict[tuple[int, int], TaskRef]


class _Maps(NamedTuple):
    """Stands for an array whose chunks are tasks of the graph under construction."""

    name: str
    chunks: Chunks

    @property
    def shape(self) -> Place:
        return tuple(map(sum, self.chunks))


class _Cycles(NamedTuple):
    """The seasons at one place along the other leading axes, and their maps."""

    found: TaskRef | None = None
    maps: Source | None = None


def _find_seasons(builder: Builder, joining: Joining, place: Place) -> _Cycles:
    """The runs of dates are read in turn, each once the last but one has been added up in all blocks."""
    job, lead, blocks, length = builder.job, builder.lead, builder.batching.blocks, builder.lead[len(place)]
    totals: list[Any] = [dict.fromkeys(blocks)] * 2
    for k, run in enumerate(seasons.runs(length, job.tiling)):
        batch, roster = joining.batch(lead, place, k, run.reads), joining.roster(lead, run)
        gate = builder.gate("run", (*place, k), f"run{place}", list(totals[-2].values()))
        call = partial(watched, seasons.add_run, job.subject, roster)
        totals.append(
            {
                at: builder.add(
                    "run", (*place, k, *at), call, block, builder.read(batch, block.core, gate), totals[-1][at]
                )
                for at, block in blocks.items()
            }
        )
    whole = joining.roster(lead, Span(range(length), range(length), length))
    summaries = [builder.add("summary", place + at, seasons.summarise, ref) for at, ref in totals[-1].items()]
    kept = builder.kept and builder.kept.window([range(k, k + 1) for k in place])
    found = builder.add("cycles", place, partial(watched, seasons.find, whole), kept, *summaries)
    stage, call = f"maps{'-'.join(map(str, place))}", partial(watched, seasons.map_block, whole)
    for at, block in blocks.items():
        builder.add(stage, (0, 0, *at), call, block, builder.dtype, found, totals[-1][at])
    maps = _Maps(builder.name(stage), (*((size,) for size in seasons.map_shape(whole)), *builder.batching.grid_chunks))
    return _Cycles(found, Source(maps, builder.graph, builder.token))


class _Deferred:
    """The runner for a batch of large slices: each step becomes a task, or one for each block of tiles."""

    def __init__(self, builder: Builder, batch: Batch, cycles: _Cycles, writes: bool) -> None:
        self._builder, self._batch, self._blocks, self._cycles = builder, batch, builder.batching.blocks, cycles
        self.lead, self.written, joining = batch.lead, Blocks(), builder.joining
        self.roster = None if joining is None else joining.roster(builder.lead, joining.span(batch))
        self._choices: Any = Task(None, tasks.each_alone, batch.lead)
        self._first = (tasks.prepared, builder.job) if writes else ()
        self._after = [cycles.found] if cycles.found else []
        if joining is None or self.roster is None:
            self.groups = self._add("groups", (), tasks.lone_groups, builder.known(batch))
        else:
            call, dated = (partial(tasks.held, self.roster.axis),), self.roster.dates is not None
            held = self._pass("held", call, tasks.own_cells, ()).values() if dated else ()
            known = builder.known(batch), builder.stored(batch), cycles.found
            self.groups = self._add("groups", (), partial(tasks.span_groups, self.roster), *known, *held)
            self.lead, self._after = joining.owned(batch).lead, [self.groups]
            self._choices = Task(None, tasks.column, self.groups, 0)
        self.group = Task(None, tasks.column, self.groups, 1)

    def _add(self, stage: str, at: tuple[int, ...], *call: Any) -> TaskRef:
        return self._builder.add(stage, self._batch.at + at, *call)

    def _pass(self, name: str, call: tuple[Any, ...], reads: Callable[[Box], Box], needs: tuple[Handle, ...]) -> Blocks:
        """One pass over the blocks. The cells are read a wave at a time, and anew after a reduction."""
        made: Blocks = {}
        builder, batch, gate, after = self._builder, self._batch, None, needs[:1] or self._after
        maps = self._cycles.maps if needs else None
        for n, (at, block) in enumerate(self._blocks.items()):
            if (after or n) and n % builder.batching.wave == 0:
                earlier = [self._finished(name, each) for each in list(made)[-builder.batching.wave :]] or after
                gate = builder.gate(name, batch.at + at, f"{name}{batch.at}", earlier)
            inputs = builder.read(batch, reads(block.core), gate, maps)
            made[at] = self._add(name, at, *call, reads, block, inputs, self._choices, *needs)
        return made

    def _finished(self, name: str, at: tuple[int, int]) -> TaskRef:
        """A block's last task in a pass. On a circle a row's first blend may wait for a later wave."""
        if name == "sample":
            name = "edges" if self._builder.job.tiling.periodic and at[1] == 0 else "blend"
        return TaskRef((self._builder.name(name), *self._batch.at, *at))

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        return Task(None, tasks.gather, *self._pass(name, (*self._first, tasks.per_tile, step), reads, needs).values())

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        return self._add(name, (), tasks.once, step, *needs)

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        job, across = self._builder.job, len(self._builder.batching.grid_chunks[1])
        written = self._pass("sample", (tasks.write, (job.sampling.layers, *self.lead), step), reads, needs)
        edges = {at: self._add("edges", at, tasks.edges, self._blocks[at], ref) for at, ref in written.items()}
        for (i, j), ref in written.items():
            left = (j - 1) % across if job.tiling.periodic else j - 1
            before = [edges[at] for at in ((i - 1, j), (i, left), (i - 1, left)) if at in edges]
            self.written[i, j] = self._add(
                "blend", (i, j), tasks.blend, blend, self._choices, self._blocks[i, j], ref, *before
            )


def _run_batch(builder: Builder, goal: Goal, batch: Batch, cycles: _Cycles) -> tuple[TaskRef, Blocks]:
    """Add the tasks of a batch; return its entries, and what is written for each block."""
    job, joining, stage = builder.job, builder.joining, "fill" if goal.writes else "match"
    if not builder.batching.whole:
        runner = _Deferred(builder, batch, cycles, goal.writes)
        call = partial(describe, goal, runner.roster, runner.lead)
        return builder.add("entries", batch.at, call, runner.groups, goal.pipeline(runner, job)), runner.written
    if joining is None:
        found = builder.add(
            stage, batch.at, tasks.whole, job, goal, builder.read(batch, job.tiling.whole), builder.known(batch)
        )
    else:
        gate = cycles.found and builder.gate(
            stage, batch.at, f"{stage}{batch.at[: joining.axis(batch.at)]}", [cycles.found]
        )
        call = partial(
            watched, run_span, job, goal, joining.roster(builder.lead, joining.span(batch)), joining.owned(batch).lead
        )
        inputs = builder.read(batch, job.tiling.whole, gate, cycles.maps)
        found = builder.add(stage, batch.at, call, inputs, builder.known(batch), builder.stored(batch), cycles.found)
    return found, {(0, 0): found} if goal.writes else {}


def _outputs(builder: Builder, goal: Goal, chunks: Chunks) -> dict[str, Variable]:
    batching, joining, outputs = builder.batching, builder.joining, {}
    own: Chunks
    for name, shape in goal.shapes.items():
        own = tuple((size,) for size in shape)
        outputs[name] = Variable(batching.lead_chunks + own, chunks[:-2] + own, float)
    if joining is not None:
        *apart, slots = joining.slot_chunks(builder.lead)
        for name, shape in goal.shared.items():
            own = (*apart, slots, *((size,) for size in shape))
            outputs[name] = Variable(own, own, float)
        if goal.shared and joining.basis is not None:
            own = (*apart, (2,), (len(joining.basis.cycles),))
            outputs["seasons"] = Variable(own, own, float)
    if goal.writes:
        has = batching.lead_chunks + batching.grid_chunks
        outputs["flag"] = Variable(has, chunks, np.uint8)
        for name, layers in builder.job.sampling.variables.items():
            extra = ((layers.stop - layers.start,),) if isinstance(layers, slice) else ()
            outputs[name] = Variable(extra + has, extra + chunks, builder.dtype)
    return outputs


def run(job: Job, goal: Goal, stack: Stack) -> dict[str, da.Array]:
    """The entries of a pipeline, and the variables that it writes, in the input's chunks."""
    builder, joining, cycles = Builder(job, goal, stack), stack.joining, {}
    axis = joining.axis(builder.lead) if joining else 0
    for place in np.ndindex(builder.lead[:axis]) if joining and joining.basis else ():
        assert joining is not None
        cycles[place] = _find_seasons(builder, joining, place)
        if goal.shared:
            builder.add("seasons", (*place, 0, 0), seasons.describe, cycles[place].found, axis)
    for batch in builder.batching.batches():
        found, written = _run_batch(builder, goal, batch, cycles.get(batch.at[:axis], _Cycles()))
        for name, shape in goal.shared.items() if joining else ():
            assert joining is not None
            builder.add(name, joining.slots(batch).at + (0,) * len(shape), tasks.shared, found, name, axis)
        for name, shape in goal.shapes.items():
            builder.add(name, batch.at + (0,) * len(shape), tasks.pick, found, name)
        for at, result in written.items():
            builder.add("flag", batch.at + at, tasks.pick, result, "flag")
            for name, layers in job.sampling.variables.items():
                index = (0,) * isinstance(layers, slice) + batch.at + at
                builder.add(name, index, tasks.pick, result, "layers", layers)
    return builder.arrays(_outputs(builder, goal, stack.fields.values.chunks))
