"""Long gaps in thin channels of the domain, solved for the whole slice on a graph of their pieces.

A coarse cell stands for one piece of the domain, so the pyramid of grids can lose a channel that
runs close to other water. The graph keeps every piece, and is so small that it can be solved directly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import AREA, MEMBER, WEIGHT
from ..grid.tiles import BLOCK, COARSE_DEPTH, HALO, rising
from .coarse import CoarseSolution
from .pieces import Labels, Pieces

MEAN, DISTANCE, STD, DRAWS = range(4)
_SHORE = 2 * BLOCK
"""The coarse solution holds so far from open water."""
_LONG = 3 * BLOCK
"""The distance along a channel, from data or that shore, at which the graph knows better than the grids."""
_BATCHES, _BATCH = 16, 32
"""512 draws give the std to 3%."""
_SMOOTHING_STEPS = 48
"""Diffusion for so long spans a block, and so removes the steps between nodes."""


class Channels(NamedTuple):
    keys: np.ndarray
    """Those of the pieces, sorted."""
    fields: np.ndarray
    """For each piece: its MEAN, DISTANCE and STD at T = 1, and then the DRAWS for realizations."""


class Noise(NamedTuple):
    """What is needed for the std and the realizations."""

    coarse_std: np.ndarray | None
    key: np.uint64
    realization_keys: list[np.uint64]


def _blocks(keys: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    return keys // width // BLOCK, keys % width // BLOCK


def _graph(a: np.ndarray, b: np.ndarray, weights: np.ndarray, size: int) -> sp.csr_matrix:
    return sp.csr_matrix((weights, (a, b)), (size, size))


def _left_out(coarse: CoarseSolution, blocks: tuple[np.ndarray, ...]) -> np.ndarray:
    """Whether a still coarser grid leaves out these cells of the coarse grid, at a size at which they hold no data."""
    lost = np.zeros(blocks[0].size, bool)
    for k, level in enumerate(coarse.pyramids[0][:-1][: 2 * COARSE_DEPTH]):
        cell = level.grid[:, blocks[0] >> k, blocks[1] >> k]
        lost |= (cell[MEMBER] == 0) & (cell[WEIGHT] == 0)
    return lost


def _distances(lengths: sp.csr_matrix, observed: np.ndarray, viewed: np.ndarray) -> np.ndarray:
    distance = np.full(observed.size, np.inf)
    for sources, start in ((observed, 0), (viewed, -_SHORE)):
        if sources.any():
            distance = np.minimum(distance, start + dijkstra(lengths, False, np.flatnonzero(sources), min_only=True))
    return np.maximum(distance, 0)


def _needed(lengths: sp.csr_matrix, empty: np.ndarray, stray: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The empty pieces of the gaps that are long, and that the grids may have cut in two."""
    bridges = stray & (np.diff((lengths + lengths.T).indptr) > 1)
    gap = connected_components(lengths[empty][:, empty], directed=False)[1]
    long, cut = (np.bincount(gap, each[empty]) > 0 for each in (np.isfinite(distance) & (distance >= _LONG), bridges))
    needed = empty.copy()
    needed[empty] = (long & cut)[gap]
    return needed


