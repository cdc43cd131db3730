"""The flags."""

import argparse
import re
from collections.abc import Callable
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
    "robust",
    "max_gap",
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


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 0,1, not {text!r}") from None


def _seasons(text: str) -> Any:
    words = {"auto": "auto", "none": False, "off": False, "false": False}
    return words.get(text.lower(), [_number_or_text(each.strip()) for each in text.split(",")])


def _side(text: str) -> str:
    if text not in ("low", "high"):
        raise argparse.ArgumentTypeError(f"expected low, high or nothing, not {text!r}; give IN and OUT first")
    return text


def _parsers() -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    top = _Parser(prog="xarray-mpr", description="Fill gaps in rasters, with error bars.")
    top.add_argument("--version", action="version", version=f"xarray-mpr {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    summary = "Fill the gaps of a GeoTIFF (or other raster), NetCDF file or Zarr store, or of a series of them."
    fill = commands.add_parser("fill", help=summary, description=summary)
    _add_files(fill)
    _add_options(fill.add_argument_group("options of fill()").add_argument)
    _add_time_and_noise(fill.add_argument_group("options for time and noise").add_argument)
    summary = "Compile every kernel for this machine now, so that no fill waits for that."
    commands.add_parser("warmup", help=summary, description=summary)
    return top, fill


def _add_files(fill: argparse.ArgumentParser) -> None:
    add = fill.add_argument
    add(
        "input",
        nargs="+",
        metavar="IN",
        help=".nc, .h5, .zarr or what GDAL reads; a folder, a pattern or several files",
    )
    add("output", metavar="OUT", help=".tif, .nc or .zarr, any name with --format, or FOLDER/ for a file for each file")
    add(
        "--variable",
        "--var",
        action="append",
        metavar="NAME",
        help="fill only this NAME or GROUP/NAME; may be repeated",
    )
    add("--std", metavar="FILE", help="with a raster as OUT, write the std to this GeoTIFF, or folder")
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--scheduler", metavar="ADDRESS", help="run on this dask cluster, whose workers must see the same files")
    add("--quiet", action="store_true", help="show no progress bar")
    add = fill.add_argument_group("options for files").add_argument
    add("--keep-type", action="store_true", help="round and clip the fills to the input's type and packing")
    add("--band", action="append", type=int, metavar="N", help="fill and write only this band; may be repeated")
    add("--mask", metavar="SOURCE", help="named as for --domain; 0 marks a further gap")
    add("--good", type=_numbers, metavar="N,N", help="the values of --mask that mean 'observed'; all others are gaps")
    add("--date-format", metavar="PATTERN", help="how the names in a series spell their dates, such as %%d%%m%%Y")
    add("--format", metavar="DRIVER", help="GDAL's name for the format of OUT, such as COG or ENVI")
    add(
        "--co",
        action="append",
        type=_creation_option,
        metavar="NAME=VALUE",
        help="GDAL's creation option; may be repeated",
    )


def _add_options(add: Callable[..., Any]) -> None:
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
    add(
        "--domain",
        metavar="SOURCE",
        help="a variable of IN, a FILE, FILE:VARIABLE or FILE:BAND; 0 and nodata lie outside",
    )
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


def _add_time_and_noise(add: Callable[..., Any]) -> None:
    add("--obs-std", type=_number_or_text, metavar="STD", help="each observation's error: a number, auto, or a SOURCE")
    add("--weights", metavar="SOURCE", help="relative precisions, where 0 is a gap; named as for --domain")
    add(
        "--robust", nargs="?", type=_side, const=True, metavar="low|high", help="replace outliers, or those on one side"
    )
    add("--max-gap", type=_number_or_text, metavar="SPAN", help="such as 20D; leave longer gaps in time empty")
    add("--seasons", type=_seasons, metavar="PERIODS", help="auto (the default), none, or such as 365.25D,1D")
    add("--motion", action="store_true", default=None, help="follow features that travel between dates")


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
    if isinstance(args.obs_std, float) or args.obs_std == "auto":
        options["obs_std"] = args.obs_std
    if args.across:
        across = tuple(dict.fromkeys(args.across))
        options["across"] = across if len(across) > 1 else across[0]
    return options
