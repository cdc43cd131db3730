"""Turns a user's arrays into plain floats with NaN for missing, and lines up the arrays that go with them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ...engine.notes import report
from ...settings import is_number
from ...wording import advice, named
from ..conventions.classes import class_warning, declares_classes, looks_like_classes, middle
from ..conventions.leftovers import Origin, origin_of, review, review_chunk
from ..conventions.source import source_notes
from ..conventions.storage import Storage, float_type, numbers_in, read_storage
from ..conventions.units import magnitude
from .dims import label
from .sizes import check_loadable

_CURES = {
    "b": ("booleans", "Convert them with .astype(float) to fill a fraction"),
    "c": ("complex numbers", "Fill .real and .imag separately"),
    "M": ("times", "Convert them to numbers, such as days since a date"),
    "m": ("time spans", "Convert them to numbers, such as seconds"),
    "U": ("strings", "Convert them with .astype(float) if they spell numbers"),
}


def check_fillable(da: Any) -> None:
    if not isinstance(da, xr.DataArray):
        raise TypeError(f"Expected an xarray.DataArray, not {type(da).__name__}. Wrap an array in xr.DataArray(...).")
    if da.dtype.kind not in "iuf":
        kind = "U" if da.dtype.kind in "ST" else da.dtype.kind
        what, cure = _CURES.get(kind, ("objects", "Convert them with .astype(float)"))
        raise TypeError(
            f"{label(da)} holds {what} ({da.dtype}), and only real numbers can be filled. "
            + advice(f"{cure}.", "Convert the file first, or choose other data in it.")
        )


def _packing(da: xr.DataArray, single: str, per_band: str, neutral: float) -> Any:
    """A scale or an offset; rioxarray lists them by band when the bands differ."""
    values = numbers_in(da.attrs.get(single, da.attrs.get(per_band, neutral)))
    if len(set(values)) <= 1:
        return values[0] if values else neutral
    bands = np.asarray(da.coords.get("band", []))
    if bands.dtype.kind not in "iu" or not bands.size or bands.min() < 1 or bands.max() > len(values):
        raise ValueError(f"{label(da)} lists {per_band} that match no band. Open it with mask_and_scale=True.")
    return xr.Variable(da["band"].dims, np.array(values)[bands - 1])


def _decode(
    stored: np.ndarray, scale: Any, offset: Any, storage: Storage, origin: Origin | None, dtype: np.dtype
) -> np.ndarray:
    if origin is not None:
        report(review_chunk(storage, origin, stored))
    return storage._replace(scale=scale, offset=offset).decode(stored, dtype)


def decode(da: xr.DataArray, storage: Storage, dtype: np.dtype) -> xr.Variable:
    """The values of an array with this storage, but for what its values show to be out of date."""
    variable, origin, lazy = magnitude(da.variable), origin_of(da, label(da)), da.chunks is not None
    notes: list[str] = []
    stored = variable.data
    storage = review(storage, origin, None if lazy else stored, notes)
    report(notes)
    return xr.apply_ufunc(
        _decode,
        variable.copy(deep=False, data=stored),
        storage.scale,
        storage.offset,
        kwargs={"storage": storage._replace(scale=1, offset=0), "origin": origin if lazy else None, "dtype": dtype},
        dask="parallelized",
        dask_gufunc_kwargs={"meta": np.empty((0,) * da.ndim, dtype)},
        keep_attrs=False,
    )


def read_values(da: xr.DataArray, nodata: Any) -> xr.Variable:
    """The data as native floats, unpacked, with NaN for every declared code. It may share the input's memory."""
    check_fillable(da)
    check_loadable(label(da), da.variable)
    if nodata is not None and not all(map(is_number, np.ravel(nodata).tolist())):
        raise TypeError(f"nodata must be a number that marks missing cells of {label(da)}, not {nodata!r}.")
    scale, offset = _packing(da, "scale_factor", "scales", 1), _packing(da, "add_offset", "offsets", 0)
    return decode(da, read_storage(da, nodata)._replace(scale=scale, offset=offset), float_type(da.dtype))


