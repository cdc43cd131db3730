"""The bands of anything that GDAL reads."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from ...engine.notes import report
from ...frame.conventions.classes import class_warning
from ...frame.conventions.leftovers import Origin, origin_of, review_chunk
from ...frame.conventions.storage import VALID_ATTRS, Storage, float_type, numbers_in, read_storage
from ...frame.conventions.truncation import truncation
from ...frame.inputs.dims import find_dims
from ...frame.inputs.reading import check_fillable
from ..formats import exists
from ..places import Place
from ..regions import Region, lazily
from .field import Field, check_size, chunks_for, with_nodata
from .labels import BAND_COUNT, along_bands, labelled

_DECIMAL = ("AAIGrid", "GRASSASCIIGrid")
_ALWAYS_COMPRESSED = ("PNG", "JPEG", "JP2OpenJPEG", "WEBP", "GIF")


def open_raster(path: str | Path) -> Any:
    """Open with all the digits of a text, which GDAL would round to single precision."""
    raster = rasterio.open(path, sharing=False)
    if raster.driver not in _DECIMAL or raster.dtypes[0] != "float32":
        return raster
    raster.close()
    return rasterio.open(path, sharing=False, DATATYPE="Float64")


@dataclass(frozen=True)
class Bands:
    """Reads regions of some bands. The file is opened for each, so that any thread or worker may."""

    path: str
    indexes: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, raster: Any, region: Region) -> np.ndarray:
        indexes, window = self.indexes[region[0]], Window.from_slices(*region[1:])
        if len(set(raster.dtypes)) == 1:
            return raster.read(indexes, window=window)
        return np.array([raster.read(index, window=window) for index in indexes], self.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        with open_raster(self.path) as raster:
            return self.read(raster, region)


@dataclass(frozen=True)
class Decoder:
    """Reads regions of the bands as floats, with NaN in every gap."""

    bands: Bands
    storages: tuple[Storage, ...]
    alpha: int | None
    origin: Origin

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bands.shape

    @property
    def dtype(self) -> np.dtype:
        return float_type(self.bands.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        bands, window = self.bands, Window.from_slices(*region[1:])
        with open_raster(bands.path) as raster:
            pairs = list(zip(self.storages[region[0]], bands.read(raster, region), strict=True))
            hidden = raster.read_masks(bands.indexes[region[0]], window=window) == 0
            if self.alpha is not None:
                hidden |= raster.read(self.alpha, window=window) == 0
        report(note for storage, stored in pairs for note in review_chunk(storage, self.origin, stored))
        values = np.array([storage.decode(stored, self.dtype) for storage, stored in pairs])
        values[hidden] = np.nan
        return values


def _is_envi(file: Path) -> bool:
    if not (file.with_suffix(".hdr").exists() or Path(f"{file}.hdr").exists()):
        return False
    try:
        with rasterio.open(file) as raster:
            return bool(raster.driver == "ENVI")
    except RasterioError:
        return False


def _check_whole(raster: Any, name: str) -> None:
    files = [Path(file) for file in raster.files if exists(file)]
    for file in files if raster.driver == "VRT" else files[:1]:  # a VRT lists those that it draws on
        message = truncation(file, raster.driver == "ENVI" or (raster.driver == "VRT" and _is_envi(file)))
        if message:
            raise OSError(message)
    try:
        with rasterio.Env(GDAL_ONE_BIG_READ=False):  # or GDAL pads a narrow raw file with zeros
            for row in (0, raster.height - 1):  # some formats store the rows upward
                raster.read(raster.count, window=Window(raster.width - 1, row, 1, 1))
    except RasterioError as error:
        raise OSError(f"Cannot read {name}, which is truncated or damaged: {error.__cause__ or error}") from error


def _alpha_band(raster: Any) -> tuple[int | None, float]:
    """The alpha band, and its value where it is opaque.

    GDAL calls the fourth of four bytes alpha unless told otherwise. If that is hardly ever opaque, it is infrared.
    """
    for index, colour in zip(raster.indexes, raster.colorinterp, strict=True):
        if colour == ColorInterp.alpha and raster.count > 1:
            sample = raster.read(index, out_shape=(min(raster.height, 256), min(raster.width, 256)))
            shown = sample[sample > 0]
            if not shown.size or np.mean(shown == shown.max()) >= 0.25 or np.unique(shown).size <= 4:
                return index, shown.max() if shown.size else 255
    return None, 0


class Raster:
    """A raster file, and the bands of it that were chosen."""

    def __init__(self, path: str, name: str, chosen: Sequence[int] | None = None) -> None:
        self.path, self.name = path, name
        with open_raster(path) as raster:
            if not raster.count:
                raise ValueError(
                    f"{name} holds several grids. Name one of them instead, such as {raster.subdatasets[:1]}."
                )
            check_size(name, {"band": raster.count, "y": raster.height, "x": raster.width}, ("y", "x"))
            _check_whole(raster, name)
            self.written = tuple(dict.fromkeys(chosen or raster.indexes))
            """The bands of a raster output."""
            for band in set(self.written) - set(raster.indexes):
                raise ValueError(f"{name} has no band {band}. Choose one from 1 to {raster.count}.")
            alpha, self.opaque = _alpha_band(raster)
            self.alpha = None if self.written == (alpha,) else alpha
            self.count, self.files = raster.count, [file for file in raster.files if exists(file)]
            self.value_count = raster.count - (self.alpha is not None)
            indexes = tuple(band for band in self.written if band != self.alpha)
            types = [raster.dtypes[band - 1].replace("complex_int16", "complex64") for band in indexes]
            self.bands = Bands(path, indexes, (len(indexes), *raster.shape), np.result_type(*types))
            self.driver, self.place = raster.driver, Place.of(raster)
            self.compressed = "COMPRESSION" in raster.tags(ns="IMAGE_STRUCTURE") or raster.driver in _ALWAYS_COMPRESSED
            self.has_mask = any(raster.mask_flag_enums[band - 1] == [MaskFlags.per_dataset] for band in indexes)

    @property
    def alpha_place(self) -> int | None:
        """Where the alpha band stands among those that are written."""
        return self.written.index(self.alpha) if self.alpha in self.written else None

    def _declared(self, raster: Any, band: int) -> xr.DataArray:
        """An empty array with the attributes that say how a band is stored."""
        tags = raster.tags() | raster.tags(band)
        attrs: dict[str, Any] = {name: np.array(numbers_in(tags[name]), float) for name in VALID_ATTRS if name in tags}
        attrs |= {name: tags[name] for name in ("_Unsigned", "_FillValue", "missing_value") if name in tags}
        if raster.nodatavals[band - 1] is not None:
            attrs["_FillValue"] = raster.nodatavals[band - 1]
        bits = raster.tags(band, ns="IMAGE_STRUCTURE").get("NBITS")
        if bits and self.bands.dtype.kind == "u":
            attrs.setdefault("valid_max", 2 ** int(bits) - 1)
        attrs |= {"scale_factor": raster.scales[band - 1], "add_offset": raster.offsets[band - 1]}
        empty = xr.DataArray(np.empty(0, self.bands.dtype), attrs=attrs)
        empty.encoding["rasterio_dtype"] = str(self.bands.dtype)
        return empty

    def labels(self, raster: Any) -> xr.DataArray:
        return labelled(raster, self.bands.indexes, float_type(self.bands.dtype))

    def decoder(self, raster: Any, nodata: float | None) -> Decoder:
        bands = self.bands
        check_fillable(xr.DataArray(np.empty(0, bands.dtype), name=self.name))
        declared = [self._declared(raster, band) for band in bands.indexes]
        storages = tuple(
            with_nodata(read_storage(each), nodata, replace(bands, indexes=(band,), shape=(1, *bands.shape[1:])))
            for band, each in zip(bands.indexes, declared, strict=True)
        )
        return Decoder(bands, storages, self.alpha, origin_of(declared[0], self.name))

    def field(self, dims: Any = None, nodata: float | None = None, named: Collection[Hashable] = ()) -> Field:
        """The bands lie along one of the `named` dimensions, if their labels allow."""
        with open_raster(self.path) as raster:
            decoder, shell = self.decoder(raster, nodata), reduce(along_bands, named, self.labels(raster))
        chunks = tuple(chunks_for(shell.sizes, find_dims(shell, dims), decoder.dtype).values())
        values = shell.copy(deep=False, data=lazily(decoder.__getitem__, shell.shape, chunks, decoder.dtype))
        values.encoding |= {"mpr_label": self.name, BAND_COUNT: self.value_count}
        return Field(Path(self.name).name, values, self.bands, decoder.storages, self.compressed)

    def class_notes(self) -> list[str]:
        with rasterio.open(self.path) as raster:
            palette = any(raster.colorinterp[band - 1] == ColorInterp.palette for band in self.bands.indexes)
        return [class_warning(self.name, "has a palette")] if palette else []
