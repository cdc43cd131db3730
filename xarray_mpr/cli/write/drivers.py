"""Turns a plain GeoTIFF into the format, layout and compression that were asked for."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import RasterioError

from ...engine.notes import report
from .headers import tag_domains

GDAL_ERRORS = (RasterioError, CPLE_BaseError, SystemError)  # the last is for a failure with no message
_LOSSLESS = ("LZW", "DEFLATE", "ZSTD", "LZMA", "PACKBITS", "LERC", "LERC_DEFLATE", "LERC_ZSTD")
_OF_FIXED_SIZE = ("SRTMHGT", "DTED", "USGSDEM")
_WITHOUT_NAN = ("GPKG", "GRIB", "GS7BG", "GSAG", "GSBG", "PCRaster", "XYZ")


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


def float_nodata(driver: str | None) -> float:
    """What marks an empty cell among floats. Some formats take no NaN for that."""
    return float(np.finfo("f4").min) if driver in _WITHOUT_NAN else np.nan


def _compression(structure: dict[str, str], compressed: bool, dtype: np.dtype) -> dict[str, str]:
    """The input's, unless that would change the observed values."""
    method = structure.get("COMPRESSION", "").upper()
    if method not in _LOSSLESS:
        return {"COMPRESS": "DEFLATE"} if compressed else {}
    predicts = structure.get("PREDICTOR", "1") != "1"
    return {"COMPRESS": method} | ({"PREDICTOR": "3" if dtype.kind == "f" else "2"} if predicts else {})


def choose_format(asked: str | None, given: dict[str, str], like: Any, compressed: bool, dtype: np.dtype) -> Format:
    """What the flags ask for, and otherwise what the raster `like` has, if there is one."""
    structure = {} if like is None else like.tags(ns="IMAGE_STRUCTURE")
    own_blocks = bool({"TILED", "BLOCKXSIZE", "BLOCKYSIZE"} & set(given))
    driver = asked or ("COG" if structure.get("LAYOUT") == "COG" and not own_blocks else "GTiff")
    if driver not in ("GTiff", "COG"):
        lossless = {"REVERSIBLE": "YES", "QUALITY": "100"} if driver == "JP2OpenJPEG" else {}
        return Format(driver, given or lossless)
    options = {"BIGTIFF": "IF_SAFER"} | ({} if "COMPRESS" in given else _compression(structure, compressed, dtype))
    if driver == "COG":
        if "PREDICTOR" in options:
            options["PREDICTOR"] = "YES"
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


@contextmanager
def _gdal_warnings() -> Iterator[list[str]]:
    said: list[str] = []
    handler, logger = logging.Handler(logging.WARNING), logging.getLogger("rasterio")
    handler.emit = lambda record: said.append(record.getMessage().split(" in ", 1)[-1])  # type: ignore[method-assign]
    logger.addHandler(handler)
    try:
        yield said
    finally:
        logger.removeHandler(handler)


def try_format(chosen: Format, given: dict[str, str], profile: dict[str, Any], scratch: Path, name: str) -> None:
    """Write a few cells in this format, so that a refusal comes before the fill and not after it."""
    if chosen.driver in _OF_FIXED_SIZE or (chosen.driver in ("GTiff", "COG") and not given):
        return
    folder = Path(tempfile.mkdtemp(dir=scratch))
    with rasterio.open(folder / "plain", "w", **profile | {"width": 64, "height": 64}) as plain:
        plain.write(np.ones((plain.count, 64, 64), profile["dtype"]))
    try:
        with _gdal_warnings() as said:
            rasterio.shutil.copy(folder / "plain", folder / name, driver=chosen.driver, **chosen.options)
        with rasterio.open(folder / name) as made:
            narrowed = not np.can_cast(profile["dtype"], made.dtypes[0])
    except GDAL_ERRORS as error:
        cure = "Check --co" if given else "Choose another --format"
        cure += ", or try --keep-type" if np.dtype(profile["dtype"]).kind == "f" else ""
        raise ValueError(f"GDAL cannot write this as {chosen.driver}: {str(error).rstrip('. ')}. {cure}.") from error
    for text in said:
        if any(option.lower() in text.lower() for option in given):
            raise ValueError(f"GDAL does not take that --co: {text.rstrip('. ')}.")
    if narrowed:
        report([f"{chosen.driver} cannot hold {profile['dtype']}, so values will be rounded. GTiff keeps them."])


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
    for header in (*path.parent.glob("*.hdr"), *path.parent.glob("*.aux.xml")):  # its description is the draft's path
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
