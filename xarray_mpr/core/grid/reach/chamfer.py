"""Approximate distances from data, in two passes over a grid."""

import numpy as np

from ...kernels.jit import kernel


@kernel
def chamfer(distance: np.ndarray) -> None:
    """Lower each cell to its distance from any other, plus that one's value."""
    rows, cols = distance.shape
    for step in (1, -1):
        for n in range(rows):
            i = n if step > 0 else rows - 1 - n
            line, done = distance[i], distance[i - step if n else i]
            for j in range(cols):
                corner = min(done[max(j - 1, 0)], done[min(j + 1, cols - 1)])
                line[j] = min(line[j], done[j] + np.float32(1), corner + np.float32(1.4))
            for m in range(1, cols):
                j = m if step > 0 else cols - 1 - m
                line[j] = min(line[j], line[j - step] + np.float32(1))
