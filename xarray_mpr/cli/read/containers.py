"""Opens a NetCDF or HDF5 file or a Zarr store, once its header shows that this is safe."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from ...engine.notes import report
from ...frame.conventions.truncation import truncation
from ...frame.trees import join_path
from ..formats import Kind, exists
from .groups import Groups
from .handles import open_netcdf, walk

Vet = Callable[[Groups], None]
"""Refuses an input by its shapes alone."""

MAX_LABELS = 2**26
"""xarray holds each dimension's coordinate in memory."""
_MANY_LABELS = 2**20
_UNDECODED: Any = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False)


class _Header(NamedTuple):
    lines: dict[str, int]
    """The length of each variable that may be a dimension's coordinate."""
    dimensions: frozenset[str]


def _zarr_header(path: str) -> _Header:
    import zarr

    lines: dict[str, int] = {}
    for key, member in zarr.open_group(path, mode="r", use_consolidated=False).members(max_depth=None):
        if isinstance(member, zarr.Array) and member.ndim == 1:
            name = key.rpartition("/")[2]
            dims = getattr(member.metadata, "dimension_names", None) or member.attrs.get("_ARRAY_DIMENSIONS")
            lines |= {name: max(member.shape[0], lines.get(name, 0))} if dims in ((name,), [name]) else {}
    return _Header(lines, frozenset())


def _netcdf_header(path: str, name: str) -> _Header:
    lines: dict[str, int] = {}
    with open_netcdf(path) as file:
        for group in walk(file):
            for key, variable in group.variables.items():
                if variable.dtype is str and variable.endian() != "native":  # text has no byte order
                    raise TypeError(
                        f"{name} holds {join_path(group.path, key)} in floats of half or extended precision, which "
                        f"would crash NetCDF's library. Fill one dataset through GDAL, by giving IN as "
                        f"""'HDF5:"{name}"://{join_path(group.path, key)}'."""
                    )
                if variable.dimensions == (key,):
                    lines[key] = max(variable.shape[0], lines.get(key, 0))
        return _Header(lines, frozenset(dim for group in walk(file) for dim in group.dimensions))


def _header(path: str, name: str, kind: Kind) -> _Header:
    if not exists(path):
        return _Header({}, frozenset())
    if kind == "netcdf" and (message := truncation(Path(path))):
        raise OSError(message.replace(path, name))
    try:
        return _zarr_header(path) if kind == "zarr" else _netcdf_header(path, name)
    except (OSError, ValueError) as error:
        doubt = ", which may be truncated or damaged" if "HDF error" in str(error) else ""
        raise OSError(f"Cannot read {name}{doubt}: {getattr(error, 'strerror', None) or error}") from error


def _datasets(path: str, kind: Kind, dropped: tuple[str, ...]) -> dict[str, xr.Dataset]:
    options = _UNDECODED | {"engine": "zarr" if kind == "zarr" else "netcdf4"}
    if kind == "zarr" and exists(path):  # a folder can be listed, and older xarray fails on its consolidated groups
        options["consolidated"] = False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_groups(path, cache=False, drop_variables=dropped, **options)
    except ValueError as error:
        clash = re.match("dimension '(.+)' already exists as a scalar variable", str(error))
        if clash is None or clash[1] in dropped:
            raise
    report([f"The scalar {clash[1]!r} has the name of a dimension, and is kept only in an output of the same format."])
    return _datasets(path, kind, (*dropped, clash[1]))


def open_groups(path: str, name: str, kind: Kind, vet: Vet | None = None) -> Groups:
    header = _header(path, name, kind)

    def without(dropped: tuple[str, ...]) -> Groups:
        try:
            raw = _datasets(path, kind, dropped)
        except (OSError, ValueError, KeyError, AttributeError) as error:
            raise OSError(f"Cannot read {name}: {error}") from error
        return Groups(
            {"/" + key.strip("/."): ds for key, ds in sorted(raw.items())}, path, name, kind, header.dimensions
        )

    long = {key: size for key, size in header.lines.items() if size > _MANY_LABELS}
    if long and vet is not None:
        outline = without(tuple(long))
        try:
            vet(outline)
        finally:
            outline.close()
    for key, size in long.items():
        if size > MAX_LABELS:
            raise ValueError(
                f"The coordinate {key!r} of {name} has {size:,} labels, and the limit is {MAX_LABELS:,}. "
                "Fill it in parts, or drop that coordinate."
            )
    return without(())
