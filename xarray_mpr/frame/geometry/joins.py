"""Cells that are one place: the columns that repeat the first ones, and the row at a pole.

Each function works on a thin strip, so a lazy array stays lazy, and no bit depends on its chunks.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...core.steps.flagging import FILLED, OBSERVED, OUTSIDE
from .grid import Geometry

Variables = dict[str, xr.Variable]


def _spliced(whole: xr.Variable, dim: Hashable, *parts: xr.Variable) -> xr.Variable:
    joined = xr.Variable.concat([part.transpose(*whole.dims).astype(whole.dtype) for part in parts], dim)
    same = whole.chunks is not None and joined.shape == whole.shape
    return joined.chunk(whole.chunksizes) if same else joined


def merge_repeats(geometry: Geometry, values: xr.Variable, domain: xr.Variable | None) -> xr.Variable:
    """The values, with gaps in the first columns taken from their repeats."""
    x, count = geometry.dims[-1], geometry.repeated
    if not count:
        return values
    last = {x: slice(-count, None)}
    first, again = values.isel({x: slice(count)}), values.isel(last)
    again = again if domain is None else again.where(domain.isel(last, missing_dims="ignore"))
    merged = first.where(np.isfinite(first) | ~np.isfinite(again), again)
    return _spliced(values, x, merged, values.isel({x: slice(count, None)}))


def _restore_repeats(
    geometry: Geometry, result: Variables, values: xr.Variable, domain: xr.Variable | None
) -> Variables:
    """Give a result the repeated columns back. Both copies keep their own observations."""
    x, count = geometry.dims[-1], geometry.repeated
    if not count:
        return result
    out = {}
    for name, variable in result.items():
        ends, first = [], variable.isel({x: slice(count)})
        for where in ({x: slice(count)}, {x: slice(-count, None)}):
            own = values.isel(where)
            within = xr.Variable((), True) if domain is None else domain.isel(where, missing_dims="ignore")
            if name == "flag":
                end = first.where(first != OBSERVED, FILLED).where(~np.isfinite(own), OBSERVED).where(within, OUTSIDE)
            else:
                end = first.where(within).where(~np.isfinite(own), 0 if name == "std" else own)
            ends.append(end)
        whole = _spliced(variable, x, ends[0], variable.isel({x: slice(count, None)}), ends[1])
        out[name] = whole if whole.chunks is None else whole.chunk({x: values.chunksizes.get(x, -1)})
    return out


def _tied(layer: np.ndarray, mean: np.ndarray, flag: np.ndarray, is_std: bool) -> np.ndarray:
    """One value for the filled cells of each row: that observed in the row, or else their mean.

    Observations that differ, as the components of a wind do at a pole, leave their row as it is.
    """
    seen, filled = flag == OBSERVED, flag == FILLED
    low, high = (np.where(seen, mean, end) for end in (np.inf, -np.inf))
    low, high = low.min(-1, keepdims=True), high.max(-1, keepdims=True)
    shares = np.where(filled, layer, 0).astype(float) / np.maximum(filled.sum(-1, keepdims=True), 1)
    least, most = np.where(filled, layer, np.inf).min(-1), np.where(filled, layer, -np.inf).max(-1)
    average = np.clip(shares.cumsum(-1)[..., -1], least, most)[..., None]
    value = np.where(low == high, 0 if is_std else low, average)
    return np.where(filled & (low >= high), value, layer).astype(layer.dtype)


def _tie_poles(geometry: Geometry, result: Variables) -> Variables:
    """Give each pole one value in every layer."""
    for dim, end in geometry.poles:
        (ring,) = set(geometry.dims) - {dim}
        pole, rest = (slice(1), slice(1, None)) if end == 0 else (slice(-1, None), slice(-1))
        rows = {name: each.isel({dim: pole}) for name, each in result.items()}
        rows = {name: each if each.chunks is None else each.chunk({ring: -1}) for name, each in rows.items()}
        for name in result.keys() - {"flag"}:
            whole = result[name]
            row = xr.apply_ufunc(
                _tied,
                rows[name],
                rows["mean"],
                rows["flag"],
                input_core_dims=[[ring]] * 3,
                output_core_dims=[[ring]],
                kwargs={"is_std": name == "std"},
                dask="parallelized",
                output_dtypes=[whole.dtype],
            )
            if whole.chunks is None:
                whole[{dim: pole}] = row
            else:
                parts = [row.chunk({ring: whole.chunksizes[ring]}), whole.isel({dim: rest})]
                result = result | {name: _spliced(whole, dim, *(parts if end == 0 else parts[::-1]))}
    return result


def close(geometry: Geometry, result: Variables, values: xr.Variable, domain: xr.Variable | None) -> Variables:
    """Turn the layers and flags on the lattice into those of the array."""
    return _restore_repeats(geometry, _tie_poles(geometry, result), values, domain)
