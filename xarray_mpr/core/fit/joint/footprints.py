"""What the places of a sample's observations allow a fit to learn."""

import numpy as np

from ...grid.grids import AREA
from ...model.members import gather, targets
from .sample import Sample

_BLOCKS, _LEAST_SPREAD, _FULL_SPREAD = 8, 0.4, 0.75
"""A date is fitted if it has data in the first share of 8 × 8 blocks, since one corner cannot tell which dates it
resembles. Up to the second its fit flatters itself, and its std is widened. Real series did best from 0.3 to 0.4."""
_SHUNNED = 0.4
"""Clouds overlap as chance has it, to within this share. Swaths that take turns hardly overlap at all."""
_LEVEL, _THIN, _COMMONEST = 0.7, 0.1, 0.75
"""On contours, at least the first share of adjacent observations are equal, at most the second are amid others on
all four sides, and at most the third have one value, which sets them apart from dry ground."""


def on_contours(values: np.ndarray) -> bool:
    """Whether the observations of some slices lie on thin lines, each of one value."""
    seen = ~np.isnan(values)
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (1, 2)])
    amid = seen[:, 1:-1, 1:-1] & seen[:, :-2, 1:-1] & seen[:, 2:, 1:-1] & seen[:, 1:-1, :-2] & seen[:, 1:-1, 2:]
    pairs, count = np.count_nonzero(~np.isnan(steps)), np.count_nonzero(seen)
    return bool(
        min(values.shape[1:]) > 2
        and pairs > count / 4
        and np.count_nonzero(steps == 0) > _LEVEL * pairs
        and amid.sum() < _THIN * count
        and np.unique(values[seen], return_counts=True)[1].max() < _COMMONEST * count
    )


def overlap(sample: Sample) -> float:
    """The share of the observed cells that are observed on the next date too; 1 if there are no dates."""
    seen, series = sample.seen, gather(sample.members, lambda member: member.series, targets(sample.members))
    both, either = np.sum([((seen[own[1:]] & seen[own[:-1]]).sum(), seen[own[1:]].sum()) for own in series], axis=0)
    return (both + 1) / (either + 1)


def shunning(sample: Sample) -> float:
    """The share by which dates overlap less than chance would have it, if they shun each other as swaths do; or 0."""
    own = targets(sample.members)
    share = 1 - overlap(sample) * (1 + sample.gaps[own].sum() / max(sample.seen[own].sum(), 1))
    return float(share) if share > _SHUNNED else 0.0


def _spread(sample: Sample) -> np.ndarray:
    """For each slice, the ground over which its date has observations, as a share of that of the better dates."""
    side, dates = max(sample.height, sample.values.shape[2]) // _BLOCKS + 1, [member.date for member in sample.members]
    rows, cols = (np.arange(0, size, side) for size in sample.values.shape[1:])
    blocks = np.logical_or.reduceat(np.logical_or.reduceat(sample.seen, rows, 1), cols, 2).reshape(len(dates), -1)
    covered = np.count_nonzero(np.equal.outer(dates, dates) @ blocks, axis=1)
    return np.where(np.isnan(dates), 1, covered / max(np.quantile(covered, 0.75), 1))


def can_be_fitted(sample: Sample) -> np.ndarray:
    """The slices that have enough data, in a series that varies. A covariate must vary within a slice."""
    counts = np.count_nonzero(sample.seen, axis=(1, 2))
    most = counts[targets(sample.members)].max()
    fitted = counts >= max(min(0.01 * np.count_nonzero(sample.level.grid[AREA]) + 30, most / 4), 1)
    fitted &= _spread(sample) >= _LEAST_SPREAD
    for own in gather(sample.members, lambda member: member.series, np.flatnonzero(fitted)):
        values, axes = sample.values[own], (1, 2) if sample.members[own[0]].guide else None
        fitted[own] = np.any(np.nanmin(values, axes) < np.nanmax(values, axes))
    return fitted


def widening(sample: Sample, fitted: np.ndarray) -> np.ndarray:
    """For the `fitted` slices, the factor on the variance for the ground that they do not cover."""
    return np.maximum(_FULL_SPREAD / _spread(sample)[fitted], 1) ** 2
