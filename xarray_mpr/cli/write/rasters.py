"""Writes the mean, and on request the std, as rasters."""

import tempfile
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from ...frame.conventions.storage import Storage, as_codes
from ...frame.inputs.dims import recognised_dims
from ..read.rasters import Raster
from ..regions import Region, regions
from . import drivers, headers
from .blocks import Delivery, Run, Spool, deliver
from .layers import Filled
from .packing import packed


class Wishes(NamedTuple):
    keep_type: bool
    driver: str | None
    options: dict[str, str]


def _as_bands(da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Lay an array out as (band, y, x)."""
    known = recognised_dims(da)
    dims = known if known and set(known) == set(dims) else dims  # however --dims ordered them
    if len(dims) == 1 and known:
        dims = known
    others = [dim for dim in da.dims if dim not in dims and da.sizes[dim] > 1]
    if len(dims) != 2 or len(others) > 1 or not da.size:
        raise ValueError(f"A raster holds bands of (y, x), not the dimensions {dict(da.sizes)}. Write .nc or .zarr.")
    others = others or [dim for dim in da.dims if dim not in dims][:1]
    da = da.squeeze([dim for dim in da.dims if dim not in (*dims, *others)])
    return (da if others else da.drop_vars("band", errors="ignore").expand_dims("band")).transpose(..., *dims)


def _window(region: Region) -> Window:
    return Window.from_slices(*region[-2:])


def _tile(count: int) -> int:
    """The side of a tile that fits in memory with all its bands."""
    return 256 if count <= 64 else 64 if count <= 1024 else 16


def _regions(raster: Any) -> Iterator[Region]:
    return regions((raster.count, *raster.shape), (raster.count, _tile(raster.count), _tile(raster.count)))


def _checksums(path: Path) -> list[int]:
    with rasterio.open(path) as raster:
        return [zlib.crc32(raster.read(window=_window(region)).tobytes()) for region in _regions(raster)]


class _Output:
    """One raster. Its blocks go into a plain GeoTIFF, from which GDAL makes the format that was asked for."""

    def __init__(self, path: Path, scratch: Path, bands: xr.DataArray, profile: dict[str, Any]) -> None:
        self.path, self.plain = path, Path(tempfile.mkdtemp(dir=scratch), "plain.tif")
        self.bands, self.delivery = bands, Delivery(bands.data, Spool(scratch, bands.data))
        self.profile: dict[str, Any] = dict(zip(("count", "height", "width"), bands.shape, strict=True)) | profile
        side = _tile(self.profile["count"])
        self.profile |= {
            "driver": "GTiff",
            "dtype": bands.dtype.name,
            "photometric": "MINISBLACK",
            "interleave": "band",
        }
        self.profile |= {
            "tiled": True,
            "blockxsize": side,
            "blockysize": side,
            "sparse_ok": True,
            "bigtiff": "IF_SAFER",
        }

    def begin(self, wishes: Wishes, like: Any, compressed: bool) -> Any:
        """Choose the format, and return the plain file, open for its labels."""
        dtype = np.dtype(self.profile["dtype"])
        self._format = drivers.choose_format(wishes.driver, wishes.options, like, compressed, dtype)
        self._lossless = self._format.driver in ("GTiff", "COG") and not wishes.options
        drivers.try_format(self._format, wishes.options, self.profile, self.plain.parent, self.path.name)
        self.path.touch()
        return rasterio.open(self.plain, "w", **self.profile)

    def finish(self, read: Callable[[Region], np.ndarray], empty: Spool | None = None) -> None:
        """Write what `read` gives, and a mask band that hides the `empty` cells."""
        written = []
        with rasterio.open(self.plain, "r+") as raster:
            for region in _regions(raster):
                block = read(region)
                raster.write(block, window=_window(region))
                written.append(zlib.crc32(block.tobytes()))
                if empty is not None:
                    raster.write_mask(~empty[region[1:]], window=_window(region))
        self.delivery.sink.discard()
        # GDAL writes when it closes a file, where rasterio cannot report a full disk.
        sound = _checksums(self.plain) == written
        self.path.unlink()
        drivers.convert(self.plain, self.path, self._format)
        if not sound or (_checksums(self.path) != written and self._lossless):
            raise OSError("the raster does not read back as written; is the disk full?")
        self.plain.unlink()


def _mean(filled: Filled, wishes: Wishes) -> tuple[xr.DataArray, Any]:
    """The mean as it will be stored, and its nodata. A raster has one for all bands."""
    mean, storages = filled.parts["mean"], filled.field.storages
    empty = drivers.float_nodata(wishes.driver)
    if not wishes.keep_type or mean.dtype == "f2":
        mean = mean.astype("f4") if mean.dtype == "f2" else mean
        return mean if np.isnan(empty) else mean.fillna(mean.dtype.type(empty)), empty
    held = storages[0].held
    codes = np.concatenate([*(each.codes for each in storages), as_codes([empty] * (held.kind == "f"), held)])[:1]
    data = packed(filled.field, filled.parts, [Storage(held, codes)] * len(storages), has_mask=True)
    return mean.copy(deep=False, data=data), codes[0].item() if codes.size else None


def _with_alpha(source: Raster, colours: Spool, empty: Spool, region: Region) -> np.ndarray:
    """Filled cells become opaque, and gaps that are left transparent."""
    block = colours[(slice(0, colours.shape[0]), *region[1:])]
    with rasterio.open(source.path) as raster:
        alpha = raster.read(source.alpha, window=_window(region))
    opaque = np.where(alpha == 0, source.opaque, alpha)
    alpha = np.where(~empty[region[1:]], opaque, 0)
    return np.insert(block, source.alpha_place or 0, alpha, axis=0)


def _set_packing(raster: Any, storages: Sequence[Storage], alpha_place: int | None) -> None:
    packing = [(each.scale, each.offset) for each in storages]
    packing *= raster.count if len(packing) == 1 and alpha_place is None else 1
    if alpha_place is not None:
        packing.insert(alpha_place, (1, 0))
    if set(packing) != {(1, 0)}:
        raster.scales, raster.offsets = zip(*packing, strict=True)


def _begin_mean(output: _Output, source: Raster | None, like: Any, filled: Filled, wishes: Wishes) -> None:
    with output.begin(wishes, like, filled.field.compressed) as raster:
        if source:
            headers.copy_labels(like, source.written, raster, wishes.keep_type)
        else:
            headers.write_labels(output.bands, raster)
        if wishes.keep_type:
            _set_packing(raster, filled.field.storages, source.alpha_place if source else None)
        raster.update_tags(**filled.record)


def _begin_std(output: _Output, like: Any, compressed: bool, wishes: Wishes) -> None:
    with output.begin(_for_floats(wishes), like, compressed) as raster:
        headers.write_labels(output.bands, raster)
        raster.update_tags(ns="RPC", **like.tags(ns="RPC") if like else {})


def _begin(
    source: Raster | None, filled: Filled, paths: Sequence[Path], scratch: Path, wishes: Wishes
) -> list[_Output]:
    stored, nodata = _mean(filled, wishes)
    bands = _as_bands(stored, filled.dims)
    with rasterio.open(source.path) if source else nullcontext() as like:
        place = (
            headers.raster_position(like) if like else headers.variable_position(filled.field.values, *bands.dims[1:])
        )
        if nodata is None and like and like.nodata is not None and np.isnan(like.nodata):
            nodata = np.nan
        count = {"count": len(source.written)} if source else {}
        outputs = [_Output(paths[0], scratch, bands, place | count | {"nodata": nodata})]
        _begin_mean(outputs[0], source, like, filled, wishes)
        for path in paths[1:]:
            outputs.append(
                _Output(path, scratch, _as_bands(filled.parts["std"], filled.dims), place | {"nodata": np.nan})
            )
            _begin_std(outputs[1], like, filled.field.compressed, wishes)
    return outputs


def write_rasters(
    source: Raster | None, filled: Filled, paths: Sequence[Path], scratch: Path, wishes: Wishes, run: Run
) -> np.ndarray:
    """Write the mean, and the std if there is a second path. Returns the counts of the flags."""
    mean, *others = outputs = _begin(source, filled, paths, scratch, wishes)
    gaps = _as_bands(filled.parts["mean"], filled.dims).isnull().data.any(axis=0)
    empty, spool = Spool(scratch, gaps), mean.delivery.sink
    has_alpha, has_nodata = source is not None and source.alpha_place is not None, mean.profile["nodata"] is not None
    deliveries = [each.delivery for each in outputs] + ([Delivery(gaps, empty)] if has_alpha or not has_nodata else [])
    counts = deliver(deliveries, [filled.parts["flag"].data], run)
    if source and has_alpha:
        mean.finish(partial(_with_alpha, source, spool, empty))
    elif not has_nodata and ((source and source.has_mask) or any(empty[each].any() for each in regions(gaps.shape))):
        mean.finish(spool.__getitem__, empty)
    else:
        mean.finish(spool.__getitem__)
    for output in others:
        output.finish(output.delivery.sink.__getitem__)
    return counts


def _for_floats(wishes: Wishes) -> Wishes:
    """The std is a GeoTIFF of floats, whatever the mean is."""
    if wishes.driver not in (None, "GTiff", "COG"):
        return Wishes(False, None, {})
    for_integers = ("NBITS", "PHOTOMETRIC", "ALPHA", "JPEG_QUALITY", "WEBP_LEVEL", "QUALITY")
    options = {name: value for name, value in wishes.options.items() if name not in for_integers}
    if options.get("COMPRESS", "").upper() in ("JPEG", "WEBP"):
        options["COMPRESS"] = "DEFLATE"
    return Wishes(False, wishes.driver, options)
