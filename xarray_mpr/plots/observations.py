"""The observations behind a fill, for its picture. A result holds them only where they were exact and kept."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..frame.inputs.reading import line_up, read_values
from ..frame.writing import FLAG_MEANINGS
from ..settings import is_number

FILLED, REPLACED = (FLAG_MEANINGS.index(name) for name in ("filled", "outlier_replaced"))


def _at_other_dates(observed: xr.DataArray, mean: xr.DataArray, grid: tuple[Hashable, ...]) -> list[Hashable]:
    """The dimensions along which the result has its own labels, as `at` gives it."""
    shared = (set(observed.indexes) & set(mean.indexes) & set(mean.dims)) - set(grid if len(grid) > 1 else ())
    return [dim for dim in shared if not observed.indexes[dim].equals(mean.indexes[dim])]


def with_observations(out: xr.Dataset, grid: tuple[Hashable, ...], observed: Any, obs_std: Any) -> xr.Dataset:
    """The result with the variables ``data`` and ``error``, as far as they are known."""
    mean = out["mean"]
    if observed is None:
        if obs_std is not None:
            raise ValueError("obs_std= draws the errors of the observations, so pass those too, as observed=.")
        return out
    if obs_std is None and "mpr_weights" not in mean.attrs and is_number(mean.attrs.get("mpr_obs_std")):
        obs_std = mean.attrs["mpr_obs_std"]
    values = read_values(observed, None)
    layers = xr.Dataset(
        {"data": values}, {dim: observed[dim].variable for dim in observed.dims if dim in observed.coords}
    )
    if obs_std is not None:
        layers["error"] = obs_std if is_number(obs_std) else line_up(obs_std, "obs_std", observed, observed.dims)
    for dim in _at_other_dates(observed, mean, grid):
        layers = layers.drop_duplicates(dim).reindex({dim: mean.indexes[dim]})
    added = {name: line_up(each, "observed", mean, mean.dims) for name, each in layers.data_vars.items()}
    return out.assign(added)


def data_title(out: xr.Dataset, given: bool) -> str:
    """With errors, a result's own values at the observed cells are estimates."""
    attrs = out["mean"].attrs
    return "Data" if given or not (attrs.get("mpr_obs_std") or "mpr_weights" in attrs) else "Mean where observed"


def draw_observations(ax: Any, x: np.ndarray, line: xr.Dataset, title: str) -> None:
    """Dots, with bars for 95% of their errors. Replaced ones are crosses, on the mean if they are unknown."""
    data, replaced, size = line["data"].values, line["flag"].values == REPLACED, 3 if x.size > 100 else 6
    kept = np.where(replaced, np.nan, data)
    ax.plot(x, kept, "k.", markersize=size, label=title)
    if "error" in line:
        half = 1.96 * line["error"].broadcast_like(line["mean"]).values
        shown = np.isfinite(kept) & np.isfinite(half)
        bars = ax.vlines(x[shown], (kept - half)[shown], (kept + half)[shown], "0.4", linewidth=0.6, zorder=1)
        bars.set_label("95% error of the data")
    if replaced.any():
        where = np.where(np.isnan(data), line["mean"].values, data)
        ax.plot(x[replaced], where[replaced], "x", color="tab:red", markersize=size + 2, label="Replaced")
