"""Runs a pipeline by building its dask graph."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..core.lattice.boxes import Box
from ..core.pipeline import Handle, Step
from ..core.steps.job import Job
from . import tasks
from .batches import Batch, Batching, Chunks
from .source import Gate, Graph, Source
from .stack import Fields, Goal, Stack, entries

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
        self.batching = Batching(job.tiling, job.sampling.layers, stack.fields.values.chunks)
        self._inputs = [array for array in (*stack.fields, stack.given) if array is not None]
        self._token = tokenize(repr(job), goal, self.batching.wave, *stack.fields, stack.given)
        self._fields = [
            None if array is None else Source(array, self.graph, f"{self._token}{name}")
            for name, array in stack.fields._asdict().items()
        ]
        self._given, self._width = Source(stack.given, self.graph, self._token), stack.given.shape[-1]
        self._numbers = np.arange(math.prod(lead)).reshape(lead)

    def name(self, stage: str) -> str:
        return f"mpr-{stage}-{self._token}"

    def add(self, stage: str, index: tuple[int, ...], function: Callable[..., Any], *args: Any) -> TaskRef:
        key = (self.name(stage), *index)
        self.graph[key] = Task(key, function, *args)
        return TaskRef(key)

    def given(self, batch: Batch) -> Task:
        return self._given.window([*batch.ranges, range(self._width)])

    def read(self, batch: Batch, box: Box, gate: Gate | None = None) -> Task:
        ranges = [*batch.ranges, range(box.rows.start, box.rows.stop), range(box.cols.start, box.cols.stop)]
        return Task(None, Fields, *(source and source.window(ranges, gate) for source in self._fields))

    def numbers(self, batch: Batch) -> np.ndarray:
        return np.array(self._numbers[tuple(slice(cells.start, cells.stop) for cells in batch.ranges)])

    def arrays(self, outputs: dict[str, _Variable]) -> dict[str, da.Array]:
        """Wrap the finished graph."""
        layers = {}
        for stage, output in outputs.items():
            keys = [(self.name(stage), *index) for index in np.ndindex(*map(len, output.has))]
            layers[stage] = {key: self.graph.pop(key) for key in keys}
        shared = HighLevelGraph.from_collections(self.name("steps"), self.graph, self._inputs)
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
        self.slots = builder.add("slots", batch.at, tasks.all_slots, builder.numbers(batch), builder.given(batch))
        self.written: Blocks = {}

    def _add(self, stage: str, at: tuple[int, ...], *call: Any) -> TaskRef:
        return self._builder.add(stage, self._batch.at + at, *call)

    def _pass(self, name: str, call: tuple[Any, ...], reads: Callable[[Box], Box], needs: tuple[Handle, ...]) -> Blocks:
        """One pass over the blocks. After a reduction, the cells are read anew, a wave at a time."""
        made: Blocks = {}
        gate, wave = None, self._builder.batching.wave
        for n, (at, block) in enumerate(self._blocks.items()):
            if needs and n % wave == 0:
                earlier = [self._finished(name, each) for each in list(made)[-wave:]] or needs[:1]
                gate = Gate(f"{name}{self._batch.at}", self._add(f"await-{name}", at, _open_gate, *earlier).key)
            fields = self._builder.read(self._batch, reads(block.core), gate)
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
            self.written[i, j] = self._add("blend", (i, j), tasks.blend, blend, self._blocks[i, j], ref, *before)


def _run_batch(builder: _Builder, goal: Goal, batch: Batch) -> tuple[TaskRef, Blocks]:
    """Add the tasks of a batch; return its entries, and what is written for each block."""
    job = builder.job
    if builder.batching.whole:
        inputs = builder.numbers(batch), builder.read(batch, job.tiling.whole), builder.given(batch)
        found = builder.add("fill" if goal.writes else "match", batch.at, tasks.whole, job, goal, *inputs)
        return found, {(0, 0): found} if goal.writes else {}
    runner = _Deferred(builder, batch)
    return builder.add("entries", batch.at, entries, goal, batch.lead, goal.pipeline(runner, job)), runner.written


def run(job: Job, goal: Goal, stack: Stack) -> dict[str, da.Array]:
    """The entries of a pipeline, and the variables that it writes, in the input's chunks."""
    builder, values = _Builder(job, goal, stack), stack.fields.values
    batching, variables = builder.batching, job.sampling.variables
    for batch in batching.batches():
        found, written = _run_batch(builder, goal, batch)
        for name, shape in goal.shapes.items():
            builder.add(name, batch.at + (0,) * len(shape), tasks.pick, found, name)
        for at, result in written.items():
            builder.add("flag", batch.at + at, tasks.pick, result, "flag")
            for name, layers in variables.items():
                index = (0,) * isinstance(layers, slice) + batch.at + at
                builder.add(name, index, tasks.pick, result, "layers", layers)
    outputs = {}
    for name, shape in goal.shapes.items():
        own = tuple((size,) for size in shape)
        outputs[name] = _Variable(batching.lead_chunks + own, values.chunks[:-2] + own, float)
    if goal.writes:
        has = batching.lead_chunks + batching.grid_chunks
        outputs["flag"] = _Variable(has, values.chunks, np.uint8)
        for name, layers in variables.items():
            extra = ((layers.stop - layers.start,),) if isinstance(layers, slice) else ()
            outputs[name] = _Variable(extra + has, extra + values.chunks, values.dtype)
    return builder.arrays(outputs)
