"""Opens a file of any kind."""

import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from ..formats import ZARR_MARKS, Kind, absolute, exists, has_netcdf_magic, is_store, kind_by_name
from .groups import Groups
from .rasters import Raster

Source = Raster | Groups


def _unzipped(path: str, name: str, scratch: Path) -> str:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
    except zipfile.BadZipFile as error:
        raise OSError(f"Cannot read {name}, which is truncated or damaged: {error}") from error
    marks = [found for mark in ZARR_MARKS for found in folder.rglob(mark)]
    return str(min(marks, key=lambda mark: len(mark.parts)).parent if marks else folder)


def _is_one_raster(path: str) -> bool:
    try:
        with rasterio.open(path) as raster:
            return bool(raster.count)
    except RasterioError:
        return False


def _kind(path: str) -> Kind:
    if not exists(path):  # an address, or one of GDAL's own names
        return (kind_by_name(path) or "raster") if not path.startswith("/vsi") else "raster"
    if is_store(Path(path)):
        return "zarr"
    kind = kind_by_name(path)
    if kind is None and has_netcdf_magic(Path(path)):  # some of GDAL's formats are built on HDF5
        return "raster" if _is_one_raster(path) else "netcdf"
    return kind or "raster"


class Files:
    """Opens files for one run, and closes them at its end. Zipped stores are unpacked into `scratch`."""

    def __init__(self, scratch: Path, cleanup: ExitStack) -> None:
        self._scratch, self._cleanup = scratch, cleanup
        self.read: list[Path] = []
        """Every local file or store that the run depends on."""

    def open(self, name: str, bands: Sequence[int] | None = None) -> Source:
        path = absolute(name)
        if ":" not in name and not name.startswith("/vsi") and not exists(path):
            raise FileNotFoundError(f"{name} does not exist.")
        kind = _kind(path)
        self.read += [Path(path)] if exists(path) else []
        if kind == "raster":
            return self._raster(path, name, bands)
        if bands:
            raise ValueError(f"{name} has variables, not bands. Leave --band out, and choose with --variable.")
        if kind == "zarr" and Path(path).is_file():
            path = _unzipped(path, name, self._scratch)
        try:
            groups = Groups(path, name, kind)
        except OSError:
            if kind == "zarr" and _is_one_raster(path):  # a bare array, or one without names for its dimensions
                return self._raster(path, name, bands)
            raise
        self._cleanup.callback(groups.close)
        if kind == "zarr" and not any(ds.data_vars for ds in groups.views.values()) and _is_one_raster(path):
            return self._raster(path, name, bands)
        return groups

    def _raster(self, path: str, name: str, bands: Sequence[int] | None) -> Raster:
        try:
            raster = Raster(path, name, bands)
        except RasterioError as error:
            raise OSError(f"Cannot read {name}: {str(error).replace(path, name)}") from error
        self.read += map(Path, raster.files)
        return raster
