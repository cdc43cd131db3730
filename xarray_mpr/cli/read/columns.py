"""One variable, through the files of a series."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...frame.conventions.storage import Storage, float_type
from ...frame.writing import is_stale
from ..regions import Region, regions
from .field import same_storage
from .joined import Piece, joined
from .scenes import Scene, time_encoding
from .timestamps import holds_dates


@dataclass(frozen=True)
class _Unpacked:
    """Reads a file's variable as floats, since its packing or codes are not those of the other files."""

    stored: xr.Variable
    storage: Storage

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(float_type(self.storage.held), self.storage.precision)

    def __getitem__(self, region: Region) -> np.ndarray:
        return self.storage.decode(self.stored[region].values, self.dtype)


def checksum(variable: xr.Variable) -> bytes:
    digest = hashlib.blake2b()
    for region in regions(variable.shape):
        block = variable[region].values
        digest.update(block.tobytes() if block.dtype.kind in "biuf" else repr(block.tolist()).encode())
    return digest.digest()


class Column:
    """Unless it is `dated`, a variable that is the same in every file is kept once."""

    def __init__(self, first: xr.Variable, dated: bool) -> None:
        self.first, self.checksum = first, None if dated else checksum(first)
        self._arrays: dict[str, xr.Variable] = {}
        self._storages: dict[str, Storage] = {}
        self._alike = True

    def add(self, file: str, variable: xr.Variable, storage: Storage | None) -> None:
        """A file's variable: numbers as they are stored, or anything else."""
        if storage is not None:
            self._storages[file] = storage
            self._alike &= same_storage(storage, next(iter(self._storages.values())))
        if self.checksum is not None and (checksum(variable) != self.checksum or not self._alike):
            self.checksum = None
        self._arrays[file] = bare = variable.to_base_variable().copy(deep=False)
        bare.attrs, bare.encoding = {}, {}

    def _in_memory(self, scenes: Sequence[Scene], dims: tuple[Hashable, ...], dim: Hashable) -> xr.Variable:
        """For text and dates."""
        sizes = dict.fromkeys(dims, 0) | dict(self.first.sizes)
        parts = [self._arrays[scene.name].set_dims(sizes | {dim: scene.dates.size}) for scene in scenes]
        values = xr.Variable.concat(parts, dim).values
        attrs = {
            name: value for name, value in self.first.attrs.items() if name not in ("units", "calendar", "_FillValue")
        }
        return xr.Variable(dims, values, attrs, time_encoding(values) if holds_dates(values) else {})

    def join(self, scenes: Sequence[Scene], dim: Hashable) -> xr.Variable:
        if self.checksum is not None or not self._arrays:  # the latter for a CRS, which some tools give a time
            return self.first.isel({dim: 0}, missing_dims="ignore")
        dims = self.first.dims if dim in self.first.dims else (dim, *self.first.dims)
        if self._arrays[scenes[0].name].dtype.kind not in "biuf":
            return self._in_memory(scenes, dims, dim)
        pieces = [Piece(scene.name, self._arrays[scene.name], scene.dates.size) for scene in scenes]
        attrs, unpacked = self.first.attrs, not self._alike
        if unpacked:
            pieces = [each._replace(array=_Unpacked(each.array, self._storages[each.file])) for each in pieces]
            attrs = {name: value for name, value in attrs.items() if not is_stale(name)} | {"_FillValue": np.nan}
        variable = joined(pieces, dims, dim)
        variable.attrs, variable.encoding = attrs, self.first.encoding | {"mpr_unpacked": unpacked}
        return variable
