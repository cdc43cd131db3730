"""The conditional mean of one or more slices over a box."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..caching import cached_property
from ..grid.couplings import firm
from ..grid.grids import AREA, WEIGHT, Level, with_weight
from ..grid.tiles import BLOCK, COARSE_DEPTH
from ..model.precision import Precision
from .conjugate_gradients import System
from .hierarchy import hierarchy
from .operator import Operator

_NARROW_EXCESS, _WIDE_EXCESS, _BULK_EXCESS = 1e-5, 5e-2, 3e-6
"""The energy above the least at which to stop: for each gap if all are narrow, and otherwise for the whole box;
or for each gap of a large box without a domain, where what is left spreads over many waves. With these the mean
is within 0.01 std of a sparse solve (benchmarks/exactness.py)."""
SILL_EXCESS = 1e-3
"""For each gap, where a mass or other slices keep the errors local. It leaves 0.03 std."""
SLOPING_BOUNDARY = BLOCK + 1
"""A guess levels off in the outer block of its box. A boundary that is to carry a slope must be wider."""
_SCREENING = 0.3
"""With this data weight in every block of 4 × 4, as from one exact cell in each, smoothing alone converges."""


def system_on(
    levels: list[Level], weights: Sequence[np.ndarray], precision: Precision, blocks: Sequence[np.ndarray] = ()
) -> System:
    """The system for some slices. `levels` start with their grid, and have the least of their data weights."""
    plain = levels[0].depth == 0 and levels[0].grid[AREA].min() > 0  # otherwise the coarse grids may miss a thin gap
    narrow = plain and len(levels) > 2 and levels[2].grid[WEIGHT].min() > _SCREENING
    return System(Operator(levels[:1] if narrow else hierarchy(levels), precision), weights, blocks)


def least_known(level: Level, weights: Sequence[np.ndarray], steps: int = COARSE_DEPTH) -> list[Level]:
    """The pyramid that has a gap wherever any of some slices has."""
    return with_weight(level, np.minimum.reduce(weights), steps)


class Subproblem:
    """The Gaussian problem within a box, whose boundary keeps the values of a first guess.

    Each of `slices` gives its pyramid over the box, its departures from the prior mean (NaN in gaps) and that guess.
    Cells whose guess is NaN have nothing to rest on, and stay NaN. A box that is `roomy` can spare
    cells for a boundary that carries a slope.
    """

    def __init__(
        self,
        slices: Iterable[tuple[list[Level], np.ndarray, np.ndarray]],
        precision: Precision,
        blocks: Sequence[np.ndarray],
        roomy: bool,
    ) -> None:
        self.precision, self._blocks, self.weights, self.data, guesses = precision, blocks, [], [], []
        for levels, data, guess in slices:
            self.weights.append(levels[0].grid[WEIGHT].copy() if precision.size > 1 else levels[0].grid[WEIGHT])
            self.data.append(data)
            guesses.append(
                np.where(levels[0].grid[AREA] > 0, np.nan_to_num(guess), guess) if precision.has_sill else guess
            )
        self.guess = np.array(guesses) if precision.size > 1 else guesses[0][None]
        self.levels = levels if precision.size == 1 else least_known(levels[0], self.weights, len(levels) - 1)
        self.box = levels[0].box
        self.boundary = SLOPING_BOUNDARY if roomy and self.levels[-1].has_empty_cell() else 2
        """Its width."""

    @cached_property
    def fixed(self) -> np.ndarray:
        """The cells on the boundary, and those that have nothing to rest on."""
        return self.box.boundary(self.boundary) | np.isnan(self.guess[0])

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        return [np.maximum(weight, self.fixed) for weight in self.weights]

    @cached_property
    def system(self) -> System:
        return system_on(self.levels, self._weights, self.precision, self._blocks)

    def _tolerance(self, unknowns: int, shared: bool) -> float:
        if self.precision.has_sill:
            return unknowns * (_NARROW_EXCESS if shared else SILL_EXCESS)
        plain = self.levels[0].depth == 0 and self.levels[0].grid[AREA].min() > 0
        if plain and not self.levels[COARSE_DEPTH].has_empty_cell():
            return _NARROW_EXCESS * unknowns
        return max(_WIDE_EXCESS, _BULK_EXCESS * unknowns * plain)

    def iterate(self, force: np.ndarray | None = None, shared: bool = True) -> tuple[np.ndarray, bool]:
        """The solution, and whether it converged. `shared` says if a wide gap is common to all slices."""
        if min(weight.min() for weight in self._weights) >= firm(self.levels[0].depth):
            return self.guess, True
        system, operator = self.system, self.system.operator
        state, data = operator.planes(self.guess), None if system.pins is None else operator.planes(np.array(self.data))
        pushes = None if force is None else operator.planes(force)
        converged = system.solve(state, self._tolerance(system.unknowns, shared), data, pushes)
        return np.where(np.isnan(self.guess), np.float32(np.nan), operator.cells(state)), converged
