"""Finds the coarse solution. That is itself done a tile at a time, under a still coarser one."""

from collections.abc import Sequence

import numpy as np

from ..grid.boxes import Box
from ..grid.grids import WEIGHT, Level, dense, with_weight
from ..grid.tiles import BLOCK, COARSE_DEPTH, Tiling
from ..grid.transfer import restrict
from .coarse import LEAST_REACH, CoarseSolution, Slices, first_guess
from .tau import Defect, find_defect


def has_boundaries(tiling: Tiling) -> bool:
    """Whether tiles take anything but their start from the coarse solution."""
    return tiling.periodic or tiling.counts != (1, 1)


def best_known(pyramids: list[list[Level]]) -> list[Level]:
    """The pyramid with the greatest data weight that any slice has."""
    if len(pyramids) == 1:
        return pyramids[0]
    return with_weight(pyramids[0][0], np.maximum.reduce([levels[0].grid[WEIGHT] for levels in pyramids]), None)


def _add(field: np.ndarray, box: Box, part: np.ndarray) -> None:
    """Add to the cells of a box, which may go round the circle."""
    for start in range(0, box.cols.length, box.cols.size):
        turn = slice(start, start + box.cols.size)
        field[:, box.rows.start : box.rows.stop, box.cols.cells[turn]] += part[..., turn]


def _restricted(fields: np.ndarray, pyramids: list[list[Level]], steps: int, average: bool) -> np.ndarray:
    for k in range(steps):
        each = zip(fields, pyramids, strict=True)
        fields = np.array([restrict(field, levels[k].window(levels[k].box), average) for field, levels in each])
    return fields


def solve_coarse(start: CoarseSolution, below: Tiling, force: np.ndarray | None = None) -> CoarseSolution:
    """The coarse solution for the tiles `below`, from one whose `mean` holds the data, with NaN in the gaps."""
    data, pyramids, whole = start.mean, start.pyramids, start.levels[0].box
    if len(start.levels) == 1 or not has_boundaries(below):
        guesses = [first_guess(levels, own, None) for levels, own in zip(pyramids, data, strict=True)]
        return start._replace(mean=np.array(guesses), reach=None)
    steps, tiling = min(COARSE_DEPTH, len(start.levels) - 1), Tiling.of(whole)

    def within(box: Box) -> Slices:
        for levels, own in zip(pyramids, data, strict=True):
            yield [levels[k].window(box.coarser(k)) for k in range(steps + 1)], dense(box.take(own, whole))

    def force_within(box: Box) -> np.ndarray | None:
        return None if force is None else box.take(force, whole)

    above = start._replace(pyramids=[levels[steps:] for levels in pyramids], levels=start.levels[steps:])
    above = above._replace(mean=_restricted(data, pyramids, steps, True))
    above = solve_coarse(above, tiling, None if force is None else _restricted(force, pyramids, steps, False))
    above = correct(
        above, [find_defect(above, tiling.core(tile), within, force_within) for tile in tiling.tiles], tiling
    )
    mean = np.zeros_like(data)
    for tile in tiling.tiles:
        kept, box = tiling.kept(tiling.core(tile)), tiling.with_halo(tiling.core(tile))
        state = above.solve(above.subproblem(within(box)), force_within(box))[0]
        _add(mean, kept, state[:, *kept.within(box)] * tiling.shares(tile))
    return start._replace(mean=mean, reach=max(below.halo // BLOCK, LEAST_REACH))


def response(coarse: CoarseSolution, force: np.ndarray, below: Tiling) -> np.ndarray:
    """How the coarse solution gives way to a force."""
    seen = np.array([levels[0].grid[WEIGHT] > 0 for levels in coarse.pyramids])
    return solve_coarse(coarse._replace(mean=np.where(seen, np.float32(0), np.float32(np.nan))), below, force).mean


def correct(coarse: CoarseSolution, defects: Sequence[Defect | None], below: Tiling) -> CoarseSolution:
    """Add the response to the forces that the tiles `below` found."""
    if not any(defects):
        return coarse
    force = np.zeros_like(coarse.mean)
    for defect in filter(None, defects):
        _add(force, defect.box, defect.force)
    return coarse._replace(mean=coarse.mean + response(coarse, force, below))
