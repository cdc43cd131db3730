"""In place, only what is known to be whole is replaced: each container's own library lists what it holds."""

import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil

from ..frame.trees import join_path
from ..frame.writing import is_stale, storable_name
from .formats import Kind, absolute, geopackage_tables
from .read.groups import Groups
from .read.handles import open_netcdf, walk
from .read.rasters import Raster
from .regions import regions
from .write.headers import tag_domains

_ONE_RASTER = (
    "AAIGrid BMP BT EHdr ENVI ERS GIF GPKG GS7BG GSAG GSBG GTiff GTX HFA JP2OpenJPEG JPEG PCRaster PNG PNM RRASTER RST "
    "SAGA SRTMHGT WEBP"
)
"""The formats of which GDAL, or SQLite, shows all that a file holds."""
_NEVER_COPIED = {"GDALRasterAttributeTable": "attribute table", "CategoryNames": "category names"}
_REPLACED = ("flag_values", "flag_meanings")


def _beyond_a_copy(source: Raster) -> Iterator[str]:
    """What a raster holds that no output gets."""
    if source.driver == "GPKG":
        yield from (f"the table {name}" for name in geopackage_tables(source.path)[1:])
    with rasterio.open(source.path) as raster, rasterio.MemoryFile(ext=".vrt") as listing:
        yield from ["its further images"] * bool(raster.subdatasets)
        rasterio.shutil.copy(raster, listing.name, driver="VRT")
        bands = ElementTree.fromstring(listing.read()).findall("VRTRasterBand")
    for band in bands:
        yield from (f"its {what}" for tag, what in _NEVER_COPIED.items() if band.find(tag) is not None)


def _in_raster(path: str | Path) -> Iterator[str]:
    with rasterio.open(path) as raster:
        for band in (0, *raster.indexes):
            holder = f"band {band}" if band else "the raster"
            yield holder
            yield from [f"the palette of {holder}"] * (band > 0 and raster.colorinterp[band - 1].name == "palette")
            for domain in (None, *tag_domains(raster, band)):
                names = [domain] if domain and domain.startswith("xml:") else raster.tags(band, ns=domain)
                yield from (f"the tag {name} of {holder}" for name in names if not is_stale(name.rpartition("#")[2]))


def _in_netcdf(path: str | Path, filled: Collection[str]) -> Iterator[str]:
    with open_netcdf(path) as file:
        for group in walk(file):
            yield f"the group {group.path}"
            yield from (f"the dimension {join_path(group.path, name)}" for name in group.dimensions)
            holders = {join_path(group.path, name): each for name, each in group.variables.items()}
            yield from (f"the variable {name} of the shape {each.shape}" for name, each in holders.items())
            for name, holder in (holders | {group.path: group}).items():
                keys = [key for key in holder.ncattrs() if not key.startswith("mpr_")]
                keys = [key for key in keys if name not in filled or not (is_stale(key) or key in _REPLACED)]
                yield from (f"the attribute {storable_name(key)} of {name}" for key in keys if key != "_FillValue")


def _changed_in_netcdf(path: str, draft: Path, filled: Collection[str]) -> Iterator[str]:
    with open_netcdf(path) as before, open_netcdf(draft) as after:
        for file in (before, after):
            file.set_auto_maskandscale(False)
        for name in [join_path(group.path, name) for group in walk(before) for name in group.variables]:
            old, new = before[name], after[name]
            if name not in filled and isinstance(old.datatype, np.dtype):
                blocks = regions(old.shape, old.chunking() if isinstance(old.chunking(), list) else None)
                if any(np.asarray(old[at or ...]).tobytes() != np.asarray(new[at or ...]).tobytes() for at in blocks):
                    yield f"the values of {name}"


def _in_store(path: str | Path, filled: Collection[str]) -> Iterator[str]:
    if Path(path).is_dir():
        names = [entry.relative_to(path).as_posix() for entry in Path(path).rglob("*") if not entry.is_dir()]
    else:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
        marks = [name for name in names if name.rpartition("/")[2] in ("zarr.json", ".zgroup")]
        root = min(marks, key=lambda name: name.count("/")).rpartition("/")[0]
        names = [name.removeprefix(f"{root}/") for name in names]
    yield from (f"the file {name}" for name in names if not name.startswith(tuple(f"{each}/" for each in filled)))


def _beyond_netcdf(source: Groups) -> Iterator[str]:
    yield from ["what plain HDF5 holds beyond NetCDF's model"] * source.is_plain_hdf5
    with warnings.catch_warnings(record=True, action="always") as caught:
        open_netcdf(source.path).close()
    yield from (
        "a variable of a type that NetCDF's library skips" for each in caught if "skipping" in str(each.message)
    )


def _refuse(source: Raster | Groups, lost: Iterator[str]) -> None:
    if (first := next(lost, None)) is not None:
        raise ValueError(f"Filled in place, {source.name} would lose {first}. Write another file.")


def check_replaceable(source: Raster | Groups, kind: Kind) -> None:
    """Refuse before the fill what is sure to be lost."""
    if kind != (source.kind if isinstance(source, Groups) else "raster"):
        _refuse(source, iter(["all that only its own format holds"]))
    if isinstance(source, Groups):
        _refuse(source, _beyond_netcdf(source) if kind == "netcdf" else iter([]))
    elif len(source.written) < source.count:
        raise ValueError(f"--band writes only that band, so {source.name} would lose its others. Write another file.")
    elif source.driver not in _ONE_RASTER.split():
        raise ValueError(
            f"There is no way to list all that {source.name} holds ({source.driver}), so it is never replaced by "
            "its fill. Write another file."
        )
    else:
        _refuse(source, _beyond_a_copy(source))


def check_whole(source: Raster | Groups, draft: Path, filled: Collection[str]) -> None:
    """Refuse a draft that lacks anything of the input. `filled` names the variables that were meant to change."""

    def listing(path: str | Path) -> Iterator[str]:
        if isinstance(source, Raster):
            return _in_raster(path)
        return (_in_netcdf if source.kind == "netcdf" else _in_store)(path, filled)

    kept = set(listing(draft))
    _refuse(source, (item for item in list(listing(absolute(source.name))) if item not in kept))
    if isinstance(source, Groups) and source.kind == "netcdf":
        _refuse(source, iter(list(_changed_in_netcdf(source.path, draft, filled))))
