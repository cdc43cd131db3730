"""Arrays that are derived from the user's, to be filled in its place or to be joined with the fill."""

import xarray as xr

from .writing import carried_attrs


def in_place_of(da: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    """Decoded `values`, with what the metadata of `da` say about everything but their storage."""
    out = xr.DataArray(values, da.coords, name=da.name, attrs=carried_attrs(da))
    if mapping := da.encoding.get("grid_mapping", da.attrs.get("grid_mapping")):
        out.encoding["grid_mapping"] = mapping
    return out


def read_again(variable: xr.Variable, purpose: str, after: xr.Variable | None = None) -> xr.Variable:
    """If lazy, a copy that reads its source afresh, each chunk once its part of `after` is there.

    Otherwise dask would hold each chunk from its first use to its last, and a fill lies between the two.
    """
    if variable.chunks is None or not (variable.size and variable.ndim):
        return variable
    from ..engine import again

    gate = None
    if after is not None and after.chunks is not None:
        variable = variable.chunk({dim: sizes for dim, sizes in after.chunksizes.items() if dim in variable.dims})
        first = after.isel({dim: 0 for dim in after.dims if dim not in variable.dims})
        gate = first.set_dims(variable.dims).data
    return variable.copy(deep=False, data=again.read_again(variable.data, purpose, gate))


def kept(summary: xr.Variable) -> xr.Variable:
    """The result of a reduction, which `read_again` and the passes of a fill then compute only once."""
    if summary.chunks is None or not summary.size:
        return summary
    from ..engine import again

    return summary.copy(deep=False, data=again.kept(summary.data))
