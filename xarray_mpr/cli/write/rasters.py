"""Writes the mean, and on request the std, as rasters."""

import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from ...engine.notes import report
from ...frame.conventions.storage import Storage, as_codes
from ...frame.inputs.dims import recognised_dims
from ..places import Place
from ..read.rasters import Raster, open_raster
from ..regions import Region, regions
from . import drivers, headers
from .blocks import Delivery, Run, Spool, deliver
from .drivers import Wishes
from .layers import Filled
from .packing import packed
from .raster_checks import ROUNDED, Meant, differences, raster_regions, tile_side
from .trials import try_format

Cells = tuple[np.ndarray, np.ndarray]
"""Numbers, and the gaps among them."""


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


class _RasterDraft:
    """One raster. Its blocks go into a plain GeoTIFF, from which GDAL makes the format that was asked for."""

    def __init__(self, path: Path, scratch: Path, bands: xr.DataArray, profile: dict[str, Any]) -> None:
        self.path, self.plain = path, Path(tempfile.mkdtemp(dir=scratch), "plain.tif")
        self.bands, self.delivery = bands, Delivery(bands.data, Spool(scratch, bands.data))
        self.profile: dict[str, Any] = dict(zip(("count", "height", "width"), bands.shape, strict=True)) | profile
        side = tile_side(self.profile["count"])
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

    @contextmanager
    def begin(self, wishes: Wishes, like: Any, compressed: bool) -> Iterator[Any]:
        """Yield the plain file, open for its labels. Then try the format on those."""
        dtype, name = np.dtype(self.profile["dtype"]), self.path.name
        self._format = drivers.choose_format(wishes, name, like, compressed, dtype)
        self.path.touch()
        with rasterio.open(self.plain, "w", **self.profile) as raster:
            yield raster
            self._losses = try_format(self._format, wishes, raster, self.plain.parent, name)

    def floats(self, region: Region) -> Cells:
        numbers = self.delivery.sink[region]
        return numbers, np.isnan(numbers)

    def finish(self, read: Callable[[Region], Cells], masked: bool = False) -> None:
        """Write the numbers that `read` gives, if `masked` with a mask band for its gaps, and read them back."""
        with rasterio.open(self.plain, "r+") as raster:
            meant = Meant(Place.of(raster), (raster.scales, raster.offsets), read)
            for region in raster_regions(raster):
                numbers, gaps = read(region)
                raster.write(numbers, window=_window(region))
                if masked:
                    raster.write_mask(~gaps[0], window=_window(region))
        if self._losses:  # they must not hide a full disk, which rasterio cannot report as it closes a file
            self._check(differences(self.plain, meant), set())
        self.path.unlink()
        drivers.convert(self.plain, self.path, self._format)
        self.plain.unlink()
        self._check(differences(self.path, meant), self._losses)
        self.delivery.sink.discard()

    def _check(self, found: dict[str, str], losses: set[str]) -> None:
        for kind, how in found.items():
            if kind not in (ROUNDED, *losses):
                raise OSError(
                    f"{self.path.name} does not read back as it was meant: {how}. "
                    "If the disk is not full, write another format, or leave --keep-type out."
                )
            report([f"{self._format.driver} does not keep all of the result: {how}. A plain .tif does."])


def _mean(filled: Filled, wishes: Wishes) -> tuple[xr.DataArray, Any]:
    """The mean as it will be stored, and its nodata. A raster has one for all bands."""
    mean, storages = filled.parts["mean"], filled.field.storages
    own = np.concatenate([[], *(each.codes for each in storages if not each.is_packed)])
    empty = drivers.float_nodata(wishes.driver, own)
    if not wishes.keep_type or mean.dtype == "f2":
        mean = mean.astype("f4") if mean.dtype == "f2" else mean
        return mean if np.isnan(empty) else mean.fillna(mean.dtype.type(empty)), empty
    held = storages[0].held
    codes = np.concatenate([*(each.codes for each in storages), as_codes([empty] * (held.kind == "f"), held)])[:1]
    data = packed(filled.field, mean, [Storage(held, codes)] * len(storages), has_mask=True)
    return mean.copy(deep=False, data=data), codes[0].item() if codes.size else None


def _with_alpha(source: Raster, colours: Spool, empty: Spool, region: Region) -> Cells:
    """Filled cells become opaque, and gaps that are left transparent."""
    own, place = (slice(0, colours.shape[0]), *region[1:]), source.alpha_place or 0
    with rasterio.open(source.path) as raster:
        alpha, gaps = raster.read(source.alpha, window=_window(region)), empty[own]
    alpha = np.where(gaps.any(axis=0), 0, np.where(alpha == 0, source.opaque, alpha))
    return np.insert(colours[own], place, alpha, axis=0), np.insert(gaps, place, False, axis=0)


