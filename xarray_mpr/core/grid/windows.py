"""Cuts a stack into the windows of dates that are filled together.

Spans depend on the array's shape alone, so a lazy graph can be built from them. Within a span, windows count
the dates that hold data. Neither depends on chunks.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_LONGEST, _LONGEST_IF_LARGE, _SHORTEST = 48, 36, 6
"""Dates in a window. The time for each grows with their number, and real stacks gain under 1% beyond the first."""
_LARGE = 2**16
"""Beyond so many cells in a slice, a window is shorter, for the memory that it takes."""
_MOST_SLICES = 64
"""Windows are shorter where there are so many bands."""
_CONTEXT = 4
"""Dates on either side that a window solves but leaves to its neighbours. Their weight in a fill has faded by then."""
_SPAN_CELLS, _REACH_CELLS = 2**22, 2**24
"""A span fills up to so many cells, unless one window has more, and seeks context among so many on either side."""
_LEAST_REACH, _MOST_REACH = 32, 1024
"""In steps of the axis: a month of days, and some years of them."""


class Span(NamedTuple):
    owns: range
    """The steps of the axis that it fills."""
    reads: range
    size: int
    """The most dates in a window."""

    @property
    def context(self) -> int:
        return min(_CONTEXT, self.size // _SHORTEST)

    @property
    def slots(self) -> int:
        """The most windows that it can have."""
        return 1 if len(self.reads) <= self.size else -(-len(self.owns) // (self.size - 2 * self.context))


class Window(NamedTuple):
    dates: np.ndarray
    """The steps that are solved together."""
    owns: range
    """The steps that it fills, the empty ones among them."""


def window_size(bands: int, cells: int) -> int:
    return min(max(_MOST_SLICES // bands, _SHORTEST), _LONGEST_IF_LARGE if cells > _LARGE else _LONGEST)


def spans(length: int, bands: int, cells: int, ordered: bool, tiled: bool) -> list[Span]:
    """For an axis each step of which holds so many `bands` of `cells`. If those are `tiled`, a span is one window."""
    size = window_size(bands, cells)
    whole = Span(range(length), range(length), min(size, length))
    if length <= size:
        return [whole]
    own, step = size - 2 * whole.context, bands * cells
    longest = own * (1 if tiled else max(_SPAN_CELLS // (step * own), 1))
    reach = min(max(_REACH_CELLS // step, _LEAST_REACH), _MOST_REACH) if ordered else whole.context
    edges = np.linspace(0, length, -(-length // longest) + 1).round().astype(int).tolist()
    return [Span(range(a, b), range(max(a - reach, 0), min(b + reach, length)), size) for a, b in pairwise(edges)]


def cut(span: Span, held: np.ndarray) -> list[Window]:
    """The windows of a span, given the steps that hold data among those that it reads."""
    if not held.size:
        return [Window(np.array([span.owns.start]), span.owns)]
    first, last = np.searchsorted(held, [span.owns.start, span.owns.stop]).tolist()
    count = 1 if held.size <= span.size else max(-(-(last - first) // (span.size - 2 * span.context)), 1)
    edges = np.linspace(first, last, count + 1).round().astype(int).tolist()
    starts, found = [span.owns.start, *held[edges[1:-1]].tolist(), span.owns.stop], []
    for (a, b), owns in zip(pairwise(edges), pairwise(starts), strict=True):
        least = span.size if owns[1] - owns[0] > b - a else span.size // 2  # empty dates need a covariance in time
        context = max(span.context, (least - (b - a)) // 2)  # a few dates alone would fit poorly
        found.append(Window(held[max(a - context, 0) : b + context], range(*owns)))
    return found
