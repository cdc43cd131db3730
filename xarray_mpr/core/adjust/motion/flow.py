"""Optical flow by the method of Lucas and Kanade, from coarse to fine.

It differs from the usual one in what gappy series need. Cells have weights, so a gap's edge is no feature; the
equations of nearby intervals are pooled; and each step looks only so far, so that tiles agree where they overlap.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...grid.tiles import BLOCK
from ...watch import check
from .filters import block_means, slopes, smoothed, spread
from .search import best_match, pooled
from .warping import warp


class _Step(NamedTuple):
    side: int
    """Of the blocks that are compared."""
    window: float
    """Its std, in coarse cells."""
    without: int = 0
    """The octaves that are smoothed away first."""
    whole: bool = True
    """Whether the velocity itself is taken as even in the window. That smooths it, but flattens a turn. Otherwise
    only its change is."""


_COARSE_STEPS = _Step(BLOCK, 6, without=1), _Step(BLOCK, 4, without=1), _Step(BLOCK, 4), _Step(BLOCK, 3)
"""The windows narrow from step to step, as each leaves less of the shift to find."""
_FINE_STEPS = _Step(4, 2), _Step(2, 1.5), _Step(2, 1.2, whole=False)
"""On radar scans, windows of twice the width cost 3% in error, and a step on single cells gains under 1%."""
_DATES = 2.0
"""The std of the weights with which intervals are pooled. On radar scans, 1 to 3 do as well within 1%."""
_DETAIL = 3
"""Only so many octaves are compared, so that a change of level is not taken for motion."""
_DAMPING = 0.1
"""Levenberg's, as a share of the squared slopes. It holds the velocity along a straight front."""


class Flow(NamedTuple):
    """A velocity that is steady in each interval between dates, and goes on beyond the first and the last."""

    dates: np.ndarray
    velocity: np.ndarray
    """In cells for each unit of `dates`: by interval, axis, and the row and column of a block of cells."""

    def path(self, start: float, stop: float) -> np.ndarray:
        """The shift by `stop` of what lies at the centre of each block at `start`, by the midpoint rule."""
        passed = self.dates[(self.dates > min(start, stop)) & (self.dates < max(start, stop))]
        stages = np.r_[start, passed if stop > start else passed[::-1], stop]
        shift = np.zeros_like(self.velocity[0])
        for a, b in pairwise(stages):
            step = self.velocity[self.interval((a + b) / 2)] * np.float32(b - a)
            shift += _at(step, shift + (step if a == start else _at(step, shift)) / 2)
        return shift

    def interval(self, date: float) -> int:
        """The one that holds a date, or is nearest to it."""
        return min(max(int(self.dates.searchsorted(date)) - 1, 0), len(self.velocity) - 1)

    def between(self, dates: np.ndarray) -> "Flow":
        """For the intervals between other dates."""
        return Flow(dates, self.velocity[[self.interval(middle) for middle in (dates[1:] + dates[:-1]) / 2]])


def _at(field: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return np.array([warp(part, part, shift / BLOCK, 1)[0] for part in field])


def _equations(images: np.ndarray, weights: np.ndarray, velocity: np.ndarray, span: float, side: int) -> np.ndarray:
    """The normal equations for each block's change of velocity, with the first two dates carried half way."""
    half, step = np.float32(span / 2 / side), BLOCK // side
    first, first_weight = warp(images[0], weights[0], -half * velocity, step)
    second, second_weight = warp(images[1], weights[1], half * velocity, step)
    down, across = gradient = slopes(first + second)
    y, x = gradient * (first_weight * second_weight)
    change = first - second
    yy, xy, xx, yt, xt = (
        block_means(a * b, step) for a, b in ((y, down), (y, across), (x, across), (y, change), (x, change))
    )
    return np.array([yy, xy, xx, yt / half, xt / half]) * np.float32(
        min(span, 1 / span) ** 2
    )  # a long interval may be mismatched


def _push(sums: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The matrices of some normal equations, times a velocity."""
    return sums[:, 0:2] * velocity[:, :1] + sums[:, 1:3] * velocity[:, 1:]


def _improve(flow: Flow, images: np.ndarray, weights: np.ndarray, step: _Step, floor: float) -> Flow:
    """One Gauss-Newton step. Where the squared slopes are below `floor`, the velocity tends to stay."""
    check()
    pairs = enumerate(np.diff(flow.dates))
    sums = np.array([_equations(images[k:], weights[k:], flow.velocity[k], span, step.side) for k, span in pairs])
    refitted = flow.velocity * np.float32(step.whole)
    sums[:, 3:] += _push(sums, refitted)
    near = ndimage.gaussian_filter(pooled(sums, _DATES), step.window, truncate=3, axes=(2, 3)).astype(float)
    near[:, 3:] -= _push(near, refitted)
    yy, xy, xx, y, x = near.swapaxes(0, 1)
    damping = _DAMPING * (yy + xx + floor) / 2 + 1e-30
    yy, xx = yy + damping, xx + damping
    change = np.stack([xx * y - xy * x, yy * x - xy * y], axis=1) / (yy * xx - xy * xy)[:, None]
    return flow._replace(velocity=flow.velocity + change.clip(-2 * step.side, 2 * step.side).astype(np.float32))


def detail(image: np.ndarray, without: int = 0) -> np.ndarray:
    """The few octaves that are compared, after the finest that it is `without`."""
    return smoothed(image, without) - smoothed(image, without + _DETAIL)


def coarse_images(means: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coarse cells of each date about its level, with the gaps roughly filled."""
    levels = np.nansum(means * weights, axis=(1, 2)) / (weights.sum(axis=(1, 2)) + 1e-30)
    return np.array([spread(a - b, c, _DETAIL + 1) for a, b, c in zip(means, levels, weights, strict=True)])


def coarse_flow(images: np.ndarray, weights: np.ndarray, dates: np.ndarray) -> Flow:
    """The flow of a whole slice, from its `coarse_images`."""
    flow = Flow(dates, best_match(detail(images) * weights, np.diff(dates)))
    for step in _COARSE_STEPS:
        compared = detail(images, step.without)
        flow = _improve(flow, compared, weights, step, float(np.square(slopes(compared)).mean()))
    return flow


def refined(flow: Flow, images: np.ndarray, weights: np.ndarray, roughness: float) -> Flow:
    """A coarse flow, made to suit the `images` on the data's grid. Their usual squared slope is `roughness`."""
    for step in _FINE_STEPS:
        compared = np.array([detail(block_means(image, step.side)) for image in images])
        flow = _improve(flow, compared, block_means(weights, step.side), step, roughness * step.side)
    return flow
