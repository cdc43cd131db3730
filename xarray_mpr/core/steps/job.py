"""What to do with each slice, and the piece of a slice that a step works on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...settings import Hybrid, Model, Multiscale, half_range
from ..kernels.vectors import CHAINS
from ..lattice.grids import Box
from ..lattice.tiles import Tiling

OBSERVED, FILLED, OUTSIDE, TOO_FAR, NO_DATA = range(5)


@dataclass(frozen=True)
class Job:
    label: str
    """The variable, as messages name it."""
    tiling: Tiling
    model: Model
    transform: str = "linear"
    likelihood: bool = False
    sampler: Hybrid | Multiscale | None = None
    """None when the slices are only to be measured."""
    samples: int = 100
    quantiles: tuple[float, ...] = ()
    realizations: int = 0
    bounds: tuple[float, float] | None = None
    max_distance: float | None = None
    seed: int = 0
    stream: int = 0
    """Sets apart the realizations of variables that share a seed."""

    @property
    def half(self) -> float:
        return half_range(self.model)

    @property
    def cosine(self) -> bool:
        return self.model.interaction == "cosine"

    @property
    def layers(self) -> int:
        """A result stacks the mean, the std, the quantiles and the realizations."""
        return 2 + len(self.quantiles) + self.realizations

    @property
    def variables(self) -> dict[str, int | slice]:
        """Where each variable lies among the layers."""
        split = 2 + len(self.quantiles)
        stacked = {"quantiles": slice(2, split), "realizations": slice(split, self.layers)}
        return {"mean": 0, "std": 1, **{name: part for name, part in stacked.items() if part.stop > part.start}}

    @property
    def batches(self) -> int:
        """The batches of chains that `Multiscale` runs. Each chain also stands for its mirror image."""
        return -(-self.samples // (2 * CHAINS))

    @property
    def metropolis_sweeps(self) -> int:
        assert isinstance(self.sampler, Multiscale)
        if self.sampler.metropolis_sweeps is not None:
            return self.sampler.metropolis_sweeps
        return 0 if self.model.local_temperature else 48


class Patch(NamedTuple):
    """The cells of one slice within `box`."""

    box: Box
    values: np.ndarray
    """Floats; those that are not finite are missing."""
    domain: np.ndarray | None = None
    heat: np.ndarray | None = None
    """A local temperature that the user fixed."""

    def cut(self, box: Box) -> "Patch":
        domain, heat = (None if array is None else box.take(array, self.box) for array in self[2:])
        return Patch(box, box.take(self.values, self.box), domain, heat)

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
