"""Which gaps the observations reach: through the domain, and within a distance. Both are exact across tiles."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..lattice.grids import Box
from ..lattice.tiles import Tile, Tiling


class Parts(NamedTuple):
    """The connected parts of the domain within one tile. Part 0 is the outside."""

    sums: np.ndarray
    """The sum of each part's observed angles, and their number."""
    sides: tuple[np.ndarray, ...]
    """The parts along the top, bottom, left and right."""


def label(inside: np.ndarray) -> np.ndarray:
    return ndimage.label(inside)[0]


def find_parts(angles: np.ndarray, inside: np.ndarray) -> Parts:
    labels, seen = label(inside), ~np.isnan(angles)
    size = labels.max() + 1
    sums = np.array([np.bincount(labels[seen], weights, size) for weights in (angles[seen], None)], float)
    return Parts(sums, tuple(side.copy() for side in (labels[0], labels[-1], labels[:, 0], labels[:, -1])))


def join_parts(parts: dict[Tile, Parts], tiling: Tiling) -> dict[Tile, np.ndarray]:
    """For each tile's parts, the mean angle of the whole part of the domain; NaN if it holds no data."""
    ends = np.cumsum([0] + [each.sums.shape[1] for each in parts.values()])
    first = dict(zip(parts, ends, strict=False))
    links = [np.zeros((2, 0), int)]
    for tile, own in parts.items():
        for side, other in ((0, tiling.before(tile, 1, 0)), (2, tiling.before(tile, 0, 1))):
            if other is not None:
                pairs = np.unique([own.sides[side], parts[other].sides[side + 1]], axis=1)
                links.append(pairs[:, pairs.all(axis=0)] + [[first[tile]], [first[other]]])
    a, b = np.concatenate(links, axis=1)
    _, whole = connected_components(coo_array((np.ones(a.size), (a, b)), (ends[-1],) * 2).tocsr(), directed=False)
    sums, counts = (np.bincount(whole, row) for row in np.concatenate([each.sums for each in parts.values()], axis=1))
    means = np.divide(sums, counts, out=np.full(sums.size, np.nan), where=counts > 0).astype(np.float32)
    return dict(zip(parts, np.split(means[whole], ends[1:-1]), strict=True))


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
