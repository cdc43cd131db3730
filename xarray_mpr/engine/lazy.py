"""Builds the dask graph.

Tasks only group the fixed tiles, so no choice made here changes a bit of the result. Slices of
modest size go whole, a batch to a task. A larger slice takes three passes over blocks of tiles:
range, then energies and the coarse view, then sampling and blending.
"""

import math
import sys
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..core.lattice.grids import Box
from ..core.lattice.tiles import BLOCK, TILE
from ..core.measure.pairs import MAX_LAG
from ..core.steps.job import Job
from . import tasks
from .eager import thread_count
from .source import Gate, Graph, Source
from .stack import Goal, Stack, row_length

_WHOLE = 2**21
"""The most cells in a slice that one task fills."""
_PACED = 2**25
"""The cells in a slice beyond which its blocks go in waves."""
_CLUSTER_THREADS = 32
_WORTH_A_TASK = 2**20
_SLICE_OVERHEAD = 2**15
"""The fixed cost of a slice, in cells."""
_TASK_VALUES = 2**25
"""The most values in a task's result, unless one tile of one slice has more."""

Chunks = tuple[tuple[int, ...], ...]


def _regroup(chunks: Chunks, least: int, most: int) -> Chunks:
    """Merge leading chunks up to `least` slices, and split them down to `most`."""
    out = []
    for sizes in reversed(chunks):
        new: list[int] = []
        for size in filter(None, sizes):
            if new and new[-1] + size <= least:
                new[-1] += size
            else:
                parts = -(-size // most)
                new += [size // parts + (k < size % parts) for k in range(parts)]
        out.append(tuple(new))
        least, most = least // max(new), max(most // max(new), 1)
    return tuple(reversed(out))


def _threads() -> int:
    """How many threads will run the graph, as far as can be told now. A cluster may yet grow."""
    try:
        return max(sum(sys.modules["distributed"].default_client().nthreads().values()), _CLUSTER_THREADS)
    except (KeyError, ValueError):
        return thread_count()


def _open_gate(*results: Any) -> None:
    """Stands for finished tasks, without the weight of their results."""


class _Batch(NamedTuple):
    at: tuple[int, ...]
    ranges: list[range]

    @property
    def lead(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))


class _Builder:
    def __init__(self, job: Job, stack: Stack, goal: str) -> None:
        self.job, self.stack, self.graph = job, stack, Graph()
        tiling, chunks, cells = job.tiling, stack.values.chunks, math.prod(job.tiling.shape)
        threads = _threads() if cells > _PACED else None
        self.token = tokenize(repr(job), goal, threads, *stack)
        self.sources = [
            None if array is None else Source(array, self.graph, f"{self.token}{k}") for k, array in enumerate(stack)
        ]
        self.indices = np.arange(math.prod(stack.lead)).reshape(stack.lead)
        small = cells <= _WHOLE and self.indices.size >= 4 and cells * job.layers <= _TASK_VALUES
        self.whole = small or len(tiling.tiles) == 1
        if self.whole:
            spans = tiling.counts
            fitting = max(_TASK_VALUES // (cells * job.layers), 1)
            least = min(_WORTH_A_TASK // (cells + _SLICE_OVERHEAD), fitting)
            most = min(max(least, math.prod(map(max, chunks[:-2])) // 8, 1), fitting)
        else:
            widest = max(min(math.isqrt(_TASK_VALUES // job.layers) // TILE, 4), 1)
            rows, cols = (min(max(max(sizes) // TILE, 1), widest) for sizes in chunks[-2:])
            spans, least = (rows, cols), 0
            most = max(_TASK_VALUES // (rows * cols * TILE**2 * job.layers), 1)
        # Left to itself, dask visits blocks in a scattered order, and then holds every chunk that
        # still has an unvisited neighbour. So a large slice goes in waves, whose reads wait for the wave before.
        self.wave = len(tiling.tiles) if threads is None else threads * (3 if math.prod(spans) <= 4 else 2)
        self.groups = tiling.groups(*spans)
        self.lead_chunks = _regroup(chunks[:-2], least, most)
        self.blocks = {
            (i, j): tasks.Block(rows, cols) for (i, rows), (j, cols) in product(*map(enumerate, self.groups))
        }

    def batches(self) -> Iterator[_Batch]:
        axes = [[range(*ends) for ends in pairwise([0, *accumulate(sizes)])] for sizes in self.lead_chunks]
        for index in np.ndindex(*map(len, axes)):
            yield _Batch(index, [axis[k] for axis, k in zip(axes, index, strict=True)])

    def name(self, stage: str) -> str:
        return f"mpr-{stage}-{self.token}"

    def add(self, stage: str, index: tuple[int, ...], function: Callable[..., Any], *args: Any) -> TaskRef:
        key = (self.name(stage), *index)
        self.graph[key] = Task(key, function, *args)
        return TaskRef(key)

    def given(self, batch: _Batch) -> Task:
        assert self.sources[3] is not None
        return self.sources[3].window([*batch.ranges, range(self.stack.given.shape[-1])])

    def read(self, batch: _Batch, box: Box, gate: Gate | None = None) -> Task:
        ranges = [*batch.ranges, range(*box.rows[:2]), range(*box.cols[:2])]
        windows = [source and source.window(ranges, gate) for source in self.sources[:3]]
        return Task(None, Stack, *windows, self.given(batch) if self.whole else None)

    def numbers(self, batch: _Batch) -> np.ndarray:
        return np.array(self.indices[tuple(slice(cells.start, cells.stop) for cells in batch.ranges)])

    def each_block(
        self, stage: str, batch: _Batch, function: Callable[..., Any], box: Callable[[Box], Box], *args: Any
    ) -> dict[tuple[int, int], TaskRef]:
        """One pass over a batch. If it follows a reduction, that comes first among `args`, and gates the reading."""
        made: dict[tuple[int, int], TaskRef] = {}
        gate = None
        for n, (at, block) in enumerate(self.blocks.items()):
            if args and n % self.wave == 0:
                earlier = [self._finished(stage, batch, each) for each in list(made)[-self.wave :]] or args[:1]
                gate = f"{stage}{batch.at}", self.add(f"await-{stage}", batch.at + at, _open_gate, *earlier).key
            cells = box(block.core(self.job))
            made[at] = self.add(
                stage, batch.at + at, function, self.job, *args, block, cells, self.read(batch, cells, gate)
            )
        return made

    def _finished(self, stage: str, batch: _Batch, at: tuple[int, int]) -> TaskRef:
        """A block's last task in a pass. On a circle a row's first blend may wait for a later wave."""
        if stage == "sample":
            stage = "edges" if self.job.tiling.periodic and at[1] == 0 else "blend"
        return TaskRef((self.name(stage), *batch.at, *at))

    def scales(self, batch: _Batch) -> TaskRef:
        extents = self.each_block("range", batch, tasks.extents, lambda core: core)
        return self.add("scale", batch.at, tasks.scales, self.job, batch.lead, *extents.values())

    def reduce(self, stage: str, index: tuple[int, ...], batch: _Batch, function: Callable[..., Any]) -> TaskRef:
        scales = self.scales(batch)
        surveys = self.each_block(
            "measure", batch, tasks.surveys, lambda core: core.grown(MAX_LAG).aligned(BLOCK), scales
        )
        return self.add(stage, index, function, self.job, scales, self.given(batch), *surveys.values())

    def fill(self, batch: _Batch) -> dict[tuple[int, int], TaskRef]:
        """Add the tasks that fill a batch and give its temperatures; return the result for each block."""
        job = self.job
        if self.whole:
            result = self.add(
                "fill", batch.at, tasks.fill_whole, job, self.numbers(batch), self.read(batch, job.tiling.whole)
            )
            self.add("temperature", batch.at, tasks.pick, result, "temperature", None)
            return {(0, 0): result}
        plans = self.reduce("settle", batch.at, batch, tasks.plans)
        self.add("temperature", batch.at, tasks.temperatures, batch.lead, plans)
        sampled = self.each_block("sample", batch, tasks.sample, job.tiling.window, plans, self.numbers(batch))
        edges = {at: self.add("edges", batch.at + at, tasks.edges, self.blocks[at], ref) for at, ref in sampled.items()}
        results = {}
        for (i, j), ref in sampled.items():
            left = (j - 1) % len(self.groups[1]) if job.tiling.periodic else j - 1
            before = [edges[at] for at in ((i - 1, j), (i, left), (i - 1, left)) if at in edges]
            results[i, j] = self.add("blend", (*batch.at, i, j), tasks.blend, job, self.blocks[i, j], ref, *before)
        return results

    def arrays(self, outputs: dict[str, tuple[Chunks, Chunks, Any]]) -> dict[str, da.Array]:
        """Wrap the finished graph: for each stage, the chunks that it has, those wanted, and its type."""
        layers = {}
        for stage, (has, _, _) in outputs.items():
            keys = [(self.name(stage), *index) for index in np.ndindex(*map(len, has))]
            layers[stage] = {key: self.graph.pop(key) for key in keys}
        inputs = [array for array in self.stack if array is not None]
        shared = HighLevelGraph.from_collections(self.name("steps"), self.graph, inputs)
        arrays = {}
        for stage, (has, wanted, dtype) in outputs.items():
            name = self.name(stage)
            needs = {self.name("steps"), *(array.name for array in inputs)}
            graph = HighLevelGraph({**shared.layers, name: layers[stage]}, {**shared.dependencies, name: needs})
            array = da.Array(graph, name, has, meta=np.empty((0,) * len(has), dtype))
            arrays[stage] = array.rechunk(wanted, method="tasks") if has != wanted else array
        return arrays


def fill(job: Job, stack: Stack) -> dict[str, da.Array]:
    """The variables of the result, in the input's chunks."""
    builder, dtype = _Builder(job, stack, "fill"), stack.values.dtype
    for batch in builder.batches():
        for at, result in builder.fill(batch).items():
            builder.add("flag", batch.at + at, tasks.pick, result, "flag", None)
            for stage, layers in job.variables.items():
                index = (0,) * isinstance(layers, slice) + batch.at + at
                builder.add(stage, index, tasks.pick, result, "layers", layers)
    sizes = (
        [edges[group.stop] - edges[group.start] for group in groups]
        for edges, groups in zip(job.tiling.edges, builder.groups, strict=True)
    )
    has, wanted = (*builder.lead_chunks, *map(tuple, sizes)), stack.values.chunks
    outputs = {"flag": (has, wanted, np.uint8), "temperature": (has[:-2], wanted[:-2], float)}
    for stage, layers in job.variables.items():
        extra = ((layers.stop - layers.start,),) if isinstance(layers, slice) else ()
        outputs[stage] = (extra + has, extra + wanted, dtype)
    return builder.arrays(outputs)


def measure(job: Job, goal: Goal, stack: Stack) -> da.Array:
    """One row of numbers for each slice."""
    builder = _Builder(job, stack, goal)
    for batch in builder.batches():
        index = (*batch.at, 0)
        if builder.whole:
            builder.add("match", index, tasks.measure_whole, job, goal, builder.read(batch, job.tiling.whole))
        elif goal == "scale":
            builder.add("match", index, tasks.scale_rows, batch.lead, builder.scales(batch))
        else:
            builder.reduce("match", index, batch, tasks.fit_rows)
    row = (row_length(job, goal),)
    return builder.arrays({"match": ((*builder.lead_chunks, row), (*stack.values.chunks[:-2], row), float)})["match"]
