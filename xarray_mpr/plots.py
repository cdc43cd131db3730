"""Pictures of a fill, and of how well the model and the sampler suit the data. Needs matplotlib."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .frame.dims import Dims, find_dims
from .frame.options import Options
from .frame.steps import relaxation
from .settings import Hybrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PIXELS = 2048


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or the extra xarray-mpr[plot]."
        ) from error
    return plt


def _axes(ax: Axes | None) -> Any:
    return ax or _pyplot().subplots(figsize=(5, 4), layout="constrained")[1]


def _need(ds: xr.Dataset, names: tuple[str, ...], origin: str) -> None:
    if not set(names) <= set(ds.data_vars):
        raise ValueError(f"This plot needs the variables {list(names)} of the Dataset that {origin} returns.")


def _one_slice(ds: Any, stacked: list[Any], chosen: dict[str, Any]) -> Any:
    """Select by label. An integer that is no label of its dimension is a position."""
    for dim, value in chosen.items():
        if dim not in ds.dims:
            raise ValueError(f"There is no dimension {dim!r} to choose from. The slices lie along {stacked}.")
        by_label = dim in ds.indexes and not (isinstance(value, int | np.integer) and value not in ds.indexes[dim])
        ds = ds.sel({dim: value}) if by_label else ds.isel({dim: value})
    left = [dim for dim in stacked if dim in ds.dims]
    for dim in left:
        if ds.sizes[dim] > 1:
            raise ValueError(
                f"This is a stack of {ds.sizes[dim]} slices along {dim!r}. Choose one by keyword, such as {dim}=0."
            )
    return ds.squeeze(left)


def _titled(variable: xr.DataArray, default: str) -> str:
    name, units = variable.attrs.get("long_name"), variable.attrs.get("units")
    name = name if isinstance(name, str) and len(name) < 36 else default
    return f"{name} [{units}]" if units else name


def _draw_line(panels: dict[str, xr.DataArray], dim: Hashable) -> Figure:
    ax = _pyplot().subplots(figsize=(9, 3.5), layout="constrained")[1]
    x, mean, std = panels["Mean"][dim], panels["Mean"], panels["Standard deviation"]
    ax.fill_between(x, mean - 1.96 * std, mean + 1.96 * std, alpha=0.25, linewidth=0, label="95% interval")
    ax.plot(x, mean, label="Mean")
    if "Realization" in panels:
        ax.plot(x, panels["Realization"], linewidth=0.6, label="Realization")
    ax.plot(x, panels["Data"], "k.", markersize=3, label="Data")
    ax.set(xlabel=_titled(x, str(dim)), ylabel=_titled(mean, "value"))
    ax.legend()
    return ax.figure


def _draw_maps(panels: dict[str, xr.DataArray], y: Hashable, x: Hashable) -> Figure:
    """The last panel is the std; the others share a scale."""
    mean = panels["Mean"]
    tall = float(np.clip(mean.sizes[y] / mean.sizes[x], 0.3, 1.6))
    rows, width = (2, 5.0) if tall < 0.7 and len(panels) == 4 else (1, 3.3)
    size = (width * len(panels) / rows + 0.6, rows * (width * tall + 0.2) + 1.3)
    layout = {"figsize": size, "sharex": True, "sharey": True, "layout": "constrained"}
    figure, grid = _pyplot().subplots(rows, len(panels) // rows, **layout)
    axes, finite = list(grid.flat), mean.values[np.isfinite(mean.values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    styles: list[dict[str, Any]] = [{"vmin": low, "vmax": high}] * (len(axes) - 1)
    styles.append({"cmap": "magma", "vmin": 0, "vmax": float(panels["Standard deviation"].fillna(0).max()) or 1})
    placed = {dim: dim in mean.coords and mean[dim].dtype.kind in "iufM" for dim in (y, x)}
    xs, ys = (mean[dim].values if placed[dim] else np.arange(mean.sizes[dim]) for dim in (x, y))
    labels = {"xlabel": _titled(mean[x], str(x)), "ylabel": _titled(mean[y], str(y))}
    images = []
    for ax, (title, field), style in zip(axes, panels.items(), styles, strict=True):
        images.append(ax.pcolormesh(xs, ys, field.transpose(y, x).values, shading="nearest", rasterized=True, **style))
        ax.set(title=title, facecolor="0.85", box_aspect=tall, **labels)
        if xs.dtype.kind != "M":
            ax.locator_params(axis="x", nbins=4)
        ax.label_outer()
    if not placed[y] and not _first_row_is_south(mean, y):
        axes[0].invert_yaxis()
    units = mean.attrs.get("units")
    bars = (
        (images[0], axes[:-1] if rows == 1 else axes[2:3], _titled(mean, "value")),
        (images[-1], axes[-1:], f"std [{units}]" if units else "std"),
    )
    for image, above, text in bars:
        figure.colorbar(image, ax=above, label=text, location="bottom", shrink=0.9, aspect=18 * len(above))
    return figure


def _first_row_is_south(field: xr.DataArray, y: Hashable) -> bool:
    """Without a y coordinate a raster is drawn as an image, unless its 2-D latitudes rise along y."""
    for name, coord in field.coords.items():
        if coord.ndim == 2 and ("lat" in str(name).lower() or coord.attrs.get("standard_name") == "latitude"):
            return bool(coord.isel({y: 0}).mean() < coord.isel({y: -1}).mean())
    return False


def plot_fill(out: xr.Dataset, variable: str | None = None, **chosen: Any) -> Figure:
    """Draw the gappy data, the mean, a realization if there is one, and the std.

    Parameters
    ----------
    variable
        Which variable to draw, for the result of a Dataset's fill.
    **chosen
        The slice of a stack, such as ``time="2020-06-01"``. An integer that is not a label of its
        dimension is a position. ``realization=`` picks another realization than the first.
    """
    _pyplot()
    filled = [
        str(name)[:-5] for name in out.data_vars if str(name).endswith("_flag") and f"{str(name)[:-5]}_std" in out
    ]
    if variable is not None or ("mean" not in out and filled):
        if (variable or filled[0]) not in filled or (variable is None and len(filled) > 1):
            raise ValueError(f"Choose what to draw with variable=, one of {filled}.")
        variable = variable or filled[0]
        names = {variable: "mean"} | {f"{variable}_{part}": part for part in ("std", "flag", "realizations")}
        out = xr.Dataset({new: out[old] for old, new in names.items() if old in out}, attrs=out.attrs)
    _need(out, ("mean", "std", "flag"), "fill()")
    recorded = out["mean"].attrs.get("mpr_dims", "?").split()
    dims = find_dims(out["mean"], recorded if set(recorded) <= set(out["mean"].dims) else None)
    out = _one_slice(out, [dim for dim in out["mean"].dims if dim not in dims], chosen)
    out = out[[name for name in ("mean", "std", "flag", "realizations") if name in out]]
    out = out.isel(
        {dim: slice(None, None, -(-size // _MAX_PIXELS)) if dim in dims else 0 for dim, size in out.sizes.items()}
    ).compute()
    panels = {"Data": out["mean"].where(out["flag"] != 1), "Mean": out["mean"]}
    if "realizations" in out:
        panels["Realization"] = out["realizations"]
    panels["Standard deviation"] = out["std"]
    return _draw_maps(panels, *dims) if len(dims) == 2 else _draw_line(panels, dims[0])


def plot_energy(fitted: xr.Dataset, ax: Axes | None = None, **chosen: Any) -> Figure:
    """Draw the data's energy by lag (points) and the model's (lines), from the result of `fit`.

    For a stack, choose the slice by keyword.
    """
    _need(fitted, ("sample_energy", "model_energy"), "fit()")
    *stacked, lag, direction = fitted["sample_energy"].dims
    fitted, axes = _one_slice(fitted, stacked, chosen).compute(), _axes(ax)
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
    _need(scores, ("calibration", "count"), "validate()")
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
    _pyplot()
    options.setdefault("model", "paper")
    course = relaxation(da, Options(dims=dims, sampler=sampler, seed=seed, **options))
    axes = _axes(ax)
    axes.plot(course, ".-")
    axes.set(xlabel="sweep", ylabel="specific energy $e$", title=f"Relaxation, ended after {len(course) - 1} sweeps")
    return axes.figure
