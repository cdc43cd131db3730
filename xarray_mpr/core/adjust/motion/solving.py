"""Spreads an innovation from a date's observations into its gaps."""

import numpy as np

from ...grid.couplings import Parameters
from ...grid.grids import AREA, Level, with_weight
from ...model.precision import Precision
from ...solve.conjugate_gradients import System
from ...solve.hierarchy import hierarchy
from ...solve.operator import Operator
from .innovation import Innovation


class GapSolver:
    """The conditional mean of one innovation after another, on one grid with these `couplings`."""

    def __init__(self, level: Level, innovation: Innovation, couplings: Parameters) -> None:
        terms = np.array([innovation.mass, 1, innovation.stiffness]) / innovation.temperature
        self._outside = level.grid[AREA] == 0
        levels = hierarchy(with_weight(level, 0 * level.grid[AREA], 0))
        self._operator = Operator(levels, Precision(terms[:, None, None], couplings))

    def __call__(self, values: np.ndarray, seen: np.ndarray, excess: float) -> np.ndarray:
        """In the gaps, `values` holds a first guess. It stops at this energy above the least, for each gap."""
        system = System(self._operator, [(seen | self._outside).astype(np.float32)], ())
        state = self._operator.planes(values[None])
        system.solve(state, excess * system.unknowns)
        return self._operator.cells(state)[0]
