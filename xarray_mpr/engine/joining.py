"""Cuts a stack into the windows of slices that are filled together, and blends their results."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.grid.tiles import rising
from ..core.grid.windows import Window
from ..core.model.precision import Member
from ..core.pipeline.flagging import FILLED
from ..core.pipeline.job import Roster
from .stack import Batch, Fields, Place

Written = dict[str, np.ndarray]


class Joining(NamedTuple):
    """The last `axes` leading axes are filled together, the first of them in `windows`."""

    axes: int
    windows: Sequence[Window]
    dates: np.ndarray | None
    """Along the windows, if they have an order."""
    sources: np.ndarray
    """Each slice's variable, over those axes; 1 long where it does not vary."""
    guides: tuple[Any, ...] = ()
    """Covariates, with the axes of the values; 1 long where they do not vary."""
    guide_labels: tuple[str, ...] = ()
    stored: Mapping[str, Any] | None = None
    """Fitted couplings, over the other leading axes and the windows."""

    def axis(self, lead: Place) -> int:
        return len(lead) - self.axes

    def chunks(self, lead: Place) -> tuple[tuple[int, ...], ...]:
        """The slices that each group gives to the result."""
        first, owned = self.axis(lead), tuple(window.owned for window in self.windows)
        return tuple((1,) * size if k < first else owned if k == first else (size,) for k, size in enumerate(lead))

    def batches(self, lead: Place) -> Iterator[Batch]:
        first = self.axis(lead)
        for place, (k, window) in product(np.ndindex(lead[:first]), enumerate(self.windows)):
            joined = [range(window.start, window.stop), *map(range, lead[first + 1 :])][: self.axes]
            yield Batch((*place, k, *[0] * self.axes)[: len(lead)], [range(n, n + 1) for n in place] + joined)

    def window(self, batch: Batch) -> Window:
        return self.windows[batch.at[-self.axes] if self.axes else 0]

    def owned(self, batch: Batch) -> list[range]:
        window, first = self.window(batch), self.axis(batch.lead)
        return [cells[: window.owned] if k == first else cells for k, cells in enumerate(batch.ranges)]

    def stored_shape(self, lead: Place) -> Place:
        return (*lead[: self.axis(lead)], len(self.windows))

    def stored_at(self, batch: Batch) -> Place:
        return (*batch.at, 0)[: len(batch.at) - self.axes + 1]

    def count(self, lead: Place) -> int:
        """The members of each window."""
        return len(self.roster(next(self.batches(lead))).members)

    def roster(self, batch: Batch, stored: Mapping[str, np.ndarray] | None = None) -> Roster:
        """The members of a window: its slices, then those of each covariate."""
        joined, members = batch.ranges[len(batch.ranges) - self.axes :], []
        series: dict[tuple[int | None, Place], int] = {}
        parts = [(joined, None)] + [
            (own_ranges(guide, batch)[len(batch.at) - self.axes :], n) for n, guide in enumerate(self.guides)
        ]
        for ranges, guide in parts:
            dated = self.dates is not None and (guide is None or self.guides[guide].shape[-2 - self.axes] > 1)
            for place in product(*ranges):
                source = (
                    self.sources[tuple(np.minimum(place, np.array(self.sources.shape) - 1))]
                    if guide is None
                    else -1 - guide
                )
                own = series.setdefault((guide, place[dated:]), len(series))
                date = self.dates[place[0]] if self.dates is not None and dated else np.nan
                members.append(Member(int(source), own, float(date), guide is not None))
        return Roster(members, self.guide_labels, stored)


class Stack(NamedTuple):
    """All that the engine is given, as NumPy or dask arrays."""

    fields: Fields
    given: Any
    """Each slice's parameters along the last axis; NaN for those to be estimated."""
    joining: Joining | None = None


def own_ranges(guide: Any, batch: Batch) -> list[range]:
    """The slices of a covariate that go with a batch."""
    return [cells if size > 1 else range(1) for cells, size in zip(batch.ranges, guide.shape, strict=False)]


def _along(array: np.ndarray, axis: int, slices: slice) -> np.ndarray:
    return array[(*[slice(None)] * axis, slices)]


def _cut(found: Written, axis: int, slices: slice) -> Written:
    """Some slices of a window's entries, flags and layers."""
    return {name: _along(array, axis + (name == "layers"), slices).copy() for name, array in found.items()}


def tail(axis: int, window: Window, written: Written) -> Written:
    """The slices of a window that the next one shares."""
    return _cut(written, axis, np.s_[window.owned :])


def fade(axis: int, window: Window, found: Written, before: Written | None = None) -> Written:
    """The slices that a window owns, with the first ones faded in from the `tail` of the window before."""
    if window.owned == window.stop - window.start and not window.shared:
        return found
    out = _cut(found, axis, np.s_[: window.owned])
    for k in range(window.shared if before else 0):
        flag, their_flag = (_along(each["flag"], axis, np.s_[k : k + 1]) for each in (out, before or {}))
        layers, theirs = (_along(each["layers"], axis + 1, np.s_[k : k + 1]) for each in (out, before or {}))
        offered, own, weight = their_flag == FILLED, flag == FILLED, rising(np.array((k + 0.5) / window.shared))
        for layer, other in zip(layers, theirs, strict=True):
            with np.errstate(invalid="ignore"):
                np.copyto(layer, other + weight * (layer - other.astype(float)), "same_kind", where=offered & own)
            np.copyto(layer, other, where=offered & ~own)
        flag[offered] = FILLED
    return out
