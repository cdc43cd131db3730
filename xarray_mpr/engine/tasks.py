"""The functions in the dask graph. Each runs one step for a batch of groups, on all tiles or on a block of them."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.tiles import Tile, Tiling
from ..core.pipeline.cycles import Seasons
from ..core.pipeline.job import Group, Job
from ..core.pipeline.order import Step
from .notes import watched
from .roster import Roster, held_dates
from .runner import Workers, run_batch
from .stack import Choice, Goal, Inputs, Known, Place, Result
from .warmup import prepare

ByTile = dict[Tile, list[Any]]
"""For each tile, the result for each group."""
Groups = Sequence[tuple[Choice, Group]]


class Block(NamedTuple):
    """A rectangle of tiles."""

    tiling: Tiling
    rows: range
    cols: range

    @property
    def tiles(self) -> list[Tile]:
        return list(product(self.rows, self.cols))

    @property
    def core(self) -> Box:
        return self.tiling.core((self.rows[0], self.cols[0]), (self.rows[-1], self.cols[-1]))

    def place(self, tile: Tile) -> tuple[slice, slice]:
        return self.tiling.core(tile).within(self.core)


class Written(NamedTuple):
    """A block's tiles, as yet unblended."""

    result: Result
    overhangs: ByTile


def whole(job: Job, goal: Goal, inputs: Inputs, known: Known) -> dict[str, np.ndarray]:
    return watched(run_batch, job, goal, inputs, known, Workers())


def prepared(job: Job, task: Step, *args: Any) -> Any:
    """Run a task once the kernels of its job are compiled."""
    prepare(job)
    return task(*args)


def stored(axes: int, names: Sequence[str], *arrays: np.ndarray) -> dict[str, np.ndarray]:
    """A span's fitted couplings, from arrays that start with so many axes of length 1."""
    return {name: array[(0,) * axes] for name, array in zip(names, arrays, strict=True)}


def shared(found: dict[str, np.ndarray], name: str, axes: int) -> np.ndarray:
    """An entry of a span's windows, behind so many axes of length 1."""
    return found[name][(None,) * axes]


def each_alone(lead: Place) -> list[Choice]:
    return list(map(Choice.alone, np.ndindex(lead)))


def lone_groups(known: Known) -> Groups:
    return list(map(known.alone, np.ndindex(known.numbers.shape)))


def own_cells(core: Box) -> Box:
    return core


def held(axis: int, reads: Step, block: Block, inputs: Inputs, choices: Any) -> np.ndarray:
    return held_dates(inputs.fields, axis)


def span_groups(roster: Roster, known: Known, couplings: Any, seasons: Seasons | None, *blocks: np.ndarray) -> Groups:
    """Each of the `blocks` marks the dates that have data in it."""
    return roster.groups(np.logical_or.reduce(blocks) if blocks else None, known, couplings, seasons)


def column(groups: Groups, index: int) -> list[Any]:
    return [each[index] for each in groups]


def once(step: Step, *needs: list[Any]) -> list[Any]:
    return watched(lambda: [step(*own) for own in zip(*needs, strict=True)])


def _on_tile(
    step: Step, reads: Step, block: Block, tile: Tile, inputs: Inputs, choices: Sequence[Choice], *needs: list[Any]
) -> list[Any]:
    box, own = reads(block.core), reads(block.tiling.core(tile))
    cells = [[each.cut(own) for each in inputs.cells(choice.parts, box)] for choice in choices]
    return once(partial(step, tile), cells, *needs)


def per_tile(
    step: Step, reads: Step, block: Block, inputs: Inputs, choices: Sequence[Choice], *needs: list[Any]
) -> ByTile:
    return {tile: _on_tile(step, reads, block, tile, inputs, choices, *needs) for tile in block.tiles}


def gather(*blocks: ByTile) -> list[list[Any]]:
    """For each group, the results of all tiles in order."""
    merged = {tile: found for block in blocks for tile, found in block.items()}
    return [list(tiles) for tiles in zip(*(merged[tile] for tile in sorted(merged)), strict=True)]


def write(
    shape: Place, step: Step, reads: Step, block: Block, inputs: Inputs, choices: Sequence[Choice], *needs: list[Any]
) -> Written:
    """`shape` holds the number of layers, and the leading axes."""
    result, overhangs = Result.empty(shape[0], shape[1:], block.core, inputs.fields.values.dtype), {}
    for tile in block.tiles:
        outputs = [result.outputs(choice, block.place(tile)) for choice in choices]
        overhangs[tile] = _on_tile(step, reads, block, tile, inputs, choices, outputs, *needs)
    return Written(result, overhangs)


def edges(block: Block, written: Written) -> ByTile:
    """The little that the next blocks need of this one."""
    return {(i, j): each for (i, j), each in written.overhangs.items() if i == block.rows[-1] or j == block.cols[-1]}


def blend(
    step: Step, choices: Sequence[Choice], block: Block, written: Written, *before: ByTile
) -> dict[str, np.ndarray]:
    result = Result(*map(np.copy, written.result))
    near = {tile: found for each in (written.overhangs, *before) for tile, found in each.items()}
    for (g, choice), tile in product(enumerate(choices), block.tiles):
        for k, output in enumerate(result.outputs(choice, block.place(tile))):
            step(tile, output, {other: found[g][k] for other, found in near.items()})
    return result._asdict()


def pick(found: dict[str, np.ndarray], name: str, layers: int | slice | None = None) -> np.ndarray:
    """One variable of a result. Layers are copied, so that keeping one does not keep them all."""
    return found[name] if layers is None else found[name][layers].copy()
