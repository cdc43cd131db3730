"""Which gaps lie within a distance of an observation. It is exact across tiles."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..boxes import Box
from ..tiles import Tile, Tiling


def outline(seen: np.ndarray, box: Box) -> np.ndarray:
    """The first and last observed cell of each row and column: to any cell outside, one of them is nearest."""
    rows, cols = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
    top, bottom = seen.argmax(axis=0)[cols], len(seen) - 1 - seen[::-1].argmax(axis=0)[cols]
    left, right = seen.argmax(axis=1)[rows], seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)[rows]
    points = np.c_[np.r_[top, bottom, rows, rows] + box.rows.start, np.r_[cols, cols, left, right] + box.cols.start]
    return points.astype(np.int32)


def too_far(
    seen: np.ndarray, gaps: np.ndarray, tile: Tile, tiling: Tiling, outlines: dict[Tile, np.ndarray], limit: float
) -> np.ndarray:
    """Mark the gaps of a tile that lie more than `limit` from every observation of the slice."""
    box = tiling.core(tile)
    far = gaps & (ndimage.distance_transform_edt(~seen) > limit) if seen.any() else gaps.copy()
    if not far.any():
        return far
    reach = int(min(limit, sum(tiling.shape))) + 1
    near = box.grown(reach)
    found = [np.zeros((0, 2), int)]
    for other, points in outlines.items():
        if tiling.edges[0][other[0]] < near.rows.stop and tiling.edges[0][other[0] + 1] > near.rows.start:
            for shift in (-tiling.shape[1], 0, tiling.shape[1]) if tiling.periodic else (0,):
                cols = points[:, 1] + shift
                found.append(points[(cols >= near.cols.start) & (cols < near.cols.stop)] + [0, shift])
    cells = np.argwhere(far) + np.array([box.rows.start, box.cols.start])
    far[far] = KDTree(np.concatenate(found)).query(cells, distance_upper_bound=reach)[0] > limit
    return far
