"""Shrinks a fill toward a line in time, where dates shun each other's cells as swaths do.

No cell is then seen on two dates running, so a fit can go wrong in ways that hidden cells do not show. But the error of
a line can be measured, and a true conditional mean departs from a line by less than that. A fill that departs by more
has an error of its own, and the two are weighted by their precisions.
"""

import numpy as np

_LEAST_PAIRS = 100
"""Fewer observations between two others give the line's variance to worse than a seventh."""
_HALVED = np.log2(3)
"""A line that skips an observation spans two gaps. One that spans one has this power of the variogram's ratio in its
variance: a third for a random walk, and all for white noise."""


def _neighbours(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each date and cell, the last earlier date that sees it and the first later one; −1 if there is none."""
    steps, count = np.arange(len(seen), dtype=np.int16)[:, None, None], len(seen)
    before, after = np.full((2, *seen.shape), -1, np.int16)
    before[1:] = np.maximum.accumulate(np.where(seen, steps, -1))[:-1]
    after[:-1] = np.minimum.accumulate(np.where(seen, steps, count)[::-1])[-2::-1]
    after[after == count] = -1
    return before, after


def line_in_time(values: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Each cell from the other dates that see it: linear between them, level beyond, and NaN if there is none."""
    line = np.full_like(values, np.nan)
    for date, own, before, after in zip(dates, line, *_neighbours(~np.isnan(values)), strict=True):
        ends = np.array([np.where(before < 0, after, before), np.where(after < 0, before, after)])
        (first, last), (start, stop) = np.take_along_axis(values, ends, 0), dates[ends]
        share = (date - start) / np.where(stop > start, stop - start, np.inf)
        np.copyto(own, first + share * (last - first), where=ends[0] >= 0)
    return line


def _contrast(changes: np.ndarray) -> float:
    """Differences between adjacent cells are far more independent than the cells, so they give steadier ratios."""
    return sum(float(np.nansum(np.diff(changes, axis=axis) ** 2)) for axis in (1, 2)) + 1e-30


def weight_of_fill(values: np.ndarray, filled: np.ndarray, dates: np.ndarray) -> float:
    """Against the line through the observed `values` of one series, which are NaN in gaps."""
    seen, line = ~np.isnan(values), line_in_time(values, dates)
    before, after = _neighbours(seen)
    between = (before >= 0) & (after >= 0)
    tested, gaps = between & seen, between & ~seen
    if np.count_nonzero(tested) < _LEAST_PAIRS or not gaps.any():
        return 1.0
    earlier, later = (np.where(tested, np.take_along_axis(values, each, 0), np.nan) for each in (before, after))
    near, far = _contrast(values - earlier), _contrast(later - earlier)
    variance = np.mean((line - values)[tested] ** 2) * min(near / far, 1) ** _HALVED
    return float(min((variance + 1e-30) / (np.mean((filled - line)[gaps] ** 2) + 1e-30), 1))


def shrink(filled: np.ndarray, values: np.ndarray, dates: np.ndarray, weight: float) -> np.ndarray:
    """The fill of one series with this `weight`, and the line with the rest."""
    change = np.where(np.isnan(values), line_in_time(values, dates) - filled, 0)
    return filled + np.float32(1 - weight) * np.nan_to_num(change)
