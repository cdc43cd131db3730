"""The variables that a fit along time adds to the fitted Dataset. They are a stored format."""

from typing import Any

import numpy as np
import xarray as xr

from ...wording import option
from ..fitted import CYCLE
from ..inputs.dates import DAY, Dates
from ..inputs.reading import line_up

COVARIANCE = {
    "line_range": "time over which departures from the mean fade",
    "line_smoothness": "time over which slopes fade",
    "line_sill": "variance of the departures, over the square of half the observed range",
    "line_nugget": "variance that is independent from date to date, over the square of half the observed range",
}
"""In the order of the core's `Covariance`."""
_LENGTHS = "line_range", "line_smoothness"
_SEASONS = "season_period", "season_harmonics", "season_kept"


def holds_lines(model: Any) -> bool:
    return isinstance(model, xr.Dataset) and "line_range" in model


def _unit(dates: Dates) -> tuple[float, dict[str, str]]:
    """Lengths are stored in days, or in the coordinate's units. "days" would be read back as a time span."""
    return (1.0, {}) if dates.year is None else (DAY, {"units": "day"})


def describe(found: dict[str, xr.Variable], dates: Dates, cycles: Any, noise: str | None) -> dict[str, xr.Variable]:
    """From the core's entries."""
    (unit, units), out = _unit(dates), {}
    for name, title in COVARIANCE.items():
        own = found[name.removeprefix("line_")]
        out[name] = own / unit if name in _LENGTHS else own
        out[name].attrs = {"long_name": title} | (units if name in _LENGTHS else {})
    if cycles:
        periods, harmonics = zip(*cycles, strict=True)
        attrs = {"long_name": "period of a seasonal cycle"} | ({"units": "days"} if units else {})
        out["season_period"] = xr.Variable(CYCLE, np.array(periods) / unit, attrs)
        out["season_harmonics"] = xr.Variable(CYCLE, np.array(harmonics), {"long_name": "harmonics of the cycle"})
        out["season_kept"] = found["kept"]
        out["season_kept"].attrs = {"long_name": "whether the cycle is used"}
    if noise == "fitted":
        out["obs_std"] = found["obs_std"]
    return out


def _columns(*arrays: np.ndarray) -> np.ndarray:
    found = np.stack(np.broadcast_arrays(*arrays), axis=-1).astype(float)
    range_, smoothness = found[..., 0], found[..., 1]
    if np.isinf(found).any() or (found[..., : len(COVARIANCE)] <= 0).any() or (smoothness >= range_).any():
        raise ValueError("The fitted model holds an impossible covariance in time. Fit it again with da.mpr.fit().")
    return found


def _period(stored: xr.DataArray, unit: float) -> float:
    """xarray may have decoded its units."""
    return float(stored / np.timedelta64(1, "s") if stored.dtype.kind == "m" else stored * unit)


def read(model: xr.Dataset, da: xr.DataArray, dates: Dates, along: str) -> tuple[list[tuple[float, int]], xr.Variable]:
    """The period and the harmonics of each cycle; and each line's parameters, `along` a new dimension."""
    unit, units = _unit(dates)
    for name in (*COVARIANCE, *_SEASONS * (CYCLE in model.dims)):
        if name not in model:
            raise ValueError(option("model") + f" is not a whole fitted model: it lacks {name!r}.")
    if model["line_range"].attrs.get("units") != units.get("units"):
        raise ValueError(
            f"The model was fitted along {'plain numbers' if units else 'dates'}, which {dates.dim!r} does not hold. "
            "Give that dimension the same kind of coordinate, or fit again."
        )
    count = model.sizes.get(CYCLE, 0)
    cycles = [(_period(model["season_period"][k], unit), int(model["season_harmonics"][k])) for k in range(count)]
    columns = [model[name] * (unit if name in _LENGTHS else 1) for name in COVARIANCE]
    columns += [model["season_kept"].isel({CYCLE: k}, drop=True) for k in range(count)]
    lead = tuple(dim for dim in da.dims if dim != dates.dim)
    given = xr.apply_ufunc(
        _columns,
        *(line_up(each, "The fitted model", da, lead) for each in columns),
        output_core_dims=[[along]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {along: len(columns)}},
    )
    return cycles, given
