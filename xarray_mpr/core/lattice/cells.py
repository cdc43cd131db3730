"""The piece of a slice that a step reads."""

from typing import NamedTuple

import numpy as np

from .boxes import Box


class Cells(NamedTuple):
    """The cells of one slice within `box`."""

    box: Box
    values: np.ndarray
    """Floats; those that are not finite are missing."""
    domain: np.ndarray | None = None
    local_temperature: np.ndarray | None = None
    """One that the user fixed."""

    def cut(self, box: Box) -> "Cells":
        def take(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else box.take(array, self.box)

        return Cells(box, box.take(self.values, self.box), take(self.domain), take(self.local_temperature))

    def inside(self) -> np.ndarray:
        return np.ones(self.values.shape, bool) if self.domain is None else self.domain.copy()

    def gaps(self) -> np.ndarray:
        """The missing cells of the domain."""
        gaps = ~np.isfinite(self.values)
        return gaps if self.domain is None else gaps & self.domain

    def observed(self) -> np.ndarray:
        """The values, with NaN wherever there is none to use."""
        unusable = np.isinf(self.values)
        if self.domain is not None:
            unusable |= ~self.domain
        return np.where(unusable, np.nan, self.values) if unusable.any() else self.values
