"""Cuts windows from a dask array, and reads its chunks afresh for each pass.

A slice must be reduced before it can be filled. If both passes shared their chunks, the scheduler
would hold the whole slice in between. So each later pass gets its own copy of the tasks that make
those chunks, gated on the reduction. Tasks that also feed other slices, such as a climatology, are
not copied. `dask.graph_manipulation.bind` would copy those too, and gate each slice on all the rest.
"""

from bisect import bisect_right
from collections.abc import Hashable, Iterator, Mapping, Sequence
from hashlib import md5
from itertools import accumulate, product
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef

from ..core.caching import cached_property

_THIN = 128
_SHARED = "shared"
KEPT = "mpr-kept"
"""Tasks whose names start so are never copied, nor are those behind them."""


class _ByKey(NamedTuple):
    """An annotation with a value for each task."""

    values: dict[Hashable, Any]
    usual: Any

    def __call__(self, key: Hashable) -> Any:
        return self.values.get(key, self.usual(key) if callable(self.usual) else self.usual)


class Graph(dict[Hashable, Any]):
    """New tasks. Copies keep the annotations of their originals, such as retries and resources."""

    def __init__(self) -> None:
        self._annotations: dict[str, dict[Hashable, Any]] = {}
        self.borrowed: set[Hashable] = set()
        """The names of tasks that copies share with their originals. Unless told, dask would fuse them away."""

    def annotate(self, copy: Hashable, original: Hashable, annotations: Mapping[str, Any]) -> None:
        for name, value in annotations.items():
            self._annotations.setdefault(name, {})[copy] = value(original) if callable(value) else value

    def finish(self, name: str, inputs: Sequence[Any]) -> HighLevelGraph:
        """One layer, since copies and their gates depend on each other."""
        graph = HighLevelGraph.from_collections(name, dict(self), inputs)
        needs = {*graph.dependencies[name], *(layer for layer in graph.layers if layer in self.borrowed)}
        graph = HighLevelGraph(graph.layers, {**graph.dependencies, name: needs})
        usual = graph.layers[name].annotations or {}
        own = {kind: _ByKey(values, usual.get(kind)) for kind, values in self._annotations.items()}
        graph.layers[name].annotations = {**usual, **own} or None
        return graph


def _as_tasks(graph: dict[Hashable, Any]) -> dict[Hashable, Any]:
    """Dask's converter of old-style tasks is private. Without it those are not copied, which costs only memory."""
    try:
        from dask._task_spec import convert_legacy_graph
    except ImportError:
        return graph
    return convert_legacy_graph(graph)


def _is_special(task: Any) -> bool:
    """Whether a task means more to the scheduler than a call, as the barrier of a peer-to-peer rechunk does."""
    return isinstance(task, Task) and not type(task).__module__.startswith("dask.")


def _name(key: Any) -> Any:
    return key[0] if isinstance(key, tuple) and key else key


class Gate(NamedTuple):
    """The name of a pass, and the key that its next reads wait for."""

    turn: str
    key: Hashable


def _after(gate: None, value: Any) -> Any:
    return value


def _cut(chunk: np.ndarray, parts: list[tuple[slice, ...]]) -> list[np.ndarray]:
    return [chunk[part].copy() for part in parts]


