"""Runs a pipeline by building its dask graph."""

import math
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from ..core.grid.boxes import Box
from ..core.pipeline.job import Job, Roster
from ..core.pipeline.order import Handle, Step
from . import tasks
from .batches import Batching, Chunks
from .joining import Stack, fade, own_ranges, tail
from .source import Gate, Graph, Source
from .stack import Batch, Fields, Goal, Inputs, Known, entries, part

Blocks = dict[tuple[int, int], TaskRef]


def _open_gate(*results: Any) -> None:
    """Stands for finished tasks, without the weight of their results."""


class _Variable(NamedTuple):
    """The chunks that the tasks of an output have, and those wanted."""

    has: Chunks
    wanted: Chunks
    dtype: Any


class _Builder:
    """The graph, and the reads of its inputs."""

    def __init__(self, job: Job, goal: Goal, stack: Stack) -> None:
        self.job, self.graph, lead = job, Graph(), stack.fields.lead
        joining = self.joining = stack.joining
        guides, stored = (joining.guides, joining.stored or {}) if joining else ((), {})
        self.batching = Batching(job.tiling, job.sampling.layers, stack.fields.values.chunks, joining)
        self._inputs = [each for each in (*stack.fields, stack.given, *guides, *stored.values()) if each is not None]
        self._token = tokenize(repr(job), goal, self.batching.wave, *stack.fields, stack.given, joining)
        sources = (Source(array, self.graph, f"{self._token}{k}") for k, array in enumerate(self._inputs))
        self._fields = [None if array is None else next(sources) for array in stack.fields]
        if (
            stack.fields.skew is not None
        ):  # the steps come from the same 2-D coordinates, which may be too large to keep
            keeps = self.batching.wave >= len(self.batching.blocks)
            for k in map(Fields._fields.index, ("step_x", "step_y", "skew")):
                self._fields[k] = Source(stack.fields[k], self.graph, f"{self._token}{k}", self._token, keeps)
        self._given, self._guides = next(sources), [next(sources) for _ in guides]
        self._stored = {name: next(sources) for name in stored}
        self._numbers = np.arange(math.prod(lead)).reshape(lead)

    def name(self, stage: str) -> str:
        return f"mpr-{stage}-{self._token}"

    def add(self, stage: str, index: tuple[int, ...], function: Callable[..., Any], *args: Any) -> TaskRef:
        key = (self.name(stage), *index)
        self.graph[key] = Task(key, function, *args)
        return TaskRef(key)

    def known(self, batch: Batch) -> tuple[Any, ...]:
        """The call that gives what is known of a batch."""
        roster = stored = None
        if self.joining is not None:
            at = self.joining.stored_at(batch)
            arrays = [source.window([range(k, k + 1) for k in at]) for source in self._stored.values()]
            stored = Task(None, tasks.stored, len(at), tuple(self._stored), *arrays) if arrays else None
            roster = Task(None, Roster, self.joining.roster(batch).members, self.joining.guide_labels, stored)
        return Known, part(self._numbers, batch.ranges).copy(), self._given.window(batch.ranges), roster

    def read(self, batch: Batch, box: Box, gate: Gate | None = None, slices: bool = True, guides: bool = True) -> Task:
        grid = [range(box.rows.start, box.rows.stop), range(box.cols.start, box.cols.stop)]
        windows = (source and source.window(batch.ranges + grid, gate) for source in self._fields)
        own = [source.window(own_ranges(source, batch) + grid, gate) for source in self._guides if guides]
        fields = Task(None, Fields, *windows) if slices else None
        return Task(None, Inputs, batch.lead, self.joining is not None, fields, List(*own) if own else ())

    def arrays(self, outputs: dict[str, _Variable]) -> dict[str, da.Array]:
        """Wrap the finished graph."""
        layers = {}
        for stage, output in outputs.items():
            keys = [(self.name(stage), *index) for index in np.ndindex(*map(len, output.has))]
            layers[stage] = {key: self.graph.pop(key) for key in keys}
        shared = self.graph.finish(self.name("steps"), self._inputs)
        arrays = {}
        for stage, output in outputs.items():
            name = self.name(stage)
            needs = {self.name("steps"), *(array.name for array in self._inputs)}
            graph = HighLevelGraph({**shared.layers, name: layers[stage]}, {**shared.dependencies, name: needs})
            array = da.Array(graph, name, output.has, meta=np.empty((0,) * len(output.has), output.dtype))
            arrays[stage] = array.rechunk(output.wanted, method="tasks") if output.has != output.wanted else array
        return arrays


