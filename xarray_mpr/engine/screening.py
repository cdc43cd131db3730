"""Screens a stack for outliers, on blocks that depend on its shape alone, never on its chunks."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..core.adjust.screening.block import DATE_HALO, DATES, Cube, even_parts, screen
from . import again
from .notes import watched
from .resources import thread_count

_SIDE, _SERIES_SIDE, _HALO = 512, 256, 16
"""The side of a block of one date and of many, and how far it looks into its neighbours. A patch must be small
beside a block to stand out in it, and a block of a series takes some 200 MB to screen."""
_VALUES = DATES * _SERIES_SIDE**2
"""The size of a task. A small slice gets more dates, so that a sparse time axis still brings enough with data."""


class Screening(NamedTuple):
    sides: tuple[int, ...]
    times: np.ndarray
    """Of the dates, in order. There is just one if the slices stand alone."""
    periodic: bool
    relative: bool
    """Whether the errors are known only up to a factor."""
    log: bool


def _block(
    screening: Screening, times: np.ndarray, values: np.ndarray, inside: Any, variance: Any, *guides: Any
) -> Cube:
    inside, noise = True if inside is None else inside, None if variance is None else np.sqrt(variance)
    gaps = ~np.isfinite(values) & inside
    if screening.log:
        with np.errstate(all="ignore"):
            values, noise = np.log(values), None if noise is None else noise / abs(values)
    values, *known = (np.where(np.isfinite(each) & inside, each, np.nan) for each in (values, *guides))
    return Cube(values, gaps, noise, known, times.ravel())


def _screen_chunk(screening: Screening, times: np.ndarray, *arrays: Any) -> np.ndarray:
    """The arrays end in (date, y, x). All but the first may have one element along any axis."""
    found = np.zeros(arrays[0].shape, bool)
    for at in np.ndindex(found.shape[:-3]):
        own: list[Any] = [None if each is None else np.broadcast_to(each, found.shape)[at].copy() for each in arrays]
        found[at] = watched(screen, _block(screening, times, *own), screening.sides, screening.relative)
    return found


def _blocks(shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    *apart, dates, rows, cols = shape
    side = _SIDE if dates == 1 else _SERIES_SIDE
    grid = [even_parts(own, side * max(side // other, 1)) for own, other in ((rows, cols), (cols, rows))]
    parts = [even_parts(dates, max(_VALUES // (rows * cols), DATES)), *grid]
    for size in reversed(apart):
        parts.insert(0, even_parts(size, max(_VALUES // int(np.prod([max(each) for each in parts])), 1)))
    return tuple(parts)


def _with_halo(array: Any, blocks: Sequence[tuple[int, ...]], depth: dict[int, int], boundary: dict[int, str]) -> Any:
    """An array in overlapping blocks. Along an axis of one element it stays so."""
    if array is None:
        return None
    chunks = tuple(parts if size > 1 else (1,) for parts, size in zip(blocks, array.shape, strict=True))
    if isinstance(array, da.Array):
        array = array.rechunk(chunks, method="tasks")
    else:
        array = da.from_array(array, chunks, name=False)
    own = {axis: cells * (array.shape[axis] > 1) for axis, cells in depth.items()}
    return da.overlap.overlap(array, own, boundary, allow_rechunk=False) if any(own.values()) else array


def _kept(found: da.Array) -> da.Array:
    """The same, held as one bit for each cell, so that the passes of a fill need not screen again."""

    def unpack(bits: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return np.unpackbits(bits, -1, widths[block_id[-1]]).view(bool)

    widths = found.chunks[-1]
    chunks = (*found.chunks[:-1], tuple(-(-width // 8) for width in widths))
    packed = found.map_blocks(partial(np.packbits, axis=-1), chunks=chunks, dtype=np.uint8)
    return again.kept(packed).map_blocks(unpack, chunks=found.chunks, meta=np.empty((0,) * found.ndim, bool))


def find_outliers(screening: Screening, values: Any, inside: Any, variance: Any, guides: Sequence[Any]) -> Any:
    """Where the outliers are; lazy if any of the arrays is. They have the same axes, which end in (date, y, x)."""
    blocks, last = _blocks(values.shape), values.ndim - 1
    boundary = dict.fromkeys(range(last), "none") | {last: "periodic" if screening.periodic else "none"}
    depth = dict.fromkeys(range(last - 2), 0) | {
        axis: min(cells, *blocks[axis]) * (len(blocks[axis]) > 1 or boundary[axis] == "periodic")
        for axis, cells in zip(range(last - 2, last + 1), (DATE_HALO, _HALO, _HALO), strict=True)
    }
    times = screening.times.reshape((1,) * (last - 2) + (-1, 1, 1))
    arrays = [_with_halo(each, blocks, depth, boundary) for each in (times, values, inside, variance, *guides)]
    found = da.map_blocks(
        partial(_screen_chunk, screening),
        *arrays,
        token="mpr-screen",
        chunks=arrays[1].chunks,
        meta=np.empty((0,) * values.ndim, bool),
    )
    found = da.overlap.trim_internal(found, depth, boundary)
    if any(isinstance(each, da.Array) for each in (values, inside, variance, *guides)):
        return _kept(found)
    return found.compute(scheduler="threads", num_workers=thread_count())
