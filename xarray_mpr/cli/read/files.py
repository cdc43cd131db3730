"""Opens a file of any kind, or a series of them."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from rasterio.errors import RasterioError

from ...engine.notes import report
from ..formats import ZARR_MARKS, Kind, absolute, exists, has_netcdf_magic, is_one_raster, is_store, kind_by_name
from . import tables
from .containers import Vet, open_groups
from .group_series import GroupSeries
from .groups import Groups
from .listing import list_scenes
from .raster_series import RasterSeries
from .rasters import Raster
from .signatures import diagnosis
from .timestamps import date_by_pattern

Series = RasterSeries | GroupSeries
Source = Raster | Groups | RasterSeries
Progress = Callable[[Sequence[Any], str], Iterable[Any]]
"""Goes through some files, and shows how far it is under a title."""


class ReadOptions(NamedTuple):
    """What the flags say of a file. Only the input has a `vet`."""

    bands: Sequence[int] | None = None
    nodata: float | None = None
    vet: Vet | None = None


_ALL = ReadOptions()


def _unzipped(path: str, name: str, scratch: Path) -> str:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
    except zipfile.BadZipFile as error:
        raise OSError(f"Cannot read {name}, which is truncated or damaged: {error}") from error
    marks = [found for mark in ZARR_MARKS for found in folder.rglob(mark)]
    return str(min(marks, key=lambda mark: len(mark.parts)).parent if marks else folder)


def _kind(path: str) -> Kind:
    if not exists(path):  # an address, or one of GDAL's own names
        return (kind_by_name(path) or "raster") if not path.startswith("/vsi") else "raster"
    if is_store(Path(path)):
        return "zarr"
    kind = kind_by_name(path)
    if kind is None and has_netcdf_magic(Path(path)):  # some of GDAL's formats are built on HDF5
        return "raster" if is_one_raster(path) else "netcdf"
    return kind or "raster"


class Files:
    """Opens files for one run, and closes them at its end. Zipped stores and tables are unpacked into `scratch`."""

    def __init__(
        self, scratch: Path, cleanup: ExitStack, read: list[str], progress: Progress, date_format: str | None
    ) -> None:
        self._scratch, self._cleanup, self._progress, self._date_format = scratch, cleanup, progress, date_format
        self.read = read
        """Every local file or store that the run depends on."""

    def open(self, name: str, choice: ReadOptions = _ALL) -> Raster | Groups:
        return self._cleanup.enter_context(self.opened(name, choice))

    @contextmanager
    def opened(self, name: str, choice: ReadOptions = _ALL) -> Iterator[Raster | Groups]:
        """For a while only. A lazy array opens its file again when it is read."""
        path = absolute(name)
        if ":" not in name and not name.startswith("/vsi") and not exists(path):
            raise FileNotFoundError(f"{name} does not exist.")
        try:
            source = self._open(path, name, choice)
        except (OSError, ValueError) as error:
            if not exists(path) or is_store(Path(path)) or (what := diagnosis(Path(path))) is None:
                raise
            raise OSError(f"Cannot read {name}: {what}") from error
        self.read += dict.fromkeys([path] * exists(path) + (source.files if isinstance(source, Raster) else []))
        try:
            yield source
        finally:
            if isinstance(source, Groups):
                source.close()

    def _open(self, path: str, name: str, choice: ReadOptions) -> Raster | Groups:
        kind = _kind(path)
        if kind == "raster":
            return self._raster(path, name, choice.bands)
        if choice.bands:
            raise ValueError(f"{name} has variables, not bands. Leave --band out, and choose with --variable.")
        if kind == "zarr" and Path(path).is_file():
            path = _unzipped(path, name, self._scratch)
        try:
            groups = open_groups(path, name, kind, choice.vet)
        except OSError:
            if kind == "zarr" and is_one_raster(path):  # a bare array, or one without names for its dimensions
                return self._raster(path, name, None)
            raise
        if kind == "zarr" and not any(ds.data_vars for ds in groups.views.values()) and is_one_raster(path):
            return self._raster(path, name, None)
        return groups

    def _raster(self, path: str, name: str, bands: Sequence[int] | None) -> Raster:
        try:
            if not (exists(path) and path.lower().endswith(tables.ENDINGS)):
                raster = Raster(path, name, bands)
                if raster.driver != "XYZ" or not exists(path):
                    return raster
            grid = Path(tempfile.mkdtemp(dir=self._scratch), "table.tif")
            tables.lay_out(Path(path), name, grid)
            raster = Raster(str(grid), name, bands)
            raster.driver = "XYZ"
            return raster
        except RasterioError as error:
            raise OSError(f"Cannot read {name}: {str(error).replace(path, name)}") from error

    def _alike(self, names: Sequence[str], choice: ReadOptions) -> Iterator[Any]:
        kinds = set()
        for name in self._progress(names, "Reading"):
            with self.opened(name, choice) as source:
                kinds.add(type(source))
                if len(kinds) > 1:
                    raise ValueError(f"{name} is not in the format of {names[0]}. Choose the scenes with a pattern.")
                yield source

    def open_series(self, given: Sequence[str], choice: ReadOptions = _ALL) -> Series:
        """Read the header of every scene, so that one that does not fit is named now."""
        names, pattern = list_scenes(given), self._date_format
        title = given[0] if len(given) == 1 else f"{names[0]} and {len(names) - 1:,} more"
        if pattern and choice.vet is not None and all(date_by_pattern(name, pattern) is None for name in names):
            report([f"--date-format {pattern} matches no name in {title}, so the dates are found without it."])
        sources = self._alike(names, choice)
        first = next(sources)
        kind = RasterSeries if isinstance(first, Raster) else GroupSeries
        series = kind(title, chain([first], sources), pattern, choice.nodata)
        if isinstance(series, GroupSeries):
            self._cleanup.callback(series.close)
        return series
