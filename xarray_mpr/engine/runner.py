"""Runs a pipeline at once, on slices that are in memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.cells import Cells
from ..core.grid.tiles import Tile, Tiling
from ..core.pipeline import batch
from ..core.pipeline.cycles import Seasons
from ..core.pipeline.job import Group, Job
from ..core.pipeline.order import Handle, Step
from ..core.watch import check
from .roster import Roster, held_dates
from .stack import Choice, Goal, Inputs, Known, Result, entries
from .warmup import prepare

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Workers(NamedTuple):
    """Who takes the groups of slices, who takes the tiles of each, and whom to tell when tiles are written."""

    groups: Mapper = map
    tiles: Mapper = map
    written: Callable[[int], Any] = int
    threads: int = 1


class Immediate:
    """The runner for one group."""

    def __init__(
        self, tiling: Tiling, inputs: Inputs, choice: Choice, group: Group, result: Result | None, workers: Workers
    ) -> None:
        self._tiling, self._tiles, self._cells = tiling, tiling.tiles, inputs.cells(choice.parts, tiling.whole)
        self.group, self._choice, self._result, self._workers = group, choice, result, workers

    def _within(self, box: Box) -> list[Cells]:
        return self._cells if box == self._tiling.whole else [each.cut(box) for each in self._cells]

    def _each(self, work: Callable[[Tile], Any]) -> list[Any]:
        return list(self._workers.tiles(work, self._tiles))

    def per_tile(self, name: str, step: Step, reads: Callable[[Box], Box], *needs: Handle) -> Handle:
        core = self._tiling.core
        return self._each(lambda tile: step(tile, self._within(reads(core(tile))), *needs))

    def once(self, name: str, step: Step, *needs: Handle) -> Handle:
        return step(*needs)

    def write(self, step: Step, blend: Step, reads: Callable[[Box], Box], *needs: Handle) -> None:
        assert self._result is not None
        tiling = self._tiling
        outputs = {
            tile: self._result.outputs(self._choice, tiling.core(tile).within(tiling.whole)) for tile in self._tiles
        }

        def write(tile: Tile) -> list[Any]:
            found = step(tile, self._within(reads(tiling.core(tile))), outputs[tile], *needs)
            self._workers.written(len(found))
            return found

        overhangs = [dict(zip(self._tiles, each, strict=True)) for each in zip(*self._each(write), strict=True)]
        self._each(lambda tile: [blend(tile, *pair) for pair in zip(outputs[tile], overhangs, strict=True)])


def _shares(count: int, most: int, threads: int) -> list[slice]:
    """Cut `count` slices into equal batches, as many for each thread."""
    parts = min(-(-count // (most * threads)) * threads, count)
    return [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


def run_group(
    job: Job, goal: Goal, inputs: Inputs, result: Result | None, workers: Workers, chosen: tuple[Choice, Group]
) -> list[dict[str, Any]]:
    check()
    if goal.writes:
        prepare(job)
    return goal.pipeline(Immediate(job.tiling, inputs, *chosen, result, workers), job)


def _result(job: Job, goal: Goal, inputs: Inputs, lead: tuple[int, ...]) -> Result | None:
    return (
        Result.empty(job.sampling.layers, lead, job.tiling.whole, inputs.fields.values.dtype) if goal.writes else None
    )


def run_batch(job: Job, goal: Goal, inputs: Inputs, known: Known, workers: Workers) -> dict[str, np.ndarray]:
    """The entries of a pipeline for whole slices that are filled each by itself, and what it writes."""
    fields, places = inputs.fields, list(np.ndindex(inputs.fields.lead))
    result = _result(job, goal, inputs, fields.lead)

    def run(place: tuple[int, ...]) -> dict[str, Any]:
        return run_group(job, goal, inputs, result, workers, known.alone(place))[0]

    def run_small(some: slice) -> list[dict[str, Any]]:
        assert result is not None
        prepare(job)
        cells, given = fields.batch(some, job.tiling.whole), known.given.reshape(len(places), -1)[some]
        done, temperatures = batch.fill_batch(job, cells, given, result.batch(some))
        workers.written(int(done.sum()))
        each = zip(places[some], done, temperatures, strict=True)
        return [{"temperature": temperature} if ready else run(place) for place, ready, temperature in each]

    capacity = batch.capacity(job) if goal.writes and fields.are_plain else 0
    if capacity and places:
        own = list(chain.from_iterable(workers.groups(run_small, _shares(len(places), capacity, workers.threads))))
    else:
        own = list(workers.groups(run, places))
    found = {
        name: np.array([entry[name] for entry in own], float).reshape(fields.lead + shape)
        for name, shape in goal.shapes.items()
    }
    return found if result is None else found | result._asdict()


def run_span(
    job: Job,
    goal: Goal,
    roster: Roster,
    lead: tuple[int, ...],
    inputs: Inputs,
    known: Known,
    stored: Mapping[str, np.ndarray] | None,
    seasons: Seasons | None,
) -> dict[str, np.ndarray]:
    """The same for the slices that a span owns, which have this `lead`."""
    held, result = (
        None if roster.dates is None else held_dates(inputs.fields, roster.axis),
        _result(job, goal, inputs, lead),
    )
    groups = roster.groups(held, known, stored, seasons)
    found = describe(
        goal, roster, lead, groups, [run_group(job, goal, inputs, result, Workers(), each) for each in groups]
    )
    return found if result is None else found | result._asdict()


def describe(
    goal: Goal,
    roster: Roster | None,
    lead: tuple[int, ...],
    groups: Sequence[tuple[Choice, Group]],
    found: Sequence[list[dict[str, Any]]],
) -> dict[str, np.ndarray]:
    """The entries of a pipeline as arrays, from what it gave for each group of a batch."""
    choices = [choice for choice, _ in groups]
    return entries(goal, lead, choices, found) | (roster.shared(goal, choices, found) if roster else {})
