"""What is asked, in parts, so that each step gets only what it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ...settings import Hybrid, Model, Multiscale, half_range, is_plain
from ..grid.couplings import Parameters
from ..grid.tiles import Tiling
from ..kernels.vectors import CHAINS
from ..model.members import Member


@dataclass(frozen=True)
class Subject:
    """What is filled, and under which model."""

    label: str
    """The variable, as messages name it."""
    model: Model
    transform: str = "linear"
    noise: Literal["stated", "fitted"] | None = None
    """Whether the observations' errors are as stated, or known only up to a factor; None if they have none."""

    @property
    def half(self) -> float:
        return half_range(self.model)

    @property
    def adjusts(self) -> bool:
        """Whether to allow for outliers, lakes and a slope. The paper's model takes the data as they are."""
        return not is_plain(self.model)

    @property
    def cosine(self) -> bool:
        return self.model.interaction == "cosine"


@dataclass(frozen=True)
class Sampling:
    """What to draw, and which layers to make of it."""

    sampler: Hybrid | Multiscale
    metropolis_sweeps: int
    samples: int
    quantiles: tuple[float, ...]
    realizations: int
    bounds: tuple[float, float] | None
    seed: int
    stream: int
    """Sets apart the realizations of variables that share a seed."""

    @property
    def layers(self) -> int:
        """A result stacks the mean, the std, the quantiles and the realizations; without samples, the mean alone."""
        return 2 + len(self.quantiles) + self.realizations if self.samples else 1

    @property
    def variables(self) -> dict[str, int | slice]:
        """Where each variable lies among the layers."""
        if not self.samples:
            return {"mean": 0}
        split = 2 + len(self.quantiles)
        stacked = {"quantiles": slice(2, split), "realizations": slice(split, self.layers)}
        return {"mean": 0, "std": 1, **{name: part for name, part in stacked.items() if part.stop > part.start}}

    @property
    def batches(self) -> int:
        """The batches of chains that `Multiscale` runs. Each chain also stands for its mirror image."""
        return -(-self.samples // (2 * CHAINS))


@dataclass(frozen=True)
class Limits:
    """Which gaps stay empty."""

    max_distance: float | None = None
    max_area: float | None = None
    enclosed: bool = False

    @property
    def on_holes(self) -> bool:
        return self.enclosed or self.max_area is not None


@dataclass(frozen=True)
class Job:
    """All the parts. Only the pipeline and its runners see them together."""

    tiling: Tiling
    subject: Subject
    sampling: Sampling
    limits: Limits
    joint: bool = False
    """Whether a group is fitted as a whole, as it is if its slices guide each other or have noise."""


class Slot(NamedTuple):
    """What is known of a slice beforehand."""

    number: int
    """Its place in the whole stack, which keys its noise."""
    given: Parameters
    """NaN where a parameter is to be estimated."""
    wanted: bool = True
    """False for a covariate, and for a date that only gives context."""
    waves: np.ndarray | None = None
    """As `Mean` takes them, if its series has seasons."""
    extremes: tuple[float, float] = (np.nan, np.nan)
    """The observed range of its whole series, if that has seasons."""


class Group(NamedTuple):
    """Slices that are filled together: those of the dates with data, the covariates, and last the empty dates."""

    slots: Sequence[Slot]
    members: Sequence[Member] = (Member(),)
    size: int = 1
    """How many come before the empty dates."""
    guide_labels: Sequence[str] = ()
    """By the covariate's source, which counts down from −1."""
    stored: Mapping[str, np.ndarray] | None = None
    """A coupling that was fitted before."""

    @property
    def seasonal(self) -> bool:
        return any(slot.waves is not None for slot in self.slots)

    def subject(self, index: int, subject: Subject) -> Subject:
        """The subject as it applies to one slice."""
        member = self.members[index]
        return (
            replace(subject, label=self.guide_labels[-1 - member.source], transform="linear")
            if member.guide
            else subject
        )


class Output(NamedTuple):
    """Where the result for some cells of a slice goes."""

    layers: np.ndarray
    flag: np.ndarray
