"""Runs a pipeline at once, on slices that are in memory."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..core.lattice.boxes import Box
from ..core.lattice.cells import Cells
from ..core.lattice.tiles import Tile, Tiling
from ..core.pipeline import Handle, Step
from ..core.steps.job import Job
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


def run_batch(job: Job, goal: Goal, inputs: Inputs, known: Known, workers: Workers) -> dict[str, np.ndarray]:
    """The entries of a pipeline for whole slices, and what it writes."""
    result = Result.empty(job.sampling.layers, inputs.fields, job.tiling.whole) if goal.writes else None

    def run(group: Group) -> list[dict[str, Any]]:
        return goal.pipeline(Immediate(job.tiling, inputs, known, group, result, workers), job)

    found = entries(goal, inputs.lead, list(workers.groups(run, inputs.groups)))
    return found if result is None else found | result._asdict()
