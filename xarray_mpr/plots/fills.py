"""The picture of a fill: maps of a slice, or a line with its interval."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..frame.inputs.dims import find_dims
from .common import literal, need, one_slice, pyplot, select, titled, with_units
from .observations import FILLED, REPLACED, data_title, draw_observations, with_observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PIXELS = 2048
_MAX_POINTS = 100_000
_STD = "Standard deviation"


def _draw_line(line: xr.Dataset, dim: Hashable, title: str, dots: str) -> Figure:
    ax = pyplot().subplots(figsize=(9, 3.5), layout="constrained")[1]
    mean = line["mean"]
    x = labels = mean[dim].values
    if labels.dtype.kind not in "iufM":  # names, or the dates of another calendar
        x, step = np.arange(labels.size), -(-labels.size // 7)
        ax.set_xticks(x[::step], [literal(label).removesuffix(" 00:00:00") for label in labels[::step]])
    elif labels.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if "std" in line:
        half = 1.96 * line["std"].values
        ax.fill_between(x, mean.values - half, mean.values + half, alpha=0.25, linewidth=0, label="95% interval")
    ax.plot(x, mean.values, label="Mean")
    if "realizations" in line:
        ax.plot(x, line["realizations"].values, linewidth=0.6, label="Realization")
    draw_observations(ax, x, line, dots)
    ax.set(xlabel=titled(mean[dim], str(dim)), ylabel=titled(mean, "value"), title=title)
    ax.legend()
    return ax.figure


def _place(cell: xr.Dataset, dims: list[Hashable], chosen: dict[str, Any]) -> str:
    """Says which cell or line was chosen."""
    labels = {dim: cell[dim].values[()] if dim in cell.coords else chosen[str(dim)] for dim in dims}
    words = (
        f"{dim} = {at:.7g}" if isinstance(at, float | np.floating) else f"{dim} = {at}" for dim, at in labels.items()
    )
    return literal(", ".join(words))


def _draw_maps(panels: dict[str, xr.DataArray], y: Hashable, x: Hashable) -> Figure:
    """The std comes last, if there is one. The other panels share a scale."""
    mean = panels["Mean"]
    tall = float(np.clip(mean.sizes[y] / mean.sizes[x], 0.3, 1.6))
    rows, width = (2, 5.0) if tall < 0.7 and len(panels) == 4 else (1, 3.3)
    size = (width * len(panels) / rows + 0.6, rows * (width * tall + 0.2) + 1.3)
    layout = {"figsize": size, "sharex": True, "sharey": True, "layout": "constrained"}
    figure, grid = pyplot().subplots(rows, len(panels) // rows, **layout)
    axes, finite = list(grid.flat), mean.values[np.isfinite(mean.values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    styles: list[dict[str, Any]] = [{"vmin": low, "vmax": high}] * len(axes)
    if _STD in panels:
        styles[-1] = {"cmap": "magma", "vmin": 0, "vmax": float(panels[_STD].fillna(0).max()) or 1}
    placed = {dim: dim in mean.coords and mean[dim].dtype.kind in "iufM" for dim in (y, x)}
    xs, ys = (mean[dim].values if placed[dim] else np.arange(mean.sizes[dim]) for dim in (x, y))
    labels = {"xlabel": titled(mean[x], str(x)), "ylabel": titled(mean[y], str(y))}
    images = []
    for ax, (title, field), style in zip(axes, panels.items(), styles, strict=True):
        images.append(ax.pcolormesh(xs, ys, field.transpose(y, x).values, shading="nearest", rasterized=True, **style))
        ax.set(title=title, facecolor="0.85", box_aspect=tall, **labels)
        if xs.dtype.kind != "M":
            ax.locator_params(axis="x", nbins=4)
        ax.label_outer()
    if not placed[y] and not _first_row_is_south(mean, y):
        axes[0].invert_yaxis()
    bars = [(images[0], axes, titled(mean, "value"))]
    if _STD in panels:
        bars = [
            (images[0], axes[:-1] if rows == 1 else axes[2:3], titled(mean, "value")),
            (images[-1], axes[-1:], with_units("std", mean)),
        ]
    for image, above, text in bars:
        figure.colorbar(image, ax=above, label=text, location="bottom", shrink=0.9, aspect=18 * len(above))
    return figure


def _first_row_is_south(field: xr.DataArray, y: Hashable) -> bool:
    """Without a y coordinate a raster is drawn as an image, unless its 2-D latitudes rise along y."""
    for name, coord in field.coords.items():
        if coord.ndim == 2 and ("lat" in str(name).lower() or coord.attrs.get("standard_name") == "latitude"):
            return bool(coord.isel({y: 0}).mean() < coord.isel({y: -1}).mean())
    return False


def _is_filled(out: xr.Dataset, name: str) -> bool:
    return name in out and (f"{name}_std" in out or "mpr_version" in out[name].attrs)


def plot_fill(
    out: xr.Dataset,
    variable: str | None = None,
    *,
    observed: xr.DataArray | None = None,
    obs_std: float | xr.DataArray | None = None,
    **chosen: Any,
) -> Figure:
    """Draw the gappy data, the mean, a realization if there is one, and the std.

    Parameters
    ----------
    variable
        Which variable to draw, for the result of a Dataset's fill.
    observed
        The array that was filled. Pass it to see the observations that the result does not hold: those with
        errors, and those that `robust` replaced. They are drawn on the result's dates.
    obs_std
        The std of their errors, for the bars on a line. By default, the number that the fill was given, if any.
    **chosen
        The slice of a stack, such as ``time="2020-06-01"``. An integer that is not a label of its
        dimension is a position, and a float takes the nearest label. Choosing both y and x draws that
        cell through the stack, with its 95% interval. ``realization=`` picks another realization than the first.
    """
    pyplot()
    filled = [
        str(name)[:-5] for name in out.data_vars if str(name).endswith("_flag") and _is_filled(out, str(name)[:-5])
    ]
    if variable is not None or ("mean" not in out and filled):
        if (variable or filled[0]) not in filled or (variable is None and len(filled) > 1):
            raise ValueError(f"Choose what to draw with variable=, one of {filled}.")
        variable = variable or filled[0]
        names = {variable: "mean"} | {f"{variable}_{part}": part for part in ("std", "flag", "realizations")}
        out = xr.Dataset({new: out[old] for old, new in names.items() if old in out}, attrs=out.attrs)
    need(out, ("mean", "flag"), "fill()")
    recorded = out["mean"].attrs.get("mpr_dims", "?").split()
    dims = find_dims(out["mean"], recorded if set(recorded) <= set(out["mean"].dims) else None)
    out = out[[name for name in ("mean", "std", "flag", "realizations") if name in out]]
    out = select(with_observations(out, dims, observed, obs_std), chosen)
    sizes = out["mean"].sizes
    # With the whole grid chosen, the line runs along the stack.
    drawn = [dim for dim in dims if dim in sizes] or [dim for dim in sizes if sizes[dim] > 1][:1] or list(sizes)[:1]
    if not drawn:
        raise ValueError(f"That is a single value, so there is nothing to draw. Leave out one of {list(chosen)}.")
    out = one_slice(out, [dim for dim in sizes if dim not in drawn])
    most = _MAX_PIXELS if len(drawn) == 2 else _MAX_POINTS
    out = out.isel({dim: slice(None, None, -(-size // most)) if dim in drawn else 0 for dim, size in out.sizes.items()})
    out = out.compute()
    exact = out["mean"].where(~out["flag"].isin([FILLED, REPLACED]))
    out["data"] = out["data"].broadcast_like(exact) if "data" in out else exact
    dots = data_title(out, observed is not None)
    if len(drawn) == 1:
        return _draw_line(out, drawn[0], _place(out, [dim for dim in dims if dim not in drawn], chosen), dots)
    titles = {"data": dots, "mean": "Mean", "realizations": "Realization", "std": _STD}
    return _draw_maps({title: out[name] for name, title in titles.items() if name in out}, *drawn)