def _paste(shape: tuple[int, ...], places: list[tuple[slice, ...]], *pieces: np.ndarray) -> np.ndarray:
    if len(pieces) == 1:
        return pieces[0]
    out = np.empty(shape, pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        out[place] = piece
    return out


def _overlaps(edges: list[int], cells: range) -> Iterator[tuple[int, slice, slice]]:
    """The chunks that `cells` meet, going round the axis if need be: the chunk, its part, and that part's place."""
    at = cells.start
    while at < cells.stop:
        cell = at % edges[-1]
        chunk = bisect_right(edges, cell) - 1
        count = min(edges[chunk + 1] - cell, cells.stop - at)
        first, place = cell - edges[chunk], at - cells.start
        yield chunk, slice(first, first + count), slice(place, place + count)
        at += count


class Source:
    """A dask array whose last two axes are rows and columns. New tasks go into `graph`.

    Sources of one `family` share their copies. Unless it `keeps` them, tasks that feed several slices are copied too.
    """

    def __init__(self, array: Any, graph: Graph, token: str, family: str | None = None, keeps: bool = True) -> None:
        self._array, self._graph, self._token = array, graph, tokenize(token, array.name)
        self._family, self._keeps = family or self._token, keeps
        self._edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
        self.shape = array.shape
        self._cuts: dict[Hashable, tuple[tuple[str, int], list[tuple[slice, ...]]]] = {}

    @cached_property
    def _tasks(self) -> dict[Hashable, Any]:
        return _as_tasks(dict(self._array.__dask_graph__()))

    @cached_property
    def _annotations(self) -> dict[Hashable, Mapping[str, Any]]:
        layers = getattr(self._array.__dask_graph__(), "layers", {}).values()
        return {key: layer.annotations for layer in layers if layer.annotations for key in layer}

    def _can_be_copied(self, key: Any) -> bool:
        """What follows a special task may take its data from the workers' state, and so can run only once."""
        task = self._tasks.get(key)
        if not isinstance(task, GraphNode) or isinstance(task, DataNode) or str(_name(key)).startswith(KEPT):
            return False
        return not any(map(_is_special, (task, *map(self._tasks.get, task.dependencies))))

    @cached_property
    def _owners(self) -> dict[Hashable, Any]:
        """For each task, the one leading chunk that needs it, or _SHARED."""
        owners: dict[Hashable, Any] = {}
        for index in np.ndindex(self._array.numblocks):
            todo: list[tuple[Hashable, Any]] = [((self._array.name, *index), index[:-2] if self._keeps else ())]
            while todo:
                key, owner = todo.pop()
                if owners.get(key) not in (owner, _SHARED) and self._can_be_copied(key):
                    owners[key] = _SHARED if key in owners else owner
                    todo.extend((other, owners[key]) for other in self._tasks[key].dependencies)
        return owners

    def _again(self, key: Hashable, turn: str, gate: Hashable) -> Hashable:
        """Copy the tasks behind `key`, to run after `gate`, unless this `turn` already has them."""
        suffix = md5(f"{self._family}{turn}".encode(), usedforsecurity=False).hexdigest()

        def renamed(old: Any) -> Hashable:
            if self._owners.get(old, _SHARED) == _SHARED:
                return old
            return (f"{old[0]}-{suffix}", *old[1:]) if isinstance(old, tuple) else f"{old}-{suffix}"

        todo = [key]
        while todo:
            old = todo.pop()
            new = renamed(old)
            if new != old and new not in self._graph:
                task = self._tasks[old]
                copies = {other: renamed(other) for other in task.dependencies if renamed(other) != other}
                shared = task.dependencies - copies.keys()
                self._graph.borrowed.update(map(_name, shared))
                task = task.substitute(copies, key=new)
                self._graph[new] = task if copies else Task(new, _after, TaskRef(gate), task)
                self._graph.annotate(new, old, self._annotations.get(old, {}))
                todo.extend(copies)
        return renamed(key)

    def _piece(self, chunk: Hashable, part: tuple[slice, ...]) -> Task:
        """A part of a chunk. The thin parts in one row are cut by one task, since they are needed together."""
        ends = [(cut.start, cut.stop) for cut in part]
        thin = len(ends) > 1 and min(stop - start for start, stop in ends[-2:]) <= _THIN
        together = chunk, *ends[: len(ends) - thin]
        if together not in self._cuts:
            key, parts = self._cuts[together] = (f"mpr-halo-{self._token}", len(self._cuts)), []
            self._graph[key] = Task(key, _cut, TaskRef(chunk), parts)
        key, parts = self._cuts[together]
        if part not in parts:
            parts.append(part)
        return Task(None, getitem, TaskRef(key), parts.index(part))

    def window(self, ranges: list[range], gate: Gate | None = None) -> Task:
        """A task for these cells along the first axes; with a `gate`, read anew once that has run."""
        places, pieces, ranges = [], [], [*ranges, *map(range, self.shape[len(ranges) :])]
        for parts in product(*map(_overlaps, self._edges, ranges)):
            index, part, place = zip(*parts, strict=True)
            key: Hashable = (self._array.name, *index)
            key = key if gate is None else self._again(key, gate.turn, gate.key)
            sizes = [sizes[k] for sizes, k in zip(self._array.chunks, index, strict=True)]
            whole = all(cut.stop - cut.start == size for cut, size in zip(part, sizes, strict=True))
            places.append(place)
            pieces.append(TaskRef(key) if whole else self._piece(key, part))
        return Task(None, _paste, tuple(map(len, ranges)), places, *pieces)
