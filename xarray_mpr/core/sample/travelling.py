"""Random fields of unit variance that travel with a flow.

Each interval between dates has two fields of white noise, keyed on the cell where they lie at its start. They are
carried to a date, mixed by its place in the interval, and smoothed until they resemble the series' innovations.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from ..adjust.motion.filters import binomial, enlarged
from ..adjust.motion.flow import Flow
from ..adjust.motion.innovation import LAGS, Innovation
from ..grid.tiles import BLOCK

WIDTHS = 5
"""A field is the sum of so many parts: white noise, less none to four of its octaves."""
_MARGIN = 2 ** (WIDTHS - 1)
"""The reach of the smoothing."""
_TURN = np.pi / 3
"""The mixture turns by this angle in an interval. Its ends then have a correlation of ½, as the errors have at a
third and two thirds of a Brownian bridge."""


@cache
def _covariances() -> np.ndarray:
    """Those of each part, at lag 0 and at `LAGS`."""
    kernel, found = np.zeros((65, 65), np.float32), []
    kernel[32, 32] = 1
    for octave in range(WIDTHS):
        found.append([np.sum(kernel * np.roll(kernel, lag, 0), dtype=float) for lag in (0, *LAGS)])
        kernel = binomial(kernel, 2**octave)
    return np.array(found)


class TravellingNoise:
    """The fields of one date, on the flow's box, which has this `shape`."""

    def __init__(self, flow: Flow, innovation: Innovation, date: float, shape: tuple[int, ...]) -> None:
        covariances = _covariances()
        shares = optimize.nnls((covariances / covariances[:, :1]).T, innovation.correlation[np.r_[0, LAGS]])[0]
        intervals = sorted({flow.interval(date), flow.interval(np.nextafter(date, np.inf))})  # two meet at a date
        self._gains = np.sqrt(shares / shares.sum() / covariances[:, 0] / len(intervals)).astype(np.float32)
        self._sources = []
        for interval in intervals:
            start, stop = flow.dates[interval : interval + 2]
            origins = np.indices(shape) + np.rint(enlarged(flow.path(date, start), BLOCK, shape)).astype(int)
            angle = _TURN * min(max(float((date - start) / (stop - start)), -1), 2)
            places = np.ravel_multi_index(tuple(origins), shape, "wrap")
            self._sources.append((interval, math.cos(angle), math.sin(angle), np.pad(places, _MARGIN, "wrap")))

    def draw(self, white: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """`white(interval, 0)` and `white(interval, 1)` each give `WIDTHS` planes of noise over the box."""
        parts = np.sum(
            [
                (first * white(interval, 0) + second * white(interval, 1)).reshape(WIDTHS, -1).take(places, axis=1)
                for interval, first, second, places in self._sources
            ],
            axis=0,
        )
        field = self._gains[-1] * parts[-1]
        for octave in reversed(range(WIDTHS - 1)):
            field = binomial(field, 2**octave) + self._gains[octave] * parts[octave]
        return field[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
