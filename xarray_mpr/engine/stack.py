"""A stack of slices, and the whole pipeline for one slice that is in memory."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core.lattice.grids import Box
from ..core.lattice.tiles import Tile
from ..core.measure.angles import KNOTS, Scale
from ..core.steps.filling import Overhang, blend_tile, fill_tile
from ..core.steps.job import Job, Patch
from ..core.steps.measuring import MEASURES, Survey, find_scale, fit_slice, survey_tile, tile_extent
from ..core.steps.sampling import Check
from ..core.steps.settling import Plan, make_plan

Goal = Literal["scale", "fit"]
Mapper = Callable[[Callable[[Tile], Any], list[Tile]], Iterable[Any]]


class Stack(NamedTuple):
    """NumPy or dask arrays with the same leading axes. The first three end in rows and columns."""

    values: Any
    domain: Any
    heat: Any
    given: Any
    """Each slice's parameters along the last axis; NaN for those to be estimated."""

    @property
    def lead(self) -> tuple[int, ...]:
        return self.values.shape[:-2]

    def patch(self, place: tuple[int, ...], box: Box) -> Patch:
        return Patch(box, self.values[place], *(None if array is None else array[place] for array in self[1:3]))


class Result(NamedTuple):
    layers: Any
    flag: Any
    temperature: Any

    @classmethod
    def empty(cls, job: Job, lead: tuple[int, ...], shape: tuple[int, int], dtype: np.dtype) -> "Result":
        return cls(np.empty((job.layers, *lead, *shape), dtype), np.empty((*lead, *shape), np.uint8), np.empty(lead))

    def cells(self, place: tuple[int, ...], where: tuple[slice, slice]) -> tuple[np.ndarray, np.ndarray]:
        return self.layers[(slice(None), *place, *where)], self.flag[(*place, *where)]


def row_length(job: Job, goal: Goal) -> int:
    return MEASURES if goal == "fit" else 2 + 2 * KNOTS * (job.transform == "normal_score")


def no_check() -> None:
    """Never asks to stop."""


def _scale(job: Job, patch: Patch, notes: list[str], each: Mapper) -> Scale:
    return find_scale(job, list(each(lambda tile: tile_extent(job, tile, patch), job.tiling.tiles)), notes)


def _surveys(job: Job, scale: Scale, patch: Patch, each: Mapper) -> list[Survey]:
    return list(each(lambda tile: survey_tile(job, scale, tile, patch), job.tiling.tiles))


def measure_slice(
    job: Job, goal: Goal, stack: Stack, place: tuple[int, ...], notes: list[str], each: Mapper = map
) -> np.ndarray:
    patch = stack.patch(place, job.tiling.whole)
    scale = _scale(job, patch, notes, each)
    if goal == "scale":
        return scale.to_row()
    return fit_slice(job, scale, _surveys(job, scale, patch, each), stack.given[place], notes).to_row(job)


def plan_slice(job: Job, stack: Stack, place: tuple[int, ...], notes: list[str], each: Mapper = map) -> Plan:
    patch = stack.patch(place, job.tiling.whole)
    scale = _scale(job, patch, notes, each)
    return make_plan(job, scale, _surveys(job, scale, patch, each), stack.given[place], notes)


def fill_slice(
    job: Job,
    stack: Stack,
    place: tuple[int, ...],
    index: int,
    result: Result,
    notes: list[str],
    each: Mapper = map,
    check: Check = no_check,
    tile_done: Callable[[], Any] = no_check,
) -> None:
    """Fill the slice at `place`, number `index` of the whole stack, into the same place of `result`."""
    tiling = job.tiling
    plan, patch = plan_slice(job, stack, place, notes, each), stack.patch(place, tiling.whole)
    result.temperature[place] = plan.parameters.temperature

    def cells(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        return result.cells(place, tiling.core(tile).within(tiling.whole))

    def fill(tile: Tile) -> Overhang:
        check()
        overhang = fill_tile(job, plan, index, tile, patch, *cells(tile), notes, check)
        tile_done()
        return overhang

    overhangs = dict(zip(tiling.tiles, each(fill, tiling.tiles), strict=True))
    list(each(lambda tile: blend_tile(job, tile, *cells(tile), overhangs.__getitem__), tiling.tiles))
