"""`xarray-mpr fill`."""

import argparse
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import rasterio

from .formats import Kind, exists, kind_by_name
from .planning import Planner
from .read.files import Files, Source
from .read.rasters import Raster
from .running import runner
from .staging import Stage, check_target, is_among, staged, sweep
from .write.blocks import Run
from .write.drivers import GDAL_ERRORS, find_driver
from .write.layers import Filled
from .write.rasters import Wishes, write_rasters
from .write.trees import Target, result_layers, write_tree

_REASONS = (
    "outside the domain",
    "too far from data",
    "with no data to fill from",
    "in holes that are too large",
    "in holes that touch the edge",
)
_LOSSLESS_DRIVERS = (
    "AAIGrid",
    "EHdr",
    "ENVI",
    "ERS",
    "GSBG",
    "GTiff",
    "HFA",
    "JP2OpenJPEG",
    "PNG",
    "RST",
    "SAGA",
    "SRTMHGT",
)
_OWN_FORMATS: dict[str, Kind] = {"netcdf": "netcdf", "zarr": "zarr"}


def _driver(args: argparse.Namespace) -> str | None:
    """The format that was asked for. An output with the input's own unusual ending gets the input's format."""
    same_ending = Path(args.input).suffix.lower() == Path(args.output).suffix.lower()
    if args.format is None and kind_by_name(args.output) is None and same_ending and exists(args.input):
        with suppress(*GDAL_ERRORS), rasterio.open(args.input) as raster:
            return raster.driver if raster.driver in _LOSSLESS_DRIVERS else None
    return args.format


def _output_kind(args: argparse.Namespace) -> Kind:
    driver = _driver(args)
    kind = kind_by_name(args.output) if driver is None else _OWN_FORMATS.get(driver.lower(), "raster")
    if kind is None:
        raise ValueError(
            f"Cannot tell the format of {args.output}. End its name in .tif, .nc or .zarr, or pass --format."
        )
    if args.std is not None and not kind == kind_by_name(args.std) == "raster":
        raise ValueError(
            "--std needs a raster as OUT and a .tif for itself; NetCDF and Zarr outputs hold the std already."
        )
    if args.std is not None and args.samples == 0:
        raise ValueError("--samples 0 gives no std to write. Leave out either that or --std.")
    if kind == "raster" and (args.realizations or args.quantiles):
        raise ValueError("A raster cannot hold --realizations or --quantiles. Write .nc or .zarr.")
    if kind != "raster" and args.co:
        raise ValueError("--co is for rasters. NetCDF and Zarr outputs take the input's compression. Leave --co out.")
    return kind


def _targets(args: argparse.Namespace) -> list[Path]:
    paths = [Path(name) for name in (args.output, args.std) if name is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("--std must name another file than OUT.")
    for path in paths:
        if exists(args.input) and Path(args.input).resolve() in path.resolve().parents:
            raise ValueError(f"{path} lies inside the input {args.input}. Write it elsewhere.")
        if exists(args.input) and path.resolve() in Path(args.input).resolve().parents:
            raise ValueError(f"The input {args.input} lies inside {path}, and would be lost with it. Write elsewhere.")
        if path.parent.is_dir():
            sweep(path.parent)
        if path is not paths[0] and exists(args.input) and is_among(path, [Path(args.input)]):
            raise ValueError(f"--std {path} would replace the input. Name another file.")
        check_target(path, args.overwrite)
    return paths


def _check_nothing_is_lost(args: argparse.Namespace, source: Source, kind: Kind, read: list[Path]) -> None:
    if args.std is not None and is_among(Path(args.std), read):
        raise ValueError(f"--std {args.std} would replace a file that the fill reads. Name another file.")
    output = Path(args.output)
    if not (exists(args.input) and is_among(output, [Path(args.input)])):
        if isinstance(source, Raster) and is_among(output, [*map(Path, source.files)]):
            raise ValueError(f"{args.input} draws on {output}, which would lose all else. Write another file.")
        return
    if isinstance(source, Raster) and len(source.written) < source.count:
        raise ValueError(f"--band writes only that band, so {args.input} would lose its others. Write another file.")
    if isinstance(source, Raster) and source.has_pages:
        raise ValueError(
            f"Only the first image in {args.input} is filled, and it would lose its others. Write another file."
        )
    if not isinstance(source, Raster) and kind == "raster":
        raise ValueError(f"A raster holds one variable, so {args.input} would lose all else. Write another file.")
    if not isinstance(source, Raster) and source.is_plain_hdf5:
        raise ValueError(f"{args.input} is plain HDF5, and would lose what NetCDF cannot hold. Write another file.")


def _summary(name: str, counts: np.ndarray) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for count, reason in zip(counts[2:], _REASONS, strict=True) if count)
    left = f"{counts[2:].sum():,} left" + (f" ({reasons})" if reasons else "")
    return f"{name}: {counts[1]:,} cells filled, {counts[0]:,} observed, {left}"


def _write(args: argparse.Namespace, source: Source, results: list[Filled], stage: Stage, compute: Run) -> np.ndarray:
    kind = _output_kind(args)
    if kind == "raster":
        driver = _driver(args)
        wishes = Wishes(args.keep_type, driver and find_driver(driver), dict(args.co or []))
        raster = source if isinstance(source, Raster) else None
        return write_rasters(raster, results[0], stage.drafts, stage.scratch, wishes, compute)
    layers = result_layers(source, results, args.keep_type, args.nodata)
    return write_tree(source, results, layers, Target(stage.drafts[0], kind, stage.scratch), compute)


def run(args: argparse.Namespace) -> None:
    kind, paths = _output_kind(args), _targets(args)
    with (
        rasterio.Env(GDAL_CACHEMAX=2**26, GDAL_TIFF_INTERNAL_MASK=True),
        runner(
            args.scheduler, args.quiet
        ) as compute,  # before any file, so that those get locks that workers can share
        staged(paths, args.overwrite) as stage,
        ExitStack() as cleanup,
    ):
        files = Files(stage.scratch, cleanup)
        source = files.open(args.input, args.band)
        planner = Planner(args, source, files)
        _check_nothing_is_lost(args, source, kind, files.read)
        stage.inputs.extend(files.read)
        try:
            results = planner.results(kind == "raster")
            counts = _write(args, source, results, stage, compute)
        except (OSError, RuntimeError, *GDAL_ERRORS) as error:
            cause = error.__cause__ or error
            raise OSError(
                f"Could not make {args.output} from {args.input}, and left no partial result: {cause}"
            ) from error
    for filled, each in zip(results, counts, strict=True):
        print(_summary(filled.field.name, each))
    print("Wrote", " and ".join(map(str, paths)))
