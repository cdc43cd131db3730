"""Reads an image at displaced places. A displacement is given at the centres of blocks of cells."""

from functools import lru_cache

import numpy as np

from ...kernels.jit import helper, kernel, routine

_ONE, _HALF = np.float32(1), np.float32(0.5)
_FIRST, _NEAREST = range(2)


@helper
def _cubic(t: np.float32, weights: np.ndarray, j: int) -> None:
    """Keys' weights for the four cells around a place that lies `t` past the second."""
    s = _ONE - t
    both = _HALF * s * t
    weights[0, j], weights[3, j] = -both * s, -both * t
    weights[1, j], weights[2, j] = s + both * (s + s - t), t + both * (t + t - s)


@routine
def _locate(places: np.ndarray, size: int, weights: np.ndarray, cells: np.ndarray) -> None:
    """Along one axis: the weights, and the first and the nearest cell in the padded image."""
    end = np.float32(size - 1)
    for j in range(places.size):
        place = places[j]
        beyond = (place < -_HALF) | (place > end + _HALF)
        place = place if place > 0 else np.float32(0)
        place = place if place < end else end
        first = np.int32(place)
        _cubic(place - np.float32(first), weights, j)
        cells[_FIRST, j], cells[_NEAREST, j] = first, -1 if beyond else np.int32(place + _HALF)


@kernel
def _warp(
    padded: np.ndarray,
    marks: np.ndarray,
    shift: np.ndarray,
    blocks: np.ndarray,
    shares: np.ndarray,
    room: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, cols = out.shape[1:]
    stride, one, two, three = np.uint64(cols + 3), np.uint64(1), np.uint64(2), np.uint64(3)
    down, across = room[0], room[1]
    for i in range(rows):
        for axis in range(2):
            places, above, below = room[axis, 4], shift[axis, blocks[0, i]], shift[axis, blocks[1, i]]
            for j in range(cols):
                places[j] = above[j] + shares[i] * (below[j] - above[j]) + np.float32(j if axis else i)
            _locate(places, cols if axis else rows, room[axis], cells[axis])
        for j in range(cols):
            at, value = np.uint64(cells[0, _FIRST, j]) * stride + np.uint64(cells[1, _FIRST, j]), np.float32(0)
            for k in range(4):
                near = across[1, j] * padded[at + one] + across[2, j] * padded[at + two]
                value += down[k, j] * (near + (across[0, j] * padded[at] + across[3, j] * padded[at + three]))
                at += stride
            out[0, i, j] = value
            y, x = cells[0, _NEAREST, j], cells[1, _NEAREST, j]
            out[1, i, j] = marks[np.uint64(y), np.uint64(x)] if min(y, x) >= 0 else np.float32(0)


@lru_cache(64)
def _between(cells: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of an axis, the two nearest blocks and the second one's weight. Past the ends, the line runs on."""
    places, last = (np.arange(cells) + 0.5) / side - 0.5, (cells - 1) // side
    first = np.maximum(np.minimum(places.astype(np.int64), last - 1), 0)
    return np.array([first, np.minimum(first + 1, last)]), (places - first).astype(np.float32)


def warp(
    image: np.ndarray, marks: np.ndarray, shift: np.ndarray, side: int, out: np.ndarray | None = None
) -> np.ndarray:
    """The `image`, by cubic interpolation, and the nearest of the `marks`, at each cell's place plus `shift`.

    `shift` holds rows and columns for each block of `side` × `side` cells. Beyond the edge the image keeps its last
    value, and the marks are 0.
    """
    rows, cols = image.shape
    padded = np.empty((rows + 3, cols + 3), np.float32)
    padded[1:-2, 1:-2], padded[1:-2, :1], padded[1:-2, -2:] = image, image[:, :1], image[:, -1:]
    padded[0], padded[-2:] = padded[1], padded[-3]
    (left, right), shares = _between(cols, side)
    strips = shift.take(left, axis=2) * (1 - shares) + shift.take(right, axis=2) * shares
    marks, strips = (np.require(each, np.float32, ["C", "W"]) for each in (marks, strips))
    room, cells = np.empty((2, 5, cols), np.float32), np.empty((2, 2, cols), np.int32)
    out = np.empty((2, rows, cols), np.float32) if out is None else out
    _warp(padded.ravel(), marks, strips, *_between(rows, side), room, cells, out)
    return out
