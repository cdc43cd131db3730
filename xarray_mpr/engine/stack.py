"""A stack of slices, and the arrays that its result goes into."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.boxes import Box
from ..core.grid.cells import Cells
from ..core.grid.couplings import Parameters
from ..core.grid.windows import Window
from ..core.pipeline.job import Group, Job, Output, Slot
from ..core.pipeline.order import Handle, Runner

Place = tuple[int, ...]
"""A slice's index along the leading axes."""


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

    def batch(self, span: slice, box: Box) -> Cells:
        """Plain slices along one leading axis, by their flat places."""
        at = np.unravel_index(np.arange(span.start, span.stop), (1, *self.lead))
        x, y = (None if steps is None else steps[(0,) * len(self.lead)] for steps in (self.step_x, self.step_y))
        domain = None if self.domain is None else self.domain[None][at]
        return Cells(box, self.values[None][at], domain, step_x=x, step_y=y)

    def cells(self, place: Place, box: Box) -> Cells:
        return Cells(box, self.values[place], *(None if array is None else array[place] for array in self[1:]))


class Batch(NamedTuple):
    """Slices that are read together, and their place among all such."""

    at: tuple[int, ...]
    ranges: list[range]

    @property
    def lead(self) -> Place:
        return tuple(map(len, self.ranges))


def part(array: Any, ranges: Sequence[range]) -> Any:
    return None if array is None else array[(*(slice(cells.start, cells.stop) for cells in ranges), ...)]


class Part(NamedTuple):
    """Where a slice lies in what a step reads."""

    array: int
    """0 for the values; the covariates follow."""
    place: Place
    cycle: int | None = None


class Choice(NamedTuple):
    """The slices of one group."""

    parts: Sequence[Part]
    outputs: Sequence[Place | None]
    """Where each goes in the result, if it is wanted."""
    window: Window | None = None

    @classmethod
    def alone(cls, place: Place) -> "Choice":
        return cls([Part(0, place)], [place])


class Inputs(NamedTuple):
    """What a step reads of a batch."""

    fields: Fields
    guides: Sequence[np.ndarray] = ()
    cycles: np.ndarray | None = None

    def cells(self, parts: Sequence[Part], box: Box) -> list[Cells]:
        def read(array: int, place: Place, cycle: int | None) -> Cells:
            own = Cells(box, self.guides[array - 1][place]) if array else self.fields.cells(place, box)
            return own if cycle is None or self.cycles is None else own._replace(cycle=self.cycles[cycle])

        return [read(*part) for part in parts]


class Known(NamedTuple):
    """What is known of a batch beforehand."""

    numbers: np.ndarray
    given: np.ndarray
    """Each slice's parameters along the last axis; NaN for those to be estimated."""

    def slot(self, place: Place) -> Slot:
        return Slot(int(self.numbers[place]), Parameters(*self.given[place].tolist()))

    def alone(self, place: Place) -> tuple[Choice, Group]:
        return Choice.alone(place), Group([self.slot(place)])


def entries(
    goal: Goal, lead: Place, choices: Iterable[Choice], found: Iterable[list[dict[str, Any]]]
) -> dict[str, np.ndarray]:
    """Arrays over the leading axes, from what a pipeline gave for each group."""
    out = {name: np.empty(lead + shape) for name, shape in goal.shapes.items()}
    for choice, own in zip(choices, found, strict=True):
        for place, entry in zip(choice.outputs, own, strict=True):
            for name in out if place is not None else ():
                out[name][place] = entry[name]
    return out


class Result(NamedTuple):
    """The layers and flags of some slices within a box."""

    layers: np.ndarray
    flag: np.ndarray

    @classmethod
    def empty(cls, layers: int, lead: Place, box: Box, dtype: np.dtype) -> "Result":
        shape = (*lead, *box.shape)
        return cls(np.empty((layers, *shape), dtype), np.empty(shape, np.uint8))

    def batch(self, span: slice) -> Output:
        shape = self.flag.shape[-2:]
        return Output(self.layers.reshape(len(self.layers), -1, *shape)[:, span], self.flag.reshape(-1, *shape)[span])

    def part(self, ranges: Sequence[range]) -> "Result":
        return Result(part(self.layers, [range(len(self.layers)), *ranges]), part(self.flag, ranges))

    def outputs(self, choice: Choice, where: tuple[slice, slice]) -> list[Output]:
        places: list[tuple[Any, ...]] = [place + where for place in choice.outputs if place is not None]
        return [Output(self.layers[:, *at], self.flag[at]) for at in places]
