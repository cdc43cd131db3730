"""Refuses a request that cannot fit."""

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import xarray as xr

from ...engine.resources import memory_limit
from ...settings import Hybrid
from ...wording import advice, option
from ..conventions.storage import float_type

if TYPE_CHECKING:
    from ...core.pipeline.job import Job

MAX_SLICE_CELLS = 2**34
MAX_SLICES = 50_000_000
MAX_TASK_BYTES = 16 * 2**30
_PIECE_CELLS, _PIECES_IN_CHUNK, _PIECE_BYTES, _SLICE_BYTES = 2**17, 8, 40_000, 100
"""The graph cuts a chunk into a few pieces. What it then takes for each piece and each slice was measured."""


def _check_fits(what: str, size: float, limit: int, way_out: str) -> None:
    if size > limit:
        raise ValueError(
            what + f" would take {size / 2**30:,.1f} GiB, and {limit / 2**30:,.1f} GiB is the limit. " + way_out + "."
        )


def check_slice(label: str, rows: int, cols: int) -> None:
    if not 0 < rows * cols <= MAX_SLICE_CELLS:
        cure = "Fill it in parts" if rows * cols else "Check the selection that made it, and the order of its bounds"
        raise ValueError(
            f"{label} has slices of {rows} × {cols} cells, and the limits are 1 and {MAX_SLICE_CELLS:,}. {cure}."
        )


def check_slices(label: str, slices: int) -> None:
    if slices > MAX_SLICES:
        raise ValueError(f"{label} has {slices:,} slices, and the limit is {MAX_SLICES:,}. Fill it in parts.")


def check_shape(label: str, sizes: Mapping[Hashable, int], dims: tuple[Hashable, ...], chunks: int | None) -> None:
    """Refuse what a header claims, before any value or coordinate is read. `chunks` counts those of a lazy array."""
    rows, cols = (1, *(sizes[dim] for dim in dims))[-2:]
    slices = math.prod(size for dim, size in sizes.items() if dim not in dims)
    check_slices(label, slices)
    if rows * cols:
        check_slice(label, rows, cols)
    if chunks is not None:
        pieces = max(min(slices * rows * cols // _PIECE_CELLS, _PIECES_IN_CHUNK * chunks), chunks)
        way_out = advice("Use larger chunks, or fill it in parts", "Fill it in parts")
        what = f"The graph of tasks for {label}, with {slices:,} × {rows * cols:,} cells in {chunks:,} chunks,"
        _check_fits(what, pieces * _PIECE_BYTES + slices * _SLICE_BYTES, memory_limit() // 2, way_out)


def check_loadable(label: str, variable: xr.Variable) -> None:
    """Refuse to read a file's whole variable where it cannot be held along with a result."""
    if variable.chunks is None and not getattr(variable, "_in_memory", True):
        size = variable.size * (variable.dtype.itemsize + 2 * float_type(variable.dtype).itemsize)
        way_out = "Open it with chunks={}, and write the lazy result to disk"
        _check_fits(f"In memory, {label} and its fill", size, memory_limit(), way_out)


def check_result(job: "Job", values: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]] | None) -> None:
    """`chunks` is None for a result in memory."""
    sampling = job.sampling
    per_cell = sampling.layers * values.dtype.itemsize + 1
    tile = math.prod(job.tiling.kept(job.tiling.core((0, 0))).shape)
    what = f"the result for {job.subject.label} with " + option("realizations", sampling.realizations)
    if chunks is not None:
        cells = max(math.prod(max(sizes) for sizes in chunks.values()), tile)
        way_out: str = advice(
            "Use smaller chunks, or ask for fewer realizations in calls with different seeds",
            "Ask for fewer realizations in runs that differ in --seed",
        )
        _check_fits("One chunk of " + what, cells * per_cell, MAX_TASK_BYTES, way_out)
    else:
        way_out = "Ask for fewer realizations, or use da.chunk(...) and write the lazy result to disk"
        _check_fits("In memory, " + what, values.size * per_cell, memory_limit(), way_out)
    if sampling.quantiles and (isinstance(sampling.sampler, Hybrid) or sampling.metropolis_sweeps):
        what = "Keeping " + option("samples", sampling.samples) + " states of one tile for quantiles"
        _check_fits(what, 8 * tile * sampling.samples, MAX_TASK_BYTES, "Use fewer samples")
