"""The coordinates and attributes of a raster's bands, under the names that rioxarray gives them."""

import re
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import rioxarray  # noqa: F401
import xarray as xr

from ...frame.conventions.spelled import is_time
from ...frame.writing import is_stale, storable_name
from .decoding import decoded
from .timestamps import first_date

PACKING_TAGS = ("scale_factor", "add_offset")
"""GDAL applies neither, and they stay true of values that it has not unpacked."""
BAND_COUNT = "mpr_band_count"
"""In a field's encoding, how many bands of values its file has, chosen or not."""
_DIM = "NETCDF_DIM_"
_ENVI_LAYOUT = re.compile(
    "samples|lines|bands|header_offset|file_(type|compression)|data_(type|ignore_value|(gain|offset)_values)|"
    "interleave|byte_order|map_info|coordinate_system_string|projection_info|band_names|description|class.*|geo_points"
)
"""What GDAL writes into a header by itself."""
_ENVI_LISTS = ("wavelength", "fwhm")


def _value(text: str) -> Any:
    """A number, or GDAL's {list,of,them}, if that loses nothing of the text: "0042" and "1.10" stay as they are."""
    listed = text.startswith("{") and text.endswith("}")
    items = text[1:-1].split(",") if listed else [text]
    for kind in (np.int64, float):
        with suppress(ValueError, OverflowError):
            numbers = [kind(item) for item in items]
            if all(
                item in (str(each), listed and str(each).removesuffix(".0"))
                for item, each in zip(items, numbers, strict=True)
            ):
                return np.array(numbers) if listed else numbers[0]
    return text


def _as_numbers(texts: list[str]) -> np.ndarray:
    try:
        return np.array([float(text or "nan") for text in texts])
    except ValueError:
        return np.array(texts, object)


def _attrs_of(name: str, tags: dict[str, str]) -> dict[str, Any]:
    """What GDAL kept of a NetCDF variable's attributes."""
    own = {key.partition("#")[2]: _value(text) for key, text in tags.items() if key.startswith(f"{name}#")}
    return {key: value for key, value in own.items() if not is_stale(key)}


def netcdf_coordinates(raster: Any, indexes: Sequence[int]) -> dict[str, xr.Variable]:
    """The further dimensions of a raster that came from NetCDF, from each band's own tags, since bands get cut."""
    tags, found = [raster.tags(band) for band in indexes], {}
    for key in [key for key in tags[0] if key.startswith(_DIM) and all(key in each for each in tags)]:
        name = key.removeprefix(_DIM)
        labels = _as_numbers([each[key] for each in tags])
        found[name] = decoded(name, xr.Variable("band", labels, _attrs_of(name, raster.tags())))
    return found


@lru_cache(8)
def _crs_attrs(crs: str) -> dict[Hashable, Any]:
    return xr.DataArray(0).rio.write_crs(crs)["spatial_ref"].attrs


def _placing(raster: Any) -> dict[str, xr.Variable]:
    attrs = _crs_attrs(raster.crs.to_wkt()) if raster.crs else {}
    mapping = xr.Variable((), 0, attrs | {"GeoTransform": " ".join(map(str, raster.transform.to_gdal()))})
    if raster.gcps[0]:
        placed = xr.DataArray(0, {"spatial_ref": mapping}).rio.write_gcps(*raster.gcps)
        return {"spatial_ref": placed["spatial_ref"].variable}
    a, b, c, d, e, f = raster.transform[:6]
    row, col = (xr.Variable(dim, np.arange(size) + 0.5) for dim, size in zip("yx", raster.shape, strict=True))
    if b or d:
        return {"xc": b * row + a * col + c, "yc": e * row + d * col + f, "spatial_ref": mapping}
    coords = {"y": e * row + f, "x": a * col + c}
    for name, coord in coords.items():
        coord.attrs = _attrs_of(name, raster.tags())
    return coords | {"spatial_ref": mapping}


def envi_entries(raster: Any) -> dict[str, str]:
    """Those of an ENVI header that describe the data."""
    return {name: text for name, text in raster.tags(ns="ENVI").items() if not _ENVI_LAYOUT.fullmatch(name)}


def _by_band(raster: Any, indexes: Sequence[int]) -> dict[str, list[str]]:
    """Each tag that some band has."""
    tags = [raster.tags(band) for band in indexes]
    found = {name: [each.get(name, "") for each in tags] for own in tags for name in own}
    for name in _ENVI_LISTS if raster.driver == "ENVI" else ():
        items = raster.tags(ns="ENVI").get(name, "").strip("{} ").split(",")
        if len(items) == raster.count and items[0]:
            found[name] = [items[band - 1].strip() for band in indexes]
    return {name: texts for name, texts in found.items() if not name.startswith("NETCDF_")}


def _attrs(raster: Any, indexes: Sequence[int], tags: dict[str, str], elsewhere: Collection[Any]) -> dict[str, Any]:
    tags = {name.removeprefix("NC_GLOBAL#"): text for name, text in tags.items() if not name.startswith("NETCDF_")}
    attrs = {name: _value(text) for name, text in tags.items() if name.rpartition("#")[0] not in elsewhere}
    if set(raster.scales) == {1} and set(raster.offsets) == {0}:
        attrs |= {f"unapplied_{name}": attrs[name] for name in PACKING_TAGS if name in attrs}
    for name, texts in (("long_name", raster.descriptions), ("units", raster.units)):
        own = tuple(texts[band - 1] or "" for band in indexes)
        if any(texts):
            attrs[name] = (own if len(set(own)) > 1 else own[0]) or None
    attrs |= {f"RPC_{name}": value for name, value in raster.tags(ns="RPC").items()}
    return {name: value for name, value in attrs.items() if not is_stale(name) and value is not None}


def labelled(raster: Any, indexes: Sequence[int], dtype: np.dtype) -> xr.DataArray:
    """An array of zeros with the bands' coordinates and attributes. A tag that differs by band is a coordinate."""
    extra, name = netcdf_coordinates(raster, indexes), raster.tags(indexes[0]).get("NETCDF_VARNAME")
    coords, tags = extra | _placing(raster), envi_entries(raster) | raster.tags()
    for key, texts in _by_band(raster, indexes).items():
        if len(set(texts)) == 1:
            tags[key] = texts[0]
        elif not is_stale(key) and storable_name(key) not in (*coords, "band", "y", "x", "mean", "std", "flag"):
            coords[storable_name(key)] = xr.Variable("band", _as_numbers(texts))
            tags.pop(key, None)
    zeros = np.broadcast_to(dtype.type(0), (len(indexes), *raster.shape))
    da = xr.DataArray(zeros, coords, ("band", "y", "x"), name, _attrs(raster, indexes, tags, (*coords, name)))
    return da.swap_dims(band=next(iter(extra))) if len(extra) == 1 else da.assign_coords(band=list(indexes))


def along_bands(da: xr.DataArray, name: Hashable) -> xr.DataArray:
    """The array with the dimension `name` in place of its bands, if their tags or descriptions label one."""
    if "band" not in da.dims or name in da.dims:
        return da
    labels = da[name].variable if name in da.coords and da[name].dims == ("band",) else None
    if labels is None and is_time(name, xr.Variable((), 0)) and isinstance(da.attrs.get("long_name"), tuple):
        dates = [first_date(text) for text in da.attrs["long_name"]]
        labels = None if any(date is None for date in dates) else xr.Variable("band", np.array(dates))
    return da if labels is None else da.assign_coords({name: decoded(name, labels)}).swap_dims(band=name)
