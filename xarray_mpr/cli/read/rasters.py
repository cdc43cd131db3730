"""The bands of anything that GDAL reads."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import rasterio
import rioxarray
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
from ...frame.writing import is_stale, storable_name
from ..formats import exists
from ..regions import Region
from .field import Field, check_size, chunks_for, with_nodata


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
        with rasterio.open(self.path, sharing=False) as raster:
            return self.read(raster, region)


def _read_block(
    bands: Bands, storages: tuple[Storage, ...], alpha: int | None, origin: Origin, block_info: Any = None
) -> np.ndarray:
    region = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    window = Window.from_slices(*region[1:])
    with rasterio.open(bands.path, sharing=False) as raster:
        pairs = list(zip(storages[region[0]], bands.read(raster, region), strict=True))
        hidden = raster.read_masks(bands.indexes[region[0]], window=window) == 0
        if alpha is not None:
            hidden |= raster.read(alpha, window=window) == 0
    report(note for storage, stored in pairs for note in review_chunk(storage, origin, stored))
    values = np.array([storage.decode(stored, float_type(bands.dtype)) for storage, stored in pairs])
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
        with rasterio.open(path) as raster:
            if not raster.count:
                raise ValueError(
                    f"{name} holds several grids. Name one of them instead, such as {raster.subdatasets[:1]}."
                )
            check_size(name, {"band": raster.count, "y": raster.height, "x": raster.width}, ("y", "x"))
            _check_whole(raster, name)
            self.written = tuple(dict.fromkeys(chosen or raster.indexes))
            """The bands of a raster output."""
            for band in set(self.written) - set(raster.indexes):
                raise ValueError(f"{name} has no band {band}. Give --band a number from 1 to {raster.count}.")
            alpha, self.opaque = _alpha_band(raster)
            self.alpha = None if self.written == (alpha,) else alpha
            self.count, self.files = raster.count, [file for file in raster.files if exists(file)]
            indexes = tuple(band for band in self.written if band != self.alpha)
            types = [raster.dtypes[band - 1].replace("complex_int16", "complex64") for band in indexes]
            self.bands = Bands(path, indexes, (len(indexes), *raster.shape), np.result_type(*types))
            self.driver, self.has_pages = raster.driver, bool(raster.subdatasets)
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

    def _labels(self, raster: Any) -> xr.DataArray:
        """An array of zeros with the bands' coordinates and attributes. A tag that differs by band is a coordinate."""
        # rioxarray would open every page of a TIFF, and refuses bands of different types.
        plain = not raster.subdatasets and len(set(raster.dtypes)) == 1
        name = self.path if plain else f"vrt://{self.path}?ot=Float64"
        with warnings.catch_warnings(action="ignore"):
            try:
                opened: Any = rioxarray.open_rasterio(name, cache=False, lock=False)
            except (ValueError, OverflowError):  # times that xarray cannot read need not stop a fill
                opened = rioxarray.open_rasterio(name, cache=False, lock=False, decode_times=False)
        places = [band - 1 for band in self.bands.indexes]
        with opened:
            like = opened.isel({opened.dims[0]: places})
        attrs = {
            name: value for name, value in like.attrs.items() if name not in raster.tags(1) or name in raster.tags()
        }
        coords = {name: coord.variable for name, coord in like.coords.items()}
        tags = [raster.tags(band) for band in self.bands.indexes]
        for name in dict.fromkeys(name for each in tags for name in each if not name.startswith("NETCDF_")):
            texts = [each.get(name, "") for each in tags]
            if len(set(texts)) == 1:
                attrs[name] = (
                    like.attrs[name] if texts[0] == raster.tags(1).get(name) and name in like.attrs else texts[0]
                )
            elif not is_stale(name) and storable_name(name) not in (*coords, *like.dims, "mean", "std", "flag"):
                coords[storable_name(name)] = xr.Variable(like.dims[0], _as_numbers(texts))
        for name, texts in (("long_name", raster.descriptions), ("units", raster.units)):
            own = tuple(texts[place] or "" for place in places)
            if any(texts):
                attrs[name] = (own if len(set(own)) > 1 else own[0]) or None
        attrs |= {f"RPC_{name}": value for name, value in raster.tags(ns="RPC").items()}
        attrs = {name: value for name, value in attrs.items() if not is_stale(name) and value is not None}
        zeros = np.broadcast_to(float_type(self.bands.dtype).type(0), self.bands.shape)
        return xr.DataArray(zeros, coords, like.dims, like.name, attrs)

    def field(self, dims: Any = None, nodata: float | None = None) -> Field:
        bands = self.bands
        with rasterio.open(self.path) as raster:
            check_fillable(xr.DataArray(np.empty(0, bands.dtype), name=self.name))
            declared = [self._declared(raster, band) for band in bands.indexes]
            shell = self._labels(raster)
            compressed = "COMPRESSION" in raster.tags(ns="IMAGE_STRUCTURE") or raster.driver in (
                "PNG",
                "JPEG",
                "JP2OpenJPEG",
                "WEBP",
                "GIF",
            )
        storages = tuple(
            with_nodata(read_storage(each), nodata, replace(bands, indexes=(band,), shape=(1, *bands.shape[1:])))
            for band, each in zip(bands.indexes, declared, strict=True)
        )
        dtype = float_type(bands.dtype)
        chunks = tuple(chunks_for(shell.sizes, find_dims(shell, dims), dtype).values())
        arguments = {
            "bands": bands,
            "storages": storages,
            "alpha": self.alpha,
            "origin": origin_of(declared[0], self.name),
        }
        data = dask.array.map_blocks(_read_block, chunks=chunks, meta=np.empty((0, 0, 0), dtype), **arguments)
        values = shell.copy(deep=False, data=data)
        values.encoding["mpr_label"] = self.name
        return Field(Path(self.name).name, values, bands, storages, compressed)

    def class_notes(self) -> list[str]:
        with rasterio.open(self.path) as raster:
            palette = any(raster.colorinterp[band - 1] == ColorInterp.palette for band in self.bands.indexes)
        return [class_warning(self.name, "has a palette")] if palette else []


def _as_numbers(texts: list[str]) -> np.ndarray:
    try:
        return np.array([float(text or "nan") for text in texts])
    except ValueError:
        return np.array(texts, object)
