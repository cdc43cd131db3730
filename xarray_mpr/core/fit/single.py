"""Fits any model but the paper's, from the pairs or from holdouts, whichever can speak for the gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...settings import Model
from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import Level
from ..grid.sizes import sizes_around
from ..model.trend import Slope, holdouts_without
from . import discs, kriging

_SPARSE = 0.3
"""With less than this share of the cells observed, the gaps span longer lags than the pairs tell of."""
_LOPSIDED = 0.1
"""Survey lines leave one direction with far fewer adjacent pairs than this share; clouds never do."""
_SOLID = 0.75
"""Data lie in solid patches if this share of them has an observed neighbour along each axis."""
_NARROWEST = 8
"""A narrower slice has no room for a disc with data around it."""
_MOST_WARMING = 2
"""Holdouts overlap, and so are too noisy to overrule the pairs by more."""


class Pattern(NamedTuple):
    """How the observations of a tile or a slice lie."""

    lags: np.ndarray
    observed: float
    cells: float
    """The count of those in the domain."""

    @property
    def needs_holdouts(self) -> Any:
        """Whether the data are sparse, or lack adjacent pairs in some direction that has room for them."""
        adjacent = self.lags[..., 1, 0, :]
        lopsided = (adjacent.min(axis=-1) < _LOPSIDED * adjacent.max(axis=-1)) & (self.observed < 0.75 * self.cells)
        return lopsided | (self.observed < _SPARSE * self.cells)

    def calls_for_holdouts(self, shape: tuple[int, ...]) -> Any:
        """Whether a slice of this shape needs holdouts, and has room for them."""
        return self.needs_holdouts & (min(shape) >= _NARROWEST)

    @property
    def solid(self) -> bool:
        return bool(self.lags[1, 0, :2].min() > _SOLID * self.observed)


Holdouts = np.ndarray | discs.Scatter | None


def needed_holdouts(
    pattern: Pattern,
    angles: np.ndarray,
    domain: np.ndarray | None,
    box: Box,
    core: tuple[slice, slice],
    sized: Level | None,
) -> Holdouts:
    """The holdouts of the tile at `core` within `box`, if its pattern calls for any. `sized` is its grid, if it is."""
    shape = box.rows.size, box.cols.size
    if not pattern.calls_for_holdouts(shape):
        return None
    corner = box.rows.start + core[0].start, box.cols.start + core[1].start
    return discs.tile_holdouts(angles, domain, corner, shape, None if sized is None else sizes_around(sized, core))


def fit_model(
    pattern: Pattern,
    tiles: Sequence[Holdouts],
    slope: Slope | None,
    matched: Parameters,
    model: Model,
    width: int,
) -> Parameters:
    """Fit what `model` leaves open to a slice of this `width`, given the holdouts of its `tiles`.

    `matched` is the fit to its variogram.
    """
    if not (pattern.needs_holdouts and kriging.can_tell(holdouts := discs.merged_holdouts(tiles, width))):
        return matched
    holdouts = holdouts_without(slope, holdouts)
    if not pattern.solid:
        return kriging.match_holdouts(holdouts, pattern.observed, model)
    # The pairs know the short lags better than any holdouts. Those only say whether wide gaps need more heat.
    warming = kriging.validated_temperature(holdouts, matched) / matched.temperature
    return matched._replace(temperature=matched.temperature * min(max(warming, 1), _MOST_WARMING))
