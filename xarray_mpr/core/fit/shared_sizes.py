"""The sizes that a batch of small slices share."""

from typing import NamedTuple

import numpy as np

from ..grid import sizes
from ..grid.boxes import Box
from ..grid.cells import Cells
from ..grid.grids import TO_EAST, WEIGHT, Level, finest
from ..model import spacing


class SharedSizes(NamedTuple):
    """The grid of any one slice."""

    level: Level

    @classmethod
    def of(cls, cells: Cells) -> "SharedSizes | None":
        """From the steps of the axes; None if all cells are alike."""
        steps = sizes.summarise(cells)
        if steps is None or (length := sizes.typical_length([steps])) is None:
            return None
        level = finest(np.zeros(cells.box.shape, np.float32), np.ones(cells.box.shape, bool), cells.box, True)
        sizes.write_sizes(cells, length, level.grid)
        return cls(level)

    def measure(self, angles: np.ndarray, whole: Box) -> tuple[np.ndarray, np.ndarray]:
        """The sums of each slice along the first axis, and an array of their runs."""
        level, sums, runs = self.level, [], np.empty(len(angles), object)
        core = whole.within(level.box)
        for k, own in enumerate(angles):
            level.grid[WEIGHT] = ~np.isnan(own)
            sums.append(spacing.spaced_sums(own, level, None, core))
            runs[k] = spacing.merge_runs([spacing.sample_runs(level, core)])
        return np.array(sums), runs

    def stacked(self, angles: np.ndarray, box: Box) -> Level:
        """The grid of slices that lie one below the other."""
        level = finest(angles, np.ones(box.shape, bool), box, True)
        level.grid[TO_EAST:] = np.tile(self.level.grid[TO_EAST:], (box.shape[0] // box.rows.size, 1))
        return level
