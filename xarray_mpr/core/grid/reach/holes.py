"""The area of each hole, and whether it touches the raster's edge. A hole is a connected part of the gaps."""

import numpy as np

from ..boxes import Box
from . import parts


class Holes:
    """The holes within one tile. Hole 0 stands for the cells that are no gaps."""

    def __init__(self, gaps: np.ndarray, box: Box) -> None:
        self.labels = parts.label(gaps)
        self._sides = parts.sides(self.labels)
        self.at_sides = np.unique(np.concatenate([[0], *self._sides]))
        self.sums = np.zeros((2, self.labels.max() + 1))
        """Each hole's area, and a number that is positive if it touches the raster's edge."""
        self.sums[0] = np.bincount(self.labels[gaps], minlength=self.sums.shape[1])
        top, bottom, left, right = self._sides
        for axis, first, last in ((box.rows, top, bottom), (box.cols, left, right)):
            if axis.size > 1 and not axis.circle:  # a line has only its two ends
                self.sums[1, first] += axis.start == 0
                self.sums[1, last] += axis.stop == axis.size

    def outer(self) -> parts.Parts:
        """Those that reach the tile's sides. The others may be countless, and concern no other tile."""
        kind = np.min_scalar_type(self.at_sides.size)
        sides = tuple(np.searchsorted(self.at_sides, side).astype(kind) for side in self._sides)
        return parts.Parts(self.sums[:, self.at_sides], sides)
