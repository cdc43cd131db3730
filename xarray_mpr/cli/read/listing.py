"""The files that a folder, a pattern or several names stand for."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from rasterio.drivers import raster_driver_extensions

from ...engine.notes import report
from ..formats import exists, is_one_raster, is_store, kind_by_name
from . import tables

_SIDECAR = re.compile(
    r"\.(xml|aux|ovr|msk|rrd|hdr|prj|wld|t(if?)?fw|[jp].w|stx|clr|dbf|cpg|qml|idx|json|txt|md|pdf|log|md5|sha\d+)$",
    re.I,
)
_PREVIEWS = (".jpg", ".jpeg", ".png", ".gif", ".vrt", *tables.ENDINGS)
"""Scenes only in a folder that holds no others."""


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name.lower() in ("thumbs.db", "desktop.ini")


def _raster_endings() -> set[str]:
    return {f".{ending}" for ending in raster_driver_extensions()} - set(_PREVIEWS)


def _candidates(paths: list[Path]) -> list[Path]:
    files = [path for path in paths if not (_is_hidden(path) or _SIDECAR.search(path.name))]
    return [path for path in files if not path.is_dir() or is_store(path)]


def _scenes_among(paths: list[Path]) -> list[Path]:
    """The files in our own formats; failing those, in any of GDAL's; failing those, previews and tables."""
    files, known = _candidates(paths), _raster_endings()
    return (
        [path for path in files if kind_by_name(path.name)]
        or [path for path in files if path.suffix.lower() in known]
        or files
    )


def _note_passed_over(paths: list[Path], scenes: list[Path]) -> None:
    """A raster in another format with no twin among the scenes may be a date that the user counts on."""
    stems, known = {path.stem for path in scenes}, _raster_endings()
    if others := [path for path in _candidates(paths) if path.suffix.lower() in known and path.stem not in stems]:
        report(
            [
                f"Passed over {len(others):,} of the rasters, first {others[0]}, for being in another format than "
                f"{scenes[0]}. To fill them with the rest, name all the files, or convert them."
            ]
        )


def _matches(pattern: str) -> list[str]:
    """A folder that exists is taken by its name, whatever brackets that has."""
    folder = next((each for each in Path(pattern).parents if each.is_dir()), Path())
    literal = Path(glob.escape(str(folder)), Path(pattern).relative_to(folder))
    return glob.glob(str(literal), recursive=True)


def is_pattern(name: str) -> bool:
    """GDAL's own names and addresses may hold a ? or a [ too."""
    magic = re.search(r"[*?[]", name) is not None and not exists(name)
    return magic and (not (":" in name or name.startswith("/vsi")) or bool(_matches(name)))


def is_folder_of_scenes(name: str) -> bool:
    return exists(name) and Path(name).is_dir() and not is_store(Path(name)) and not is_one_raster(name)


def names_series(names: Sequence[str]) -> bool:
    return len(names) > 1 or is_pattern(names[0]) or is_folder_of_scenes(names[0])


def _expanded(name: str) -> list[str]:
    if is_pattern(name):
        found = _scenes_among(paths := sorted(map(Path, _matches(name))))
        if not found:
            raise FileNotFoundError(f"The pattern {name} matches no scene. Check it, and the folder that you are in.")
    elif is_folder_of_scenes(name):
        found = _scenes_among(paths := sorted(Path(name).iterdir()))
        if not found:
            raise FileNotFoundError(
                f"The folder {name} holds no scene. For those in its subfolders, give a pattern such as "
                f"'{Path(name, '*', '*.tif')}'."
            )
    else:  # the shell may have expanded a pattern
        return [] if _is_hidden(Path(name)) or _SIDECAR.search(name) else [name]
    _note_passed_over(paths, found)
    return list(map(str, found))


def list_scenes(names: Sequence[str]) -> list[str]:
    found = list(dict.fromkeys(each for name in names for each in _expanded(name)))
    if not found:
        raise FileNotFoundError(f"{names[0]} and the rest are sidecars or hidden files. Name the scenes themselves.")
    return found
