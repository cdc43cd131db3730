"""`xarray-mpr fill`."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
import xarray as xr

from .inventory import check_replaceable, check_whole
from .outputs import OutputFormat, check_spares_inputs, find_form, is_folder, output_paths, scene_paths
from .places import GDAL_ERRORS
from .planning import Planner, check_sizes
from .read.files import Files, ReadOptions, Series, Source
from .read.groups import Groups
from .read.listing import names_series
from .read.rasters import Raster
from .running import in_turn, progress, runner
from .staging import FileSet, Stage, check_target, staged
from .summary import describe_counts, describe_series
from .write.blocks import Run
from .write.layers import Filled
from .write.rasters import write_rasters
from .write.series import Computed
from .write.trees import Target, result_layers, write_tree

_OPEN_FILES = 16
"""xarray keeps so many NetCDF files open, each with a cache of its own."""


class _Command:
    def __init__(self, args: argparse.Namespace, stages: list[Stage], files: Files, compute: Run) -> None:
        self._args, self._stages, self._files, self._compute = args, stages, files, compute
        self.choice = ReadOptions(args.band, args.nodata, partial(check_sizes, args))

    def _write(
        self, source: Source, results: list[Filled], paths: Sequence[Path], form: OutputFormat, run: Run
    ) -> np.ndarray:
        """Write one output and its std, and read them back. Returns the counts of each result's flags."""
        drafts = [stage.draft(path.name) for stage, path in zip(self._stages, paths, strict=True)]
        with TemporaryDirectory(dir=self._stages[0].scratch, ignore_cleanup_errors=True) as scratch:
            if form.kind == "raster":
                raster = source if isinstance(source, Raster) else None
                counts = write_rasters(raster, results[0], drafts, Path(scratch), form.wishes, run)
            else:
                layers = result_layers(source, results, self._args.keep_type, self._args.nodata)
                counts = write_tree(source, results, layers, Target(drafts[0], form.kind, Path(scratch)), run)
        if isinstance(source, Raster | Groups) and paths[0] in FileSet([source.name]):
            check_whole(source, drafts[0], [filled.field.name for filled in results])
        return counts

    def into_one(self, source: Source, paths: list[Path]) -> list[str]:
        form, planner = find_form(self._args, self._args.output, source), Planner(self._args, source, self._files)
        own = None if isinstance(source, Series) else source.name
        if check_spares_inputs(paths, own, FileSet(self._files.read)) and isinstance(source, Raster | Groups):
            check_replaceable(source, form.kind)
        results = planner.results(form.kind == "raster")
        if self._args.keep_type and not all(filled.field.storages for filled in results):
            raise ValueError(
                f"The scenes or bands of {source.name} differ in type, packing or nodata, and a cube has one of each. "
                "Leave --keep-type out, or name a folder as OUT."
            )
        counts = self._write(source, results, paths, form, self._compute)
        return [*map(describe_counts, results, counts), "Wrote " + " and ".join(map(str, paths))]

    def _check_scenes(self, names: list[str], paths: list[list[Path]]) -> None:
        read = FileSet(self._files.read)
        for name, own in zip(names, paths, strict=True):
            in_place = check_spares_inputs(own, name, read)
            for path in own:
                check_target(path, self._args.overwrite)
            if in_place:
                with self._files.opened(name, self.choice) as scene:
                    check_replaceable(scene, find_form(self._args, own[0].name, scene).kind)

    def into_folder(self, series: Series) -> list[str]:
        args, names = self._args, [scene.name for scene in series.scenes]
        planner, paths = Planner(args, series, self._files), scene_paths(args, names)
        self._check_scenes(names, paths)
        with self._files.opened(names[0], self.choice) as scene:
            as_raster = find_form(args, paths[0][0].name, scene).kind == "raster"
        results = planner.results(as_raster)
        wanted = ("mean", "std")[: len(paths[0])] if as_raster else None
        computed = Computed(series, results, wanted, self._stages[0].scratch, self._compute)
        for number in progress(args.quiet, range(len(names)), "Writing"):
            with self._files.opened(names[number], self.choice) as scene:
                form = find_form(args, paths[number][0].name, scene)
                self._write(scene, computed.of_scene(number, scene, args.nodata), paths[number], form, in_turn)
        folders = " and ".join(str(path.parent) for path in paths[0])
        return [*map(describe_counts, results, computed.counts), f"Wrote {len(names):,} files in {folders}"]


def _fill(args: argparse.Namespace, command: _Command, files: Files, paths: list[Path] | None) -> list[str]:
    """`paths` is None for a folder of scenes."""
    series = files.open_series(args.input, command.choice) if paths is None or names_series(args.input) else None
    source = series or files.open(args.input[0], command.choice)
    if series is not None and not args.quiet:
        print(describe_series(series), flush=True)
    try:
        if paths is None and series is not None:
            return command.into_folder(series)
        return command.into_one(source, paths or [])
    except (FileExistsError, FileNotFoundError):
        raise
    except (OSError, RuntimeError, *GDAL_ERRORS) as error:
        cause = error.__cause__ or error
        raise OSError(
            f"Could not make {args.output} from {source.name}, and left no partial result: {cause}"
        ) from error


def run(args: argparse.Namespace) -> None:
    is_series, read = names_series(args.input), list[str]()
    folders = is_folder(args, is_series)
    if not folders and (is_series or Path(args.input[0]).suffix.lower() != Path(args.output).suffix.lower()):
        find_form(args, args.output, None)  # a wrong ending need not wait for the input
    paths = output_paths(args, is_series, folders)
    with (
        rasterio.Env(GDAL_CACHEMAX=2**26, GDAL_TIFF_INTERNAL_MASK=True),
        xr.set_options(file_cache_maxsize=_OPEN_FILES),
        runner(args.scheduler, args.quiet) as compute,  # before any file, so that workers can share its lock
        staged(paths, folders, args.overwrite, read) as stages,
        ExitStack() as cleanup,
    ):
        files = Files(stages[0].scratch, cleanup, read, partial(progress, args.quiet), args.date_format)
        said = _fill(args, _Command(args, stages, files, compute), files, None if folders else paths)
    print(*said, sep="\n")
