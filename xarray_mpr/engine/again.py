"""Lazy arrays that read their source afresh, so that no chunk waits in memory for a slow step beside it."""

from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from .source import KEPT, Gate, Graph, Source


def _nothing(*results: Any) -> None:
    """Stands for finished tasks, without the weight of their results."""


def _same(chunk: np.ndarray) -> np.ndarray:
    return chunk


def read_again(array: da.Array, purpose: str, after: da.Array | None = None) -> da.Array:
    """A copy of `array` that shares no reads with it, nor with copies for another `purpose`.

    Each chunk is read once that chunk of `after` is there. Along each axis, that has the same chunks or just one.
    """
    token = tokenize(array, purpose, after)
    graph = Graph()
    source, name = Source(array, graph, token), f"mpr-again-{token}"
    axes = [[range(*ends) for ends in pairwise([0, *accumulate(sizes)])] for sizes in array.chunks]
    for index in np.ndindex(array.numblocks):
        if after is None:
            gate = (f"mpr-await-{token}", *index)
            graph[gate] = Task(gate, _nothing)
        else:
            at = tuple(k % count for k, count in zip(index, after.numblocks, strict=True))
            gate = (f"{KEPT}-{token}", *at)
            graph[gate] = Task(gate, _nothing, TaskRef((after.name, *at)))
        window = source.window([axis[k] for axis, k in zip(axes, index, strict=True)], Gate(purpose, gate))
        graph[name, *index] = Task((name, *index), _same, window)
    needs = [array] if after is None else [array, after]
    return da.Array(graph.finish(name, needs), name, array.chunks, dtype=array.dtype)


def kept(summary: da.Array) -> da.Array:
    """A small array that is dear to compute, marked so that reading again stops at it."""
    name = f"{KEPT}-{tokenize(summary)}"
    graph = {
        (name, *index): Task((name, *index), _same, TaskRef((summary.name, *index)))
        for index in np.ndindex(summary.numblocks)
    }
    return da.Array(HighLevelGraph.from_collections(name, graph, [summary]), name, summary.chunks, dtype=summary.dtype)
