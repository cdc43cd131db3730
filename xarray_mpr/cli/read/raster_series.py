"""Rasters of many dates, as one field."""

from collections.abc import Collection, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...frame.conventions.storage import Storage
from ...frame.inputs.dims import find_dims
from .field import Field, check_size, chunks_for, same_storage
from .joined import Piece, joined
from .labels import BAND_COUNT, netcdf_coordinates
from .rasters import Decoder, Raster, open_raster
from .scenes import Scene, find_dates, in_order, misfit, time_encoding
from .timestamps import holds_dates


class _DatedRaster(NamedTuple):
    scene: Scene
    decoder: Decoder
    compressed: bool


def _dates(source: Raster, raster: Any, pattern: str | None) -> np.ndarray:
    found = list(netcdf_coordinates(raster, source.bands.indexes).values())
    coordinate = found[0].values if len(found) == 1 and holds_dates(found[0].values) else None
    tags = raster.tags(ns="ENVI") | raster.tags(ns="IMAGERY") | raster.tags() | raster.tags(source.bands.indexes[0])
    return find_dates(source.name, coordinate, pattern, tags)


class RasterSeries:
    """The field has the dimensions (time, y, x), or (time, band, y, x) if each date has several bands."""

    dim = "time"

    def __init__(self, name: str, sources: Iterable[Raster], pattern: str | None, nodata: float | None) -> None:
        self.name, members = name, list[_DatedRaster]()
        for source in sources:
            with open_raster(source.path) as raster:
                scene = Scene(source.name, _dates(source, raster, pattern))
                if not members:
                    self._first, self._bands = source, source.bands.shape[0] // scene.dates.size
                    self._tags = raster.tags()
                self._check(source, scene)
                self._tags = dict(self._tags.items() & raster.tags().items())
                members.append(_DatedRaster(scene, source.decoder(raster, nodata), source.compressed))
        self._members = [members[k] for k in in_order([member.scene for member in members])]
        self.scenes = [member.scene for member in self._members]

    def _check(self, source: Raster, scene: Scene) -> None:
        first = self._first
        if how := first.place.difference(source.place):
            raise misfit(source.name, first.name, how)
        if (bands := source.bands.shape[0] // scene.dates.size) != self._bands:
            raise ValueError(
                f"{source.name} has {bands} bands, and {first.name} has {self._bands}. Leave it out, or pass --band."
            )

    def _shell(self) -> tuple[dict[Hashable, xr.Variable], dict[Hashable, Any]]:
        """The first scene's coordinates and attributes, less what belongs to its date."""
        with open_raster(self._first.path) as raster:
            like, own = self._first.labels(raster), set(raster.tags()) - set(self._tags)
        if self._bands == 1:
            like = like.isel({like.dims[0]: 0}, drop=True)
        dates = np.concatenate([scene.dates for scene in self.scenes])
        coords = dict(like.coords.variables) | {self.dim: xr.Variable(self.dim, dates, encoding=time_encoding(dates))}
        self._dims = (self.dim, *like.dims)
        return coords, {name: value for name, value in like.attrs.items() if name not in own}

    def _storages(self) -> tuple[Storage, ...]:
        every = [storage for member in self._members for storage in member.decoder.storages]
        return (every[0],) if all(same_storage(every[0], each) for each in every) else ()

    def field(self, dims: Any = None, nodata: float | None = None, named: Collection[Hashable] = ()) -> Field:
        """`nodata` was applied when the scenes were read."""
        coords, attrs = self._shell()
        pieces = [Piece(scene.name, decoder, scene.dates.size) for scene, decoder, _ in self._members]
        da = xr.DataArray(joined(pieces, self._dims, self.dim), coords, attrs=attrs)
        own = find_dims(da, dims)
        check_size(self.name, da.sizes, own)
        values = da.copy(deep=False, data=da.variable.chunk(chunks_for(da.sizes, own, da.dtype)).data)
        values.encoding |= {"mpr_label": self.name, BAND_COUNT: self._first.value_count}
        stored = joined([piece._replace(array=piece.array.bands) for piece in pieces], self._dims, self.dim)
        return Field(self.name, values, stored, self._storages(), self._members[0].compressed)

    def class_notes(self) -> list[str]:
        return self._first.class_notes()
