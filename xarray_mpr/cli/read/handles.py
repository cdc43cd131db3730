"""Opens a file with NetCDF's own library."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xarray.backends.file_manager import FILE_CACHE


def open_netcdf(path: str | Path) -> Any:
    """The library can crash on a file with strings that is open twice, so xarray first closes its own files.

    It opens them again when it needs them. No task may be running.
    """
    import netCDF4

    size, FILE_CACHE.maxsize = FILE_CACHE.maxsize, 0
    FILE_CACHE.maxsize = size
    return netCDF4.Dataset(path)


def walk(group: Any) -> Iterator[Any]:
    """A group, and all below it."""
    yield group
    for child in group.groups.values():
        yield from walk(child)
