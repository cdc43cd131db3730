"""Hidden cells are observations too: some are outliers, and all may have errors."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from ..frame.circular import COMPONENT, find_angles
from ..frame.derived import kept, read_again
from ..frame.filling import open_fill
from ..frame.fitting import fit
from ..frame.inputs.errors import ErrorLayer
from ..frame.inputs.names import as_names
from ..frame.inputs.options import Options

_FIT_OPTIONS = set(inspect.signature(fit).parameters) - {"da"}


def screened(da: xr.DataArray, options: Options) -> xr.Variable | None:
    """The values that `robust` keeps; None unless it screens them before the fill.

    They are screened once and whole, since hidden cells have no hazy rim, and would dilute the test for one.
    """
    if not options.robust or find_angles(da, options, joined=False):
        return None
    request = open_fill(da, options)
    return None if request.replaced is None else request.values


def error_variance(errors: ErrorLayer, seen: Callable[[str], xr.DataArray], options: dict[str, Any]) -> xr.Variable:
    """Of each observation: as stated, or as fitted to the cells that the fill has `seen`."""
    if errors.noise != "fitted":
        return errors.variance
    fitted = fit(seen("noise"), **{name: value for name, value in options.items() if name in _FIT_OPTIONS})
    factor = fitted["obs_std"].variable ** 2
    if COMPONENT in factor.dims:  # a small turn of a unit vector is the length of its two components' change
        factor = factor.sum(COMPONENT, skipna=False) * (fitted.attrs["circular"] / (2 * math.pi)) ** 2
    if across := [dim for dim in as_names(options.get("across")) if dim in factor.dims]:
        factor = factor.fillna(factor.mean(across))  # a date may be hidden whole
    return errors.variance * kept(factor)


def with_errors(filled: xr.Dataset, variance: xr.Variable, purpose: str) -> xr.Dataset:
    """A fill whose std is that of an observation, and not of the field behind it."""
    std = filled["std"].variable
    return filled.assign(std=(std**2 + read_again(variance, purpose, std)) ** 0.5)
