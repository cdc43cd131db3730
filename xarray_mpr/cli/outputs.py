"""What OUT and --std stand for: their format, their files, and whether those may be written."""

import argparse
import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rasterio.drivers import raster_driver_extensions

from .formats import Kind, exists, is_store, kind_by_name
from .read.files import Source
from .read.groups import Groups
from .read.rasters import Raster
from .read.timestamps import first_date
from .staging import FileSet, check_target
from .write.drivers import Wishes, find_driver

_OWN_FORMATS: dict[str, Kind] = {"netcdf": "netcdf", "zarr": "zarr"}
_ENDINGS = {"netcdf": ".nc", "zarr": ".zarr", "gtiff": ".tif", "cog": ".tif"}


class OutputFormat(NamedTuple):
    """How an output is written."""

    kind: Kind
    wishes: Wishes


def is_folder(args: argparse.Namespace, is_series: bool) -> bool:
    """Whether OUT is to hold a file for each file."""
    path, name = Path(args.output), args.output
    if kind_by_name(name) == "zarr" or is_store(path) or (not is_series and (args.format or "").lower() == "zarr"):
        return False
    return name.endswith(("/", os.sep)) or (is_series and (path.is_dir() or not path.suffix))


def _check_flags(args: argparse.Namespace, kind: Kind) -> None:
    if args.std is not None and kind != "raster":
        raise ValueError("--std needs a raster as OUT; NetCDF and Zarr outputs hold the std already.")
    if args.std is not None and args.samples == 0:
        raise ValueError("--samples 0 gives no std to write. Leave out either that or --std.")
    if kind == "raster" and (args.realizations or args.quantiles):
        raise ValueError("A raster cannot hold --realizations or --quantiles. Write .nc or .zarr.")
    if kind != "raster" and args.co:
        raise ValueError("--co is for rasters. NetCDF and Zarr outputs take the input's compression. Leave --co out.")


def find_form(args: argparse.Namespace, name: str, source: Source | None) -> OutputFormat:
    """By --format, else by the name's ending. An unusual ending that the input has too keeps the input's format."""
    kind, driver = kind_by_name(name), args.format
    if driver is not None:
        kind = _OWN_FORMATS.get(driver.lower(), "raster")
    elif kind is None and source is not None and Path(source.name).suffix.lower() == Path(name).suffix.lower():
        if isinstance(source, Groups):
            kind = source.kind
        elif isinstance(source, Raster) and source.driver != "VRT":
            kind, driver = "raster", source.driver
    if kind is None:
        raise ValueError(f"Cannot tell the format of {name}. End its name in .tif, .nc or .zarr, or pass --format.")
    _check_flags(args, kind)
    driver = find_driver(driver) if driver and kind == "raster" else None
    return OutputFormat(kind, Wishes(args.keep_type, driver, dict(args.co or []), bool(args.format or args.co)))


def _renamed(name: str, driver: str | None) -> str:
    """A scene's name, with an ending that suits the format."""
    if driver is None:
        return name
    own = [f".{ending}" for ending, each in raster_driver_extensions().items() if each.lower() == driver.lower()]
    usual = _ENDINGS.get(driver.lower(), own[0] if own else ".img")
    suits = Path(name).suffix.lower() in own or (kind_by_name(name) or "") == kind_by_name(usual)
    return name if suits else Path(name).stem + usual


def scene_paths(args: argparse.Namespace, scenes: Sequence[str]) -> list[list[Path]]:
    """For each scene, its file in the folder OUT, and that in the folder of --std."""
    names = [_renamed(Path(scene).name, args.format) for scene in scenes]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} scenes would be written as {name}. Give them names of their own, or write one cube.")
    return [
        [Path(args.output, name), *([Path(args.std, _renamed(name, "GTiff"))] if args.std else [])] for name in names
    ]


def _is_listed_above(path: Path) -> bool:
    """Whether a store around this group keeps a copy of its metadata, which would go stale."""
    for parent in path.resolve().parents:
        if not is_store(parent):
            break
        root = parent / "zarr.json"
        if (parent / ".zmetadata").exists() or (
            root.exists() and json.loads(root.read_text()).get("consolidated_metadata")
        ):
            return True
    return False


def _check_file(args: argparse.Namespace, path: Path, is_series: bool) -> None:
    for name in [] if is_series else filter(exists, args.input):
        if Path(name).resolve() in path.resolve().parents:
            raise ValueError(f"{path} lies inside the input {name}. Write it elsewhere.")
    for name in filter(exists, args.input):
        if path.resolve() in Path(name).resolve().parents:
            raise ValueError(f"The input {name} lies inside {path}, and would be lost with it. Write elsewhere.")
    last = Path(args.input[-1])
    alike = (path.parent, path.suffix) == (last.parent, last.suffix) and first_date(path.name) is not None
    if len(args.input) > 1 and alike and path.exists():
        raise ValueError(f"The last name is OUT, and {path} looks like one more scene. Add an OUT after it.")
    if path.exists() and _is_listed_above(path):
        raise ValueError(
            f"{path} is part of a store whose consolidated metadata would no longer describe it. "
            "Fill the whole store, and choose with --variable GROUP/NAME."
        )
    check_target(path, args.overwrite)


def output_paths(args: argparse.Namespace, is_series: bool, folders: bool) -> list[Path]:
    """OUT and --std, checked as far as they can be before the input is open."""
    paths = [Path(name) for name in (args.output, args.std) if name is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"--std must name another {'folder' if folders else 'file'} than OUT.")
    if args.std is not None and not folders and args.std in FileSet(args.input):
        raise ValueError(f"--std {args.std} would replace the input. Name another file.")
    if args.std is not None and kind_by_name(args.std) != (None if folders else "raster"):
        raise ValueError(f"--std needs {'a folder, as OUT is one' if folders else 'a name that ends in .tif'}.")
    for path in paths:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
        if not folders:
            _check_file(args, path, is_series)
        elif path.exists() and not path.is_dir():
            raise FileExistsError(f"{path} is a file, and a folder is needed for the scenes. Choose another name.")
    return paths


def check_spares_inputs(paths: Sequence[Path], own: str | None, read: FileSet) -> bool:
    """Refuse to replace a file that the fill reads, but for the output's `own` input. Returns whether it is that."""
    in_place = own is not None and paths[0] in FileSet([own])
    if paths[0] in read and not in_place:
        raise ValueError(f"The fill reads {paths[0]}, which would lose all that it holds. Write another file.")
    for path in paths[1:]:
        if path in read:
            raise ValueError(f"--std {path} would replace a file that the fill reads. Name another file.")
    return in_place
