"""Turns a plain GeoTIFF into the format, layout and compression that were asked for."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling

from ..formats import exists, geopackage_tables
from .headers import tag_domains

_LOSSLESS = ("LZW", "DEFLATE", "ZSTD", "LZMA", "PACKBITS", "LERC", "LERC_DEFLATE", "LERC_ZSTD")
_TEXT = ("AAIGrid", "XYZ")
_EXACT = {"JP2OpenJPEG": {"REVERSIBLE": "YES", "QUALITY": "100"}, "WEBP": {"LOSSLESS": "YES"}}
"""The options without which a format is lossy."""
_WITHOUT_NAN = ("GPKG", "GRIB", "GS7BG", "GSAG", "GSBG", "PCRaster")


class Wishes(NamedTuple):
    keep_type: bool
    driver: str | None
    options: dict[str, str]
    explicit: bool
    """Whether the user named the format or its options, and so accepts what they lose."""


class Format(NamedTuple):
    driver: str
    options: dict[str, str]
    overviews: tuple[int, ...] = ()


def find_driver(name: str) -> str:
    with rasterio.Env() as env:
        known = {driver.lower(): driver for driver in env.drivers() if driver not in ("VRT", "MEM")}
    if name.lower() not in known:
        raise ValueError(
            f"--format {name} is no format that GDAL can write here. Try GTiff, COG, ENVI, netCDF or Zarr."
        )
    return known[name.lower()]


def float_nodata(driver: str | None, own: np.ndarray) -> float:
    """What marks an empty cell among floats. Some formats take no NaN for that; text keeps the input's `own` code."""
    if driver in _TEXT and own.size:
        return float(own[0])
    return float(np.finfo("f4").min) if driver in (*_TEXT, *_WITHOUT_NAN) else np.nan


def _compression(structure: dict[str, str], compressed: bool, dtype: np.dtype) -> dict[str, str]:
    """The input's, unless that would change the observed values."""
    method = structure.get("COMPRESSION", "").upper()
    if method not in _LOSSLESS:
        return {"COMPRESS": "DEFLATE"} if compressed else {}
    predicts = structure.get("PREDICTOR", "1") != "1"
    return {"COMPRESS": method} | ({"PREDICTOR": "3" if dtype.kind == "f" else "2"} if predicts else {})


def _options_like(driver: str, like: Any, given: dict[str, str], name: str) -> dict[str, str]:
    """For the formats other than GeoTIFF."""
    options = {} if {"QUALITY", *_EXACT.get(driver, ())} & set(given) else dict(_EXACT.get(driver, {}))
    if driver == "XYZ" and name.lower().endswith(".csv"):
        options |= {"COLUMN_SEPARATOR": ",", "ADD_HEADER_LINE": "YES"}
    if like is not None and like.driver == driver == "ENVI":
        options["INTERLEAVE"] = like.tags(ns="ENVI").get("interleave", "bsq").upper()
    if like is not None and like.driver == driver == "GPKG" and exists(like.name):
        table = geopackage_tables(like.name)[0]  # by default it is named after the file
        options |= {} if table == Path(like.name).stem else {"RASTER_TABLE": table}
    return options | ({"TILE_FORMAT": "PNG"} if driver == "GPKG" and like is not None and like.count > 1 else {})


def choose_format(wishes: Wishes, name: str, like: Any, compressed: bool, dtype: np.dtype) -> Format:
    """What the flags ask for, and otherwise what the raster `like` has, if there is one."""
    asked, given = wishes.driver, wishes.options
    structure = {} if like is None else like.tags(ns="IMAGE_STRUCTURE")
    own_blocks = bool({"TILED", "BLOCKXSIZE", "BLOCKYSIZE"} & set(given))
    driver = asked or ("COG" if structure.get("LAYOUT") == "COG" and not own_blocks else "GTiff")
    if driver not in ("GTiff", "COG"):
        return Format(driver, _options_like(driver, like, given, name) | given)
    options = {"BIGTIFF": "IF_SAFER"} | ({} if "COMPRESS" in given else _compression(structure, compressed, dtype))
    if driver == "COG":
        if "PREDICTOR" in options:
            options["PREDICTOR"] = "YES"
        if structure.get("LAYOUT") == "COG":
            options["BLOCKSIZE"] = str(like.block_shapes[0][0])
        return Format(driver, ({} if asked else {"COMPRESS": "NONE"}) | options | given)
    options |= {"TILED": "YES", "INTERLEAVE": "BAND"}
    if like is None or like.driver != "GTiff":
        return Format(driver, options | given)
    options["INTERLEAVE"] = structure.get("INTERLEAVE", "BAND")
    bits = like.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    options |= {"NBITS": bits} if bits and dtype.kind == "u" and "PREDICTOR" not in options and not given else {}
    rows, cols = like.block_shapes[0]
    if not own_blocks:
        if rows % 16 == cols % 16 == 0 and (cols != like.width or rows == cols):
            options |= {"BLOCKXSIZE": str(cols), "BLOCKYSIZE": str(rows)}
        elif dtype == like.dtypes[0] and rows * cols <= 2**22:
            options |= {"TILED": "NO", "BLOCKYSIZE": str(rows)}
    return Format(driver, options | given, tuple(like.overviews(1)))


def _complete(raster: Any, path: Path, overviews: tuple[int, ...]) -> None:
    """Add what GDAL's copy leaves out of a GeoTIFF."""
    further = [(band, domain) for band in (0, *raster.indexes) for domain in tag_domains(raster, band)]
    further = [(band, domain) for band, domain in further if domain != "RPC" and not domain.startswith("xml:")]
    if further or overviews:
        with rasterio.open(path, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as made:
            for band, domain in further:
                made.update_tags(band, domain, **raster.tags(band, ns=domain))
            palette = made.colorinterp[0].name == "palette"
            made.build_overviews(list(overviews), Resampling.nearest if palette else Resampling.average)


def _complete_envi(raster: Any, path: Path) -> None:
    with rasterio.open(path, "r+") as made:
        made.update_tags(ns="ENVI", **raster.tags(ns="ENVI"))
    headers = (path.with_suffix(".hdr"), Path(f"{path}.hdr"), Path(f"{path}.aux.xml"))
    for header in filter(Path.exists, headers):  # its description is the draft's path
        header.write_bytes(header.read_bytes().replace(bytes(path), path.name.encode()))


def convert(plain: Path, path: Path, chosen: Format) -> None:
    with rasterio.open(plain) as raster:
        # GDAL copies either the bands' own tags or those of further domains, but not both.
        domains = chosen.driver == "COG" and not any(map(raster.tags, raster.indexes))
        options = ({"COPY_SRC_MDD": "YES"} if domains else {}) | chosen.options
        rasterio.shutil.copy(plain, path, driver=chosen.driver, **options)
        if chosen.driver == "GTiff":
            _complete(raster, path, chosen.overviews)
        if chosen.driver == "ENVI":
            _complete_envi(raster, path)
