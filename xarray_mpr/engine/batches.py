"""Cuts a lazy stack into the pieces that tasks work on. Tasks only group the fixed tiles, so no bit depends on this."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise, product

import numpy as np

from ..core.grid.tiles import TILE, Tiling
from .joining import Joining
from .resources import graph_threads
from .stack import Batch
from .tasks import Block

_WHOLE = 2**21
"""The most cells in a slice that one task fills."""
_PACED = 2**25
"""The cells in a slice beyond which its blocks go in waves."""
_WORTH_A_TASK = 2**20
_SLICE_OVERHEAD = 2**15
"""The fixed cost of a slice, in cells."""
_TASK_VALUES = 2**25
"""The most values in a task's result, unless one tile of one slice has more."""
_WINDOW_VALUES = 2**27
"""The same for a span of slices that are filled together."""

Chunks = tuple[tuple[int, ...], ...]


def _regroup(chunks: Chunks, least: int, most: int) -> Chunks:
    """Merge leading chunks up to `least` slices, and split them down to `most`."""
    out = []
    for sizes in reversed(chunks):
        new: list[int] = []
        for size in filter(None, sizes):
            if new and new[-1] + size <= least:
                new[-1] += size
            else:
                parts = -(-size // most)
                new += [size // parts + (k < size % parts) for k in range(parts)]
        out.append(tuple(new))
        least, most = least // max(new), max(most // max(new), 1)
    return tuple(reversed(out))


class Batching:
    """Slices of modest size go `whole`, a batch to a task. Larger ones go in blocks of tiles."""

    def __init__(self, tiling: Tiling, layers: int, chunks: Chunks, joining: Joining | None = None) -> None:
        cells, slices, tiles = math.prod(tiling.shape), math.prod(map(sum, chunks[:-2])), math.prod(tiling.counts)
        self.whole = tiles == 1 or (cells <= _WHOLE and slices >= 4 and cells * layers <= _TASK_VALUES)
        self._joining, self._lead = joining, tuple(map(sum, chunks[:-2]))
        if joining is not None:
            size = math.prod(joining.owned(next(joining.batches(self._lead))).lead)
            self.whole = tiles == 1 or (
                cells <= _WHOLE and slices >= 4 * size and cells * size * layers <= _WINDOW_VALUES
            )
            self.whole |= any(span.slots > 1 for span in joining.spans)
            layers *= size
        if self.whole:
            spans = tiling.counts
            fitting = max(_TASK_VALUES // (cells * layers), 1)
            least = min(_WORTH_A_TASK // (cells + _SLICE_OVERHEAD), fitting)
            most = min(max(least, math.prod(map(max, chunks[:-2])) // 8, 1), fitting)
        else:
            widest = max(min(math.isqrt(_TASK_VALUES // layers) // TILE, 4), 1)
            rows, cols = (min(max(max(sizes) // TILE, 1), widest) for sizes in chunks[-2:])
            spans, least = (rows, cols), 0
            most = max(_TASK_VALUES // (rows * cols * TILE**2 * layers), 1)
        # Left to itself, dask visits blocks in a scattered order, and then holds every chunk that
        # still has an unvisited neighbour. So a large slice goes in waves, whose reads wait for the wave before.
        self.wave = graph_threads() * (3 if math.prod(spans) <= 4 else 2) if cells > _PACED or joining else tiles
        runs = tiling.runs(*spans)
        self.lead_chunks = _regroup(chunks[:-2], least, most) if joining is None else joining.chunks(self._lead)
        self.grid_chunks = tuple(
            tuple(edges[run.stop] - edges[run.start] for run in axis)
            for edges, axis in zip(tiling.edges, runs, strict=True)
        )
        self.blocks = {(i, j): Block(tiling, rows, cols) for (i, rows), (j, cols) in product(*map(enumerate, runs))}

    def batches(self) -> Iterator[Batch]:
        if self._joining is not None:
            yield from self._joining.batches(self._lead)
            return
        axes = [[range(*ends) for ends in pairwise([0, *accumulate(sizes)])] for sizes in self.lead_chunks]
        for index in np.ndindex(*map(len, axes)):
            yield Batch(index, [axis[k] for axis, k in zip(axes, index, strict=True)])
