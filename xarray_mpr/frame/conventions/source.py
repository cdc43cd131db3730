"""What the file behind an array says, and its reader did not pass on."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from .classes import class_warning
from .truncation import truncation


def _raster_notes(da: xr.DataArray, path: Path, label: str) -> list[str | None]:
    import rasterio
    from rasterio.enums import ColorInterp, MaskFlags

    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
        notes = [truncation(path, raster.driver == "ENVI")]
        held = np.ravel(da.coords.get("band", raster.indexes)).tolist()
        bands = [band - 1 for band in raster.indexes if band in held]
        if any(raster.colorinterp[band] == ColorInterp.palette for band in bands):
            notes.append(class_warning(label, "has a palette"))
        if "dtype" not in da.encoding and any(MaskFlags.per_dataset in raster.mask_flag_enums[band] for band in bands):
            notes.append(
                f"{path.name} marks its gaps with a mask or alpha band, which {label} does not carry. "
                "Open it with masked=True, and leave an alpha band out of the fill."
            )
    return notes


def source_notes(da: xr.DataArray, label: str) -> list[str]:
    """Warnings from the header of the local file that the array was read from, if that is known."""
    path = Path(str(da.encoding.get("source", "")))
    try:
        if not path.is_file():
            return []
        notes = _raster_notes(da, path, label) if "rasterio_dtype" in da.encoding else [truncation(path)]
    except OSError:  # the array may be in memory, and the file something else by now
        return []
    return [note for note in notes if note]
