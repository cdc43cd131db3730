"""Reads a raster back, and compares it with what was meant."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from ..places import Place
from ..read.rasters import open_raster
from ..regions import Region, regions

ROUNDED = "rounded"
"""The one kind of difference that is no fault: the format's type is narrower, and holds the closest numbers."""


class Meant(NamedTuple):
    place: Place
    packing: tuple[tuple[float, ...], ...]
    """The scales and the offsets."""
    read: Callable[[Region], tuple[np.ndarray, np.ndarray]]
    """The numbers in a region of all bands, and its gaps."""


def tile_side(count: int) -> int:
    """The side of a tile that fits in memory with all its bands."""
    return 256 if count <= 64 else 64 if count <= 1024 else 16


def raster_regions(raster: Any) -> Iterator[Region]:
    side = tile_side(raster.count)
    return regions((raster.count, *raster.shape), (raster.count, side, side))


def _found(raster: Any, region: Region, flipped: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The gaps are None where an alpha band marks them, since that is among the numbers."""
    rows, cols = region[1:]
    window = Window.from_slices(slice(raster.height - rows.stop, raster.height - rows.start) if flipped else rows, cols)
    numbers, flags, order = raster.read(window=window), raster.mask_flag_enums[0], np.s_[:, :: -1 if flipped else 1]
    if MaskFlags.alpha in flags:
        return numbers[order], None
    gaps = numbers != numbers
    if MaskFlags.all_valid not in flags and not (MaskFlags.nodata in flags and np.isnan(raster.nodata)):
        gaps |= raster.read_masks(window=window) == 0
    return numbers[order], gaps[order]


def _compare_cells(raster: Any, meant: Meant, flipped: bool) -> dict[str, str]:
    moved, largest, rounded = 0, 0.0, False
    for region in raster_regions(raster):
        (numbers, gaps), (found, found_gaps) = meant.read(region), _found(raster, region, flipped)
        moved += 0 if found_gaps is None else int(np.count_nonzero(found_gaps != gaps))
        differs = (found != numbers) & ~gaps & (found == found)
        if differs.any():
            error = abs(found[differs].astype(float) - numbers[differs])
            slack = abs(np.spacing(found[differs])) / 2 if found.dtype.kind == "f" else 0.5
            narrower = not np.can_cast(numbers.dtype, found.dtype)
            if narrower and (error <= slack).all():
                rounded = True
            else:
                largest = max(largest, np.nan_to_num(error, nan=np.inf).max(), np.finfo(float).tiny)
    said = {"values": f"values differ by up to {largest:.3g}"} if largest else {}
    said |= {"gaps": f"{moved:,} cells have turned from gaps into values, or the reverse"} if moved else {}
    return said | ({ROUNDED: f"values are rounded to {raster.dtypes[0]}"} if rounded else {})


def _compare_places(meant: Place, found: Place) -> dict[str, str]:
    """A position that is left out is a loss; one that is wrong is always a fault."""
    if found.transform.is_identity and not found.points:
        return {"placing": "it has no position"}
    how = meant.difference(found)
    return {} if how is None else {"placing" if how == "no CRS" else "position": f"it has {how}"}


def differences(path: Path, meant: Meant) -> dict[str, str]:
    """How a file differs from what was meant, by kind."""
    placed = bool(meant.place.points) or not meant.place.transform.is_identity
    with open_raster(path) as raster:
        place, shape = Place.of(raster), (len(meant.packing[0]), *meant.place.shape)
        if (raster.count, *raster.shape) != shape:
            return {"shape": f"it has the shape {(raster.count, *raster.shape)}, not {shape}"}
        flipped = meant.place._replace(crs=None).flipped().difference(place) is None  # some formats fix the rows' order
        said = _compare_cells(raster, meant, flipped)
        if "values" in said and meant.place.transform.e > 0:
            other = _compare_cells(raster, meant, not flipped)
            if "values" not in other:
                said = other | ({"position": "it is upside down"} if placed else {})
        if not np.allclose((raster.scales, raster.offsets), meant.packing, 1e-6, 0):
            said["packing"] = "it has another scale or offset"
    return said | (_compare_places(meant.place.flipped() if flipped else meant.place, place) if placed else {})
