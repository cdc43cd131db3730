"""Smoothing and averaging over the last two axes."""

import numpy as np
from scipy import ndimage

_ENOUGH = 0.03
"""An average counts as much as the next wider one once this share of it is data. From 0.03 to 0.3, fills agree."""


def binomial(values: np.ndarray, step: int = 1) -> np.ndarray:
    """Weights of ¼, ½ and ¼, `step` cells apart. Steps of 1, 2, 4 … in turn make the à trous transform."""
    for _ in range(2):
        near = min(step, values.shape[-2])
        total = values + values
        total[..., near:, :] += values[..., :-near, :]
        total[..., :-near, :] += values[..., near:, :]
        total[..., :near, :] += values[..., :1, :]
        total[..., -near:, :] += values[..., -1:, :]
        values = total.swapaxes(-1, -2)
    values *= 1 / 16
    return values


def smoothed(values: np.ndarray, octaves: int) -> np.ndarray:
    """Without the finest few octaves: a nearly normal kernel with a std of about 0.4 × 2 ** `octaves` cells."""
    for octave in range(octaves):
        values = binomial(values, 2**octave)
    return values


def block_means(values: np.ndarray, side: int) -> np.ndarray:
    """The mean of each square block. The last cells make up a short one."""
    values, (*lead, rows, cols) = values.astype(np.float32, copy=False), values.shape
    if side == 1:
        return values
    if rows % side or cols % side:
        values = np.pad(values, [(0, 0)] * len(lead) + [(0, -rows % side), (0, -cols % side)], "edge")
    for _ in range(2):
        total = values[..., ::side, :] + values[..., 1::side, :]
        for k in range(2, side):
            total += values[..., k::side, :]
        values = total.swapaxes(-1, -2)
    return values / np.float32(side**2)


def enlarged(values: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation from the centres of blocks to their cells."""
    for axis in (-1, -2):
        last = values.shape[axis] - 1
        place = np.clip((np.arange(shape[axis], dtype=np.float32) + 0.5) / side - 0.5, 0, last)
        first = place.astype(int)
        share = (place % 1).reshape(-1, *[1] * (-1 - axis))
        values = values.take(first, axis) * (1 - share) + values.take(np.minimum(first + 1, last), axis) * share
    return values


def spread(values: np.ndarray, weights: np.ndarray, octaves: int, finest: int = 0) -> np.ndarray:
    """A rough fill by normalised convolution: each cell takes the narrowest average that holds data, or else 0."""
    sums = [np.array([np.where(weights > 0, values, 0) * weights, weights], np.float32)]
    for octave in range(octaves):
        sums.append(binomial(sums[-1], 2**octave))
    found = np.zeros(values.shape, np.float32)
    for total, weight in reversed(sums[finest:]):
        rest = _ENOUGH * (1 - np.minimum(weight, 1))
        found = (total + rest * found) / (weight + rest)
    return found


def slopes(values: np.ndarray) -> np.ndarray:
    """Central differences along the rows' axis and the columns', and 0 on the edge."""
    found = np.zeros((2, *values.shape), np.float32)
    found[0, ..., 1:-1, :] = values[..., 2:, :] - values[..., :-2, :]
    found[1, ..., 1:-1] = values[..., 2:] - values[..., :-2]
    return found / 2


class Extension:
    """Gives the cells outside a domain the value of the nearest one inside, so that filters see no cliff."""

    def __init__(self, inside: np.ndarray) -> None:
        self._outside = self._nearest = np.nonzero(~inside)
        if inside.any() and not inside.all():
            nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
            self._nearest = tuple(index[self._outside] for index in nearest)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Change `values` in place, and return them."""
        (rows, cols), (near_rows, near_cols) = self._outside, self._nearest
        values[..., rows, cols] = values[..., near_rows, near_cols]
        return values
