"""The data of the Gaussian problem: values as angles, each with a precision."""

import numpy as np

from ..caching import cached_property
from ..grid import sizes
from ..grid.cells import Cells
from ..grid.couplings import Parameters
from ..grid.grids import WEIGHT, Level, finest, pyramid
from ..grid.tiles import COARSE_DEPTH
from . import local_temperature, spacing
from .scale import Scale

_NEARLY_EXACT = 1 - 2.0**-12
"""The largest data weight of a noisy cell. In float32, 1 − weight then still has four digits."""


def data_weight(angles: np.ndarray, variance: np.ndarray | None, model: Parameters) -> np.ndarray:
    """Each cell's precision as a share of all that it is known by: 0 in a gap, and 1 where it is exact."""
    seen = ~np.isnan(angles)
    if variance is None:
        return seen.astype(np.float32)
    share = np.minimum(1 / (1 + variance * (model.pin(0) / model.temperature)), _NEARLY_EXACT)
    return np.where(seen, np.where(variance > 0, share, 1), 0).astype(np.float32)


class Observations:
    """Some cells of a slice as angles θ, centred on 0 and NaN where nothing is observed.

    Their error variances count `noise` times. Given the slice's `model`, the grids weigh them by those.
    """

    def __init__(
        self, cells: Cells, scale: Scale, half: float, noise: float = 0.0, model: Parameters | None = None
    ) -> None:
        self.cells, self.scale, self.half, self._noise, self._model = cells, scale, half, noise, model
        self.angles = self._without_outliers(scale.angles(cells.observed(), half))
        if cells.error_variance is not None:  # the range leaves out only cells that tell nothing
            self.angles[abs(self.angles) > 1.001 * half] = np.nan

    def _without_outliers(self, angles: np.ndarray) -> np.ndarray:
        if self.scale.outliers is not None:
            self.scale.outliers.blank(angles, self.cells.box.rows.cells, self.cells.box.cols.cells)
        return angles

    @property
    def precise(self) -> np.ndarray:
        """The angles as float64."""
        return self._without_outliers(np.ascontiguousarray(self.scale.encode(self.cells.observed())) * self.half)

    @cached_property
    def variance(self) -> np.ndarray | None:
        """Of each angle's error, through the slope of the transform; None if all are exact."""
        if self.cells.error_variance is None or not self._noise:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            slope = self.scale.slope(self.cells.values) * self.half
            variance = np.multiply(self.cells.error_variance, self._noise * slope**2, dtype=float).astype(np.float32)
        return np.where(np.isnan(self.angles), np.float32(0), np.fmin(variance, np.float32(1e30)))

    @cached_property
    def levels(self) -> list[Level]:
        """The pyramid of grids, up to the coarse solution's."""
        level = finest(self.angles, self.cells.inside(), self.cells.box, self.scale.length is not None)
        if self.scale.length is not None:
            sizes.write_sizes(self.cells, self.scale.length, level.grid)
        if self._model is not None and self.variance is not None:
            level.grid[WEIGHT] = data_weight(self.angles, self.variance, self._model)
        return pyramid(level, COARSE_DEPTH)

    @cached_property
    def contrasts(self) -> list[np.ndarray]:
        """The sums behind the local temperature, on each of `levels`."""
        level = self.levels[0]
        sums = spacing.contrasts(self.angles, level) if level.sized else local_temperature.contrasts(self.angles)
        return local_temperature.restrict_sums(sums, self.levels)
