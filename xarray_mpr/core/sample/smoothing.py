"""Takes the sampling noise out of a map of standard deviations.

The exact map changes little over a third of a cell's distance from the data, so each cell is
averaged over a square of about that size, twice.
"""

import numpy as np

from ..grid.reach.chamfer import chamfer
from ..kernels.jit import helper, kernel

_SHARE = 0.3
"""Of the distance from data."""
_MAX_RADIUS = 10
"""Two passes then stay within the margin that is sampled around a coarse tile."""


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
            radius = min(_SHARE * (depth[i, j] - 2), _MAX_RADIUS)
            if radius > 0:
                whole = int(radius)
                part = (radius - whole) ** 2
                (inner, few), (outer, many) = _box(table, i, j, whole), _box(table, i, j, whole + 1)
                field[i, j] = (inner + part * (outer - inner)) / (few + part * (many - few))


def smooth(std: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Smooth a float32 map within the `gaps`."""
    depth = np.ascontiguousarray((gaps & (std > 0)) * np.float32(1e3))
    chamfer(depth)
    out, table = std.copy(), np.zeros((std.shape[0] + 1, std.shape[1] + 1))
    for _ in range(2):
        _average(out, depth, table)
    return out
