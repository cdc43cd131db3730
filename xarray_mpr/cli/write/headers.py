"""The position and the labels of a raster output: those of the input raster, or what a variable's attributes say."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import rioxarray  # noqa: F401
import xarray as xr
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.enums import ColorInterp

from ...engine.notes import report
from ...frame.conventions.crs import crs_in_attrs, grid_mapping
from ...frame.conventions.storage import numbers_in
from ...frame.geometry.coordinates import along, metres
from ...frame.inputs.dims import is_position, label
from ...frame.writing import is_stale
from ..places import read_crs
from ..read.labels import PACKING_TAGS, envi_entries

_STRUCTURAL = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "ENVI", "xml:VRT")
_CRS_ATTRS = {
    "crs_wkt",
    "spatial_ref",
    "grid_mapping_name",
    "epsg_code",
    "EPSG_code",
    "proj4",
    "proj4text",
    "proj4_params",
}
_NO_TAGS = ("grid_mapping", "ancillary_variables", "crs", "_CRS", "transform", "cell_measures", "coordinates")


def raster_position(like: Any) -> dict[str, Any]:
    points, crs = like.gcps
    if points and like.transform.is_identity:
        return {"gcps": points, "crs": crs or CRS()}
    return {"crs": like.crs} | ({} if like.transform.is_identity else {"transform": like.transform})


def _crs(da: xr.DataArray) -> CRS | None:
    crs, mapping = read_crs(da), grid_mapping(da)
    if crs is None and (crs_in_attrs(da.attrs) or (mapping is not None and da[mapping].attrs.keys() & _CRS_ATTRS)):
        report([f"GDAL cannot read the CRS of {label(da)}, so the raster has none. Write .nc or .zarr to keep it."])
    return crs


def _axis(da: xr.DataArray, dim: Hashable, crs: CRS | None) -> tuple[float, float] | None:
    """The first edge and the step of a coordinate, in the CRS's units."""
    coord = along(da, dim)
    if coord is None or coord.dtype.kind not in "iuf" or not np.isfinite(coord.values).all():
        return None
    centres = coord.values.astype(float)
    if metres(coord) == 1000:
        centres *= 1000 / crs.linear_units_factor[1] if crs and crs.is_projected else 1
    elif str(coord.attrs.get("units")).startswith("rad") and crs:  # a geostationary satellite's scanning angle
        centres *= crs.to_dict().get("h", 1)
    elif (crs and crs.is_geographic) or str(coord.attrs.get("units", "")).startswith("degree"):
        centres = np.unwrap(centres, period=360) if centres.size > 2 else centres
    step = (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else 1.0
    off = abs(centres - centres[0] - step * np.arange(centres.size)).max() - np.spacing(abs(coord.values).max())
    if off > 0.05 * abs(step):
        report(
            [
                f"The spacing of {dim!r} is uneven, and a raster's is even, so the position of its cells is lost: "
                f"they lie up to {off / (abs(step) or 1):.2g} cells off. Write .nc or .zarr to keep it."
            ]
        )
    return centres[0] - step / 2, step


def variable_position(da: xr.DataArray, y: Hashable, x: Hashable) -> dict[str, Any]:
    crs, mapping = _crs(da), grid_mapping(da)
    said = {} if mapping is None else da[mapping].attrs
    if "gcps" in said:
        points = xr.DataArray(0, {"spatial_ref": ((), 0, said)}).rio.get_gcps()
        return {"gcps": points, "crs": crs or CRS()}
    numbers = numbers_in(said.get("GeoTransform"))
    recorded = Affine.from_gdal(*numbers) if len(numbers) == 6 else None
    rows, cols = _axis(da, y, crs), _axis(da, x, crs)
    transform = Affine(cols[1], 0, cols[0], 0, rows[1], rows[0]) if rows and cols else recorded
    if recorded is not None and transform is not None:  # it has all its digits, and knows the size of a lone cell
        near = transform.almost_equals(recorded, 1e-3 * abs(transform.a) / max(da.sizes[y], da.sizes[x]))
        transform = recorded if near or recorded.b or recorded.d or 1 in (da.sizes[y], da.sizes[x]) else transform
    curved = any(set(coord.dims) >= {y, x} and is_position(coord) for coord in da.coords.values())
    in_degrees = x in da.coords and str(da[x].attrs.get("units")).startswith(("degrees_e", "degree_e"))
    if curved and (transform is None or not (crs or in_degrees)):
        report(
            [
                f"{label(da)} is placed by 2-D coordinates, which a raster cannot hold, so its position is lost. "
                "Write .nc or .zarr to keep it."
            ]
        )
    elif transform is None:
        report([f"{label(da)} has no coordinates along its axes, so the raster has no position."])
    return {"crs": crs, "transform": transform} if transform is not None else {} if curved else {"crs": crs}


def tag_domains(raster: Any, band: int) -> list[str]:
    """The named domains of tags, apart from those that describe the file's own structure."""
    return [each for each in raster.tag_namespaces(band) if each and each not in _STRUCTURAL]


def _copy_tags(like: Any, old: int, raster: Any, new: int, keep_type: bool) -> None:
    """The tags of every domain, for a band or for the whole raster (0)."""
    for domain in (None, *tag_domains(like, old)):
        tags = like.tags(old, ns=domain)
        if domain and domain.startswith("xml:"):  # one text, which rasterio can write only as name=value
            tags = dict([text.split("=", 1) for text in tags.values() if "=" in text])
        elif domain is None:
            never = ("STATISTICS_", "mpr_")
            true = PACKING_TAGS if set(like.scales) == {1} and set(like.offsets) == {0} else ()
            tags = {
                name: text
                for name, text in tags.items()
                if name.rpartition("#")[2] in true
                or not (name.startswith(never) if keep_type else is_stale(name.rpartition("#")[2]))
            }
        raster.update_tags(new, domain, **{name: text for name, text in tags.items() if name not in ("bidx", "ns")})


def _envi_header(like: Any, bands: Sequence[int]) -> dict[str, str]:
    """Of a list with an item for each band, only those of these bands are kept."""
    found = envi_entries(like)
    if tuple(bands) != like.indexes:
        found.pop("default_bands", None)
        for name, text in found.items():
            items = [item.strip() for item in text.strip("{} ").split(",")]
            if text.startswith("{") and len(items) == like.count:
                found[name] = "{" + ", ".join(items[band - 1] for band in bands) + "}"
    return found


def copy_labels(like: Any, bands: Sequence[int], raster: Any, keep_type: bool) -> None:
    """Give an open raster all that describes these bands of the raster `like`."""
    for new, old in enumerate((0, *bands)):
        _copy_tags(like, old, raster, new, keep_type)
    raster.descriptions = [like.descriptions[band - 1] or "" for band in bands]
    raster.units = [like.units[band - 1] or "" for band in bands]
    colours = [like.colorinterp[band - 1] for band in bands]
    if keep_type and colours == [ColorInterp.palette] and raster.dtypes[0] in ("uint8", "uint16"):
        raster.write_colormap(1, like.colormap(bands[0]))
    else:
        raster.colorinterp = [ColorInterp.gray if colour == ColorInterp.palette else colour for colour in colours]
    if like.driver == "ENVI":
        raster.update_tags(ns="ENVI", **_envi_header(like, bands))


def write_labels(da: xr.DataArray, raster: Any) -> None:
    """Give an open raster the attributes of an array of (band, y, x), and each band its label."""
    attrs = {name: value for name, value in da.attrs.items() if name not in (*_NO_TAGS, "bidx", "ns")}
    for name, part in (("long_name", "descriptions"), ("units", "units")):
        texts = attrs.pop(name) if isinstance(attrs.get(name), tuple | list) else [attrs.get(name, "")] * raster.count
        if len(texts) == raster.count:
            setattr(raster, part, list(map(str, texts)))
    raster.update_tags(**{name: value for name, value in attrs.items() if not name.startswith("RPC_")})
    raster.update_tags(ns="RPC", **{name[4:]: value for name, value in attrs.items() if name.startswith("RPC_")})
    if da.dims[0] in da.coords and da.dims[0] not in ("band", "bidx", "ns"):
        for band, value in enumerate(da[da.dims[0]].values, 1):
            raster.update_tags(band, **{str(da.dims[0]): value})
