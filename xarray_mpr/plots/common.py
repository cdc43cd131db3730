"""What the pictures share: matplotlib, the choice of a slice, and labels."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    pass


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or the extra xarray-mpr[plot]."
        ) from error
    return plt


def need(ds: xr.Dataset, names: tuple[str, ...], origin: str) -> None:
    if not set(names) <= set(ds.data_vars):
        raise ValueError(f"This plot needs the variables {list(names)} of the Dataset that {origin} returns.")


def select(ds: Any, chosen: dict[str, Any]) -> Any:
    """Select by label, or by the nearest one for a float. An integer that is no label is a position."""
    for dim, value in chosen.items():
        if dim not in ds.dims:
            raise ValueError(f"There is no dimension {dim!r} to choose from. There are {list(ds.dims)}.")
        index = ds.indexes.get(dim)
        if index is not None and isinstance(value, float | np.floating) and index.dtype.kind in "iuf":
            ds = ds.isel({dim: np.nanargmin(abs(index.values - value))})
        elif index is not None and not (isinstance(value, int | np.integer) and value not in index):
            ds = ds.sel({dim: value})
        else:
            ds = ds.isel({dim: value})
    return ds


def one_slice(ds: Any, stacked: list[Any]) -> Any:
    left = [dim for dim in stacked if dim in ds.dims]
    for dim in left:
        if ds.sizes[dim] > 1:
            raise ValueError(
                f"This is a stack of {ds.sizes[dim]} slices along {dim!r}. Choose one by keyword, such as {dim}=0."
            )
    return ds.squeeze(left)


def literal(text: Any) -> str:
    """matplotlib takes text between dollar signs for a formula. Leave it so only where it is one."""
    from matplotlib.mathtext import MathTextParser

    text = str(text)
    if text.count("$") % 2 == 0 and re.search(r"\$[^$]*[\\^_][^$]*\$", text):
        with suppress(ValueError):
            MathTextParser("path").parse(text)
            return text
    return re.sub(r"\\?\$", r"\\$", text)


def with_units(name: Any, variable: xr.DataArray) -> str:
    units = variable.attrs.get("units")
    if isinstance(units, tuple | list):  # one for each band
        units = units[0] if len(set(units)) == 1 else None
    return f"{literal(name)} [{literal(units)}]" if units else literal(name)


def titled(variable: xr.DataArray, default: str) -> str:
    name = variable.attrs.get("long_name")
    return with_units(name if isinstance(name, str) and 0 < len(name) < 36 else default, variable)
