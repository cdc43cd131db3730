"""Turns a user's arrays into plain floats with NaN for missing, and lines up the arrays that go with them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..settings import is_number
from .dims import label

NODATA_ATTRS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
PACKING_ATTRS = ("scale_factor", "add_offset", "scales", "offsets", "_Unsigned")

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
        raise TypeError(f"{label(da)} holds {what} ({da.dtype}), and only real numbers can be filled. {cure}.")


def _numbers(value: Any) -> list[Any]:
    """The numbers in an attribute, which some files spell as text."""
    found = []
    for item in np.ravel(value).tolist():
        try:
            found.append(item if is_number(item) else float(item))
        except (TypeError, ValueError):
            continue
    return found


def _is_unsigned(da: xr.DataArray) -> bool:
    return da.dtype.kind == "i" and str(da.attrs.get("_Unsigned")).lower() == "true"


def _missing_codes(da: xr.DataArray, nodata: Any) -> np.ndarray:
    """The stored values that mean "missing", in the array's own type."""
    if nodata is not None and not all(map(is_number, np.ravel(nodata).tolist())):
        raise TypeError(f"nodata must be a number that marks missing cells of {label(da)}, not {nodata!r}.")
    declared = [nodata, *(da.attrs.get(name) for name in NODATA_ATTRS)]
    if da.encoding.get("scale_factor", 1) == 1 and da.encoding.get("add_offset", 0) == 0:
        declared += [da.encoding.get(name) for name in NODATA_ATTRS[:2]]
    codes = [code for value in declared for code in _numbers(value) if np.isfinite(float(code))]
    if da.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array(codes, float).astype(da.dtype)
    limits = np.iinfo(da.dtype)
    if _is_unsigned(da):  # a code may be given as the value that the bits stand for
        codes = [code - 2**limits.bits if code > limits.max else code for code in codes]
    return np.array([int(code) for code in codes if code == int(code) and limits.min <= code <= limits.max], da.dtype)


def _packing(da: xr.DataArray, single: str, per_band: str, neutral: float) -> Any:
    """A scale or an offset; rioxarray lists them by band when the bands differ."""
    values = _numbers(da.attrs.get(single, da.attrs.get(per_band, neutral)))
    if len(set(values)) <= 1:
        return values[0] if values else neutral
    bands = np.asarray(da.coords.get("band", []))
    if bands.dtype.kind not in "iu" or not bands.size or bands.min() < 1 or bands.max() > len(values):
        raise ValueError(f"{label(da)} lists {per_band} that match no band. Open it with mask_and_scale=True.")
    return xr.Variable(da["band"].dims, np.array(values)[bands - 1])


def _decode(
    stored: np.ndarray, scale: Any, offset: Any, codes: np.ndarray, unsigned: bool, dtype: np.dtype
) -> np.ndarray:
    missing, stored = np.ma.getmask(stored), np.asarray(stored)
    for code in codes:
        missing = missing | (stored == code)
    if unsigned:
        stored = stored.astype(f"u{stored.itemsize}")
    if np.any(scale != 1) or np.any(offset != 0):
        stored = stored.astype(float) * scale + offset
    values = stored.astype(dtype, copy=False)
    return np.where(missing, dtype.type(np.nan), values) if missing.any() else values


def read_values(da: xr.DataArray, nodata: Any) -> xr.Variable:
    """The data as native floats, unpacked, with NaN for every declared code. It may share the input's memory."""
    check_fillable(da)
    dtype = da.dtype.newbyteorder("=") if da.dtype.kind == "f" else np.dtype("f4" if da.dtype.itemsize <= 2 else "f8")
    return xr.apply_ufunc(
        _decode,
        da.variable,
        _packing(da, "scale_factor", "scales", 1),
        _packing(da, "add_offset", "offsets", 0),
        kwargs={"codes": _missing_codes(da, nodata), "unsigned": _is_unsigned(da), "dtype": dtype},
        dask="parallelized",
        dask_gufunc_kwargs={"meta": np.empty((0,) * da.ndim, dtype)},
        keep_attrs=False,
    )


def _same_labels(a: np.ndarray, b: np.ndarray) -> bool:
    """Equal, but for the rounding that another file format brings."""
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and a.size > 1:
        return np.allclose(a, b, rtol=0, atol=0.01 * abs(np.diff(a.astype(float))).min(), equal_nan=True)
    return np.array_equal(a, b)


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
                f"{name} has the dimension {dim!r}, but for {label(da)} it may only have {dims}. "
                "Rename that dimension, or select from it."
            )
        sizes = other.sizes[dim], da.sizes[dim]
        labelled = dim in other.coords and dim in da.coords
        if sizes[0] != sizes[1] or (labelled and not _same_labels(da[dim].values, other[dim].values)):
            cause = f"{sizes[0]} cells against {sizes[1]}" if sizes[0] != sizes[1] else "its coordinates differ"
            raise ValueError(
                f"{name} is not aligned with {label(da)} along {dim!r}: {cause}. "
                "Put it on the same grid first, with .sel(), .reindex_like() or .rio.reproject_match()."
            )
    return other.variable.to_base_variable()


def _as_mask(values: np.ndarray, message: str) -> np.ndarray:
    if values.dtype.kind not in "iuf" or not ((values == 0) | (values == 1)).all():
        raise TypeError(message)
    return values == 1


def read_domain(domain: Any, da: xr.DataArray) -> xr.Variable:
    mask = line_up(domain, "domain", da, da.dims)
    if mask.dtype == bool:
        return mask
    message = (
        f"The domain for {label(da)} must be boolean, or hold only 0 and 1. "
        "Pass a condition, such as domain=mask > 0 or domain=mask.notnull()."
    )
    return xr.apply_ufunc(_as_mask, mask, kwargs={"message": message}, dask="parallelized", output_dtypes=[bool])
