"""Compares a fill with the truth, in one pass over the cells."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..frame.circular import difference, period_of
from ..frame.derived import read_again
from ..frame.inputs.dims import Dims, find_dims
from ..frame.inputs.names import as_names
from ..frame.inputs.options import Circular, read_circular
from ..frame.inputs.reading import check_fillable, line_up, read_values

_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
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


def _error_terms(truth: np.ndarray, mean: np.ndarray, std: np.ndarray, period: float | None) -> dict[Any, Any]:
    """What each cell adds to the scores that are averages. A level of the calibration is its own name."""
    from scipy.special import ndtr, ndtri

    error = truth - mean if period is None else difference(truth, mean, period)
    relative = error / np.where((truth != 0) & (period is None), truth, np.nan)
    x = error / np.where(std > 0, std, np.nan)
    shape = x * (2 * ndtr(x) - 1) + np.sqrt(2 / np.pi) * np.exp(-(x**2) / 2) - 1 / np.sqrt(np.pi)
    terms: dict[Any, Any] = {"aae": abs(error), "are": relative, "aare": abs(relative), "squared": error**2}
    terms["crps"] = np.where(std != 0, std * shape, abs(error))
    return terms | {level: abs(error) <= ndtri((1 + level) / 2) * std for level in _LEVELS}


def _sums(*arrays: np.ndarray, axes: tuple[int, ...], period: float | None) -> dict[Any, np.ndarray]:
    """From a chunk of the truth, the mean and the std, the sums over the cells where the first two are known."""
    truth, mean, std = (np.asarray(each, float) for each in np.broadcast_arrays(*arrays))
    scored = np.isfinite(truth) & np.isfinite(mean)
    truth, mean = np.where(scored, truth, 0), np.where(scored, mean, 0)
    total = partial(np.sum, axis=axes, keepdims=True, where=scored)
    sums = {name: total(term) for name, term in _error_terms(truth, mean, std, period).items()}
    sums |= {"count": total(scored), "a": total(truth), "b": total(mean)}
    if period is None:  # about the chunk's own averages, so that nothing cancels
        a, b = (each - sums[name] / np.maximum(sums["count"], 1) for name, each in (("a", truth), ("b", mean)))
        return sums | {"aa": total(a * a), "bb": total(b * b), "ab": total(a * b)}
    a, b = truth * (2 * np.pi / period), mean * (2 * np.pi / period)
    turns = {"a+a": a + a, "b+b": b + b, "a+b": a + b, "a-b": a - b}
    return sums | {f"{f.__name__} {name}": total(f(turn)) for name, turn in turns.items() for f in (np.cos, np.sin)}


def _stacked_sums(*arrays: np.ndarray, **settings: Any) -> np.ndarray:
    return np.array(list(_sums(*arrays, **settings).values()), float)


def _sums_by_chunk(arrays: list[xr.Variable], over: list[Hashable], period: float | None) -> dict[Any, xr.Variable]:
    """The sums, with one element for each chunk along the dimensions that are averaged `over`."""
    dims = arrays[1].dims
    data = [each.set_dims(dims).transpose(*dims).data for each in arrays]
    axes = tuple(map(dims.index, over))
    if all(each.chunks is None for each in arrays):
        return {name: xr.Variable(dims, each) for name, each in _sums(*data, axes=axes, period=period).items()}
    import dask.array

    names, index = list(_sums(*np.zeros((3, 1)), axes=(0,), period=period)), tuple(range(len(dims)))
    stacked = dask.array.blockwise(
        partial(_stacked_sums, axes=axes, period=period),
        (-1, *index),
        *(item for each in data for item in (dask.array.asarray(each), index)),
        new_axes={-1: len(names)},
        adjust_chunks=dict.fromkeys(axes, 1),
        meta=np.empty((0,) * (len(dims) + 1)),
    )
    stacked = stacked.rechunk({axis + 1: -1 for axis in axes})
    return {name: xr.Variable(dims, stacked[k]) for k, name in enumerate(names)}


def _correlation(sums: dict[Any, xr.Variable], over: list[Hashable], circular: bool) -> xr.Variable:
    count = sums["count"]
    moments: dict[str, Any]
    if circular:
        power = {
            name: sums[f"cos {name}"].sum(over) ** 2 + sums[f"sin {name}"].sum(over) ** 2
            for name in ("a+a", "b+b", "a+b", "a-b")
        }
        most = count.sum(over) ** 2
        moments = {"aa": most - power["a+a"], "bb": most - power["b+b"], "ab": power["a-b"] - power["a+b"]}
        moments |= {name: moments[name].where(moments[name] > 1e-13 * most) for name in ("aa", "bb")}
    else:
        apart = {name: sums[name] / count.clip(1) - sums[name].sum(over) / count.sum(over).clip(1) for name in "ab"}
        moments = {a + b: (sums[a + b] + count * apart[a] * apart[b]).sum(over) for a, b in ("aa", "bb", "ab")}
    spread: Any = np.sqrt(moments["aa"] * moments["bb"])
    return moments["ab"] / spread.where(spread > 0)


def score(truth: xr.DataArray, filled: xr.Dataset, dims: Dims = None, *, circular: Circular = "auto") -> xr.Dataset:
    """Score the filled cells whose truth is known, slice by slice.

    Parameters
    ----------
    truth
        The true values, on the grid of the fill; missing where unknown.
    filled
        What `fill` returned, or any Dataset with a ``mean``. If it has a ``flag``, only the filled
        cells count. Without a ``std``, the scores that need one are NaN.
    dims
        The dimensions to average over; by default those of the fill.
    circular
        As for `fill`; "auto" also takes the fill's own period. Errors then go the short way round,
        ``r`` is Fisher and Lee's circular correlation, and the relative errors are NaN.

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
    if not (isinstance(filled, xr.Dataset) and "mean" in filled.data_vars):
        raise TypeError("filled must be a Dataset with the variables 'mean' and 'std', such as fill() returns.")
    check_fillable(truth)
    like = filled["mean"]
    lined_up = line_up(truth, "truth", like, like.dims)
    if dims is None and set(filled.attrs.get("mpr_dims", "?").split()) <= set(like.dims):
        dims = filled.attrs["mpr_dims"].split()
    over = list(find_dims(like, None) if dims is None else as_names(dims))
    if not set(over) <= set(like.dims):
        raise ValueError(f"dims={dims!r} names a dimension that the fill lacks. Choose from {like.dims}.")
    circular = read_circular(circular)
    period = period_of(truth, like.attrs.get("mpr_circular", circular) if circular == "auto" else circular)
    known = read_values(truth, None).squeeze([dim for dim in truth.dims if dim not in lined_up.dims])
    mean = like.variable.where(filled["flag"].variable == 1) if "flag" in filled else like.variable
    std = filled["std"].variable if "std" in filled else xr.Variable((), np.nan)
    sums = _sums_by_chunk([read_again(known, "truth", mean), mean, std], over, period)
    count = sums["count"].sum(over).astype(int)

    def average(name: Any) -> xr.Variable:
        return sums[name].sum(over, skipna=False) / count.where(count > 0)

    level = "mpr_level" if "level" in like.dims or "level" in like.coords else "level"
    shares = {each: average(each) * (1 if "std" in filled else np.nan) for each in _LEVELS}
    scores = {
        **{name: average(name) for name in ("aae", "are", "aare")},
        "rase": average("squared") ** 0.5,
        "r": _correlation(sums, over, period is not None),
        "crps": average("crps"),
        "coverage": shares[0.95].copy(),
        "count": count,
        "calibration": xr.Variable.concat(list(shares.values()), level).transpose(..., level),
    }
    for name, variable in scores.items():
        variable.attrs = {"long_name": _TITLES[name]}
        if name in ("aae", "rase", "crps") and "units" in like.attrs:
            variable.attrs["units"] = like.attrs["units"]
    coords = {name: each.variable for name, each in like.coords.items() if not set(each.dims) & set(over)}
    return xr.Dataset(scores, {**coords, level: _LEVELS})
