"""The flags."""

import argparse
import re
from typing import Any, NoReturn

from .._version import __version__
from ..frame.options import TRANSFORMS
from ..settings import Hybrid, Multiscale

_PLAIN = (
    "transform",
    "temperature",
    "samples",
    "realizations",
    "quantiles",
    "max_distance",
    "bounds",
    "nodata",
    "halo",
    "seed",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(**kwargs, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf)")  # argparse takes -1e20 for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xarray-mpr: error: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="xarray-mpr", description="Fill gaps in rasters, with error bars.")
    top.add_argument("--version", action="version", version=f"xarray-mpr {__version__}")
    summary = "Fill the gaps of a GeoTIFF (or other raster), NetCDF file or Zarr store."
    fill = top.add_subparsers(dest="command", required=True).add_parser("fill", help=summary, description=summary)
    add = fill.add_argument
    add("input", metavar="IN", help=".nc, .zarr, or anything that rasterio reads")
    add("output", metavar="OUT", help=".tif, .nc or .zarr")
    add("--variable", "--var", action="append", metavar="NAME", help="fill this variable only; may be repeated")
    add("--std", metavar="FILE", help="with a GeoTIFF as OUT, write the std to this GeoTIFF")
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--scheduler", metavar="ADDRESS", help="run on this dask cluster, whose workers must see the same files")
    add("--quiet", action="store_true", help="show no progress bar")
    add = fill.add_argument_group("options of fill()").add_argument
    add("--dims", nargs="+", metavar="DIM", help="y and x, or one dimension to fill along a line")
    add("--model", default="auto", metavar="MODEL", help="auto (the default), paper, or a file saved from fit()")
    add("--transform", choices=TRANSFORMS, help="how values map to angles (linear)")
    add("--temperature", type=float, metavar="T", help="overrides the estimate")
    add("--samples", type=int, metavar="N", help="states behind the mean, std and quantiles (100)")
    add("--realizations", type=int, metavar="N", help="simulated fields to write; NetCDF and Zarr only")
    add("--quantiles", type=float, nargs="+", metavar="P", help="such as 0.05 0.95; NetCDF and Zarr only")
    add("--domain", metavar="SOURCE", help="a variable of IN, a FILE, or FILE:VARIABLE; 0 and nodata lie outside")
    add("--max-distance", type=float, metavar="CELLS", help="leave farther gaps empty")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range that fills may take; inf is allowed")
    add("--nodata", type=float, metavar="VALUE", help="a further value that means 'missing'")
    add(
        "--periodic",
        nargs="?",
        choices=("auto", "true", "false"),
        const="true",
        default="auto",
        help="wrap in x (auto)",
    )
    add("--sampler", choices=("hybrid", "multiscale"), help="follows the model by default")
    add("--halo", type=int, metavar="CELLS", help="overlap of the tiles (96)")
    add("--seed", type=int, metavar="N", help="fixes the noise (0)")
    return top


def fill_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `fill` that need no file."""
    options = {name: getattr(args, name) for name in _PLAIN if getattr(args, name) is not None}
    options["periodic"] = {"auto": "auto", "true": True, "false": False}[args.periodic]
    options["sampler"] = {None: None, "hybrid": Hybrid(), "multiscale": Multiscale()}[args.sampler]
    return options
