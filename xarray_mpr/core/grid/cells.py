"""The piece of a slice that a step reads."""

from typing import Any, NamedTuple

import numpy as np

from .boxes import Box

_NARROW = 3
"""Cells this much taller than wide are relaxed by lines, since a gap runs freely along them."""


class Cells(NamedTuple):
    """The cells of one slice within `box`."""

    box: Box
    values: np.ndarray
    """Floats; those that are not finite are missing."""
    domain: np.ndarray | None = None
    local_temperature: np.ndarray | None = None
    """One that the user fixed."""
    step_x: np.ndarray | None = None
    """The true distance to the next cell along x; None on an even grid. 0 if it is unusable, NaN if unknown."""
    step_y: np.ndarray | None = None
    skew: np.ndarray | None = None
    """The cosine of the angle between the two steps; None if the grid's axes give them."""
    error_variance: np.ndarray | None = None
    """Of each observation, in the values' units squared, or up to a factor if that is to be fitted."""
    cycle: np.ndarray | None = None
    """Along a first axis, the coefficients of each cell's seasonal cycle and of its doubt."""

    def cut(self, box: Box) -> "Cells":
        if box == self.box:
            return self
        arrays: list[Any] = [None if each is None else box.take(each, self.box) for each in self[1:]]
        return Cells(box, *arrays)

    def inside(self) -> np.ndarray:
        return np.ones(self.values.shape, bool) if self.domain is None else self.domain.copy()

    def gaps(self) -> np.ndarray:
        """The missing cells of the domain."""
        gaps = ~np.isfinite(self.values)
        return gaps if self.domain is None else gaps & self.domain

    def noisy(self) -> np.ndarray:
        """The observed cells of the domain that have an error."""
        assert self.error_variance is not None
        return (self.error_variance > 0) & ~np.isnan(self.observed())

    def leaks(self, halo: int) -> bool:
        """Whether a gap runs right through the `halo` at either side along narrow cells, as a ring near a pole does."""
        if self.step_x is None or self.step_y is None:
            return False
        sides = np.s_[:, :halo], np.s_[:, -halo:]
        return any(
            (~np.isfinite(self.values[side]) & (self.step_y[side] > _NARROW * self.step_x[side])).all(axis=1).any()
            for side in sides
        )

    def observed(self) -> np.ndarray:
        """The values, with NaN wherever there is none to use."""
        unusable = np.isinf(self.values)
        if self.domain is not None:
            unusable |= ~self.domain
        return np.where(unusable, np.nan, self.values) if unusable.any() else self.values