class _Deferred:
    """The runner for a batch of large slices: each step becomes a task, or one for each block of tiles."""

    def __init__(self, builder: _Builder, batch: Batch) -> None:
        self._builder, self._batch, self._blocks = builder, batch, builder.batching.blocks
        known = builder.add("known", batch.at, *builder.known(batch))
        self.slots, self.roster = Task(None, tasks.slots, known), Task(None, tasks.rosters, known)
        self._reading = True, False
        self.written: Blocks = {}

    def reading(self, slices: bool, guides: bool) -> "_Deferred":
        other = copy(self)
        other._reading = slices, guides
        return other

    def _add(self, stage: str, at: tuple[int, ...], *call: Any) -> TaskRef:
        return self._builder.add(stage, self._batch.at + at, *call)

    def _pass(self, name: str, call: tuple[Any, ...], reads: Callable[[Box], Box], needs: tuple[Handle, ...]) -> Blocks:
        """One pass over the blocks. The cells are read a wave at a time, and anew after a reduction."""
        made: Blocks = {}
        gate, wave = None, self._builder.batching.wave
        for n, (at, block) in enumerate(self._blocks.items()):
            if (needs or n) and n % wave == 0:
                earlier = [self._finished(name, each) for each in list(made)[-wave:]] or needs[:1]
                gate = Gate(f"{name}{self._batch.at}", self._add(f"await-{name}", at, _open_gate, *earlier).key)
            fields = self._builder.read(self._batch, reads(block.core), gate, *self._reading)
            made[at] = self._add(name, at, *call, reads, block, fields, *needs)
        return made

    def _finished(self, name: str, at: tuple[int, int]) -> TaskRef:
        """A block's last task in a pass. On a circle a row's first blend may wait for a later wave."""
        if name == "sample":
            name = "edges" if self._builder.job.tiling.periodic and at[1] == 0 else "blend"
        return TaskRef((self._builder.name(name), *self._batch.at, *at))

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        return Task(None, tasks.gather, *self._pass(name, (tasks.per_tile, step), reads, needs).values())

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        return self._add(name, (), tasks.once, step, *needs)

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        job, across = self._builder.job, len(self._builder.batching.grid_chunks[1])
        written = self._pass("sample", (tasks.write, job.sampling.layers, step), reads, needs)
        edges = {at: self._add("edges", at, tasks.edges, self._blocks[at], ref) for at, ref in written.items()}
        for (i, j), ref in written.items():
            left = (j - 1) % across if job.tiling.periodic else j - 1
            before = [edges[at] for at in ((i - 1, j), (i, left), (i - 1, left)) if at in edges]
            self.written[i, j] = self._add(
                "blend", (i, j), tasks.blend, blend, job.joint, self._blocks[i, j], ref, *before
            )


def _run_batch(builder: _Builder, goal: Goal, batch: Batch) -> tuple[TaskRef, Blocks]:
    """Add the tasks of a batch; return its entries, and what is written for each block."""
    job = builder.job
    if builder.batching.whole:
        inputs = builder.read(batch, job.tiling.whole), Task(None, *builder.known(batch))
        found = builder.add("fill" if goal.writes else "match", batch.at, tasks.whole, job, goal, *inputs)
        return found, {(0, 0): found} if goal.writes else {}
    runner = _Deferred(builder, batch)
    return builder.add("entries", batch.at, entries, goal, batch.lead, goal.pipeline(runner, job)), runner.written


def _owned(builder: _Builder, goal: Goal, batch: Batch, found: TaskRef, written: Blocks) -> tuple[TaskRef, Blocks]:
    """The same for the slices that a window owns, faded in from the window before."""
    assert builder.joining is not None
    axis, window, faded = builder.joining.axis(batch.lead), builder.joining.window(batch), {}
    earlier = tuple(k - (n == axis) for n, k in enumerate(batch.at))
    for at, result in written.items():
        cells = Task(None, tasks.select, result, ("layers", "flag"))
        if window != builder.joining.windows[-1]:
            builder.add("tail", batch.at + at, tail, axis, window, cells)
        before = TaskRef((builder.name("tail"), *earlier, *at)) if window.shared else None
        faded[at] = builder.add("fade", batch.at + at, fade, axis, window, cells, before)
    return builder.add("own", batch.at, fade, axis, window, Task(None, tasks.select, found, tuple(goal.shapes))), faded


def run(job: Job, goal: Goal, stack: Stack) -> dict[str, da.Array]:
    """The entries of a pipeline, and the variables that it writes, in the input's chunks."""
    builder, values = _Builder(job, goal, stack), stack.fields.values
    batching, variables, joining = builder.batching, job.sampling.variables, stack.joining
    for batch in batching.batches():
        found, written = _run_batch(builder, goal, batch)
        if joining is not None:
            at = joining.stored_at(batch)
            for name, shape in goal.shared.items():
                builder.add(name, at + (0,) * len(shape), tasks.shared, found, name, len(at))
            found, written = _owned(builder, goal, batch, found, written)
        for name, shape in goal.shapes.items():
            builder.add(name, batch.at + (0,) * len(shape), tasks.pick, found, name)
        for at, result in written.items():
            builder.add("flag", batch.at + at, tasks.pick, result, "flag")
            for name, layers in variables.items():
                index = (0,) * isinstance(layers, slice) + batch.at + at
                builder.add(name, index, tasks.pick, result, "layers", layers)
    outputs = {}
    own: Chunks
    for name, shape in goal.shapes.items():
        own = tuple((size,) for size in shape)
        outputs[name] = _Variable(batching.lead_chunks + own, values.chunks[:-2] + own, float)
    for name, shape in goal.shared.items() if joining else ():
        assert joining is not None
        own = (*((1,) * size for size in joining.stored_shape(stack.fields.lead)), *((size,) for size in shape))
        outputs[name] = _Variable(own, own, float)
    if goal.writes:
        has = batching.lead_chunks + batching.grid_chunks
        outputs["flag"] = _Variable(has, values.chunks, np.uint8)
        for name, layers in variables.items():
            extra = ((layers.stop - layers.start,),) if isinstance(layers, slice) else ()
            outputs[name] = _Variable(extra + has, extra + values.chunks, values.dtype)
    return builder.arrays(outputs)