def _with_gaps(numbers: Spool, empty: Spool, masked: bool, region: Region) -> Cells:
    """A mask band hides a cell in all bands."""
    gaps = empty[region]
    return numbers[region], np.broadcast_to(gaps.any(axis=0), gaps.shape) if masked else gaps


def _set_packing(raster: Any, storages: Sequence[Storage], alpha_place: int | None) -> None:
    packing = [(each.scale, each.offset) for each in storages]
    packing *= raster.count if len(packing) == 1 and alpha_place is None else 1
    if alpha_place is not None:
        packing.insert(alpha_place, (1, 0))
    if set(packing) != {(1, 0)}:
        raster.scales, raster.offsets = zip(*packing, strict=True)


def _begin_mean(output: _RasterDraft, source: Raster | None, like: Any, filled: Filled, wishes: Wishes) -> None:
    with output.begin(wishes, like, filled.field.compressed) as raster:
        if source:
            headers.copy_labels(like, source.written, raster, wishes.keep_type)
        else:
            headers.write_labels(output.bands, raster)
        if wishes.keep_type:
            _set_packing(raster, filled.field.storages, source.alpha_place if source else None)
        raster.update_tags(**filled.record)


def _begin_std(output: _RasterDraft, like: Any, compressed: bool, wishes: Wishes) -> None:
    with output.begin(_for_floats(wishes), like, compressed) as raster:
        headers.write_labels(output.bands, raster)
        raster.update_tags(ns="RPC", **like.tags(ns="RPC") if like else {})


def _begin(
    source: Raster | None, filled: Filled, paths: Sequence[Path], scratch: Path, wishes: Wishes
) -> list[_RasterDraft]:
    stored, nodata = _mean(filled, wishes)
    bands = _as_bands(stored, filled.dims)
    with open_raster(source.path) if source else nullcontext() as like:
        place = (
            headers.raster_position(like) if like else headers.variable_position(filled.field.values, *bands.dims[1:])
        )
        if nodata is None and like and like.nodata is not None and np.isnan(like.nodata):
            nodata = np.nan
        count = {"count": len(source.written)} if source else {}
        outputs = [_RasterDraft(paths[0], scratch, bands, place | count | {"nodata": nodata})]
        _begin_mean(outputs[0], source, like, filled, wishes)
        for path in paths[1:]:
            outputs.append(
                _RasterDraft(path, scratch, _as_bands(filled.parts["std"], filled.dims), place | {"nodata": np.nan})
            )
            _begin_std(outputs[1], like, filled.field.compressed, wishes)
    return outputs


def write_rasters(
    source: Raster | None, filled: Filled, paths: Sequence[Path], scratch: Path, wishes: Wishes, run: Run
) -> np.ndarray:
    """Write the mean, and the std if there is a second path. Returns the counts of the flags."""
    mean, *others = outputs = _begin(source, filled, paths, scratch, wishes)
    gaps = np.isnan(_as_bands(filled.parts["mean"], filled.dims).data)
    empty, spool = Spool(scratch, gaps), mean.delivery.sink
    flags = [filled.parts["flag"].data] if "flag" in filled.parts else []
    counts = deliver([*(each.delivery for each in outputs), Delivery(gaps, empty)], flags, run).counts
    if source is not None and source.alpha_place is not None:
        mean.finish(partial(_with_alpha, source, spool, empty))
    else:
        masked = mean.profile["nodata"] is None and (
            (source is not None and source.has_mask) or any(empty[each].any() for each in regions(gaps.shape))
        )
        mean.finish(partial(_with_gaps, spool, empty, masked), masked)
    for output in others:
        output.finish(output.floats)
    return counts


def _for_floats(wishes: Wishes) -> Wishes:
    """The std is a GeoTIFF of floats, whatever the mean is."""
    if wishes.driver not in (None, "GTiff", "COG"):
        return Wishes(False, None, {}, False)
    for_integers = ("NBITS", "PHOTOMETRIC", "ALPHA", "JPEG_QUALITY", "WEBP_LEVEL", "QUALITY")
    options = {name: value for name, value in wishes.options.items() if name not in for_integers}
    if options.get("COMPRESS", "").upper() in ("JPEG", "WEBP"):
        options["COMPRESS"] = "DEFLATE"
    return Wishes(False, wishes.driver, options, wishes.explicit)
