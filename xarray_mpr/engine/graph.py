"""A dask graph under construction, and the reads of its inputs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from ..core.grid.boxes import Box
from ..core.pipeline.job import Job
from . import tasks
from .batches import Batching, Chunks
from .joining import Stack, own_ranges
from .source import Gate, Graph, Source
from .stack import Batch, Fields, Goal, Inputs, Known, part


class Variable(NamedTuple):
    """The chunks that the tasks of an output have, and those wanted."""

    has: Chunks
    wanted: Chunks
    dtype: Any


def _open_gate(*results: Any) -> None:
    """Stands for finished tasks, without the weight of their results."""


class Builder:
    def __init__(self, job: Job, goal: Goal, stack: Stack) -> None:
        self.job, self.graph, self.lead, self.dtype = job, Graph(), stack.fields.lead, stack.fields.values.dtype
        joining = self.joining = stack.joining
        guides, stored, kept = (joining.guides, joining.stored or {}, joining.kept) if joining else ((), {}, None)
        self.batching = Batching(job.tiling, job.sampling.layers, stack.fields.values.chunks, joining)
        arrays = *stack.fields, stack.given, *guides, *stored.values(), kept
        self._inputs = [each for each in arrays if each is not None]
        self.token = tokenize(repr(job), goal, self.batching.wave, *stack.fields, stack.given, joining)
        sources = (Source(array, self.graph, f"{self.token}{k}") for k, array in enumerate(self._inputs))
        self._fields = [None if array is None else next(sources) for array in stack.fields]
        if (
            stack.fields.skew is not None
        ):  # the steps come from the same 2-D coordinates, which may be too large to keep
            keeps = self.batching.wave >= len(self.batching.blocks)
            for k in map(Fields._fields.index, ("step_x", "step_y", "skew")):
                self._fields[k] = Source(stack.fields[k], self.graph, f"{self.token}{k}", self.token, keeps)
        self._given, self._guides = next(sources), [next(sources) for _ in guides]
        self._stored, self.kept = {name: next(sources) for name in stored}, next(sources, None)
        self._numbers = np.arange(math.prod(self.lead)).reshape(self.lead)

    def name(self, stage: str) -> str:
        return f"mpr-{stage}-{self.token}"

    def add(self, stage: str, index: tuple[int, ...], function: Callable[..., Any], *args: Any) -> TaskRef:
        key = (self.name(stage), *index)
        self.graph[key] = Task(key, function, *args)
        return TaskRef(key)

    def gate(self, stage: str, index: tuple[int, ...], turn: str, earlier: Sequence[Any]) -> Gate:
        """For reads that wait for some `earlier` tasks. Those of one `turn` share their chunks."""
        return Gate(turn, self.add(f"await-{stage}", index, _open_gate, *earlier).key)

    def known(self, batch: Batch) -> Task:
        return Task(None, Known, part(self._numbers, batch.ranges).copy(), self._given.window(batch.ranges))

    def stored(self, batch: Batch) -> Task | None:
        """A span's fitted couplings."""
        if self.joining is None or not self._stored:
            return None
        arrays = [source.window(self.joining.slots(batch).ranges) for source in self._stored.values()]
        return Task(None, tasks.stored, self.joining.axis(self.lead), tuple(self._stored), *arrays)

    def read(self, batch: Batch, box: Box, gate: Gate | None = None, cycles: Source | None = None) -> Task:
        grid = [range(axis.start, axis.stop) for axis in box]
        fields = Task(None, Fields, *(source and source.window(batch.ranges + grid, gate) for source in self._fields))
        guides = [source.window(own_ranges(source, batch) + grid, gate) for source in self._guides]
        maps = cycles and cycles.window([*map(range, cycles.shape[:2]), *grid])
        return Task(None, Inputs, fields, List(*guides) if guides else (), maps)

    def arrays(self, outputs: dict[str, Variable]) -> dict[str, da.Array]:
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
