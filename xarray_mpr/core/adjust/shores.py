"""Lakes: holes whose rim is level all round, though the ground behind it is not.

Such a rim is water or a floor. Stiffness would carry the slope of the banks on, and dig a pit under it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.grids import dense
from ..kernels.jit import helper, kernel, routine

_STRIDE = 4
"""Holes are probed at every so many rows and columns."""
_LEAST_SIDES = 12
"""The shore of a hole of 3 × 3. A shorter one is often level by chance."""
_LEVEL = 0.25
"""A level rim's range is at most this share of the mean step behind it."""
_BACKED = 0.75
"""This share of a rim must have data behind it. A closed contour line is level too, but has none."""
_SHALLOWS, _RIPPLED = 24, 8
"""A void may stop short of the shore. So a bank is sought this far behind a rim, across still or rippled water."""
_ABRUPT = 6.0
"""A bank stands this many times as high as the ripples before it."""
_COLDEST = 1e-5
"""A lake keeps this share of the usual variance, so that its std is not 0."""
_SMALL_SEARCH = 64
"""A hole that failed within so many cells is cheap to try again from another probe."""
_FRESH, _SEEN, _DRY = range(3)


class Lake(NamedTuple):
    places: np.ndarray
    """Its flat places."""
    low: float
    high: float
    """The range of its rim."""
    banked: float
    """The share of its rim that the ground steps away from."""


@helper
def _within(inside: np.ndarray, i: int, j: int) -> bool:
    return 0 <= i < inside.shape[0] and 0 <= j < inside.shape[1] and inside[i, j]


@helper
def _step_behind(angles: np.ndarray, inside: np.ndarray, i: int, j: int, down: int, right: int) -> float:
    """The step from a cell of a rim outward: the first, or a bank's beyond shallows. NaN if no data lie there."""
    level, first, ripples = angles[i, j], np.nan, 0.0
    for away in range(1, _SHALLOWS + 1):
        k, m = i + away * down, j + away * right
        if (ripples > 0 and away > _RIPPLED) or not _within(inside, k, m) or angles[k, m] != angles[k, m]:
            break
        step = abs(angles[k, m] - level)
        if away == 1:
            first = step
        elif step > _ABRUPT * ripples:
            return step
        ripples = max(ripples, step)
    return first


@routine
def _flood(angles: np.ndarray, inside: np.ndarray, marks: np.ndarray, queue: np.ndarray, rim: np.ndarray) -> int:
    """List the hole of the queue's first cell, and set `rim` to a lake's last three fields. Return the count.

    As soon as the rim proves uneven, stop, and return minus the count so far.
    """
    width, head, tail = angles.shape[1], 0, 1
    low, high, largest, steps, sides, backed, banked = np.inf, -np.inf, 0.0, 0.0, 0, 0, 0
    smallest, closed = np.inf, True
    while head < tail:
        i, j = divmod(queue[head], width)
        head += 1
        for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            k, m = i + down, j + right
            if not _within(inside, k, m):
                closed = False
                continue
            if marks[k, m] == _SEEN:
                continue
            if marks[k, m] == _DRY:
                return -tail
            if angles[k, m] != angles[k, m]:
                marks[k, m], queue[tail] = _SEEN, k * width + m
                tail += 1
                continue
            low, high, sides = min(low, angles[k, m]), max(high, angles[k, m]), sides + 1
            step = _step_behind(angles, inside, k, m, down, right)
            if step == step:
                smallest, largest = min(smallest, step), max(largest, step)
                steps, backed, banked = steps + step, backed + 1, banked + (step > 0)
            if sides >= 4 and high - low > 2 * _LEVEL * largest:
                return -tail
    rim[0], rim[1], rim[2] = low, high, banked / max(backed, 1)
    level = sides >= _LEAST_SIDES and backed >= _BACKED * sides and (high - low) * backed < _LEVEL * steps
    # The straight edge of data on an even slope is level too.
    return tail if level and (closed or smallest < largest / 2) else -tail


@helper
def _beside_rim(angles: np.ndarray, inside: np.ndarray, i: int, j: int) -> int:
    """The flat place of a gap that touches data within a stride of this one, amid gaps; otherwise −1."""
    rows, cols = angles.shape
    unseen = 0
    for k in (max(i - 1, 0), i, min(i + 1, rows - 1)):
        for m in (max(j - 1, 0), j, min(j + 1, cols - 1)):
            unseen += angles[k, m] != angles[k, m]
    if unseen == 9 and inside[i, j]:
        for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            for away in range(1, _STRIDE + 2):
                k, m = i + away * down, j + away * right
                if not _within(inside, k, m):
                    break
                if angles[k, m] == angles[k, m]:
                    return (k - down) * cols + m - right
    return -1


