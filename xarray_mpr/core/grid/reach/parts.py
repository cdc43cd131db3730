"""The connected parts of a set of cells, such as the domain or the gaps. It is exact across tiles."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..tiles import Tile, Tiling


class Parts(NamedTuple):
    """Connected parts within one tile. Part 0 stands for all other cells."""

    sums: np.ndarray
    """A row for each quantity that is summed over the parts."""
    sides: tuple[np.ndarray, ...]
    """The parts along the top, bottom, left and right."""


def label(cells: np.ndarray) -> np.ndarray:
    return ndimage.label(cells)[0]


def sides(labels: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(side.copy() for side in (labels[0], labels[-1], labels[:, 0], labels[:, -1]))


def join_parts(parts: dict[Tile, Parts], tiling: Tiling) -> dict[Tile, np.ndarray]:
    """For each tile's parts, the sums over all that they are joined to in the slice."""
    ends = np.cumsum([0] + [each.sums.shape[1] for each in parts.values()])
    first = dict(zip(parts, ends, strict=False))
    links = [np.zeros((2, 0), int)]
    for tile, own in parts.items():
        for side, other in ((0, tiling.before(tile, 1, 0)), (2, tiling.before(tile, 0, 1))):
            if other is not None:
                pairs = np.array([own.sides[side], parts[other].sides[side + 1]])
                changes = np.r_[True, (pairs[:, 1:] != pairs[:, :-1]).any(axis=0)]
                links.append(pairs[:, changes & pairs.all(axis=0)] + [[first[tile]], [first[other]]])
    a, b = np.concatenate(links, axis=1)
    sums = np.concatenate([each.sums for each in parts.values()], axis=1)
    if a.size:
        _, whole = connected_components(coo_array((np.ones(a.size), (a, b)), (ends[-1],) * 2).tocsr(), directed=False)
        sums = np.array([np.bincount(whole, row)[whole] for row in sums])
    return dict(zip(parts, np.split(sums, ends[1:-1], axis=1), strict=True))


def find_parts(angles: np.ndarray, inside: np.ndarray) -> Parts:
    """The parts of the domain, with the sum of their observed angles and their number."""
    labels, seen = label(inside), ~np.isnan(angles)
    size = labels.max() + 1
    sums = np.array([np.bincount(labels[seen], weights, size) for weights in (angles[seen], None)], float)
    return Parts(sums, sides(labels))


def part_means(parts: dict[Tile, Parts], tiling: Tiling) -> dict[Tile, np.ndarray]:
    """For each tile's parts, the mean angle of the whole part of the domain; NaN if it holds no data."""
    return {
        tile: np.divide(sums, counts, out=np.full(sums.size, np.nan), where=counts > 0).astype(np.float32)
        for tile, (sums, counts) in join_parts(parts, tiling).items()
    }
