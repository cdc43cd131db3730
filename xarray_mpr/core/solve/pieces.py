"""The connected pieces of the domain within each of coarse cells, where it is thin and lacks data."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.boxes import Box
from ..grid.grids import AREA, WEIGHT, Level
from ..grid.reach import parts
from ..grid.tiles import BLOCK

NODE = np.dtype(
    [("key", "i8"), ("area", "f4"), ("mean", "f4"), ("row", "f4"), ("col", "f4"), ("open", "?"), ("stray", "?")]
)
"""A piece: the flat place of its first cell, its cells' number, the mean of those observed, and its centre. It is
*open* if it and all coarse cells around it are whole, and *stray* if the coarse grid leaves any of it out."""
LINK = np.dtype([("a", "i8"), ("b", "i8"), ("along_x", "?"), ("weight", "f4"), ("length", "f4")])
"""The keys of two pieces that touch, the width of their shared side over their distance, and that distance."""
_SQUARE = np.ones((3, 3), bool)


class Pieces(NamedTuple):
    nodes: np.ndarray
    links: np.ndarray


def blocks_of(box: Box) -> list[np.ndarray]:
    """Along each axis of a box of whole blocks, the number of each cell's block."""
    return [np.cumsum(axis.cells % BLOCK == 0) - 1 for axis in box]


class Labels:
    """Numbers the pieces of the domain in the `wanted` blocks of a box."""

    def __init__(self, inside: np.ndarray, box: Box, wanted: np.ndarray) -> None:
        rows, cols = blocks_of(box)
        inside = inside & wanted[rows][:, cols]
        self.i, self.j = i, j = np.nonzero(inside)
        apart = np.zeros((rows.size + rows[-1], cols.size + cols[-1]), bool)  # with a wall between blocks
        apart[i + rows[i], j + cols[j]] = True
        self.of_cell = parts.label(apart)[i + rows[i], j + cols[j]] - 1
        self.first = np.empty(self.of_cell.max(initial=-1) + 1, int)
        self.first[self.of_cell[::-1]] = np.arange(i.size)[::-1]
        self.keys = box.rows.cells[i[self.first]] * box.cols.size + box.cols.cells[j[self.first]]
        self.blocks = rows[i[self.first]], cols[j[self.first]]
        self._places = np.full((rows.size + 1, cols.size + 1), -1, np.int32)
        self._places[i, j] = np.arange(i.size)

    def bonds(self, along_x: bool) -> tuple[np.ndarray, np.ndarray]:
        """The places, among the cells, of those that have a next one, and of that."""
        other = self._places[self.i + (not along_x), self.j + along_x]
        return np.flatnonzero(other >= 0), other[other >= 0]


def _block_sums(cells: np.ndarray, box: Box) -> np.ndarray:
    rows, cols = (np.flatnonzero(axis.cells % BLOCK == 0) for axis in box)
    return np.add.reduceat(np.add.reduceat(cells.view(np.uint8), cols, 1, np.uint8), rows, 0, np.uint8)


def _links(labels: Labels, nodes: np.ndarray, own: np.ndarray, along_x: bool) -> np.ndarray:
    a, b = (labels.of_cell[each].astype(np.int64) for each in labels.bonds(along_x))
    pairs, widths = np.unique((a * nodes.size + b)[(a != b) & own[a]], return_counts=True)
    a, b = (nodes[each] for each in np.divmod(pairs, nodes.size))
    down, across = b["row"] - a["row"], b["col"] - a["col"]
    links = np.empty(pairs.size, LINK)
    links["a"], links["b"], links["along_x"], links["length"] = a["key"], b["key"], along_x, np.hypot(down, across)
    links["weight"] = widths * (across if along_x else down) / links["length"] ** 2
    return links


def find_pieces(angles: np.ndarray, inside: np.ndarray, box: Box, coarse: Level, core: Box) -> Pieces | None:
    """Those of a `core`, from the cells of a `box` that reaches two blocks farther, and the `coarse` grid over that."""
    if min(box.shape) == 1 or inside.all():
        return None
    counts, coarse_counts = _block_sums(inside, box), coarse.grid[AREA] * BLOCK**2
    is_open = ndimage.binary_erosion(counts == BLOCK**2, _SQUARE, border_value=1)
    lacking = ~is_open & (counts > 0) & (coarse.grid[WEIGHT] == 0)
    if (counts != coarse_counts).any():
        lacking |= (counts != coarse_counts) & (_block_sums(inside & np.isnan(angles), box) > 0)
    if not lacking.any():
        return None
    labels = Labels(inside, box, ndimage.binary_dilation(lacking, _SQUARE, 2))
    values, nodes = angles[labels.i, labels.j], np.empty(labels.keys.size, NODE)
    nodes["key"], nodes["area"], seen = labels.keys, np.bincount(labels.of_cell), ~np.isnan(values)
    sums, observed = (np.bincount(labels.of_cell[seen], each, nodes.size) for each in (values[seen], None))
    nodes["mean"] = sums / np.where(observed, observed, np.nan)
    nodes["row"], nodes["col"] = (np.bincount(labels.of_cell, each) / nodes["area"] for each in (labels.i, labels.j))
    nodes["open"], nodes["stray"] = is_open[labels.blocks], nodes["area"] != coarse_counts[labels.blocks]
    matches = np.zeros(counts.shape, np.int64)
    np.add.at(matches, labels.blocks, ~nodes["stray"])
    nodes["stray"] |= matches[labels.blocks] > 1  # of two alike, either may be the one
    rows, cols = core.within(box)
    own = (rows.start <= nodes["row"]) & (nodes["row"] < rows.stop)
    own &= (cols.start <= nodes["col"]) & (nodes["col"] < cols.stop)
    links = np.concatenate([_links(labels, nodes, own, along_x) for along_x in (False, True)])
    nodes["row"] += box.rows.start
    nodes["col"] += box.cols.start
    return Pieces(nodes[own], links)
