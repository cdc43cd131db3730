"""Angles are filled as unit vectors: their cosines and sines are two more slices, and the fills are joined."""

import re
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from ..settings import is_number
from ..wording import option
from .conventions.units import units_attr
from .derived import in_place_of, kept, read_again
from .inputs.dims import find_dims, label
from .inputs.errors import read_errors
from .inputs.options import Circular, Options, read_bounds
from .inputs.reading import read_domain, read_values

COMPONENT = "mpr_component"

_PERIODS = {
    r"(arc_?|angular_)?deg(ree)?s?(_?(true|t|north|n|clockwise\w*|from\w*))?|°t?": 360.0,
    r"rad(ian)?s?": 2 * np.pi,
}
_UNIFORM = np.pi / np.sqrt(3)
"""The rms error of a blind guess."""


def period_of(da: xr.DataArray, circular: Circular = "auto") -> float | None:
    """The period of an array's angles; None if it holds plain values."""
    if not isinstance(circular, str):
        return circular
    standard = str(da.attrs.get("standard_name", "")).strip()
    if not re.fullmatch(r"(\w+_)?direction(_(of|at)_\w+)?", standard or str(da.name).lower()):
        return None
    units = re.sub(r"[\s()]+", "_", str((da.attrs | units_attr(da)).get("units", "")).lower()).strip("_")
    return next((period for pattern, period in _PERIODS.items() if re.fullmatch(pattern, units)), None)


def chosen_period(da: xr.DataArray, circular: Circular, model: Any) -> float | None:
    """The period for a fill. A fitted model brings its own, or the lack of one."""
    if not isinstance(model, xr.Dataset):
        return period_of(da, circular)
    own = model.attrs.get("circular")
    if isinstance(circular, str):
        return None if own is None else period_of(da) or float(own)
    if (own is None) != (circular is None):
        raise ValueError(
            f"The model was fitted with circular={own}. Leave "
            + option("circular")
            + f" out, or fit again with circular={circular}."
        )
    return circular


def difference(a: Any, b: Any, period: float) -> Any:
    """a − b, the short way round."""
    return (a - b + period / 2) % period - period / 2


