"""The flags."""

import argparse
import re
from typing import Any, NoReturn

from .._version import __version__
from ..frame.inputs.options import TRANSFORMS
from ..settings import Hybrid, Multiscale

_PLAIN = (
    "transform",
    "temperature",
    "samples",
    "realizations",
    "quantiles",
    "max_distance",
    "bounds",
    "halo",
    "seed",
    "max_area",
    "enclosed",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(**kwargs, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf)")  # argparse takes -1e20 for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xarray-mpr: error: {message}. See `{self.prog} --help`.\n")


def _creation_option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, such as COMPRESS=DEFLATE, not {text!r}")
    return name.upper(), value


def _period(text: str) -> float | str | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a period such as 360, auto or none, not {text!r}") from None


def _parsers() -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    top = _Parser(prog="xarray-mpr", description="Fill gaps in rasters, with error bars.")
    top.add_argument("--version", action="version", version=f"xarray-mpr {__version__}")
    summary = "Fill the gaps of a GeoTIFF (or other raster), NetCDF file or Zarr store."
    fill = top.add_subparsers(dest="command", required=True).add_parser("fill", help=summary, description=summary)
    add = fill.add_argument
    add("input", metavar="IN", help=".nc, .h5, .zarr, .zarr.zip, or anything that GDAL reads")
    add("output", metavar="OUT", help=".tif, .nc or .zarr, or any name with --format")
    add(
        "--variable",
        "--var",
        action="append",
        metavar="NAME",
        help="fill only this NAME or GROUP/NAME; may be repeated",
    )
    add("--std", metavar="FILE", help="with a raster as OUT, write the std to this GeoTIFF")
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--scheduler", metavar="ADDRESS", help="run on this dask cluster, whose workers must see the same files")
    add("--quiet", action="store_true", help="show no progress bar")
    add = fill.add_argument_group("options for files").add_argument
    add("--keep-type", action="store_true", help="round and clip the fills to the input's type and packing")
    add("--band", action="append", type=int, metavar="N", help="fill and write only this band; may be repeated")
    add("--mask", metavar="SOURCE", help="named as for --domain; 0 marks a further gap")
    add("--format", metavar="DRIVER", help="GDAL's name for the format of OUT, such as COG or ENVI")
    add(
        "--co",
        action="append",
        type=_creation_option,
        metavar="NAME=VALUE",
        help="GDAL's creation option; may be repeated",
    )
    add = fill.add_argument_group("options of fill()").add_argument
    add("--dims", nargs="+", metavar="DIM", help="y and x, or one dimension to fill along a line")
    add("--across", nargs="+", action="extend", metavar="DIM", help="fill these slices together: time, band, variable")
    add("--covariates", nargs="+", action="extend", metavar="SOURCE", help="guide the fill; named as for --domain")
    add("--circular", type=_period, default="auto", metavar="PERIOD", help="of an angle, such as 360; or none (auto)")
    add("--model", default="auto", metavar="MODEL", help="auto (the default), paper, or a file saved from fit()")
    add("--transform", choices=TRANSFORMS, help="how values map to angles (linear)")
    add("--temperature", type=float, metavar="T", help="overrides the estimate")
    add("--samples", type=int, metavar="N", help="states behind the mean, std and quantiles (100); 0 for no std")
    add("--realizations", type=int, metavar="N", help="simulated fields to write; NetCDF and Zarr only")
    add("--quantiles", type=float, nargs="+", metavar="P", help="such as 0.05 0.95; NetCDF and Zarr only")
    add("--domain", metavar="SOURCE", help="a variable of IN, a FILE, or FILE:VARIABLE; 0 and nodata lie outside")
    add("--max-distance", type=float, metavar="CELLS", help="leave farther gaps empty")
    add("--max-area", type=int, metavar="CELLS", help="leave larger holes empty")
    add("--enclosed", action="store_true", default=None, help="leave holes empty that touch the edge")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range that fills may take; inf is allowed")
    add("--nodata", type=float, metavar="VALUE", help="a further stored value that means 'missing'")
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
    return top, fill


def parser() -> argparse.ArgumentParser:
    return _parsers()[0]


def flags() -> dict[str, str]:
    """The flag for each option that has one."""
    found = {action.dest: action.option_strings[0] for action in _parsers()[1]._actions if action.option_strings}
    return found | {"variables": "--variable"}


def fill_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `fill` that need no file."""
    options = {name: getattr(args, name) for name in _PLAIN if getattr(args, name) is not None}
    options["periodic"] = {"auto": "auto", "true": True, "false": False}[args.periodic]
    options["sampler"] = {None: None, "hybrid": Hybrid(), "multiscale": Multiscale()}[args.sampler]
    if args.circular != "auto":
        options["circular"] = args.circular
    if args.across:
        across = tuple(dict.fromkeys(args.across))
        options["across"] = across if len(across) > 1 else across[0]
    return options
