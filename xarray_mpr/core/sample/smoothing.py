"""Takes the sampling noise out of a map of standard deviations.

The exact map changes little over a third of a cell's distance from the data, so each cell is
averaged over a square of about that size, twice.
"""

import numpy as np

from ..kernels.jit import helper, kernel

_SHARE = 0.3
_MAX_RADIUS = 10


@kernel
def _depth(depth: np.ndarray) -> None:
    """Turn an array of zeros and large numbers into the chamfer distance from the zeros."""
    rows, cols = depth.shape
    for step in (1, -1):
        for n in range(1, rows - 1):
            i = n if step > 0 else rows - 1 - n
            line, done = depth[i], depth[i - step]
            for j in range(cols - 2):
                line[j + 1] = min(line[j + 1], done[j + 1] + np.float32(1), min(done[j], done[j + 2]) + np.float32(1.4))
            for m in range(1, cols - 1):
                j = m if step > 0 else cols - 1 - m
                if line[np.uint64(j)] > 1:
                    line[np.uint64(j)] = min(line[np.uint64(j)], line[np.uint64(j - step)] + np.float32(1))


@helper
def _box(table: np.ndarray, i: int, j: int, radius: int) -> tuple[float, float]:
    top, left = np.uint64(max(i - radius, 0)), np.uint64(max(j - radius, 0))
    bottom, right = (
        np.uint64(min(i + radius + 1, table.shape[0] - 1)),
        np.uint64(min(j + radius + 1, table.shape[1] - 1)),
    )
    return table[bottom, right] - table[top, right] - table[bottom, left] + table[top, left], float(
        (bottom - top) * (right - left)
    )


@kernel
def _average(field: np.ndarray, depth: np.ndarray, table: np.ndarray) -> None:
    rows, cols = field.shape
    for i in range(rows):
        running = 0.0
        for j in range(cols):
            running += field[i, j]
            table[i + 1, j + 1] = table[i, j + 1] + running
    for i in range(rows):
        for j in range(cols):
            radius = min(_SHARE * (depth[i + 1, j + 1] - 2), _MAX_RADIUS)
            if radius > 0:
                whole = int(radius)
                part = (radius - whole) ** 2
                (inner, few), (outer, many) = _box(table, i, j, whole), _box(table, i, j, whole + 1)
                field[i, j] = (inner + part * (outer - inner)) / (few + part * (many - few))


def smooth(std: np.ndarray) -> np.ndarray:
    """Smooth a float32 map that is 0 outside the gaps."""
    depth = np.full((std.shape[0] + 2, std.shape[1] + 2), 1e3, np.float32)
    depth[1:-1, 1:-1] *= std > 0
    _depth(depth)
    out, table = std.copy(), np.zeros((std.shape[0] + 1, std.shape[1] + 1))
    for _ in range(2):
        _average(out, depth, table)
    return out
