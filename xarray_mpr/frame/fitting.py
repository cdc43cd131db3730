"""What can be measured and fitted without a fill."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from ..settings import Hybrid, check_choice, is_plain
from . import fitted
from .circular import find_angles
from .filling import open_request
from .inputs.dims import Dims, label
from .inputs.options import Circular, Errors, ModelLike, Options, Periodic, Transform


def energy(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    model: ModelLike = "paper",
    transform: Transform = "linear",
    domain: xr.DataArray | None = None,
    nodata: float | None = None,
    periodic: Periodic = "auto",
) -> xr.DataArray:
    r"""The sample specific energy of each slice, :math:`e = -\langle\cos q(\phi_i - \phi_j)\rangle`.

    The mean is over adjacent observed pairs, and NaN if there are none. Only the model's `q` and
    interaction matter. The arguments are those of `fill`.

    Examples
    --------
    >>> round(float(energy(xr.DataArray([0.0, 0.0, 0.0, 1.0, np.nan, 1.0]))), 6)
    -0.333333
    """
    request = open_request(
        da,
        Options(
            dims=dims, model=model, transform=transform, temperature=1, domain=domain, nodata=nodata, periodic=periodic
        ),
    )
    attrs = {"long_name": "sample specific energy", "units": "1"}
    return xr.DataArray(request.fit()["energy"] - 1, request.slice_coords(), name="energy", attrs=attrs)


def temperature(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    method: Literal["matching", "mle"] = "matching",
    model: ModelLike = "paper",
    transform: Transform = "linear",
    domain: xr.DataArray | None = None,
    nodata: float | None = None,
    periodic: Periodic = "auto",
) -> xr.DataArray:
    """The reduced temperature of each slice: 0 if it is constant, NaN if it is empty.

    Parameters
    ----------
    method
        "matching" finds the temperature at which the model has the data's energy. "mle" maximises
        the paper's likelihood for a line; that ignores the ends of the range, so the two agree
        only for cold data.
    da, dims, model, transform, domain, nodata, periodic
        As for `fill`, but the model is the paper's by default.
    """
    check_choice("method", method, ("matching", "mle"))
    request = open_request(
        da, Options(dims=dims, model=model, transform=transform, domain=domain, nodata=nodata, periodic=periodic)
    )
    if method == "mle" and (min(request.job.tiling.shape) > 1 or not is_plain(request.model)):
        raise ValueError(
            f"method='mle' exists only for the paper's model along a line. Pass dims= one dimension of {label(da)}, "
            "or use method='matching'."
        )
    found = request.fit(likelihood=method == "mle")["temperature"]
    attrs = {"long_name": "reduced temperature", "units": "1"}
    return xr.DataArray(found, request.slice_coords(), name="reduced_temperature", attrs=attrs)


def fit(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    across: Dims = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    model: ModelLike = "auto",
    transform: Transform = "linear",
    domain: xr.DataArray | None = None,
    nodata: float | None = None,
    periodic: Periodic = "auto",
    circular: Circular = "auto",
    obs_std: Errors = None,
    weights: xr.DataArray | None = None,
) -> xr.Dataset:
    """Fit the model to each slice, by matching energies at several lags. The arguments are those of `fill`.

    What a slice has too few pairs to support is switched off for it.

    Returns
    -------
    Dataset
        ``reduced_temperature``, ``stiffness``, ``coupling_x``, ``coupling_y`` and
        ``coupling_diagonal``; and ``sample_energy`` and ``model_energy``, the mean of Δθ²/2 by ``lag``
        and ``direction`` (0° is along x). Save it as NetCDF or Zarr, and pass it as ``model=``.
        For angles, each has a value for their cosine and one for their sine, along ``mpr_component``.
        With `across` or `covariates`, the variables ``joint_…`` hold the coupling of each window of slices.
        A series that may have seasons gets ``season_period``, ``season_kept`` and ``season_share``, the share
        of the variance in time, along ``mpr_cycle``. Noise that was fitted is in ``obs_std``.
    """
    options = Options(
        dims=dims,
        across=across,
        covariates=covariates,
        model=model,
        transform=transform,
        domain=domain,
        nodata=nodata,
        periodic=periodic,
        circular=circular,
        obs_std=obs_std,
        weights=weights,
    )
    angles = find_angles(da, options, joined=False)
    request = open_request(da, options) if angles is None else open_request(angles.vectors, angles.options)
    from ..core.model.variogram import DIRECTIONS, LAGS

    coords = request.slice_coords()
    lag, direction = (f"mpr_{name}" if name in da.dims or name in coords else name for name in ("lag", "direction"))
    found = request.fit(lag, direction)
    variables: dict[str, Any] = {}
    for name, entry in fitted.PARAMETERS.items():
        variables[name] = found[entry.field]
        variables[name].attrs["long_name"] = entry.title
    for name in ("sample", "model"):
        variables[f"{name}_energy"] = found[f"{name}_energy"]
        variables[f"{name}_energy"].attrs["long_name"] = f"{name} mean of half the squared contrast of angles"
    variables |= {f"joint_{name}": found[name] for name in fitted.COUPLING if name in found}
    variables |= {name: each for name, each in found.items() if name.startswith("season_")}
    if "obs_std" in found:
        variables["obs_std"] = found["obs_std"]
        variables["obs_std"].attrs = {"long_name": "fitted standard deviation of an observation's error at weight 1"}
    if request.local_temperature is not None:
        variables["local_temperature"] = request.local_temperature
        coords |= {dim: da[dim].variable for dim in request.local_temperature.dims if dim in da.coords}
    coords |= {
        lag: xr.Variable(lag, list(LAGS)),
        direction: xr.Variable(direction, list(DIRECTIONS), {"long_name": "angle from x toward y", "units": "degree"}),
    }
    attrs = fitted.describe(request.model, request.job.subject.transform, request.follows_grid)
    attrs |= request.joint_attrs
    return xr.Dataset(variables, coords, attrs if angles is None else attrs | {"circular": angles.period})


def relaxation(da: xr.DataArray, options: Options) -> np.ndarray:
    """The specific energy of the paper's sampler after each sweep, on the tile with the most gaps of one slice."""
    request = open_request(da, options)
    if not isinstance(request.job.sampling.sampler, Hybrid):
        raise ValueError(
            "Only the paper's sampler relaxes. Pass model='paper' and sampler=Hybrid(...), or leave them out."
        )
    if any(da.sizes[dim] > 1 for dim in request.lead):
        raise ValueError(
            f"{label(da)} is a stack along {request.lead}. Select one slice first, with .sel() or .isel()."
        )
    return request.relaxation()
