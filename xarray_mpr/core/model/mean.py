"""The prior mean of a slice: a level, a plane and a seasonal cycle. The solver works on the departures from it."""

from typing import NamedTuple

import numpy as np

from ..grid.boxes import Box
from ..grid.cells import Cells
from .observations import Observations
from .trend import Slope, plane

CYCLE, DOUBT = range(2)


class Mean(NamedTuple):
    """A sum of terms, in angles."""

    level: float = 0.0
    slope: Slope | None = None
    waves: np.ndarray | None = None
    """For the slice's date, the weights of `Cells.cycle` in the seasonal CYCLE and in its DOUBT."""

    def trend(self, box: Box, depth: int = 0) -> np.ndarray | np.float32:
        """The level and the plane, on any grid of the pyramid."""
        level = np.float32(self.level)
        return level if self.slope is None else level + plane(self.slope, box, depth).astype(np.float32)

    def _combined(self, cells: Cells, row: int) -> np.ndarray:
        assert self.waves is not None and cells.cycle is not None
        used = self.waves[row].nonzero()[0]
        used = slice(used[0], used[-1] + 1) if used.size else slice(0)
        return np.einsum("w,wyx->yx", self.waves[row, used], cells.cycle[used])

    def season(self, data: Observations) -> np.ndarray | np.float32:
        if self.waves is None:
            return np.float32(0)
        cycle = self._combined(data.cells, CYCLE)
        return data.scale.angles(np.exp(cycle) if data.scale.transform == "log" else cycle, data.half)

    def doubt(self, cells: Cells) -> np.ndarray | np.float32:
        """The factor on each cell's variance for the error of its fitted cycle."""
        return (
            np.float32(1) if self.waves is None else 1 + np.maximum(self._combined(cells, DOUBT), 0).astype(np.float32)
        )

    def over(self, data: Observations) -> np.ndarray | np.float32:
        """All the terms, over the cells of `data`."""
        return self.season(data) + self.trend(data.cells.box)

    def departures(self, data: Observations) -> np.ndarray:
        return data.angles - self.over(data) if self.level or self.slope or self.waves is not None else data.angles
