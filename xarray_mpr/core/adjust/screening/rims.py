"""Hazy rims: the cells next to the gaps, tested as a whole.

Each step away from a gap votes: up if it rises, and by clearly more than the next step does, and down likewise.
The edge of a rim is the distance from the gaps at which the votes agree. Votes need no scale, and mind no heavy tail.
"""

from functools import cache

import numpy as np

_WIDEST = 4
"""In cells. A wider rim is left to the tests for patches."""
_RINGS = np.array([0, 1, 2, 4, 5, 8, 9, 10, 13, 16])
"""The squared distances that occur up to that. A cell's ring is its place here; all farther cells share one more."""
_COUNT = len(_RINGS) + 1
_RING_OF = np.searchsorted(_RINGS, np.arange(256)).astype(np.uint8)
_KINK = 1.5
"""A step votes if it is so many times the next. That keeps the flanks of a hill under a cloud from voting."""
_PRIOR = 50
"""A slice's votes are pooled with so many of the stack's, and those with so many abstentions: a small cloud's."""
_AGREED = 0.45
"""The mean vote of a rim about as deep as the std of a step. Real data reach 0.34."""
_EXPECTED = 3.0
"""Where the stack as a whole has rims, a slice's votes count so many times: a rim missed costs more than one lost."""


def rings(gaps: np.ndarray) -> np.ndarray:
    """Each cell's ring round the gaps of its slice."""
    squared = np.where(gaps, np.uint8(0), np.uint8(_RINGS[-1] + 1))
    for axis in (-1, -2):
        before, after = np.moveaxis(squared.copy(), axis, 0), np.moveaxis(squared, axis, 0)
        for lag in range(1, _WIDEST + 1):
            np.minimum(after[lag:], before[:-lag] + np.uint8(lag**2), out=after[lag:])
            np.minimum(after[:-lag], before[lag:] + np.uint8(lag**2), out=after[:-lag])
    return _RING_OF[squared]


def _tally(values: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """For one slice, the sum of the votes and their number, by the rings at which a step starts and ends."""
    tally = np.zeros((2, _COUNT**2))
    for own, place in ((values, ring), (values.T, ring.T)):
        for line, at in ((own, place), (own[::-1], place[::-1])):
            outward = (at[:-2] > 0) & (at[1:-1] > at[:-2]) & (at[2:] >= at[1:-1])
            first, second, third = (part[outward] for part in (line[:-2], line[1:-1], line[2:]))
            step, beyond = second - first, _KINK * (third - second)
            votes = 1.0 * (step > np.maximum(beyond, 0)) - (step < np.minimum(beyond, 0))
            pairs = at[:-2][outward] * np.uint8(_COUNT) + at[1:-1][outward]
            tally += [np.bincount(pairs, each, _COUNT**2) for each in (votes, np.isfinite(step + beyond))]
    return tally


@cache
def _leaving(start: int) -> np.ndarray:
    """For each pair of rings and each edge, whether such a step leaves the rings from `start` to that edge."""
    inner, outer, edge = np.ogrid[:_COUNT, :_COUNT, : _COUNT - 1]
    return 1.0 * ((start <= inner) & (inner <= edge) & (edge < outer)).reshape(_COUNT**2, -1)


def pooled_vote(values: np.ndarray, gaps: np.ndarray) -> float:
    """The mean vote of all slices, at the edge where they agree best. It is positive for a rim that lies low."""
    votes, counts = sum(map(_tally, values, rings(gaps))) @ _leaving(1)
    means = votes / (counts + _PRIOR)
    return float(means[abs(means).argmax()])


def _agreement(tallies: np.ndarray, start: int) -> np.ndarray:
    """By slice and edge, the mean vote of the steps that leave the rings from `start` to that edge."""
    votes, counts = np.moveaxis(tallies @ _leaving(start), 1, 0)
    pooled = votes.sum(axis=0) / (counts.sum(axis=0) + _PRIOR)
    own = (votes + _PRIOR * pooled * (len(tallies) > 1)) / (counts + _PRIOR)
    return np.where((own * pooled > 0) & (abs(pooled) > _AGREED), _EXPECTED * own, own)


def find_rims(values: np.ndarray, gaps: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """The cells of the rims that lie low (side −1) or high (+1)."""
    ring = rings(gaps)
    tallies = np.array([_tally(*each) for each in zip(values, ring, strict=True)])
    by_start = [_agreement(tallies, start) for start in range(_COUNT)]
    widths = np.zeros(len(values), np.uint8)
    for side in sides:
        for k in range(len(values)):
            width = 0
            while (votes := -side * by_start[width + 1][k]).max() > _AGREED:  # haze may fade in several steps
                width = int(votes.argmax())
            widths[k] = max(widths[k], width)
    return (ring <= widths[:, None, None]) & ~np.isnan(values)
