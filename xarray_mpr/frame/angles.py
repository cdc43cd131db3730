"""Values to spin angles, and back."""

import base64

import numpy as np
import xarray as xr

from . import writing
from .filling import open_request
from .inputs.dims import ROW, Dims, label
from .inputs.options import Options, Transform


def _convert(values: np.ndarray, rows: np.ndarray, transform: str, back: bool) -> np.ndarray:
    """Map each slice through its own scale. `rows` has length 1 along the slices' own axes."""
    from ..core.model.scale import Scale

    rows = rows.reshape((1,) * (values.ndim + 1 - rows.ndim) + rows.shape)
    out = np.empty(values.shape)
    for place in np.ndindex(rows.shape[:-1]):
        scale = Scale.from_row(rows[place], transform)
        part = tuple(slice(k, k + 1) if size > 1 else slice(None) for k, size in zip(place, rows.shape, strict=False))
        if back:
            out[part] = scale.decode(values[part] / np.pi - 1)
        else:
            out[part] = np.pi * (np.clip(scale.encode(values[part]), -1, 1) + 1)
    return np.where(np.isfinite(values), out, np.nan)


def _map(values: xr.Variable, rows: xr.Variable, transform: str, back: bool) -> xr.Variable:
    if values.chunks is not None or rows.chunks is not None:
        rows = rows.chunk({ROW: -1})
    return xr.apply_ufunc(
        _convert,
        values,
        rows,
        input_core_dims=[[], [ROW]],
        kwargs={"transform": transform, "back": back},
        dask="parallelized",
        output_dtypes=[float],
    )


def _pack(rows: np.ndarray) -> np.ndarray:
    texts = [base64.b64encode(row.astype("<f8").tobytes()).decode() for row in rows.reshape(-1, rows.shape[-1])]
    return np.reshape(texts, rows.shape[:-1])


def _unpack(texts: np.ndarray) -> np.ndarray:
    return np.reshape(
        [np.frombuffer(base64.b64decode(text), "<f8") for text in np.ravel(texts)], (*np.shape(texts), -1)
    )


def to_angles(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    transform: Transform = "linear",
    domain: xr.DataArray | None = None,
    nodata: float | None = None,
) -> xr.DataArray:
    """Map each slice's observed range onto spin angles from 0 to 2π. Missing values become NaN.

    The result is float64, and carries what `from_angles` needs: the coordinates ``mpr_low``,
    ``mpr_high`` and ``mpr_transform``, and for normal scores ``mpr_table``. The arguments are those of `fill`.
    """
    request = open_request(da, Options(dims=dims, transform=transform, domain=domain, nodata=nodata, periodic=False))
    scale = request.scale(ROW)
    rows = scale["row"]
    values = request.values if request.domain is None else request.values.where(request.domain)
    angles = _map(values, rows, transform, back=False).transpose(*da.dims)
    angles.attrs = {"long_name": "spin angle", "units": "radian"}
    writing.georeference(angles, da)
    kept = {
        name: value
        for name, value in writing.carried_attrs(da).items()
        if name in ("units", "long_name", "standard_name")
    }
    coords = {
        "mpr_low": xr.Variable(scale["low"].dims, scale["low"].data, kept),
        "mpr_high": scale["high"],
        "mpr_transform": xr.Variable((), transform),
    }
    if transform == "normal_score":
        text = f"U{-(-8 * rows.sizes[ROW] // 3) * 4}"
        coords["mpr_table"] = xr.apply_ufunc(
            _pack, rows, input_core_dims=[[ROW]], dask="parallelized", output_dtypes=[text]
        )
    return _like(da, angles).assign_coords(coords)


def _like(da: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    out = xr.DataArray(variable, da.coords, name=da.name)
    out.encoding = variable.encoding
    return out


def from_angles(angles: xr.DataArray) -> xr.DataArray:
    """Map angles back to values, through the coordinates that `to_angles` gave them."""
    from ..core.model.scale import KNOTS

    needed = ["mpr_low", "mpr_high", "mpr_transform"]
    if not all(name in angles.coords for name in needed):
        raise ValueError(f"{label(angles)} lacks the coordinates {needed}. Pass angles that came from to_angles().")
    transform = str(angles["mpr_transform"].values)
    if transform == "normal_score":
        needed.append("mpr_table")
        rows = xr.apply_ufunc(
            _unpack,
            angles["mpr_table"].variable,
            output_core_dims=[[ROW]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {ROW: 2 + 2 * KNOTS}},
        )
    else:
        rows = xr.Variable.concat([angles["mpr_low"].variable, angles["mpr_high"].variable], ROW)
    values = _map(angles.variable, rows, transform, back=True)
    values.attrs = angles["mpr_low"].attrs
    writing.georeference(values, angles)
    return _like(angles.drop_vars(needed), values)
