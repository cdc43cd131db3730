"""Reads `obs_std=` and `weights=` into one field: the variance of each observation's error."""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ...settings import Model, is_number, is_plain
from ...wording import Message, named, option
from .options import Options
from .reading import in_order_of, line_up, read_values


class ErrorLayer(NamedTuple):
    variance: xr.Variable
    """0 where an observation is exact, and NaN where it is to count as a gap."""
    noise: Literal["stated", "fitted"] | None
    """Whether the variance is as stated, or known only up to a factor. None if all observations are exact."""


def _checked(values: np.ndarray, message: Message) -> np.ndarray:
    if (values < 0).any():
        raise ValueError(message)
    return values


def _read_layer(name: str, layer: Any, da: xr.DataArray, grid: tuple[Any, ...]) -> xr.Variable:
    message = named(name) + " must not be negative. Set such cells to NaN, which makes them gaps."
    if is_number(layer):
        if not 0 <= layer < np.inf:
            raise ValueError(named(name) + f" must be a finite number, 0 or more, not {layer!r}.")
        return xr.Variable((), float(layer))
    if isinstance(layer, xr.DataArray):
        values = read_values(layer.astype("f4") if layer.dtype == bool else layer, None)
        layer = in_order_of(da, grid, xr.DataArray(values, layer.coords))
    variable = line_up(layer, named(name), da, da.dims)
    return xr.apply_ufunc(
        _checked, variable, kwargs={"message": message}, dask="parallelized", output_dtypes=[variable.dtype]
    )


def _variance(std: np.ndarray, weights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):
        variance = (np.square(std, dtype=float) / weights).astype(dtype)
    return np.where(np.isfinite(variance), variance, np.nan)


def read_errors(da: xr.DataArray, grid: tuple[Any, ...], options: Options) -> ErrorLayer | None:
    """None if neither option is given."""
    std, weights = options.obs_std, options.weights
    if std is None and weights is None:
        return None
    if isinstance(std, str) and std != "auto":
        raise ValueError(named("obs_std") + f" must be a number, a DataArray or 'auto', not {std!r}.")
    fitted = std is None or isinstance(std, str)
    layers = [
        _read_layer("obs_std", 1.0 if fitted else std, da, grid),
        _read_layer("weights", 1.0 if weights is None else weights, da, grid),
    ]
    dtype = np.result_type(np.float32, *[each.dtype for each in layers if each.ndim] or [float])
    variance = xr.apply_ufunc(_variance, *layers, kwargs={"dtype": dtype}, dask="parallelized", output_dtypes=[dtype])
    return ErrorLayer(variance, "fitted" if fitted else None if is_number(std) and std == 0 else "stated")


def _usable(values: np.ndarray, variance: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(variance) & inside, np.nan, values)


def without_unusable(values: xr.Variable, errors: ErrorLayer, domain: xr.Variable | None) -> xr.Variable:
    """The values, with a gap wherever the domain has an observation of no weight."""
    if not errors.variance.ndim and errors.variance.chunks is None and errors.variance.notnull():
        return values
    inside = xr.Variable((), True) if domain is None else domain
    return xr.apply_ufunc(_usable, values, errors.variance, inside, dask="parallelized", output_dtypes=[values.dtype])


def check_errors(model: Model, options: Options) -> None:
    """Refuse a model that takes observations as exact."""
    name = "weights" if options.obs_std is None else "obs_std"
    if is_plain(model):
        cure = "Use " + option("model", "auto") + ", or leave " + option(name) + " out."
        raise ValueError("The paper's model takes every observation as exact. " + cure)
    for wrong, given in (
        ("temperature", options.temperature),
        ("sampler", getattr(options.sampler, "metropolis_sweeps", None) or None),
    ):
        if given is not None:
            raise ValueError(option(name) + " needs the fitted Gaussian model. Leave " + option(wrong) + " out.")
