"""A first, rough velocity for a whole slice, by block matching on the coarse grid."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...grid.tiles import BLOCK
from .filters import block_means, enlarged, smoothed

LARGEST_SHIFT = 40
"""In cells, along each axis, from one date with data to the next. Two such steps and a margin fill a tile's halo."""
_SIDE = 8
"""Of a block that is matched, in coarse cells. With its neighbours, it holds enough features to rule out chance."""
_DATES = 3.0
"""The std of the weights with which matches are pooled over the intervals."""
_WHOLE = 0.1
"""The weight of the whole slice's match in each block's, which settles it where the block is blank."""
_CLEAR, _BETTER = 0.3, 1.5
"""A match beyond the largest shift is believed at this correlation, if it is so many times the best one within."""


def pooled(values: np.ndarray, width: float) -> np.ndarray:
    """Weighted means along the first axis, with normal weights of this std."""
    places = np.arange(len(values))
    weights = np.exp(-0.5 * ((places - places[:, None]) / width) ** 2)
    return np.einsum("ab,b...->a...", (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32), values)


def _matches(first: np.ndarray, second: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each shift along the rows' axis and each along the columns', the mean product in every block."""
    reach = int(abs(shifts).max())
    moved = sliding_window_view(np.pad(second, reach), first.shape)
    return np.concatenate([block_means(first * moved[row, reach + shifts], _SIDE) for row in reach + shifts])


def best_match(detail: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The velocity in each interval at which the `detail` of its two dates, which is 0 in gaps, agrees best."""
    speeds = np.arange(-LARGEST_SHIFT // BLOCK, LARGEST_SHIFT // BLOCK + 1)
    size = max(detail.shape[1:])
    scores = np.array(
        [
            _matches(first, second, np.rint(speeds * span).clip(-size, size).astype(int))
            for first, second, span in zip(detail, detail[1:], spans, strict=False)
        ]
    )
    scores = smoothed(pooled(scores, _DATES), 1)
    scores += _WHOLE * scores.mean(axis=(2, 3), keepdims=True)
    tried = BLOCK * np.array(np.meshgrid(speeds, speeds, indexing="ij"), np.float32).reshape(2, -1)
    slowest = np.argsort(np.hypot(*tried), kind="stable")  # which wins a tie
    best = slowest[scores[:, slowest].argmax(axis=1)]
    return enlarged(tried[:, best].swapaxes(0, 1), _SIDE, detail.shape)


def excess_shift(detail: np.ndarray, spans: np.ndarray) -> int | None:
    """The shift in cells between typical dates, if that is clearly larger than is followed."""
    shape = tuple(fft.next_fast_len(2 * size, real=True) for size in detail.shape[1:])
    pairs = np.flatnonzero(np.isclose(spans, np.sort(spans)[(len(spans) - 1) // 2], rtol=0.1))
    cross = sum(fft.rfft2(detail[k], shape).conj() * fft.rfft2(detail[k + 1], shape) for k in pairs)
    energy = (np.square(detail[pairs]).sum() + np.square(detail[pairs + 1]).sum()) / 2
    correlation = fft.irfft2(cross, shape) / (energy + 1e-30)
    rows, cols = (abs(fft.fftfreq(size, 1 / size)) * BLOCK for size in shape)
    shifts = np.maximum(rows[:, None], cols)
    if correlation.max() < max(_CLEAR, _BETTER * correlation[shifts <= LARGEST_SHIFT].max()):
        return None
    return round(shifts.flat[correlation.argmax()])
