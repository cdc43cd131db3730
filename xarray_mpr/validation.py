"""Scores a fill against values that it did not see."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from . import synthetic
from .frame.dims import Dims, find_dims, label
from .frame.filling import fill
from .frame.names import as_names
from .frame.options import read_seed
from .frame.reading import check_fillable, line_up, read_domain, read_values
from .settings import check_choice, check_count, is_number

_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_CLOUD_PERIOD = 512
_TITLES = {
    "aae": "average absolute error",
    "are": "average relative error",
    "aare": "average absolute relative error",
    "rase": "root average squared error",
    "r": "correlation of fill and truth",
    "crps": "continuous ranked probability score",
    "coverage": "share of true values in the 95% interval",
    "count": "number of cells scored",
    "calibration": "share of true values in the central interval of each level",
}


def score(truth: xr.DataArray, filled: xr.Dataset, dims: Dims = None) -> xr.Dataset:
    """Score the filled cells whose truth is known, slice by slice.

    Parameters
    ----------
    truth
        The true values, on the grid of the fill; missing where unknown.
    filled
        What `fill` returned, or any Dataset with ``mean`` and ``std``. If it has a ``flag``, only
        the filled cells count.
    dims
        The dimensions to average over; by default those of the fill.

    Returns
    -------
    Dataset
        With ε = truth − mean: ``aae``, the average of abs(ε); ``are`` and ``aare``, the averages of
        ε/truth and of its size, NaN if any scored truth is zero; ``rase``, the root average of ε²;
        ``r``, the correlation; ``crps``; ``coverage`` of the 95% interval; ``calibration``, the
        coverage at each ``level``; and the ``count`` of cells. The last four treat a fill as normal.

    Examples
    --------
    >>> filled = xr.Dataset({"mean": ("x", [1.0, 5.0]), "std": ("x", [1.0, 1.0])})
    >>> scores = score(xr.DataArray([2.0, 2.0], dims="x"), filled)
    >>> float(scores["aae"]), float(scores["coverage"])
    (2.0, 0.5)
    """
    from scipy.special import ndtr, ndtri

    if not (isinstance(filled, xr.Dataset) and {"mean", "std"} <= set(filled.data_vars)):
        raise TypeError("filled must be a Dataset with the variables 'mean' and 'std', such as fill() returns.")
    check_fillable(truth)
    like = filled["mean"]
    line_up(truth, "truth", like, like.dims)
    if dims is None and set(filled.attrs.get("mpr_dims", "?").split()) <= set(like.dims):
        dims = filled.attrs["mpr_dims"].split()
    over = list(find_dims(like, None) if dims is None else as_names(dims))
    known, mean, std = (
        each.astype(float) for each in (read_values(truth, None), like.variable, filled["std"].variable)
    )
    scored: Any = np.isfinite(mean + known)
    if "flag" in filled:
        scored = scored & (filled["flag"].variable == 1)
    known, mean = known.where(scored).transpose(*like.dims), mean.where(scored)
    count = scored.sum(over)

    def average(values: Any) -> xr.Variable:
        return values.where(scored, 0).sum(over, skipna=False) / count.where(count > 0)

    error = known - mean
    relative = error / known.where(known != 0)
    x = error / std.where(std > 0)
    shape = x * (2 * ndtr(x) - 1) + np.sqrt(2 / np.pi) * np.exp(-(x**2) / 2) - 1 / np.sqrt(np.pi)
    a, b = known - average(known), mean - average(mean)
    spread: Any = np.sqrt(average(a * a) * average(b * b))
    level = "mpr_level" if "level" in like.dims or "level" in like.coords else "level"
    shares = [average((abs(error) <= z * std).astype(float)) for z in ndtri((1 + _LEVELS) / 2)]
    scores = {
        "aae": average(abs(error)),
        "are": average(relative),
        "aare": average(abs(relative)),
        "rase": np.sqrt(average(error**2)),
        "r": average(a * b) / spread.where(spread > 0),
        "crps": average((std * shape).where(std != 0, abs(error))),
        "coverage": shares[_LEVELS.tolist().index(0.95)].copy(),
        "count": count,
        "calibration": xr.Variable.concat(shares, level).transpose(..., level),
    }
    for name, variable in scores.items():
        variable.attrs = {"long_name": _TITLES[name]}
        if name in ("aae", "rase", "crps") and "units" in like.attrs:
            variable.attrs["units"] = like.attrs["units"]
    coords = {name: each.variable for name, each in like.coords.items() if not set(each.dims) & set(over)}
    return xr.Dataset(scores, {**coords, level: _LEVELS})


def _scatter(*places: np.ndarray, key: int) -> np.ndarray:
    """A uniform number for each cell that depends on its place alone."""
    x = np.full(np.broadcast_shapes(*(place.shape for place in places)), key, np.uint64)
    for place in places:
        x = x + place.astype(np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            x = (x ^ (x >> np.uint64(31))) * np.uint64(factor)
    return (x >> np.uint64(11)) / 2.0**53


def _look_up(*places: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[tuple(place % size for place, size in zip(places, table.shape, strict=True))]


def _hidden(
    gaps: xr.Variable, dims: tuple[Hashable, ...], pattern: str, fraction: float, size: int, rng: np.random.Generator
) -> xr.Variable:
    """The cells to hide, lazily if `gaps` is lazy."""
    places = {dim: xr.Variable(dim, np.arange(gaps.sizes[dim])) for dim in sorted(gaps.dims, key=str)}
    if gaps.chunks is not None:
        places = {dim: place.chunk({dim: gaps.chunksizes[dim]}) for dim, place in places.items()}
    key = int(rng.integers(2**63))
    if pattern == "thinning":
        return (
            xr.apply_ufunc(_scatter, *places.values(), kwargs={"key": key}, dask="parallelized", output_dtypes=[float])
            < fraction
        )
    if pattern == "block":
        starts = {dim: rng.integers(gaps.sizes[dim] - size + 1) for dim in dims}
        sides = [(places[dim] >= start) & (places[dim] < start + size) for dim, start in starts.items()]
        return sides[0] & sides[-1]
    shifts = {dim: int(rng.integers(gaps.sizes[dim] // 4, 3 * gaps.sizes[dim] // 4 + 1)) for dim in dims}
    period: Any = tuple(min(gaps.sizes[dim], _CLOUD_PERIOD) for dim in dims)
    table = synthetic.clouds(period, fraction, min(size, max(period) / 4), seed=key).values
    clouds = xr.apply_ufunc(
        _look_up, *(places[dim] for dim in dims), kwargs={"table": table}, dask="parallelized", output_dtypes=[bool]
    )
    # Whole rows or columns of gaps may land on themselves, and a complete slice has none to move.
    moved = gaps.roll(shifts)
    return moved.where((moved & ~gaps).any(dims), clouds)


def validate(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    pattern: Literal["gaps", "thinning", "block"] = "gaps",
    repeats: int = 3,
    fraction: float = 0.33,
    size: int = 20,
    seed: int | None = 0,
    **options: Any,
) -> xr.Dataset:
    """Hide observed cells, fit and fill without them, and score the fill on them. Lazy on dask input.

    Parameters
    ----------
    da, dims
        As for `fill`.
    pattern
        "gaps" hides the data's own gaps, shifted to new places; a slice where that hides nothing
        gets synthetic clouds instead. "thinning" hides cells at random, which flatters a fill that
        must cross clouds. "block" hides one square.
    repeats
        How many times to hide and fill.
    fraction
        The share of cells that thinning, or the synthetic clouds, hide.
    size
        The side of the block, or the width of the synthetic clouds, in cells.
    seed
        Fixes both the hiding and the fill.
    **options
        For `fill`.

    Returns
    -------
    Dataset
        The variables of `score`, for each ``repeat`` and slice. They are NaN where nothing was hidden.
    """
    values = read_values(da, options.pop("nodata", None))
    over = find_dims(da, dims)
    check_choice("pattern", pattern, ("gaps", "thinning", "block"))
    check_count("repeats", repeats, 1)
    check_count("size", size, 1)
    if not (is_number(fraction) and 0 < fraction < 1):
        raise ValueError(f"fraction must lie between 0 and 1, not {fraction!r}.")
    if pattern == "block" and size > min(da.sizes[dim] for dim in over):
        raise ValueError(f"A block of size={size} does not fit in {label(da)}. Pass a smaller size=.")
    seed = read_seed(seed)
    gaps: Any = ~np.isfinite(values)
    if options.get("domain") is not None:
        gaps = gaps & read_domain(options["domain"], da)
    units = {"units": da.attrs["units"]} if "units" in da.attrs else {}
    truth = xr.DataArray(values, da.coords, name=da.name, attrs=units)
    scores = []
    for repeat in range(repeats):
        hidden = _hidden(gaps, over, pattern, fraction, size, np.random.default_rng([seed, repeat]))
        seen = truth.copy(data=values.where(~hidden).transpose(*da.dims).data)
        seen.encoding = {name: da.encoding[name] for name in ("grid_mapping",) if name in da.encoding}
        scores.append(score(truth, fill(seen, over, seed=seed, **options), over))
    name = "mpr_repeat" if "repeat" in da.dims or "repeat" in da.coords else "repeat"
    out = xr.concat(scores, name, data_vars="all", coords="minimal", compat="override", join="exact")
    return out.assign_coords({name: np.arange(repeats)}).assign_attrs(
        mpr_pattern=pattern, mpr_seed=str(seed) if seed >= 2**63 else seed
    )
