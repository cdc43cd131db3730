"""Runs a pipeline at once, on slices that are in memory."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.cells import Cells
from ..core.grid.tiles import Tile, Tiling
from ..core.pipeline import batch
from ..core.pipeline.job import Job
from ..core.pipeline.order import Handle, Step
from ..core.watch import check
from .stack import Goal, Group, Inputs, Known, Result, entries

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


def by_slice(by_tile: Iterable[list[Any]]) -> list[list[Any]]:
    return [list(tiles) for tiles in zip(*by_tile, strict=True)]


def run_on_tile(step: Step, tile: Tile, box: Box, cells: list[Cells], *needs: Any) -> list[Any]:
    return step([tile] * len(cells), [each.cut(box) for each in cells], *needs)


class Workers(NamedTuple):
    """Who takes the groups of slices, who takes the tiles of each, and whom to tell when tiles are written."""

    groups: Mapper = map
    tiles: Mapper = map
    written: Callable[[int], Any] = int
    threads: int = 1


class Immediate:
    """The runner for one group."""

    def __init__(
        self, tiling: Tiling, inputs: Inputs, known: Known, group: Group, result: Result | None, workers: Workers
    ) -> None:
        self._tiling, self._tiles, self._inputs, self._group = tiling, tiling.tiles, inputs, group
        self._cells = inputs._replace(guides=()).cells(group, tiling.whole)
        self.slots, self.roster, self._result, self._workers = known.slots(group), known.roster, result, workers

    def reading(self, slices: bool, guides: bool) -> "Immediate":
        if slices and not self._inputs.guides:
            return self
        other, inputs = copy(self), self._inputs
        chosen = inputs._replace(fields=inputs.fields if slices else None, guides=inputs.guides if guides else ())
        other._cells = chosen.cells(self._group, self._tiling.whole)
        return other

    def _each(self, work: Callable[[Tile], Any]) -> list[Any]:
        return list(self._workers.tiles(work, self._tiles))

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        core = self._tiling.core
        return by_slice(self._each(lambda tile: run_on_tile(step, tile, reads(core(tile)), self._cells, *needs)))

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        return step(*needs)

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        assert self._result is not None
        tiling = self._tiling
        outputs = {
            tile: self._result.outputs(self._group, tiling.core(tile).within(tiling.whole)) for tile in self._tiles
        }

        def write(tile: Tile) -> list[Any]:
            found = run_on_tile(step, tile, reads(tiling.core(tile)), self._cells, outputs[tile], *needs)
            self._workers.written(len(found))
            return found

        overhangs = [dict(zip(self._tiles, each, strict=True)) for each in by_slice(self._each(write))]
        self._each(lambda tile: [blend(tile, *pair) for pair in zip(outputs[tile], overhangs, strict=True)])


def _spans(count: int, most: int, threads: int) -> list[slice]:
    """Cut `count` slices into equal bundles, as many for each thread."""
    parts = min(-(-count // (most * threads)) * threads, count)
    return [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


def run_batch(job: Job, goal: Goal, inputs: Inputs, known: Known, workers: Workers) -> dict[str, np.ndarray]:
    """The entries of a pipeline for whole slices, and what it writes."""
    result = Result.empty(job.sampling.layers, inputs.fields, job.tiling.whole) if goal.writes else None

    def run(group: Group) -> list[dict[str, Any]]:
        check()
        return goal.pipeline(Immediate(job.tiling, inputs, known, group, result, workers), job)

    def run_small(span: slice) -> list[list[dict[str, Any]]]:
        assert result is not None and inputs.fields is not None
        cells, out = inputs.fields.bundle(span, job.tiling.whole), result.bundle(span)
        done, temperatures = batch.fill_batch(job, cells, given[span], out)
        workers.written(int(done.sum()))
        each = zip(groups[span], done, temperatures, strict=True)
        return [[{"temperature": temperature}] if ready else run(group) for group, ready, temperature in each]

    groups, fields = inputs.groups, inputs.fields
    capacity = batch.capacity(job) if goal.writes and fields is not None and fields.are_plain else 0
    if capacity and groups:
        given = known.given.reshape(len(groups), -1)
        by_group = list(chain.from_iterable(workers.groups(run_small, _spans(len(groups), capacity, workers.threads))))
    else:
        by_group = list(workers.groups(run, groups))
    found = entries(goal, inputs.lead, by_group)
    return found if result is None else found | result._asdict()
