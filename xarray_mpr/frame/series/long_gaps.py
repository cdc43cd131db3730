"""`max_gap=`: empties the fills that lie in too long a gap of their own cell's series."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ...core.model.lines import beside
from ...core.pipeline.flagging import FILLED, OBSERVED, REPLACED, TOO_LONG
from ..derived import read_again
from ..inputs.dates import Dates

_END = "mpr_end"
_CELLS = 2**18
"""So many cells are judged at once, which keeps the temporary arrays in the processor's cache."""
_ROUNDING = 1e-9
"""A gap that exceeds the limit by this share at most is as long as the limit."""


def _mark(flag: np.ndarray, dates: np.ndarray, first: np.ndarray, last: np.ndarray, span: float) -> None:
    """For series in rows. Observations that are out of view lie more than `span` away."""
    rows, places = cells = np.nonzero(flag == FILLED)
    padded, own = np.r_[dates, np.inf, -np.inf], dates[places]
    before, after = (padded[side[cells]] for side in beside((flag == OBSERVED) | (flag == REPLACED)))
    first, last = first[rows], last[rows]
    length = np.where(own <= first, first - own, np.where(own >= last, own - last, after - before))
    flag[cells] = np.where((length > span) & (before < own) & (own < after), TOO_LONG, FILLED)


def _flags(flag: np.ndarray, dates: np.ndarray, first: np.ndarray, last: np.ndarray, span: float) -> np.ndarray:
    """The dates run along the last axis, in order."""
    rows = np.array(flag, order="C").reshape(-1, flag.shape[-1])
    first, last, step = first.ravel(), last.ravel(), _CELLS // flag.shape[-1] + 1
    for start in range(0, len(rows), step):
        own = np.s_[start : start + step]
        _mark(rows[own], dates.ravel(), first[own], last[own], span)
    return rows.reshape(flag.shape)


def _at_least(chunks: tuple[int, ...], depth: int) -> tuple[int, ...]:
    """Merge neighbours until each chunk is that long."""
    merged = [0]
    for size in chunks:
        merged[-1:] = [merged[-1] + size] if merged[-1] < depth else [merged[-1], size]
    return (*merged[:-2], sum(merged[-2:])) if merged[-1] < depth else tuple(merged)


def _lazy_flags(flag: Any, dates: np.ndarray, first: Any, last: Any, span: float) -> Any:
    """Each chunk sees as many dates on either side as `span` can hold."""
    import dask.array

    depth = max(int((np.searchsorted(dates, dates + span, "right") - np.arange(dates.size)).max()) - 1, 1)
    axis, blocks = flag.ndim - 1, _at_least(flag.chunks[-1], depth)
    depth *= len(blocks) > 1
    arrays = flag.rechunk({axis: blocks}, method="tasks"), dask.array.from_array(dates, (blocks,))
    wide = [dask.array.overlap.overlap(each, {each.ndim - 1: depth}, "none") for each in arrays]
    ends = [dask.array.asarray(each).rechunk(flag.chunks[:-1], method="tasks")[..., None] for each in (first, last)]
    found = dask.array.map_blocks(_flags, *wide, *ends, span, chunks=wide[0].chunks, meta=flag._meta)
    return dask.array.overlap.trim_internal(found, {axis: depth}, "none").rechunk(flag.chunks, method="tasks")


def _ends(values: np.ndarray, inside: np.ndarray, dates: np.ndarray, axis: int) -> np.ndarray:
    """Along a new first axis: each cell's first date with its sign changed, and its last; −inf if it has none."""
    seen = np.isfinite(values) & inside
    signed = (np.broadcast_to(sign * dates, seen.shape) for sign in (-1, 1))
    return np.stack([np.max(each, axis, keepdims=True, initial=-np.inf, where=seen) for each in signed])


def _lazy_ends(arrays: list[Any], axis: int) -> Any:
    import dask.array

    axes = tuple(range(arrays[0].ndim))
    pairs = [each for array in arrays for each in (dask.array.asarray(array), axes)]
    settings = {"new_axes": {-1: 2}, "adjust_chunks": {axis: 1}, "meta": np.empty((0,) * (len(axes) + 1))}
    return dask.array.blockwise(_ends, (-1, *axes), *pairs, axis=axis, **settings)


class LongGaps:
    """The limit on the gaps of `values`.

    Whether a gap is closed by a later observation depends on the whole series. So lazy values are read once for
    each cell's first and last date, apart from the fill's reads: no chunk waits in memory between the two.
    """

    def __init__(self, dates: Dates, max_gap: Any, values: xr.Variable, domain: xr.Variable | None) -> None:
        self._dates, self._span = dates, dates.span("max_gap", max_gap) * (1 + _ROUNDING)
        self._ends = self._find_ends(values, xr.Variable((), True) if domain is None else domain)

    def _find_ends(self, values: xr.Variable, domain: xr.Variable) -> xr.Variable:
        dim, axis = self._dates.dim, values.dims.index(self._dates.dim)
        arrays = [read_again(values, "ends"), read_again(domain, "ends"), xr.Variable(dim, self._dates.places)]
        data = [each.set_dims({name: each.sizes.get(name, 1) for name in values.dims}).data for each in arrays]
        eager = values.chunks is None and domain.chunks is None
        found = _ends(data[0], data[1], data[2], axis) if eager else _lazy_ends(data, axis)
        return xr.Variable((_END, *(name for name in values.dims if name != dim)), found.max(axis + 1))

    def apply(self, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        """The variables of a fill, with the long gaps emptied and flagged."""
        dim, places, flag = self._dates.dim, self._dates.places, variables["flag"]
        order = np.argsort(places, kind="stable")
        ordered = _reordered(flag, dim, order).transpose(..., dim)
        first, last = (self._ends.isel({_END: k}).transpose(*ordered.dims[:-1]).data for k in range(2))
        judge = _flags if flag.chunks is None else _lazy_flags
        found = xr.Variable(ordered.dims, judge(ordered.data, places[order], -first, last, self._span))
        found = _reordered(found, dim, np.argsort(order)).transpose(*flag.dims)
        flag = found if flag.chunks is None else found.chunk(flag.chunksizes)
        layers = {name: each for name, each in variables.items() if name not in ("flag", "reduced_temperature")}
        return variables | {name: each.where(flag != TOO_LONG) for name, each in layers.items()} | {"flag": flag}


def _reordered(variable: xr.Variable, dim: Hashable, order: np.ndarray) -> xr.Variable:
    return variable if (np.diff(order) == 1).all() else variable.isel({dim: order})
