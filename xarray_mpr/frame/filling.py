"""`fill`, for one DataArray."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..settings import Hybrid, Model, Multiscale, is_number
from . import writing
from .circular import find_angles
from .inputs.dims import Dims
from .inputs.names import as_names
from .inputs.options import Circular, Errors, ModelLike, Options, Periodic, Robust, Transform
from .inputs.reading import check_fillable
from .inputs.together import VARIABLE
from .series.axis import needed_dates
from .series.schedule import Schedule

if TYPE_CHECKING:
    from .request import Request


def open_request(da: xr.DataArray, options: Options, stream: int = 0) -> Request:
    from .request import Request  # brings in numba and dask.array, which take a while

    return Request(da, options, stream)


def open_fill(da: xr.DataArray, options: Options, stream: int = 0) -> Request:
    """The request for a fill or its fit. Series along time have a model and a solver of their own."""
    from .series.lines import LineRequest, line_dates

    dates = line_dates(da, options)
    return open_request(da, options, stream) if dates is None else LineRequest(da, options, stream, dates)


def fill(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    across: Dims = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    model: ModelLike = "auto",
    transform: Transform = "linear",
    temperature: float | xr.DataArray | None = None,
    samples: int = 100,
    realizations: int = 0,
    quantiles: Sequence[float] | None = None,
    domain: xr.DataArray | None = None,
    max_distance: float | None = None,
    max_area: float | None = None,
    enclosed: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    nodata: float | None = None,
    periodic: Periodic = "auto",
    circular: Circular = "auto",
    sampler: Hybrid | Multiscale | None = None,
    halo: int | None = None,
    seed: int | None = 0,
    progress: bool = False,
    obs_std: Errors = None,
    weights: xr.DataArray | None = None,
    robust: Robust = False,
    max_gap: Any = None,
    at: Any = None,
) -> xr.Dataset:
    """Fill the gaps of a raster, or of each slice of a stack, and say how uncertain each fill is.

    Lazy on dask input. The same seed gives the same bits whatever the chunks or the scheduler.

    Parameters
    ----------
    da
        Real numbers. NaN, ±inf and the declared nodata are missing.
    dims
        The (y, x) dimensions, found from the data when None. One name fills along a line. Every
        other dimension is a stack of slices, which are independent unless `across` names it.
    across
        The dimension, or several, whose slices are filled together, such as "time", "band" or
        ``("time", "band")``. A slice without any data is then filled from those beside it.
    covariates
        A DataArray or Dataset on the same grid that guides the fill, broadcast by name. It may have gaps.
    model
        "auto", "paper", a `Model`, or what `fit` returned.
    transform
        How values map to angles. A fitted model brings its own.
    temperature
        Overrides the estimate: a number, or a DataArray over the other dimensions (where NaN means
        "estimate").
    samples
        Equilibrium states behind the mean, std and quantiles. `Multiscale` rounds up to a multiple of 128,
        and needs none where gaps are narrow.
        0 is the quickest: nothing is sampled, there is no ``std``, and ``mean`` is the most probable field.
    realizations
        How many independent simulated fields to return.
    quantiles
        Probabilities, such as ``[0.05, 0.95]``.
    domain
        Boolean, broadcast by name. False cells are neither filled nor used, and nothing couples across them.
    max_distance
        Gaps more than this many cells from every observation stay empty.
    max_area
        Holes of more than this many cells stay wholly empty. A hole is a set of gaps of one slice,
        joined through their sides.
    enclosed
        Holes that touch the raster's edge stay wholly empty. The wrap in x and the domain's border are no edge.
    bounds
        The (low, high) that fills may take; None for an open end. By default, each slice's observed range;
        in a joint fill, that of its window of slices.
    nodata
        A further value that means "missing".
    periodic
        Whether x wraps round. "auto" wraps longitudes that close the circle, or whose last column repeats the first.
    circular
        The period of angles, such as 360, whose mean and std are then circular; None for plain values.
        "auto" knows CF's directions in degrees or radians. A fitted model brings its own.
    sampler
        `Hybrid` or `Multiscale` settings. By default, the first for the paper's model and the second otherwise.
    halo
        The overlap of tiles in cells, rounded up to a multiple of 8. By default 96, of which a tile with
        narrow gaps uses less.
    seed
        None draws one, and records it in the attribute ``mpr_seed``.
    progress
        Show a progress bar for data in memory. For dask input, use dask's own.
    obs_std
        The std of each observation's error: a number, a DataArray that is broadcast by name, or "auto" for one
        fitted value. The result then describes the field behind the data, at observed cells too. A cell
        with 0 stays exact, and one with NaN or inf is a gap.
    weights
        Relative precisions, as from a quality layer; 0 and NaN are gaps. The error at weight 1 is `obs_std`
        if that is given, and fitted if not.
    robust
        True, "low" or "high": replace the observations that the rest contradict, on both sides or on one.
        They are filled as gaps are, and get flag 8. A change that lasts stays.
    max_gap
        A time span such as "20D", or a number in the coordinate's units. Where a cell's observations lie
        farther apart in time than this, the dates between stay empty. Beyond its first or last observation
        this limits the distance to that one.
    at
        The dates of the result, in place of the input's own: a DataArray, an index, a list or one date. A date
        that the input has keeps its observations. At a new one the domain is that of the nearest date, and
        a covariate has gaps unless it holds that date too.

    Returns
    -------
    Dataset
        ``mean`` (exact observations unchanged), ``std`` (0 where observed exactly), ``flag`` (0 observed,
        1 filled, 2 outside the domain, 3 too far, 4 no data to fill from, 5 hole too large, 6 hole not
        enclosed, 7 beyond `max_gap`, 8 replaced by `robust`), ``reduced_temperature``,
        and on request ``realizations`` and ``quantiles``. Write ``out["mean"]``: ``out.mean`` is
        xarray's method.

    Examples
    --------
    >>> da = xr.DataArray([[1.0, 2.0, 3.0], [2.0, np.nan, 4.0], [3.0, 4.0, 5.0]], dims=("y", "x"))
    >>> out = fill(da)
    >>> round(float(out["mean"][1, 1]), 2), int(out["flag"][1, 1])
    (3.0, 1)
    """
    options = Options(
        dims=dims,
        across=across,
        covariates=covariates,
        model=model,
        transform=transform,
        temperature=temperature,
        samples=samples,
        realizations=realizations,
        quantiles=quantiles,
        domain=domain,
        max_distance=max_distance,
        max_area=max_area,
        enclosed=enclosed,
        bounds=bounds,
        nodata=nodata,
        periodic=periodic,
        circular=circular,
        sampler=sampler,
        halo=halo,
        seed=seed,
        progress=progress,
        obs_std=obs_std,
        weights=weights,
        robust=robust,
        max_gap=max_gap,
        at=at,
    )
    return fill_array(da, options)


def _record(request: Request, options: Options) -> dict[str, Any]:
    job, model, temperature = request.job, options.model, options.temperature
    return writing.record(
        request.model,
        model=model if isinstance(model, str) else "custom" if isinstance(model, Model) else "fitted",
        seed=job.sampling.seed,
        dims=" ".join(map(str, request.dims)),
        across=" ".join(map(str, as_names(options.across))).replace(VARIABLE, "variable") or None,
        covariates=None if options.covariates is None else True,
        transform=job.subject.transform,
        sampler=repr(job.sampling.sampler),
        samples=job.sampling.samples,
        halo=job.tiling.halo,
        periodic=job.tiling.periodic,
        bounds=options.bounds,
        max_distance=options.max_distance,
        max_area=options.max_area,
        enclosed=options.enclosed or None,
        obs_std="by cell" if isinstance(options.obs_std, xr.DataArray) else options.obs_std,
        weights=None if options.weights is None else True,
        robust=options.robust or None,
        max_gap=options.max_gap if is_number(options.max_gap) else options.max_gap and str(options.max_gap),
        nodata=options.nodata,
        temperature=temperature if temperature is None or is_number(temperature) else "by slice",
        domain=None if options.domain is None else True,
    )


def _schedule(da: xr.DataArray, options: Options) -> Schedule | None:
    if options.at is None:
        return None
    check_fillable(da)
    return Schedule(da, needed_dates("at", da, options.dims, options.across).dim, options.at)


def _fill_within_gaps(request: Request, options: Options, extra: dict[str, str]) -> dict[str, xr.Variable]:
    if options.max_gap is None or not request.da.size:
        return request.fill(options.progress, extra)
    from .series.long_gaps import LongGaps

    dates = needed_dates("max_gap", request.da, options.dims, options.across)
    limit = LongGaps(dates, options.max_gap, request.values, request.domain)
    return limit.apply(request.fill(options.progress, extra))


def fill_array(da: xr.DataArray, options: Options, stream: int = 0, reserved: Iterable[Hashable] = ()) -> xr.Dataset:
    """`fill`, with checked options. Each `stream` has its own realizations; new dimensions avoid `reserved`."""
    schedule = _schedule(da, options)
    source, own = (da, options) if schedule is None else schedule.extend(options)
    angles = find_angles(source, own)
    source, own = (source, own) if angles is None else (angles.vectors, angles.options)
    request = open_fill(source, own, stream)
    sampling, taken = request.job.sampling, {*da.dims, *da.coords}
    for name in taken & {*sampling.variables, "flag", "reduced_temperature", *["quantiles"] * bool(options.quantiles)}:
        raise ValueError(f"{request.label} has a coordinate {name!r}, a name that the result needs. Rename it first.")
    labels = {"realization": np.arange(sampling.realizations), "quantile": np.array(options.quantiles)}
    extra = {f"{dim}s": f"mpr_{dim}" if dim in {*taken, *reserved} else dim for dim in labels if labels[dim].size}

    variables, settings = _fill_within_gaps(request, own, extra), _record(request, options)
    if angles is not None:
        variables = angles.join(variables, extra.get("quantiles"))
    if schedule is not None:
        variables = schedule.pick(variables)
    writing.annotate(variables, da, settings if angles is None else settings | {"mpr_circular": angles.period})
    order = [name for name in ("mean", "std", "flag", "reduced_temperature", *extra) if name in variables]
    if "std" not in variables:
        variables["mean"].attrs["ancillary_variables"] = "flag"
    own_coords = da.coords if schedule is None else schedule.coords(da)
    out = xr.Dataset({name: variables[name] for name in order}, own_coords, settings)
    coords: dict[Any, Any] = {dim: labels[name[:-1]] for name, dim in extra.items()}
    return out.assign_coords(coords | writing.marked_coords(da, request.dims))
