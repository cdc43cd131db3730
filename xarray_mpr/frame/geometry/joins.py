"""Cells that are one place: the columns that repeat the first ones, and the row at a pole.

Each function works on a strip, so a lazy array stays lazy, and no bit depends on its chunks.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...core.pipeline.flagging import FILLED, OBSERVED, OUTSIDE
from .grid import Geometry

Variables = dict[str, xr.Variable]

_CAP = 24
"""Bonds are capped near a pole, so its tie reaches out over a row for each so many cells round the circle."""
_CAP_CELLS = 2**22
_FADE = 1.5
_ROUNDING = 1e-6
"""Observations of a pole are one value if they differ by less than this share of the values in its cap."""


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
    geometry: Geometry, result: Variables, values: xr.Variable, domain: xr.Variable | None, noise: xr.Variable | None
) -> Variables:
    """Give a result the repeated columns back. Both copies keep their own exact observations."""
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
                smoothed = within & (False if noise is None else noise.isel(where, missing_dims="ignore") > 0)
                end = first.where(within).where(~np.isfinite(own) | smoothed, 0 if name == "std" else own)
            ends.append(end)
        whole = _spliced(variable, x, ends[0], variable.isel({x: slice(count, None)}), ends[1])
        out[name] = whole if whole.chunks is None else whole.chunk({x: values.chunksizes.get(x, -1)})
    return out


def _pole_value(row: np.ndarray, mean: np.ndarray, flag: np.ndarray, is_std: bool) -> np.ndarray:
    """The value observed in each pole's row, or else the mean of its filled cells.

    It is NaN if the observations differ, as the components of a wind do. `mean` and `flag` are the whole cap's.
    """
    slack = _ROUNDING * np.where(flag == OBSERVED, abs(mean), 0).max((-2, -1))
    mean, seen, filled = mean[..., 0, :], flag[..., 0, :] == OBSERVED, flag[..., 0, :] == FILLED
    low, high = np.where(seen, mean, np.inf).min(-1), np.where(seen, mean, -np.inf).max(-1)
    shares = np.where(filled, row, 0).astype(float) / np.maximum(filled.sum(-1, keepdims=True), 1)
    value = np.where(low <= high, 0 if is_std else low, shares.cumsum(-1)[..., -1])
    return np.where(low < high - slack, np.nan, value)[..., None]


def _tied(layer: np.ndarray, mean: np.ndarray, flag: np.ndarray, is_std: bool) -> np.ndarray:
    """Give the filled cells of the first row one value. The change fades toward the nearest row with data."""
    filled, pole = flag == FILLED, np.s_[..., 0, :]
    value = _pole_value(layer[pole], mean, flag, is_std)
    change = np.where(filled[pole] & ~np.isnan(value), value - layer[pole], 0)[..., None, :]
    empty = np.logical_and.accumulate(~(flag[..., 1:, :] == OBSERVED).any(-1), axis=-1).sum(-1)
    share = np.maximum(1 - np.arange(flag.shape[-2])[:, None] / (empty[..., None, None] + 1), 0) ** _FADE
    known, grid = (flag == OBSERVED) | filled, (-2, -1)
    low, high = (
        np.where(known, layer, np.inf).min(grid, keepdims=True),
        np.where(known, layer, -np.inf).max(grid, keepdims=True),
    )
    out = layer + share * change
    out[pole] = np.where(np.isnan(value), layer[pole], value)
    return np.where(filled, np.minimum(np.maximum(out, low), high), layer).astype(layer.dtype)  # within any bounds


def _tie_poles(geometry: Geometry, result: Variables) -> Variables:
    """Give each pole one value in every layer."""
    for dim, end in geometry.poles:
        (ring,) = set(geometry.dims) - {dim}
        sizes = result["flag"].sizes
        rows = max(min(sizes[ring] // _CAP, _CAP_CELLS // sizes[ring], sizes[dim] // 2), 1)
        cap, rest = (slice(rows), slice(rows, None)) if end == 0 else (slice(-rows, None), slice(-rows))
        outward = {dim: slice(None, None, 1 if end == 0 else -1)}
        caps = {name: each.isel({dim: cap}).isel(outward) for name, each in result.items()}
        caps = {name: each if each.chunks is None else each.chunk({dim: -1, ring: -1}) for name, each in caps.items()}
        for name in result.keys() - {"flag"}:
            whole = result[name]
            tied = xr.apply_ufunc(
                _tied,
                caps[name],
                caps["mean"],
                caps["flag"],
                input_core_dims=[[dim, ring]] * 3,
                output_core_dims=[[dim, ring]],
                kwargs={"is_std": name == "std"},
                dask="parallelized",
                output_dtypes=[whole.dtype],
            ).isel(outward)
            if whole.chunks is None:
                whole[{dim: cap}] = tied
            else:
                parts = [tied.chunk({ring: whole.chunksizes[ring]}), whole.isel({dim: rest})]
                result = result | {name: _spliced(whole, dim, *(parts if end == 0 else parts[::-1]))}
    return result


def close(
    geometry: Geometry, result: Variables, values: xr.Variable, domain: xr.Variable | None, noise: xr.Variable | None
) -> Variables:
    """Turn the layers and flags on the lattice into those of the array, whose errors have the variance `noise`."""
    return _restore_repeats(geometry, _tie_poles(geometry, result), values, domain, noise)
