"""The windows of slices that are filled together. Like tiles, they depend on the array's shape alone."""

from typing import NamedTuple

import numpy as np

_LONGEST, _LONGEST_IF_LARGE = 48, 36
_LARGE = 2**16
"""Beyond so many cells in a slice, a window is shorter, for the memory that it takes."""
_OVERLAP = 8
_MOST_SLICES = 64
"""Windows are shorter where there are so many bands."""
_SHORTEST = 6


class Window(NamedTuple):
    start: int
    stop: int
    shared: int
    """How many of its first slices fade in from the window before."""
    owned: int
    """How many come before the next window starts."""


def windows(length: int, bands: int, cells: int) -> list[Window]:
    """Windows of one size along an axis of this `length`, each step of which holds so many `bands` of `cells`."""
    longest = min(max(_MOST_SLICES // bands, _SHORTEST), _LONGEST_IF_LARGE if cells > _LARGE else _LONGEST)
    overlap = min(_OVERLAP, longest // 3)
    count = max(-(-(length - overlap) // (longest - overlap)), 1)
    size = min(-(-(length - overlap) // count) + overlap, length)
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    return [
        Window(start, start + size, starts[k - 1] + size - start if k else 0, following - start)
        for k, (start, following) in enumerate(zip(starts, [*starts[1:], length], strict=True))
    ]
