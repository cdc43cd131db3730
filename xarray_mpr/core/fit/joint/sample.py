"""A sample of a group's cells as a small Gaussian problem of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ....settings import Model
from ...caching import cached_property
from ...grid.couplings import Parameters
from ...grid.grids import AREA, Level, with_weight
from ...kernels.noise import make_key
from ...model.members import Member, gap_sharers, gather
from ...model.observations import data_weight
from ...model.precision import Precision
from ...model.spectrum import spectrum
from ...sample.forces import unkeyed_force
from ...sample.joint_temperature import LocalTemperature
from ...solve.conjugate_gradients import System
from ...solve.hierarchy import hierarchy
from ...solve.operator import Operator
from .bands import Filters
from .modes import Shapes

ROUGH = 1e-2
"""The energy above the least, for each unknown, that will do in a fit: a tenth of a std."""
_MOST_LEVERAGE = 0.5
"""An observation with more all but makes its cell's cycle, and no first-order correction holds."""


class Solved(NamedTuple):
    """The conditional mean of a sample, or a draw."""

    system: System
    state: np.ndarray

    @property
    def cells(self) -> np.ndarray:
        return self.system.operator.cells(self.state)

    @property
    def levels(self) -> np.ndarray:
        """The mean of each slice."""
        return self.system.operator.means(self.state)

    @property
    def pins(self) -> np.ndarray | None:
        return None if self.system.pins is None else self.system.operator.cells(self.system.pins)


class Seasonal(NamedTuple):
    """The fitted cycles over a sample."""

    cycle: np.ndarray
    doubt: np.ndarray
    """The factor on the variance."""
    waves: np.ndarray
    """For each slice, the values of its harmonics, with length 1."""


@dataclass(frozen=True)
class Sample:
    """Patches of this `height`, one below the other, from slices of `shape`."""

    level: Level
    values: np.ndarray
    """Angles less the plane and the seasons, with NaN where nothing is observed."""
    members: Sequence[Member]
    shape: tuple[int, int]
    height: int
    variance: np.ndarray | None = None
    """Of the observations' errors; None if they are exact."""
    seasonal: Seasonal | None = None
    _operators: dict[Parameters, Operator] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        return self.level.box.shape == self.shape

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def gaps(self) -> np.ndarray:
        return ~self.seen & (self.level.grid[AREA] > 0)

    @property
    def unknown(self) -> np.ndarray:
        return self.gaps if self.variance is None else self.gaps | (self.variance > 0)

    def of(self, chosen: np.ndarray) -> "Sample":
        members = [self.members[k] for k in np.flatnonzero(chosen).tolist()]
        variance = None if self.variance is None else self.variance[chosen]
        seasonal = self.seasonal and Seasonal(*(each[chosen] for each in self.seasonal))
        return replace(self, values=self.values[chosen], members=members, variance=variance, seasonal=seasonal)

    def without_seasons(self) -> "Sample":
        return self if self.seasonal is None else replace(self, values=self.values + self.seasonal.cycle, seasonal=None)

    def refitted(self, hidden: np.ndarray) -> "Sample":
        """About the cycles that the observations would have given without the `hidden` ones, to first order."""
        if self.seasonal is None:
            return self
        leverage, values = np.minimum((self.seasonal.doubt - 1) / 2, _MOST_LEVERAGE), self.values.copy()
        pull = np.where(hidden, np.sqrt(leverage) / (1 - leverage) * values, 0)
        for own in gather(self.members, lambda member: member.series, range(len(values))):
            waves = self.seasonal.waves[own].astype(np.float32)
            values[own] += np.sqrt(leverage[own]) * np.tensordot(waves @ waves.T, pull[own], 1)
        return replace(self, values=values)

    def without(self, hidden: np.ndarray) -> "Sample":
        return replace(self, values=np.where(hidden, np.float32(np.nan), self.values))

    def weights(self, precision: Precision) -> np.ndarray:
        """The data weights, with 1 outside the domain."""
        if self.variance is None:
            return (~self.gaps).astype(np.float32)
        own = map(data_weight, self.values, self.variance, map(precision.conditional, range(precision.size)))
        return np.maximum(list(own), self.level.grid[AREA] == 0)

    def operator(self, precision: Precision) -> Operator:
        if precision.couplings not in self._operators:
            levels = hierarchy(with_weight(self.level, 0 * self.level.grid[AREA], 0))
            self._operators[precision.couplings] = Operator(levels, precision)
        return self._operators[precision.couplings].with_terms(precision)

    def solve(
        self, precision: Precision, start: Solved | None = None, draw: int | None = None, excess: float = ROUGH
    ) -> Solved:
        """The conditional mean, about each slice's own level; or the `draw` with that number."""
        operator = self.operator(precision)
        system, force = System(operator, list(self.weights(precision)), gap_sharers(self.members)), None
        if start is None:
            means = np.nansum(self.values, axis=(1, 2)) / np.maximum(self.seen.sum(axis=(1, 2)), 1)
            state = operator.planes(np.where(self.gaps, means[:, None, None].astype(np.float32), self.values))
        else:
            state = start.state.copy()
        if draw is not None:
            force = unkeyed_force(operator, make_key("fit", draw), system.pins)
        data = None if system.pins is None else operator.planes(self.values)
        system.solve(state, excess * system.unknowns, data, force, centred=True)
        return Solved(system, state)

    def filters(self, operator: Operator, model: Model) -> tuple[Filters, Shapes]:
        """A cell counts by the share of slices observed there: the others only repeat the model."""
        weights = operator.planes()[0]
        operator.cells(weights)[:] = np.mean(self.seen, axis=0) ** 2
        filters, waves = Filters(operator, weights), spectrum(operator.mean_couplings(), self.shape)
        return filters, Shapes(waves, filters.gains(waves.symbols), filters.cells, model)

    @cached_property
    def even_noise(self) -> np.ndarray:
        """For each slice, the error variance of the better observations of its series."""
        found = np.zeros(len(self.members))
        for own in gather(self.members, lambda member: member.series, range(len(found))):
            if self.variance is not None and self.seen[own].any():
                found[own] = np.quantile(self.variance[own][self.seen[own]], 0.25, method="lower")
        return found

    def as_if_observed(self, drawn: Solved, turn: int) -> np.ndarray:
        """A drawn state under `even_noise` everywhere, which keeps as much of each observation as that allows.

        The fit then sees the data themselves, and not the model's own smoothing of them.
        """
        if not self.even_noise.any():
            return drawn.state
        assert self.variance is not None
        even, state = self.even_noise.astype(np.float32)[:, None, None], drawn.state.copy()
        kept = self.seen * np.divide(even, self.variance, out=np.ones_like(self.variance), where=self.variance > even)
        white = np.random.default_rng(turn).standard_normal(kept.shape, np.float32) * (self.level.grid[AREA] > 0)
        change = kept * np.nan_to_num(self.values - drawn.cells) + np.sqrt(even * (1 - kept)) * white
        drawn.system.operator.cells(state)[:] += change
        return state

    def local_temperature(self, solved: Solved) -> LocalTemperature:
        return LocalTemperature(self.level, solved.system.operator, solved.state, True, self.unknown, self.members)
