"""A series is computed once, and waits on disk. Each scene's share is then written as one file's result would be."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ...frame.inputs.dims import recognised_dims
from ..read.field import Field
from ..read.files import Series
from ..read.groups import Groups
from ..read.rasters import Raster
from ..read.scenes import spans
from ..regions import Region, lazily
from .blocks import Delivery, Run, Spool, deliver
from .layers import Filled


def _read_share(spool: Spool, axis: int | None, start: int, dtype: np.dtype, region: Region) -> np.ndarray:
    """A region of the scene that begins at `start` along the axis of time, which the scene itself may lack."""
    if axis is None:
        return spool[region].astype(dtype, copy=False)
    if len(region) < len(spool.shape):
        return _read_share(spool, axis, start, dtype, (*region[:axis], slice(0, 1), *region[axis:])).squeeze(axis)
    dates = slice(start + region[axis].start, start + region[axis].stop)
    return spool[(*region[:axis], dates, *region[axis + 1 :])].astype(dtype, copy=False)


class Computed:
    """The `wanted` parts of the results, or all that lie on the grid."""

    def __init__(
        self, series: Series, results: Sequence[Filled], wanted: Collection[str] | None, scratch: Path, run: Run
    ) -> None:
        self._dim: Hashable = series.dim
        self._results, self._spans = results, spans(series.scenes)
        self._deliveries = [
            {
                part: Delivery(da.data, Spool(scratch, da.data))
                for part, da in filled.parts.items()
                if da.ndim >= filled.field.values.ndim and (wanted is None or part in wanted)
            }
            for filled in results
        ]
        flags = [filled.parts["flag"].data for filled in results]
        self.counts = deliver([each for own in self._deliveries for each in own.values()], flags, run).counts

    def _share(self, whole: xr.DataArray, spool: Spool, added: int, like: xr.DataArray, start: int) -> xr.DataArray:
        """`added` is the number of leading dimensions that the input lacks, as for realizations."""
        axis = whole.dims.index(self._dim) if self._dim in whole.dims else None
        dtype = like.dtype if whole.dtype.kind == "f" else whole.dtype
        shape, chunks = whole.shape[:added] + like.shape, whole.data.chunks[:added] + like.data.chunks
        data = lazily(partial(_read_share, spool, axis, start, dtype), shape, chunks, dtype)
        coords = {**like.coords.variables, **{dim: whole[dim].variable for dim in whole.dims[:added]}}
        return xr.DataArray(data, coords, whole.dims[:added] + like.dims, whole.name, whole.attrs)

    def _filled(self, filled: Filled, deliveries: dict[str, Delivery], field: Field, start: int) -> Filled:
        like, rank = field.values, filled.field.values.ndim
        parts = {
            part: self._share(filled.parts[part], each.sink, each.array.ndim - rank, like, start)
            for part, each in deliveries.items()
        }
        parts["mean"].attrs = like.attrs | parts["mean"].attrs
        return filled._replace(field=field, dims=recognised_dims(like) or like.dims[-2:], parts=parts)

    def of_scene(self, number: int, scene: Raster | Groups, nodata: float | None) -> list[Filled]:
        found = []
        for filled, deliveries in zip(self._results, self._deliveries, strict=True):
            if isinstance(scene, Raster):
                field = scene.field(None, nodata)
            else:
                da = scene.views[filled.group][filled.field.values.name]
                field = scene.field(filled.group, da.name, recognised_dims(da) or da.dims[-2:], nodata)
            found.append(self._filled(filled, deliveries, field, self._spans[number].start))
        return found
