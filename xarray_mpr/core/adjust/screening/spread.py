"""Robust measures of spread, and the neighbourhoods over which they are taken."""

import numpy as np

MEAN_SIZE = 0.798
"""The mean of |x| for a standard normal x."""
CLIP = 3.0
"""In stds. A larger departure counts as this in a local spread, so that an outlier cannot hide itself."""
_SAMPLE = 2048
"""So many values give a quantile to about 3% of a std."""


def sample(chosen: np.ndarray) -> np.ndarray:
    """The flat places of some of the `chosen` cells, evenly spread."""
    places = np.flatnonzero(chosen)
    return places[:: places.size // _SAMPLE | 1]


def quantile(values: np.ndarray, share: float) -> float:
    """0 if there are none."""
    rank = int(share * values.size)
    return float(np.partition(values, rank)[rank]) if values.size else 0.0


def centre(values: np.ndarray) -> float:
    """The median of the shortest range that holds half the values. Outliers on one side hardly move it."""
    if not values.size:
        return 0.0
    ordered, half = np.sort(values), values.size // 2
    return float(ordered[np.argmin(ordered[half:] - ordered[: values.size - half]) + half // 2])


def robust_std(departures: np.ndarray) -> float:
    """From the median size of those that are not 0, since dry ground or coarse rounding may make most of them so."""
    sizes = abs(departures)
    return quantile(sizes[sizes > 0], 0.5) / 0.6745


def local_sum(values: np.ndarray, wide: bool = False) -> np.ndarray:
    """Over the 3×3 cells around each, or the `wide` 9×9. Shifted sums take a third of the time of SciPy's filter."""
    for lag in (1, 3) if wide else (1,):
        rows = values.copy()
        rows[lag:] += values[:-lag]
        rows[:-lag] += values[lag:]
        values = rows.copy()
        values[:, lag:] += rows[:, :-lag]
        values[:, :-lag] += rows[:, lag:]
    return values


def local_mean(values: np.ndarray, counts: np.ndarray, wide: bool = False) -> np.ndarray:
    """The local sum of a slice's `values` over that of their `counts`."""
    return local_sum(values, wide) / np.maximum(local_sum(counts.astype(np.float32, copy=False), wide), 1)
