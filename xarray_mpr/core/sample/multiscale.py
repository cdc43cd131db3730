"""Draws departures from the conditional mean, from the coarsest grid to the finest.

Each grid starts from the one above and runs a few sweeps, which add the detail of its own scale.
A sweep's reach is short and its noise is keyed on the cell, so a tile needs only a narrow margin on
each grid to get the values that its neighbours get, however wide the gap.
"""

import numpy as np

from ..grid.boxes import Box
from ..grid.couplings import Parameters, firm
from ..grid.grids import MEMBER, WEIGHT, Level
from ..grid.sizes import bias
from ..grid.transfer import corners, linked
from ..kernels.jit import kernel
from ..kernels.noise import mix
from ..kernels.vectors import CHAINS, aligned, load_chains, store
from ..watch import check
from . import rows
from .smoothing import smooth

MARGIN = 12
"""Cells sampled beyond those wanted, on each grid."""
OMEGA = 1.6
"""The over-relaxation, with which a few sweeps give the stds of benchmarks/exactness.py."""


@kernel
def _find_parents(
    grid: np.ndarray,
    number: np.ndarray,
    coarse: np.ndarray,
    above: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(number.shape[0]):
        for j in range(number.shape[1]):
            if number[i, j] > 0:
                k, m = i, j
                if grid[MEMBER, i, j] == 0:  # a cell that its parent leaves out follows a neighbour
                    for side in range(4):
                        joined, a, b = linked(grid, i, j, side)
                        if joined and grid[MEMBER, a, b] > 0:
                            k, m = a, b
                    if k == i and m == j:
                        continue
                places = corners(coarse, rows[0, k], rows[1, k], cols[0, m], cols[1, m])
                for n in range(4):
                    out[np.uint64(number[i, j]), n] = above[np.uint64(places[n])]


@kernel
def _interpolate(above: np.ndarray, parents: np.ndarray, state: np.ndarray) -> None:
    size = np.uint64(CHAINS)
    for gap in range(len(parents)):
        near = load_chains(above, parents[gap, 1] * size) + load_chains(above, parents[gap, 2] * size)
        own, far = load_chains(above, parents[gap, 0] * size), load_chains(above, parents[gap, 3] * size)
        store(state, gap * CHAINS, 0.5625 * own + 0.1875 * near + 0.0625 * far)


@kernel
def _subkey(key: np.uint64, batch: int, depth: int) -> np.uint64:
    return mix(mix(key, batch), depth)


class Cascade:
    """Chains for the gaps of `wanted`, at temperature 1.

    `near` holds the finest grids around it, and `whole` the coarser ones of the whole slice.
    """

    def __init__(
        self, near: list[Level], whole: list[Level], wanted: Box, model: Parameters, sweeps: int, key: np.uint64
    ) -> None:
        self._sweeps, self._key = sweeps, key
        self._last: tuple[int, np.ndarray] | None = None
        self._turn = model.y > 1.2 * model.x * bias(whole)  # whole rows are drawn, so lay them along the strong bonds
        self.model = model.transposed() if self._turn else model
        self._systems: list[rows.RowSystem] = []
        self._parents: list[np.ndarray | None] = []
        above, levels = None, near + whole
        boxes = [wanted]
        for _ in levels[1:]:
            boxes.append(boxes[-1].coarser())
        for level, box in zip(levels[::-1], boxes[::-1], strict=True):
            box = box.grown(MARGIN)
            level = level.window(box.clipped(level.box) if level.depth < len(near) else box)
            self.box = level.box
            above = self._add(level, above) if level.grid[WEIGHT].min() < firm(level.depth) else None

    def _add(self, level: Level, above: rows.RowSystem | None) -> rows.RowSystem | None:
        keys = level.box.rows.cells * level.box.cols.size, level.box.cols.cells
        if self._turn:
            level, keys = level.turned(), (keys[1], keys[0])
        system = rows.build(level, self.model, *keys)
        if system is not None:
            parents = None
            if above is not None:
                parents = np.zeros((system.size, 4), np.uint32)
                family = level.box.family(above.level.box)
                _find_parents(
                    level.grid, system.number.copy(), above.level.grid, above.number.ravel(), *family, parents
                )
            self._systems.append(system)
            self._parents.append(parents)
        return system

    @property
    def finest(self) -> rows.RowSystem:
        return self._systems[-1]

    def orient(self, array: np.ndarray) -> np.ndarray:
        """Turn a map between the data's orientation and that of `finest`, either way."""
        return array.T if self._turn else array

    def std(self, batches: int) -> np.ndarray:
        """The std by gap number, from so many batches of chains."""
        variance = np.zeros(self.finest.size, np.float32)
        for batch in range(batches):
            check()
            self._last = None
            self._last = batch, self.draw(batch, variance)
        return np.sqrt(variance / batches)

    def smooth_std(self, std: np.ndarray, box: Box) -> np.ndarray:
        """A map of the std over `box`, with less noise."""
        part = box.within(self.box)
        found, gaps = (
            std.take(self.orient(self.finest.number)[part]),
            self.orient(self.finest.level.grid[WEIGHT])[part] == 0,
        )
        return smooth(found, gaps) if self.finest.level.depth == 0 else smooth(found, found > 0)

    def draw(self, batch: int, variance: np.ndarray | None = None) -> np.ndarray:
        """Return 64 independent departures for each gap number, and add their `variance` to the given array."""
        if self._last is not None and self._last[0] == batch:
            return self._last[1]
        state = unused = np.zeros(0, np.float32)
        for system, parents in zip(self._systems, self._parents, strict=True):
            above, state = state, aligned(system.size, CHAINS, zeroed=parents is None)
            if parents is not None:
                _interpolate(above, parents, state)
            relaxations = [1.0] + [OMEGA] * (self._sweeps - 1 + 3 * (system.level.depth > 0))
            if variance is not None and system is self.finest:
                relaxations.append(0.0)
            key = np.uint64(_subkey(self._key, batch, system.level.depth))
            rows.sweep(system, state, relaxations, key, unused if variance is None else variance)
        return state