class _Network:
    """The small-angle energy of the `free` pieces, given the others: |Rθ|²/2."""

    def __init__(self, slopes: sp.csr_matrix, areas: np.ndarray, free: np.ndarray, model: Parameters) -> None:
        roots = [slopes, sp.diags(np.sqrt(model.stiffness / areas)) @ slopes.T @ slopes]
        root = sp.vstack(roots + [sp.diags(np.sqrt(model.mass * areas))] * (model.mass > 0), "csr")
        self._root, self._free = root[abs(root) @ free > 0], free
        self._own = self._root[:, free].T.tocsr()
        self._solve = splu((self._own @ self._own.T).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve

    def solve_for(self, fixed: np.ndarray, push: np.ndarray | float = 0) -> np.ndarray:
        state = fixed.astype(float)
        state[self._free] = 0
        state[self._free] = self._solve(self._own @ (push - self._root @ state))
        return state

    def draw(self, fixed_std: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        fixed = np.outer(fixed_std, rng.standard_normal(count))
        return self.solve_for(fixed, rng.standard_normal((self._root.shape[0], count)))

    def spread(self, fixed_std: np.ndarray, noise: Noise) -> list[np.ndarray]:
        """The std, and a draw for each realization."""
        rng = np.random.default_rng(noise.key)
        variance = sum((self.draw(fixed_std, rng, _BATCH) ** 2).mean(axis=1) for _ in range(_BATCHES)) / _BATCHES
        draws = [self.draw(fixed_std, np.random.default_rng(key), 1)[:, 0] for key in noise.realization_keys]
        return [np.sqrt(variance), *draws]


def _merge_lakes(
    keys: np.ndarray, unreached: np.ndarray, coarse: CoarseSolution, width: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Let one piece stand for each stretch of open water that the coarse solution found no way to reach.

    Return the piece that stands for each, and for those of the lakes the keys of all their blocks.
    """
    number, found = np.arange(keys.size), {}
    if unreached.any():
        is_open = ndimage.binary_erosion(coarse.pyramids[0][0].grid[AREA] == 1, np.ones((3, 3), bool), border_value=1)
        lakes = ndimage.label(is_open & np.isnan(coarse.mean[0]))[0]
        own = lakes[_blocks(keys, width)]
        for lake, (i, j) in ndimage.value_indices(lakes, ignore_value=0).items():
            if (members := np.flatnonzero(own == lake)).size:
                number[members], found[int(members[0])] = members[0], BLOCK * (i * width + j)
    return number, found


def _slopes(links: np.ndarray, model: Parameters, size: int) -> sp.csr_matrix:
    roots = np.sqrt(links["weight"] * (np.where(links["along_x"], model.x, model.y) + abs(model.diagonal)))
    places = np.tile(np.arange(links.size), 2), np.r_[links["a"], links["b"]]
    return sp.csr_matrix((np.r_[roots, -roots], places), (links.size, size), float)


def solve_channels(
    pieces: Pieces, coarse: CoarseSolution, whole: Box, model: Parameters, noise: Noise | None
) -> Channels | None:
    """For the one slice of `coarse`; None if the grids serve every gap. Without `noise`, there is no std."""
    nodes, size = pieces.nodes[np.argsort(pieces.nodes["key"])], pieces.nodes.size
    keys, observed, blocks = nodes["key"], ~np.isnan(nodes["mean"]), _blocks(nodes["key"], whole.cols.size)
    stray = ~observed & (nodes["stray"] | _left_out(coarse, blocks))
    if not stray.any():
        return None
    values = np.where(nodes["open"] & ~observed, coarse.mean[0][blocks], nodes["mean"])
    empty = np.isnan(values)
    number, lakes = _merge_lakes(keys, nodes["open"] & empty, coarse, whole.cols.size)
    links = pieces.links[np.isin(pieces.links["b"], keys)]
    links["a"], links["b"] = (number[np.searchsorted(keys, links[end])] for end in "ab")
    links = links[links["a"] != links["b"]]
    a, b = links["a"], links["b"]
    lengths = _graph(a, b, links["length"], size)
    distance = _distances(lengths, observed, ~empty & ~observed)
    free = _needed(lengths, empty, stray, distance)
    if not free.any():
        return None
    slopes = _slopes(links[(free | ~empty)[a] & (free | ~empty)[b]], model, size)
    network = _Network(slopes, np.bincount(number, nodes["area"], size).clip(1), free, model)
    fields = [network.solve_for(np.nan_to_num(values)), distance]
    if noise is not None:
        at_mouths = 0 if noise.coarse_std is None else np.nan_to_num(noise.coarse_std[blocks])
        fields += network.spread(at_mouths * ~observed, noise)
    kept = np.unique(np.r_[a[free[a] | free[b]], b[free[a] | free[b]]])
    lakes = {piece: each for piece, each in lakes.items() if free[piece]}
    keys, first = np.unique(np.concatenate([keys[kept], *lakes.values()]), return_index=True)
    rows = np.concatenate([kept, *(np.full(each.size, piece) for piece, each in lakes.items())])[first]
    return Channels(keys, np.array(fields, np.float32).T[rows])


class InWindow:
    """The fields of the channels, spread smoothly over the gaps of a window."""

    def __init__(self, channels: Channels, labels: Labels, gaps: np.ndarray) -> None:
        found = np.searchsorted(channels.keys, labels.keys).clip(max=channels.keys.size - 1)
        held = (channels.keys[found] == labels.keys)[labels.of_cell]
        a, b = np.concatenate([labels.bonds(along_x) for along_x in (False, True)], axis=1)
        bonds = _graph(np.r_[a, b], np.r_[b, a], np.full(2 * a.size, 0.2), held.size)[held][:, held]
        self._smoothing = (bonds + sp.diags(1 - bonds @ np.ones(bonds.shape[0]))).tocsr()
        self._fields, self._pieces, self._gaps = channels.fields, found[labels.of_cell[held]], gaps
        self._cells = labels.i[held], labels.j[held]
        self._mean, distance = self.field(MEAN), self.field(DISTANCE)
        self.share = rising((distance - BLOCK) / (_LONG - BLOCK))
        """How far each cell is in a long gap, from 0 to 1."""
        self.remoteness = rising(2 * distance / HALO - 1)
        """The graph's share in the mean of a tile, which then agrees with its neighbours."""

    def field(self, which: int) -> np.ndarray:
        """It is 0 in all other cells."""
        values, plane = self._fields[self._pieces, which].astype(float), np.zeros(self._gaps.shape, np.float32)
        for _ in range(_SMOOTHING_STEPS):
            values = self._smoothing @ values
        plane[self._cells] = values
        return plane * self._gaps

    def fade(self, state: np.ndarray, share: np.ndarray) -> None:
        """Move a state toward the graph's by `share`, and all the way where it is NaN."""
        own, mean = state[self._cells], self._mean[self._cells]
        state[self._cells] = np.where(np.isnan(own), mean, own + share[self._cells] * (mean - own))


def _in_window(channels: Channels, gaps: np.ndarray, inside: np.ndarray, box: Box) -> InWindow | None:
    """None if the box holds no channel."""
    start, stop = np.searchsorted(channels.keys, np.array([box.rows.start, box.rows.stop]) * box.cols.size)
    rows, cols = _blocks(channels.keys[start:stop], box.cols.size)
    coarse = box.coarser(COARSE_DEPTH)
    wanted = np.zeros((coarse.rows.length, coarse.cols.size), bool)
    wanted[rows - coarse.rows.start, cols] = True
    wanted = wanted[:, coarse.cols.cells]
    return InWindow(channels, Labels(inside, box, wanted), gaps) if wanted.any() else None


def in_windows(
    channels: Sequence[Channels | None], data: Sequence[np.ndarray], inside: np.ndarray, box: Box
) -> list[InWindow]:
    """For each of some slices, or for none unless all have channels in the box. A gap is as long as its shortest."""
    found = []
    for own, values in zip(channels, data, strict=True):
        if own is None or (window := _in_window(own, np.isnan(values), inside, box)) is None:
            return []
        found.append(window)
    share, remoteness = (np.min([getattr(each, name) for each in found], axis=0) for name in ("share", "remoteness"))
    for each in found:
        each.share, each.remoteness = share, remoteness
    return found
