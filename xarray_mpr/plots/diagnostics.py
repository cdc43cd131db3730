"""Pictures of how well the model and the sampler suit the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..frame.fitting import relaxation
from ..frame.inputs.dims import Dims
from ..frame.inputs.options import Options
from ..settings import Hybrid
from .common import need, one_slice, pyplot, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _axes(ax: Axes | None) -> Any:
    return ax or pyplot().subplots(figsize=(5, 4), layout="constrained")[1]


def plot_energy(fitted: xr.Dataset, ax: Axes | None = None, **chosen: Any) -> Figure:
    """Draw the data's energy by lag (points) and the model's (lines), from the result of `fit`.

    For a stack, choose the slice by keyword.
    """
    need(fitted, ("sample_energy", "model_energy"), "fit()")
    *stacked, lag, direction = fitted["sample_energy"].dims
    fitted, axes = one_slice(select(fitted, chosen), stacked).compute(), _axes(ax)
    for name in fitted[direction].values:
        one = fitted.sel({direction: name})
        if one["sample_energy"].notnull().any():
            (points,) = axes.loglog(one[lag], one["sample_energy"], "o", label=f"{name}°")
            axes.loglog(one[lag], one["model_energy"], color=points.get_color())
    axes.set_xticks(fitted[lag].values, map(str, fitted[lag].values))
    axes.set_xticks([], minor=True)
    axes.set(
        xlabel="lag [cells]", ylabel=r"$\langle \Delta\theta^2 / 2 \rangle$", title="Data (points) and model (lines)"
    )
    axes.legend(title="direction from x")
    return axes.figure


def plot_calibration(scores: xr.Dataset, ax: Axes | None = None) -> Figure:
    """Draw how often the intervals held the truth against how often they should, from `validate` or `score`.

    Each repeat and slice is a thin line, and all cells together the thick one. Below the diagonal,
    the error bars are too narrow.
    """
    need(scores, ("calibration", "count"), "validate()")
    scores, axes = scores[["calibration", "count"]].compute(), _axes(ax)
    levels = scores[scores["calibration"].dims[-1]].values
    curves, counts = scores["calibration"].values.reshape(-1, levels.size), scores["count"].values.ravel()
    if not counts.any():
        raise ValueError("No cell was scored, so there is nothing to draw. Hide more, with another pattern= or size=.")
    axes.plot([0, 1], [0, 1], "k--", linewidth=1, label="ideal")
    axes.plot(levels, curves[:200].T, color="C0", alpha=0.3, linewidth=0.7)
    axes.plot(
        levels, np.average(curves[counts > 0], axis=0, weights=counts[counts > 0]), "o-", color="C0", label="this fill"
    )
    axes.set(
        xlabel="level of the interval",
        ylabel="share of true values inside",
        xlim=(0, 1),
        ylim=(0, 1),
        title="Calibration",
    )
    axes.legend()
    return axes.figure


def plot_relaxation(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    sampler: Hybrid | None = None,
    seed: int | None = 0,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """Draw the specific energy of the paper's sampler, sweep by sweep, until it passes the test for equilibrium.

    It runs on the tile with the most gaps of one slice, which it loads. The `options` are `fit`'s
    and ``temperature``; the model is the paper's by default.
    """
    pyplot()
    options.setdefault("model", "paper")
    course = relaxation(da, Options(dims=dims, sampler=sampler, seed=seed, **options))
    axes = _axes(ax)
    axes.plot(course, ".-")
    axes.set(xlabel="sweep", ylabel="specific energy $e$", title=f"Relaxation, ended after {len(course) - 1} sweeps")
    return axes.figure
