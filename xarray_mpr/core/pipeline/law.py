"""The Gaussian problem of some slices of a group, as far as it is the same in every tile."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..grid.cells import Cells
from ..grid.couplings import Parameters
from ..model.local_temperature import Usual, find_usual
from ..model.mean import Mean
from ..model.members import Member
from ..model.observations import Observations
from ..model.precision import Precision
from ..model.scale import Scale
from ..sample.empty_dates import Bridge
from .measuring import Fit


class Calibration(NamedTuple):
    """What a joint fit adds to the Gaussian problem."""

    factors: np.ndarray
    """For each slice, from cross-validation."""
    usual: np.ndarray
    """What the local temperature is relative to."""
    doubt: np.ndarray
    """The covariance of the levels."""
    weights: np.ndarray
    """For each slice, the weight of the conditional mean against a line in time."""


class Law(NamedTuple):
    """Each list has an item for each slice that is solved. A raster by itself is a stack of one."""

    slices: list[int]
    """Their places in the group."""
    written: list[bool]
    """Whether the result takes them from this law."""
    members: list[Member]
    scales: list[Scale]
    means: list[Mean]
    noises: list[float]
    """The factor on the error variances."""
    usuals: list[Usual | None]
    precision: Precision
    own: Parameters | None = None
    """The model of a slice that was fitted by itself, and so has no `calibration`."""
    calibration: Calibration | None = None
    seams: Sequence[int] = ()
    """The slices about the window's two ends, if other windows follow there."""
    bridges: Sequence[tuple[list[int], Bridge]] = ()
    """For each series, the places of its empty dates in the group, and how they follow."""

    @classmethod
    def alone(cls, index: int, scale: Scale, fit: Fit) -> "Law":
        own, usual = fit.parameters, find_usual(fit.lags, fit.bonds) if scale.varies else None
        precision = Precision.apart([own], own)
        return cls([index], [True], [Member()], [scale], [Mean(slope=fit.slope)], [0.0], [usual], precision, own)

    @property
    def varies(self) -> bool:
        return any(scale.varies for scale in self.scales)

    def model(self, index: int) -> Parameters:
        """That of one slice, given the others."""
        return self.own or self.precision.conditional(index)

    def cells(self, cells: Sequence[Cells]) -> list[Cells]:
        """Its own, from those of the whole group."""
        return [cells[self.slices[0]]] if self.own else on_common_domain(cells, self.slices)

    def observe(self, index: int, cells: Cells, half: float) -> Observations:
        return Observations(cells, self.scales[index], half, self.noises[index], self.model(index))


def on_common_domain(cells: Sequence[Cells], chosen: Sequence[int]) -> list[Cells]:
    """Some slices on the union of all domains. Where one leaves its own, it has a gap that nobody will see."""
    domains, first = [each.domain for each in cells if each.domain is not None], cells[0]
    shared: dict[str, Any] = {"domain": np.logical_or.reduce(domains) if domains else None}
    shared |= {name: getattr(first, name) for name in ("step_x", "step_y", "skew")}
    return [cells[k]._replace(values=cells[k].observed(), **shared) for k in chosen]
