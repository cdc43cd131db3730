"""The functions in the dask graph. Each runs one step for a batch of groups, on all tiles or on a block of them."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.tiles import Tile, Tiling
from ..core.pipeline.job import Job, Roster, Slot
from ..core.pipeline.order import Step
from .notes import watched
from .runner import Workers, by_slice, run_batch, run_on_tile
from .stack import Goal, Inputs, Known, Result, groups

ByTile = dict[Tile, list[list[Any]]]
"""For each tile and group, the results for its slices."""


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


def stored(axes: int, names: Sequence[str], *arrays: np.ndarray) -> dict[str, np.ndarray]:
    """A window's fitted coupling, from arrays that start with so many axes of length 1."""
    return {name: array[(0,) * axes] for name, array in zip(names, arrays, strict=True)}


def shared(found: dict[str, np.ndarray], name: str, axes: int) -> np.ndarray:
    """An entry of a whole window, behind so many axes of length 1."""
    return found[name][(None,) * axes]


def slots(known: Known) -> list[list[Slot]]:
    return [known.slots(group) for group in groups(known.numbers.shape, known.roster is not None)]


def rosters(known: Known) -> list[Roster | None]:
    return [known.roster]


def select(found: dict[str, np.ndarray], names: Sequence[str]) -> dict[str, np.ndarray]:
    return {name: found[name] for name in names}


def once(step: Step, *needs: list[Any]) -> list[Any]:
    return watched(lambda: [step(*own) for own in zip(*needs, strict=True)])


def _on_tile(step: Step, reads: Step, block: Block, tile: Tile, inputs: Inputs, *needs: list[Any]) -> list[Any]:
    box, own = reads(block.core), reads(block.tiling.core(tile))
    cells = [inputs.cells(group, box) for group in inputs.groups]
    return once(lambda *args: run_on_tile(step, tile, own, *args), cells, *needs)


def per_tile(step: Step, reads: Step, block: Block, inputs: Inputs, *needs: list[Any]) -> ByTile:
    return {tile: _on_tile(step, reads, block, tile, inputs, *needs) for tile in block.tiles}


def gather(*blocks: ByTile) -> list[list[list[Any]]]:
    """For each group and slice, the results of all tiles in order."""
    merged = {tile: found for block in blocks for tile, found in block.items()}
    return [by_slice(tiles) for tiles in zip(*(merged[tile] for tile in sorted(merged)), strict=True)]


def write(layers: int, step: Step, reads: Step, block: Block, inputs: Inputs, *needs: list[Any]) -> Written:
    result, overhangs = Result.empty(layers, inputs.fields, block.core), {}
    for tile in block.tiles:
        outputs = [result.outputs(group, block.place(tile)) for group in inputs.groups]
        overhangs[tile] = _on_tile(step, reads, block, tile, inputs, outputs, *needs)
    return Written(result, overhangs)


def edges(block: Block, written: Written) -> ByTile:
    """The little that the next blocks need of this one."""
    return {(i, j): each for (i, j), each in written.overhangs.items() if i == block.rows[-1] or j == block.cols[-1]}


def blend(step: Step, joint: bool, block: Block, written: Written, *before: ByTile) -> dict[str, np.ndarray]:
    result = written.result._replace(layers=written.result.layers.copy())
    near = {tile: found for each in (written.overhangs, *before) for tile, found in each.items()}
    for (g, group), tile in product(enumerate(groups(result.flag.shape[:-2], joint)), block.tiles):
        for k, output in enumerate(result.outputs(group, block.place(tile))):
            step(tile, output, {other: found[g][k] for other, found in near.items()})
    return result._asdict()


def pick(found: dict[str, np.ndarray], name: str, layers: int | slice | None = None) -> np.ndarray:
    """One variable of a result. Layers are copied, so that keeping one does not keep them all."""
    return found[name] if layers is None else found[name][layers].copy()
