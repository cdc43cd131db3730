"""Tells classes, such as land cover, from quantities."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...wording import advice
from .storage import declared_range, numbers_in
from .units import attribute_text

_SIDE = 256
_MOST_CLASSES = 32
_UNITS = re.compile(r"bit[ _-]?(field|mask|flag)s?|(concatenated )?flags?|class(es| number)?|categor(y|ical)|rank")


def declares_classes(da: xr.DataArray) -> bool:
    """Whether the units or CF's flags say so. A few flags beyond a quantity's valid range are just codes."""
    if _UNITS.fullmatch(attribute_text(da, "units")) or attribute_text(da, "standard_name").endswith(
        ("status_flag", "quality_flag")
    ):
        return True
    low, high = declared_range(da.attrs)
    flags = numbers_in(da.attrs.get("flag_values"))
    if flags and "flag_masks" not in da.attrs:
        return any(low <= flag <= high for flag in flags)
    return "flag_masks" in da.attrs or "flag_meanings" in da.attrs


def middle(values: xr.Variable, dims: tuple[Hashable, ...]) -> np.ndarray:
    """A window from the centre of the middle slice."""
    where = {
        dim: slice(max(size - _SIDE, 0) // 2, (size + _SIDE) // 2) if dim in dims else size // 2
        for dim, size in values.sizes.items()
    }
    return values.isel(where).values


def looks_like_classes(window: np.ndarray) -> bool:
    """Whether a few whole numbers lie in patches, in a way that rounding a quantity does not bring about.

    A rounded quantity has evenly spaced levels, and passes from each to the next.
    """
    seen = np.isfinite(window)
    if window.ndim != 2 or seen.sum() < 400 or (window[seen] % 1).any():
        return False
    levels = np.unique(window[seen])
    if not 3 <= levels.size <= _MOST_CLASSES:
        return False
    rank = np.where(seen, np.searchsorted(levels, window), -1)
    a, b = np.r_[rank[1:].ravel(), rank[:, 1:].ravel()], np.r_[rank[:-1].ravel(), rank[:, :-1].ravel()]
    a, b = a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]
    pairs, alike = (np.bincount(each, minlength=levels.size) for each in (a, a[a == b]))
    patches = (alike > 0.7 * pairs) & (pairs > 0.01 * a.size)
    rare = np.arange(levels.size) != pairs.argmax()  # a sea or a dry land is one patch in a quantity too
    if patches.sum() < 3 or pairs[patches & rare].sum() < 0.8 * pairs[rare].sum() or (a != b).sum() < 50:
        return False
    steps = np.diff(levels)
    return bool(np.mean(abs(a - b)[a != b] > 1) > 0.3 or np.mean(steps != steps.min()) >= 0.5)


def class_warning(label: str, evidence: str) -> str:
    return (
        f"{label} {evidence}, and the fill averages its values, which means nothing for classes. "
        "Fill classes from the nearest neighbour instead, as "
        + advice("rioxarray's interpolate_na", "gdal_fillnodata -interp nearest")
        + " does."
    )
