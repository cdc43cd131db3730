"""Tells a file's kind from its name or its first bytes."""

import re
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Literal

import rasterio
from rasterio.errors import RasterioError

Kind = Literal["netcdf", "zarr", "raster"]

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "netcdf": (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".he5"),
    "zarr": (".zarr", ".zarr.zip"),
    "raster": (".tif", ".tiff"),
}


def kind_by_name(name: str) -> Kind | None:
    return next((kind for kind, ends in _SUFFIXES.items() if name.lower().rstrip("/").endswith(ends)), None)


def has_netcdf_magic(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_store(path: Path) -> bool:
    """Whether a folder or a zip file holds Zarr."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.rpartition("/")[2] in ZARR_MARKS for name in archive.namelist())
    return any((path / mark).exists() for mark in ZARR_MARKS) if path.is_dir() else False


def is_one_raster(path: str) -> bool:
    try:
        with rasterio.open(path) as raster:
            return bool(raster.count)
    except RasterioError:
        return False


def geopackage_tables(path: str | Path) -> list[str]:
    """The tables of a GeoPackage that hold data, with the tiles first."""
    with closing(sqlite3.connect(f"{Path(path).absolute().as_uri()}?mode=ro", uri=True)) as database:
        tiles = [name for (name,) in database.execute("select table_name from gpkg_tile_matrix_set")]
        names = [name for (name,) in database.execute("select name from sqlite_master where type in ('table', 'view')")]
    return tiles + [name for name in names if name not in tiles and not re.match("gpkg_|sqlite_|rtree_", name)]


def exists(name: str) -> bool:
    try:
        return bool(name) and Path(name).exists()
    except OSError:  # too long for a file's name, as a VRT given in full is
        return False


def absolute(name: str) -> str:
    """The name as it holds in any folder, even where GDAL wraps the path: NETCDF:"in.nc":v, /vsizip/in.zip/a.tif."""
    if exists(name):
        return str(Path(name).absolute())
    wrapped = re.fullmatch(
        r"((?:/vsi(?:zip|gzip|tar|7z|rar)/\{?)+|(?:zip|tar|gzip|file|vrt)(?:\+file)?://)([^/].*)", name
    )
    if wrapped:
        local = exists(re.split(r"[/!?}]", wrapped[2])[0])
        return f"{wrapped[1]}{Path.cwd()}/{wrapped[2]}" if local else name
    parts = re.split(r'([:"])', name)
    for place, part in enumerate(parts):
        if (
            place
            and not re.match(r"[\w+]+://", name)
            and exists(part)
            and (Path(part).is_file() or is_store(Path(part)))
        ):
            return "".join([*parts[:place], str(Path(part).absolute()), *parts[place + 1 :]])
    return name
