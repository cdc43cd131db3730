"""The connected parts of a domain, and which of them hold data. It is exact across tiles."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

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
