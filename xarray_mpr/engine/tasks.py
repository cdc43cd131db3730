"""The functions in the dask graph. Each works on a batch of slices, and on all tiles or a block of them."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.lattice.grids import Box
from ..core.lattice.tiles import Tile
from ..core.measure.angles import Extent, Scale
from ..core.steps.filling import Overhang, blend_tile, fill_tile
from ..core.steps.job import Job
from ..core.steps.measuring import Survey, find_scale, fit_slice, survey_tile, tile_extent
from ..core.steps.settling import Plan, make_plan
from .notes import report
from .stack import Goal, Result, Stack, fill_slice, measure_slice, no_check

Place = tuple[int, ...]
Overhangs = dict[tuple[Place, Tile], Overhang]


class Block(NamedTuple):
    """A rectangle of tiles."""

    rows: range
    cols: range

    @property
    def tiles(self) -> list[Tile]:
        return list(product(self.rows, self.cols))

    def core(self, job: Job) -> Box:
        return job.tiling.core((self.rows[0], self.cols[0]), (self.rows[-1], self.cols[-1]))


def fill_whole(job: Job, indices: np.ndarray, stack: Stack) -> Result:
    result = Result.empty(job, stack.lead, job.tiling.shape, stack.values.dtype)
    notes: list[str] = []
    for place in np.ndindex(stack.lead):
        fill_slice(job, stack, place, int(indices[place]), result, notes)
    report(notes)
    return result


def _rows(rows: list[np.ndarray], lead: Place) -> np.ndarray:
    return np.reshape(rows, (*lead, -1))


def measure_whole(job: Job, goal: Goal, stack: Stack) -> np.ndarray:
    notes: list[str] = []
    rows = [measure_slice(job, goal, stack, place, notes) for place in np.ndindex(stack.lead)]
    report(notes)
    return _rows(rows, stack.lead)


def extents(job: Job, block: Block, box: Box, stack: Stack) -> dict[tuple[Place, Tile], Extent | None]:
    pairs = product(np.ndindex(stack.lead), block.tiles)
    return {(place, tile): tile_extent(job, tile, stack.patch(place, box)) for place, tile in pairs}


def _by_slice(job: Job, lead: Place, blocks: tuple[dict, ...]) -> dict[Place, list]:
    merged = {key: value for block in blocks for key, value in block.items()}
    return {place: [merged[place, tile] for tile in job.tiling.tiles] for place in np.ndindex(lead)}


def scales(job: Job, lead: Place, *blocks: dict) -> dict[Place, Scale]:
    notes: list[str] = []
    found = {place: find_scale(job, each, notes) for place, each in _by_slice(job, lead, blocks).items()}
    report(notes)
    return found


def scale_rows(lead: Place, found: dict[Place, Scale]) -> np.ndarray:
    return _rows([found[place].to_row() for place in np.ndindex(lead)], lead)


def surveys(
    job: Job, found: dict[Place, Scale], block: Block, box: Box, stack: Stack
) -> dict[tuple[Place, Tile], Survey]:
    pairs = product(np.ndindex(stack.lead), block.tiles)
    return {(place, tile): survey_tile(job, found[place], tile, stack.patch(place, box)) for place, tile in pairs}


def fit_rows(job: Job, found: dict[Place, Scale], given: np.ndarray, *blocks: dict) -> np.ndarray:
    notes: list[str] = []
    by_slice = _by_slice(job, given.shape[:-1], blocks)
    rows = [fit_slice(job, found[place], each, given[place], notes).to_row(job) for place, each in by_slice.items()]
    report(notes)
    return _rows(rows, given.shape[:-1])


def plans(job: Job, found: dict[Place, Scale], given: np.ndarray, *blocks: dict) -> dict[Place, Plan]:
    notes: list[str] = []
    by_slice = _by_slice(job, given.shape[:-1], blocks)
    made = {place: make_plan(job, found[place], each, given[place], notes) for place, each in by_slice.items()}
    report(notes)
    return made


def temperatures(lead: Place, made: dict[Place, Plan]) -> np.ndarray:
    return np.reshape([made[place].parameters.temperature for place in np.ndindex(lead)], lead)


def sample(
    job: Job, made: dict[Place, Plan], indices: np.ndarray, block: Block, box: Box, stack: Stack
) -> tuple[Result, Overhangs]:
    """Fill a block's tiles, as yet unblended."""
    core = block.core(job)
    result = Result.empty(job, stack.lead, core.shape, stack.values.dtype)
    notes: list[str] = []
    overhangs = {}
    for place, tile in product(np.ndindex(stack.lead), block.tiles):
        cells = result.cells(place, job.tiling.core(tile).within(core))
        patch = stack.patch(place, box)
        overhangs[place, tile] = fill_tile(job, made[place], int(indices[place]), tile, patch, *cells, notes, no_check)
    report(notes)
    return result, overhangs


def edges(block: Block, sampled: tuple[Result, Overhangs]) -> Overhangs:
    """The little that the next blocks need of this one."""
    return {
        key: value for key, value in sampled[1].items() if key[1][0] == block.rows[-1] or key[1][1] == block.cols[-1]
    }


def blend(job: Job, block: Block, sampled: tuple[Result, Overhangs], *before: Overhangs) -> Result:
    result = sampled[0]._replace(layers=sampled[0].layers.copy())
    for place in np.ndindex(result.temperature.shape):
        near = {tile: value for each in (sampled[1], *before) for (at, tile), value in each.items() if at == place}
        for tile in block.tiles:
            cells = result.cells(place, job.tiling.core(tile).within(block.core(job)))
            blend_tile(job, tile, *cells, near.__getitem__)
    return result


def pick(result: Result, field: str, layers: int | slice | None) -> np.ndarray:
    """One variable of a result. Layers are copied, so that keeping one does not keep them all."""
    array = getattr(result, field)
    return array if layers is None else array[layers].copy()