@kernel
def _next_lake(
    angles: np.ndarray, inside: np.ndarray, probe: int, marks: np.ndarray, queue: np.ndarray, rim: np.ndarray
) -> tuple[int, int]:
    """Go on from a probe's flat place until a lake is in the queue; return the next probe and the lake's size."""
    rows, cols = angles.shape
    for i in range(probe // cols, rows, _STRIDE):
        for j in range(probe % cols if i == probe // cols else 0, cols, _STRIDE):
            queue[0] = start = _beside_rim(angles, inside, i, j)
            if start >= 0 and marks[divmod(start, cols)] == _FRESH:
                marks[divmod(start, cols)] = _SEEN
                size = _flood(angles, inside, marks, queue, rim)
                if size > 0:
                    return i * cols + j, size
                for place in queue[:-size]:  # a short search may have begun at an unlucky place
                    marks[divmod(place, cols)] = _DRY if -size > _SMALL_SEARCH else _FRESH
    return 0, 0


@kernel
def _any_lake(
    angles: np.ndarray, inside: np.ndarray, marks: np.ndarray, queue: np.ndarray, rim: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(angles)):
        out[n] = _next_lake(angles[n], inside, np.int64(0), marks[n], queue, rim)[1] > 0


def have_lakes(angles: np.ndarray) -> np.ndarray:
    """For each of many slices that have no domain, whether it has a lake."""
    inside, out = np.ones(angles.shape[1:], bool), np.empty(len(angles), bool)
    _any_lake(angles, inside, np.zeros(angles.shape, np.uint8), np.empty(inside.size, np.int32), np.empty(3), out)
    return out


def find_lakes(angles: np.ndarray, inside: np.ndarray) -> list[Lake]:
    """The lakes among the gaps of `angles` that are `inside` the domain. The array's edge is no rim."""
    lakes: list[Lake] = []
    angles, probe = dense(angles), 0
    marks, queue, rim = np.zeros(angles.shape, np.uint8), np.empty(angles.size, np.int32), np.empty(3)
    while True:
        probe, size = _next_lake(angles, inside, probe, marks, queue, rim)
        if not size:
            return lakes
        lakes.append(Lake(queue[:size].copy(), *rim))


def chart(lakes: list[Lake], shape: tuple[int, ...]) -> np.ndarray:
    """Maps of the low and the high end of the rim of each lake with steep banks; −∞ and ∞ elsewhere."""
    ends = np.full((2, *shape), np.inf, np.float32)
    ends[0] = -np.inf
    for lake in lakes:
        if lake.banked >= 0.5:
            ends[0].flat[lake.places], ends[1].flat[lake.places] = lake.low, lake.high
    return ends


def join_charts(ends: np.ndarray, empty: np.ndarray) -> np.ndarray | None:
    """Extend charts, which are NaN where no rim is near, over the `empty` cells of each hole on which they agree."""
    labels, count = ndimage.label(empty)
    charted, (low, high, lowest_high, highest_low) = empty & ~np.isnan(ends[0]), np.full((4, count + 1), np.nan)
    for out, reduce, end in (
        (low, np.fmin, 0),
        (high, np.fmax, 1),
        (lowest_high, np.fmin, 1),
        (highest_low, np.fmax, 0),
    ):
        reduce.at(out, labels[charted], ends[end][charted])
    level = np.isfinite(low) & (highest_low <= lowest_high)
    return np.where(level, [low, high], np.nan).astype(np.float32)[:, labels] if level.any() else None


def charted_lakes(ends: np.ndarray, gaps: np.ndarray, corners: tuple[np.ndarray, ...]) -> list[Lake]:
    """The lakes among a window's `gaps`, given a joined chart of coarser cells and the index of their `corners`."""
    charted = ~np.isnan(ends[0]) & gaps[corners]
    if not charted.any():
        return []
    labels = ndimage.label(gaps)[0]
    holes, first = np.unique(labels[corners][charted], return_index=True)
    rims = ends[:, charted][:, first].T
    return [Lake(np.flatnonzero(labels == hole), low, high, 1.0) for hole, (low, high) in zip(holes, rims, strict=True)]


def flatten(mean: np.ndarray, lakes: list[Lake]) -> None:
    """Bring each lake's fill to the level of its rim."""
    for lake in lakes:
        mean.flat[lake.places] = (lake.low + lake.high) / 2


def cool(factor: np.ndarray, lakes: list[Lake], usual: float) -> None:
    """Take the heat of their banks out of the lakes' local temperature. `usual` is the mean squared contrast."""
    for lake in lakes:
        least = max(((lake.high - lake.low) / 4) ** 2 / usual, _COLDEST)
        factor.flat[lake.places] = np.maximum(factor.flat[lake.places] * max(1 - 2 * lake.banked, 0) ** 2, least)