def warn_if_misread(da: xr.DataArray, values: xr.Variable, dims: tuple[Hashable, ...]) -> None:
    """Warn of classes, and of what the array's file holds that the array does not. Lazy values are not read."""
    notes = source_notes(da, label(da))
    if declares_classes(da):
        notes.append(class_warning(label(da), "has the attributes of flags or classes"))
    elif not notes and values.chunks is None and values.size and looks_like_classes(middle(values, dims)):
        notes.append(class_warning(label(da), "holds a few whole numbers in patches"))
    report(notes)


def same_labels(a: np.ndarray, b: np.ndarray) -> bool:
    """Equal, but for the rounding that another file format brings."""
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and a.shape == b.shape:
        single = "f4" in (a.dtype.str[1:], b.dtype.str[1:])
        if single and np.array_equal(a.astype("f4"), b.astype("f4")):
            return True
        steps = abs(np.diff(a.astype(float).ravel()))
        steps = steps[np.isfinite(steps)]
        step = steps.min() if steps.size else 0
        rounding = min(np.spacing(np.float32(np.nanmax(abs(a), initial=0))), step / 4) if single else 0
        return np.allclose(a, b, rtol=0, atol=max(0.01 * step, rounding), equal_nan=True)
    return xr.Variable("label", a).equals(xr.Variable("label", b))  # a missing date equals another


def in_order_of(da: xr.DataArray, grid: tuple[Hashable, ...], guide: xr.DataArray) -> xr.DataArray:
    """An array with its slices in the data's order, if it has the same ones."""
    for dim in (set(guide.indexes) & set(da.indexes) & set(da.dims)) - set(grid):
        own, wanted = guide.indexes[dim], da.indexes[dim]
        if len(own) == len(wanted) and own.is_unique and not own.equals(wanted) and set(own) == set(wanted):
            guide = guide.isel({dim: own.get_indexer(wanted)})
    return guide


def line_up(other: Any, name: str, da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Check that the argument called `name` lies on `dims` of the data."""
    if not isinstance(other, xr.DataArray):
        raise TypeError(
            f"{name} must be a DataArray, so that it lines up with {label(da)} by name, not {type(other).__name__}. "
            "Wrap it in xr.DataArray(..., dims=...)."
        )
    spare = [dim for dim in other.dims if other.sizes[dim] == 1 and (dim not in dims or dim == "band")]
    other = other.squeeze(spare, drop=True)
    for dim in other.dims:
        if dim not in dims:
            raise ValueError(
                name
                + f" has the dimension {dim!r}, but for {label(da)} it may only have {dims}. "
                + advice("Rename that dimension, or select from it.", "Give a file or variable on the input's grid.")
            )
        sizes = other.sizes[dim], da.sizes[dim]
        labelled = dim in other.coords and dim in da.coords
        if sizes[0] != sizes[1] or (labelled and not same_labels(da[dim].values, other[dim].values)):
            cause = f"{sizes[0]} cells against {sizes[1]}" if sizes[0] != sizes[1] else "its coordinates differ"
            raise ValueError(
                name + f" is not aligned with {label(da)} along {dim!r}: {cause}. "
                "Put it on the same grid first, "
                + advice("with .sel(), .reindex_like() or .rio.reproject_match().", "as gdalwarp or cdo remap does.")
            )
    return magnitude(other.variable.to_base_variable())


def _as_mask(values: np.ndarray, message: str) -> np.ndarray:
    if values.dtype.kind not in "iuf" or not ((values == 0) | (values == 1)).all():
        raise TypeError(message)
    return values == 1


def read_domain(domain: Any, da: xr.DataArray) -> xr.Variable:
    mask = line_up(domain, named("domain"), da, da.dims)
    if mask.dtype == bool:
        return mask
    message = (
        f"The domain for {label(da)} must be boolean, or hold only 0 and 1. "
        "Pass a condition, such as domain=mask > 0 or domain=mask.notnull()."
    )
    return xr.apply_ufunc(_as_mask, mask, kwargs={"message": message}, dask="parallelized", output_dtypes=[bool])
