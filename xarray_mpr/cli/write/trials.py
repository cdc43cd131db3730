"""Writes a few cells in a format, so that a refusal comes before the fill, and its losses are known."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp

from ..places import GDAL_ERRORS, Place
from .drivers import Format, Wishes
from .headers import raster_position
from .raster_checks import Meant, differences

_OF_FIXED_SIZE = ("SRTMHGT", "DTED", "USGSDEM")
_SIDE = 64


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


def _sample(path: Path, like: Any) -> Meant:
    """Noise with a gap in it, which no lossy method keeps, under the header of the open raster `like`."""
    profile = {"driver": "GTiff", "count": like.count, "dtype": like.dtypes[0], "nodata": like.nodata}
    profile |= {"photometric": "MINISBLACK"} | raster_position(like)
    shape, nodata = (profile["count"], _SIDE, _SIDE), profile["nodata"]
    numbers = np.random.default_rng(0).uniform(1, 100, shape).astype(profile["dtype"])
    if nodata is not None:
        numbers[:, 5:9, 5:9] = nodata
    gaps = (numbers != numbers) | (numbers == nodata)
    with rasterio.open(path, "w", **profile | {"width": _SIDE, "height": _SIDE}) as plain:
        plain.write(numbers)
        plain.scales, plain.offsets = like.scales, like.offsets
        plain.colorinterp = [ColorInterp.gray if each == ColorInterp.palette else each for each in like.colorinterp]
        return Meant(Place.of(plain), (plain.scales, plain.offsets), lambda region: (numbers[region], gaps[region]))


def try_format(chosen: Format, wishes: Wishes, like: Any, scratch: Path, name: str) -> set[str]:
    """The kinds of difference that this format brings by its nature."""
    given = wishes.options
    if chosen.driver in _OF_FIXED_SIZE or (chosen.driver in ("GTiff", "COG") and not given):
        return set()
    folder = Path(tempfile.mkdtemp(dir=scratch))
    meant = _sample(folder / ".plain", like)
    try:
        with _gdal_warnings() as said:
            rasterio.shutil.copy(folder / ".plain", folder / name, driver=chosen.driver, **chosen.options)
        losses = differences(folder / name, meant)
    except GDAL_ERRORS as error:
        cure = "Check --co" if given else "Choose another --format"
        cure += ", or try --keep-type" if np.dtype(like.dtypes[0]).kind == "f" else ""
        raise ValueError(f"GDAL cannot write this as {chosen.driver}: {str(error).rstrip('. ')}. {cure}.") from error
    for text in said:
        if any(option.lower() in text.lower() for option in given):
            raise ValueError(f"GDAL does not take that --co: {text.rstrip('. ')}.")
    for kind in losses.keys() & {"shape", "position"}:
        raise ValueError(f"Written as {chosen.driver}, this grid comes back wrong: {losses[kind]}. Write a .tif.")
    if "values" in losses and not wishes.explicit:
        raise ValueError(
            f"{name} would be written as {chosen.driver}, which changes observed values. "
            f"End its name in .tif, or accept that with --format {chosen.driver}."
        )
    return set(losses)
