"""A stack of slices, and the arrays that its result goes into."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.lattice.boxes import Box
from ..core.lattice.cells import Cells
from ..core.lattice.couplings import Parameters
from ..core.pipeline import Handle, Runner
from ..core.steps.job import Job, Output, Slot

Place = tuple[int, ...]
"""A slice's index along the leading axes."""
Group = list[Place]
"""Slices that are filled together."""


class Goal(NamedTuple):
    """A pipeline, the shape of each entry that it gives for a slice, and whether it also writes layers and flags."""

    pipeline: Callable[[Runner, Job], Handle]
    shapes: dict[str, tuple[int, ...]]
    writes: bool = False


class Fields(NamedTuple):
    """NumPy or dask arrays of one shape, which ends in rows and columns. They are named as in `Cells`."""

    values: Any
    domain: Any
    local_temperature: Any
    step_x: Any = None
    step_y: Any = None
    skew: Any = None

    @property
    def lead(self) -> Place:
        return self.values.shape[:-2]

    def cells(self, group: Group, box: Box) -> list[Cells]:
        present = {name: array for name, array in self._asdict().items() if array is not None}
        return [Cells(box, **{name: array[place] for name, array in present.items()}) for place in group]


class Stack(NamedTuple):
    fields: Fields
    given: Any
    """Each slice's parameters along the last axis; NaN for those to be estimated."""


def groups(lead: Place) -> list[Group]:
    return [[place] for place in np.ndindex(lead)]


def slots(group: Group, numbers: np.ndarray, given: np.ndarray) -> list[Slot]:
    return [Slot(int(numbers[place]), Parameters(*given[place].tolist())) for place in group]


def entries(goal: Goal, lead: Place, found: list[list[dict[str, Any]]]) -> dict[str, np.ndarray]:
    """Arrays over the leading axes, from what a pipeline gave for each group."""
    return {
        name: np.array([each[name] for group in found for each in group], float).reshape(lead + shape)
        for name, shape in goal.shapes.items()
    }


class Result(NamedTuple):
    """The layers and flags of some slices within a box."""

    layers: np.ndarray
    flag: np.ndarray

    @classmethod
    def empty(cls, layers: int, fields: Fields, box: Box) -> "Result":
        shape = (*fields.lead, *box.shape)
        return cls(np.empty((layers, *shape), fields.values.dtype), np.empty(shape, np.uint8))

    def outputs(self, group: Group, where: tuple[slice, slice]) -> list[Output]:
        places: list[tuple[Any, ...]] = [place + where for place in group]
        return [Output(self.layers[:, *at], self.flag[at]) for at in places]
