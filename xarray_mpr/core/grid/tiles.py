"""The fixed grid of tiles. It depends on a slice's shape alone, never on chunks or threads."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from .boxes import Axis, Box

TILE = 512
"""Its halo then adds about as many cells again at most, and a thread needs some 200 MB."""
COARSE_DEPTH = 3
"""Halvings between the data's grid and the coarse solution of the whole slice."""
BLOCK = 2**COARSE_DEPTH
HALO = 96
"""Tiles then agree to within the figures of benchmarks/exactness.py and benchmarks/seams.py."""
_BLEND = 16
"""Two coarse cells, over which what is left of a step does not show in a hillshade."""

Tile = tuple[int, int]


def rising(t: np.ndarray) -> np.ndarray:
    """A smooth step from 0 at t = 0 to 1 at t = 1."""
    t = np.clip(t, 0, 1)
    return t * t * (3 - 2 * t)


def fading(length: int, width: int, fades: bool, step: int) -> np.ndarray:
    """Along one axis of a tile, its own weight (`step` 0) or that of the tile before it (1)."""
    own = rising((np.arange(length) + 0.5) / width) if fades else np.ones(length)
    return 1 - own if step else own


@lru_cache(64)
def _edges(size: int, other: int) -> list[int]:
    """The last tile takes up a short remainder."""
    step = TILE if other >= 64 else 8 * TILE
    return [*range(0, max(size - step // 4, 1), step), size]


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, int]
    periodic: bool = False
    halo: int = HALO

    @classmethod
    def of(cls, whole: Box) -> "Tiling":
        return cls(whole.shape, whole.cols.circle)

    @property
    def edges(self) -> tuple[list[int], list[int]]:
        """Where tiles meet, along each axis."""
        return _edges(*self.shape), _edges(*self.shape[::-1])

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    @property
    def tiles(self) -> list[Tile]:
        return list(product(range(self.counts[0]), range(self.counts[1])))

    @property
    def whole(self) -> Box:
        return Box.whole(self.shape, self.periodic)

    @property
    def blend(self) -> int:
        """How far a tile's result reaches into the next tiles, where it fades into theirs."""
        return min(_BLEND, self.halo, self.shape[1] if self.periodic else _BLEND)

    def core(self, first: Tile, last: Tile | None = None) -> Box:
        """The cells that belong to a tile, or to all the tiles from `first` to `last`."""
        (i, j), (k, m), (rows, cols) = first, last or first, self.edges
        return Box(Axis(rows[i], rows[k + 1], self.shape[0]), Axis(cols[j], cols[m + 1], self.shape[1], self.periodic))

    def kept(self, core: Box) -> Box:
        """A core, and the cells after it that take part in blending."""
        return Box(core.rows.grown(0, self.blend), core.cols.grown(0, self.blend))

    def with_halo(self, core: Box, halo: int | None = None) -> Box:
        """All the cells that a core's fill reads."""
        return self.kept(core).grown(self.halo if halo is None else halo).aligned(BLOCK)

    def before(self, tile: Tile, up: int, left: int) -> Tile | None:
        """The tile that many steps up and to the left, if there is one."""
        i, j = tile[0] - up, tile[1] - left
        return (i, j % self.counts[1]) if i >= 0 and (j >= 0 or self.periodic) else None

    def shares(self, tile: Tile) -> np.ndarray:
        """A tile's weight over its kept box. Over all tiles the weights add up to one."""
        core = self.core(tile)
        rows, cols = (
            np.r_[
                fading(own, self.blend, self.before(tile, *step) is not None, 0),
                fading(kept - own, self.blend, True, 1),
            ]
            for own, kept, step in zip(core.shape, self.kept(core).shape, ((1, 0), (0, 1)), strict=True)
        )
        return np.outer(rows, cols).astype(np.float32)

    def runs(self, rows: int, cols: int) -> tuple[list[range], list[range]]:
        """Gather the tiles along each axis into runs of so many."""
        first, second = (
            [range(a, b) for a, b in pairwise([*range(0, count, step), count])]
            for count, step in zip(self.counts, (rows, cols), strict=True)
        )
        return first, second
