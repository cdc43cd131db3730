"""A stack of slices, and the arrays that its result goes into."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.cells import Cells
from ..core.grid.couplings import Parameters
from ..core.pipeline.job import Job, Output, Roster, Slot
from ..core.pipeline.order import Handle, Runner

Place = tuple[int, ...]
"""A slice's index along the leading axes."""
Group = list[Place]
"""Slices that are filled together."""


class Goal(NamedTuple):
    """A pipeline, the shape of each entry that it gives for a slice, and whether it also writes layers and flags."""

    pipeline: Callable[[Runner, Job], Handle]
    shapes: dict[str, tuple[int, ...]]
    writes: bool = False
    shared: Mapping[str, tuple[int, ...]] = {}
    """The shapes of the entries that it gives once for a joint group."""


class Fields(NamedTuple):
    """NumPy or dask arrays of one shape, which ends in rows and columns. They are named as in `Cells`."""

    values: Any
    domain: Any
    local_temperature: Any
    step_x: Any = None
    step_y: Any = None
    skew: Any = None
    error_variance: Any = None

    @property
    def lead(self) -> Place:
        return self.values.shape[:-2]

    @property
    def are_plain(self) -> bool:
        """Whether slices differ in nothing but values and domain. Steps without a skew come from the axes."""
        return self.local_temperature is None and self.skew is None and self.error_variance is None

    def bundle(self, span: slice, box: Box) -> Cells:
        """Plain slices along one leading axis, by their flat places."""
        at = np.unravel_index(np.arange(span.start, span.stop), (1, *self.lead))
        x, y = (None if steps is None else steps[(0,) * len(self.lead)] for steps in (self.step_x, self.step_y))
        domain = None if self.domain is None else self.domain[None][at]
        return Cells(box, self.values[None][at], domain, step_x=x, step_y=y)

    def cells(self, group: Group, box: Box) -> list[Cells]:
        present = {name: array for name, array in self._asdict().items() if array is not None}
        return [Cells(box, **{name: array[place] for name, array in present.items()}) for place in group]


class Batch(NamedTuple):
    """Slices that are read together, and their place among all such."""

    at: tuple[int, ...]
    ranges: list[range]

    @property
    def lead(self) -> Place:
        return tuple(map(len, self.ranges))


def part(array: Any, ranges: Sequence[range]) -> Any:
    return None if array is None else array[(*(slice(cells.start, cells.stop) for cells in ranges), ...)]


def groups(lead: Place, joint: bool) -> list[Group]:
    places = list(np.ndindex(lead))
    return [places] if joint else [[place] for place in places]


class Inputs(NamedTuple):
    """What a step reads of a batch. A `joint` batch is one group."""

    lead: Place
    joint: bool
    fields: Fields | None
    guides: Sequence[np.ndarray] = ()

    @property
    def groups(self) -> list[Group]:
        return groups(self.lead, self.joint)

    def cells(self, group: Group, box: Box) -> list[Cells]:
        guides = [Cells(box, guide[place]) for guide in self.guides for place in np.ndindex(guide.shape[:-2])]
        return guides if self.fields is None else self.fields.cells(group, box) + guides


class Known(NamedTuple):
    """What is known of a batch beforehand."""

    numbers: np.ndarray
    given: np.ndarray
    """Each slice's parameters along the last axis; NaN for those to be estimated."""
    roster: Roster | None = None

    def slots(self, group: Group) -> list[Slot]:
        return [Slot(int(self.numbers[place]), Parameters(*self.given[place].tolist())) for place in group]


def entries(goal: Goal, lead: Place, found: list[list[dict[str, Any]]]) -> dict[str, np.ndarray]:
    """Arrays over the leading axes, from what a pipeline gave for each group."""
    own = {
        name: np.array([each[name] for group in found for each in group], float).reshape(lead + shape)
        for name, shape in goal.shapes.items()
    }
    return own | {name: np.array(found[0][0][name], float) for name in goal.shared}


class Result(NamedTuple):
    """The layers and flags of some slices within a box."""

    layers: np.ndarray
    flag: np.ndarray

    @classmethod
    def empty(cls, layers: int, fields: Fields | None, box: Box) -> "Result":
        assert fields is not None
        shape = (*fields.lead, *box.shape)
        return cls(np.empty((layers, *shape), fields.values.dtype), np.empty(shape, np.uint8))

    def bundle(self, span: slice) -> Output:
        shape = self.flag.shape[-2:]
        return Output(self.layers.reshape(len(self.layers), -1, *shape)[:, span], self.flag.reshape(-1, *shape)[span])

    def outputs(self, group: Group, where: tuple[slice, slice]) -> list[Output]:
        places: list[tuple[Any, ...]] = [place + where for place in group]
        return [Output(self.layers[:, *at], self.flag[at]) for at in places]