def _unit_vectors(values: np.ndarray, period: float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        angles = np.array(values, float, order="C") % period * (2 * np.pi / period)
        return np.moveaxis(np.array([np.cos(angles), np.sin(angles)], values.dtype), 0, -1)


def _spread(cos: np.ndarray, sin: np.ndarray, cos_std: np.ndarray, sin_std: np.ndarray) -> np.ndarray:
    """The std of a wrapped normal angle, whose unit vector has variance V and mean length R: σ² = ln(1 + V/R²).

    V is the sum of both variances. Their errors are two sides of one turn, so the sum alone does not
    depend on the direction.
    """
    length = np.clip(cos**2 + sin**2, 1e-30, 1)
    return np.minimum(np.sqrt(np.log1p((cos_std**2 + sin_std**2) / length)), _UNIFORM)


def _direction(cos: np.ndarray, sin: np.ndarray) -> np.ndarray:
    return np.arctan2(sin, cos)


def _turned(cos: np.ndarray, sin: np.ndarray, cos_std: np.ndarray, sin_std: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The angle that lies `z` stds from the mean."""
    return _direction(cos, sin) + np.clip(z * _spread(cos, sin, cos_std, sin_std), -np.pi, np.pi)


def _drawn(*layers: np.ndarray) -> np.ndarray:
    """The two departures are independent, so their sum has the covariance of the angle's error."""
    cos, sin, cos_std, sin_std, cos_drawn, sin_drawn = layers
    z = (cos_drawn - cos + sin_drawn - sin) / np.maximum(np.sqrt(cos_std**2 + sin_std**2), 1e-30)
    return _direction(cos, sin) + z * _spread(cos, sin, cos_std, sin_std)


def _std(*layers: np.ndarray, period: float) -> np.ndarray:
    std = _spread(*(np.array(each, float, order="C") for each in layers))
    return np.asarray(std * (period / (2 * np.pi)), layers[0].dtype)


def _patch(*arrays: np.ndarray, angle: Callable[..., np.ndarray], period: float) -> np.ndarray:
    """The values, with each gap's `angle` from the layers, in the interval that begins at `start`."""
    values, start, *layers = np.broadcast_arrays(*arrays)
    gaps, out = ~np.isfinite(values), values.copy()
    start, found = start[gaps], angle(*(each[gaps].astype(float) for each in layers)) * (period / (2 * np.pi))
    found = ((found - start) % period + start).astype(out.dtype)
    out[gaps] = np.where(found >= (start + period).astype(out.dtype), start, found)  # rounding may reach the end
    return out


def _component_error(obs_std: Any, period: float) -> Any:
    """An angle's error variance is shared by its cosine and its sine."""
    factor = np.sqrt(2) * np.pi / period
    if isinstance(obs_std, xr.DataArray):
        return in_place_of(obs_std, read_values(obs_std, None) * factor)
    return obs_std * factor if is_number(obs_std) else obs_std


def _pair(variable: xr.Variable) -> list[xr.Variable]:
    return [variable.isel({COMPONENT: k}) for k in range(2)]


class Angles:
    """An array of angles, with the `vectors` and `options` to fill in its place. A fit is not `joined`."""

    def __init__(self, da: xr.DataArray, options: Options, period: float, joined: bool) -> None:
        self.period, self._asked = period, options
        self._check(label(da))
        self._values = read_values(da, options.nodata)
        self._domain = None if options.domain is None else read_domain(options.domain, da)
        self._start = kept(self._find_start()) if joined else xr.Variable((), 0)
        vectors = xr.apply_ufunc(
            _unit_vectors,
            read_again(self._values, "vectors", self._start),  # or lazy fills would pile up, waiting for it
            kwargs={"period": period},
            output_core_dims=[[COMPONENT]],
            dask="parallelized",
            output_dtypes=[self._values.dtype],
            dask_gufunc_kwargs={"output_sizes": {COMPONENT: 2}},
        )
        dims, obs_std = find_dims(da, options.dims), _component_error(options.obs_std, period)
        self._errors = read_errors(da, dims, options)
        self.options = replace(
            options, dims=dims, obs_std=obs_std, circular=None, nodata=None, quantiles=None, bounds=(None, None)
        )
        names = np.array(["cos", "sin"], object)  # Zarr 3 has no text of a fixed length
        self.vectors = in_place_of(da, vectors.transpose(COMPONENT, ...)).assign_coords({COMPONENT: names})

    def _check(self, name: str) -> None:
        options, bounds = self._asked, read_bounds(self._asked.bounds)
        whole_turn = bounds is not None and options.circular == "auto" and bounds[1] - bounds[0] >= self.period
        for wrong, given in (
            (options.transform != "linear", option("transform", options.transform)),
            (bounds is not None and not whole_turn, option("bounds")),
            (options.robust, option("robust", options.robust)),
        ):
            if wrong:
                raise ValueError(
                    f"{name} holds angles with a period of {self.period:g}, for which "
                    + given
                    + " makes no sense. Leave it out, or pass "
                    + option("circular", None)
                    + " to fill them as plain values."
                )

    def _find_start(self) -> xr.Variable:
        """Where the interval of the results begins."""
        negative: Any = (self._values < 0) & np.isfinite(self._values)
        if self._domain is not None:
            negative = negative & read_again(self._domain, "sign")
        low, high = read_bounds(self._asked.bounds) or (-np.inf, np.inf)
        return (negative.any() * (-self.period / 2)).clip(low, high - self.period)

    def join(self, filled: dict[str, xr.Variable], quantile: str | None) -> dict[str, xr.Variable]:
        """The variables of the result, from those of the vectors. `quantile` names the dimension of the quantiles."""
        from ..core.pipeline.flagging import OUTSIDE  # it brings in numba

        flag, start = _pair(filled["flag"])[0], self._start
        values = read_again(self._values, "observed", flag)
        if self._errors is not None:
            exact = read_again(self._errors.variance, "exact", flag) == 0
            values = values.where((flag == OUTSIDE) | exact).transpose(*values.dims)

        def each_cell(function: Callable[..., np.ndarray], *arrays: xr.Variable, **settings: Any) -> xr.Variable:
            settings["period"] = self.period
            found = xr.apply_ufunc(
                function, *arrays, kwargs=settings, dask="parallelized", output_dtypes=[values.dtype]
            )
            return found.transpose(..., *values.dims)

        layers = _pair(filled["mean"])
        joined = {"mean": each_cell(_patch, values, start, *layers, angle=_direction), "flag": flag}
        joined["reduced_temperature"] = filled["reduced_temperature"].mean(COMPONENT, skipna=False)
        if "std" in filled:
            layers += _pair(filled["std"])
            joined["std"] = each_cell(_std, *layers)
        if quantile is not None:
            z = [NormalDist().inv_cdf(q) if 0 < q < 1 else (2 * q - 1) * 1e30 for q in self._asked.quantiles or ()]
            joined["quantiles"] = each_cell(_patch, values, start, *layers, xr.Variable(quantile, z), angle=_turned)
        if "realizations" in filled:
            drawn = _pair(filled["realizations"])
            joined["realizations"] = each_cell(_patch, values, start, *layers, *drawn, angle=_drawn)
        return joined


def find_angles(da: xr.DataArray, options: Options, joined: bool = True) -> Angles | None:
    """None for plain values."""
    period = chosen_period(da, options.circular, options.model) if isinstance(da, xr.DataArray) else None
    return None if period is None else Angles(da, options, period, joined)
