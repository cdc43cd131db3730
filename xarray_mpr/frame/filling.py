"""`fill`, for one DataArray."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from ..settings import Hybrid, Model, Multiscale, is_bool, is_number
from . import options, writing
from .dims import Dims

if TYPE_CHECKING:
    from ..core.steps.job import Job
    from .request import Request

ModelLike = Literal["auto", "paper"] | Model | xr.Dataset
Transform = Literal["linear", "log", "normal_score"]
Periodic = bool | Literal["auto"]


def open_request(da: xr.DataArray, dims: Dims, **shared: Any) -> Request:
    from .request import Request  # brings in numba and dask.array, which take a while

    return Request(da, dims, **shared)


def fill(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    model: ModelLike = "auto",
    transform: Transform = "linear",
    temperature: float | xr.DataArray | None = None,
    samples: int = 100,
    realizations: int = 0,
    quantiles: Sequence[float] | None = None,
    domain: xr.DataArray | None = None,
    max_distance: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    nodata: float | None = None,
    periodic: Periodic = "auto",
    sampler: Hybrid | Multiscale | None = None,
    halo: int | None = None,
    seed: int | None = 0,
    progress: bool = False,
) -> xr.Dataset:
    """Fill the gaps of a raster, or of each slice of a stack, and say how uncertain each fill is.

    Lazy on dask input. The same seed gives the same bits whatever the chunks or the scheduler.

    Parameters
    ----------
    da
        Real numbers. NaN, ±inf and the declared nodata are missing.
    dims
        The (y, x) dimensions, found from the data when None. One name fills along a line. Every
        other dimension is a stack of independent slices.
    model
        "auto", "paper", a `Model`, or what `fit` returned.
    transform
        How values map to angles. A fitted model brings its own.
    temperature
        Overrides the estimate: a number, or a DataArray over the other dimensions (where NaN means
        "estimate").
    samples
        Equilibrium states behind the mean, std and quantiles. `Multiscale` rounds up to a multiple of 128.
    realizations
        How many independent simulated fields to return.
    quantiles
        Probabilities, such as ``[0.05, 0.95]``.
    domain
        Boolean, broadcast by name. False cells are neither filled nor used, and nothing couples across them.
    max_distance
        Gaps more than this many cells from every observation stay empty.
    bounds
        The (low, high) that fills may take; None for an open end. By default, each slice's observed range.
    nodata
        A further value that means "missing".
    periodic
        Whether x wraps round. "auto" wraps longitudes that close the circle.
    sampler
        `Hybrid` or `Multiscale` settings. By default, the first for the paper's model and the second otherwise.
    halo
        The overlap of tiles in cells, rounded up to a multiple of 8. By default 96, of which a tile with
        narrow gaps uses less.
    seed
        None draws one, and records it in the attribute ``mpr_seed``.
    progress
        Show a progress bar for data in memory. For dask input, use dask's own.

    Returns
    -------
    Dataset
        ``mean`` (observed values unchanged), ``std`` (0 where observed), ``flag`` (0 observed,
        1 filled, 2 outside the domain, 3 too far, 4 no data to fill from), ``reduced_temperature``,
        and on request ``realizations`` and ``quantiles``. Write ``out["mean"]``: ``out.mean`` is
        xarray's method.

    Examples
    --------
    >>> da = xr.DataArray([[1.0, 2.0, 3.0], [2.0, np.nan, 4.0], [3.0, 4.0, 5.0]], dims=("y", "x"))
    >>> out = fill(da)
    >>> round(float(out["mean"][1, 1]), 2), int(out["flag"][1, 1])
    (3.0, 1)
    """
    return fill_stream(0, (), **locals())


def fill_stream(stream: int, reserved: Iterable[Hashable], da: xr.DataArray, dims: Dims, **given: Any) -> xr.Dataset:
    """`fill`, with all options given. Each `stream` has its own realizations; new dimensions avoid `reserved`."""
    shared = ("model", "transform", "temperature", "domain", "nodata", "periodic", "halo")
    request = open_request(da, dims, **{name: given[name] for name in shared})
    if not is_bool(given["progress"]):
        raise TypeError(f"progress must be True or False, not {given['progress']!r}.")
    job = replace(
        request.job,
        sampler=options.pick_sampler(given["sampler"], request.model),
        samples=options.limited_count(
            "samples", given["samples"], 1, options.MAX_SAMPLES, "Use fewer: 10,000 already give the std to 1%"
        ),
        realizations=options.limited_count(
            "realizations",
            given["realizations"],
            0,
            options.MAX_REALIZATIONS,
            "Ask for fewer, in calls with different seeds",
        ),
        quantiles=options.read_quantiles(given["quantiles"]),
        bounds=options.read_bounds(given["bounds"]),
        max_distance=options.read_distance(given["max_distance"]),
        seed=options.read_seed(given["seed"]),
        stream=stream,
    )
    _check_size(request, job)
    taken = {*da.dims, *da.coords}
    for name in taken & {*job.variables, "flag", "reduced_temperature"}:
        raise ValueError(f"{job.label} has a coordinate {name!r}, a name that the result needs. Rename it first.")
    labels = {"realization": np.arange(job.realizations), "quantile": np.array(job.quantiles)}
    extra = {f"{dim}s": f"mpr_{dim}" if dim in {*taken, *reserved} else dim for dim in labels if labels[dim].size}

    variables = request.fill(job, given["progress"], extra)
    settings = writing.record(
        request.model,
        model=given["model"]
        if isinstance(given["model"], str)
        else "custom"
        if isinstance(given["model"], Model)
        else "fitted",
        seed=job.seed,
        dims=" ".join(map(str, request.dims)),
        transform=job.transform,
        sampler=repr(job.sampler),
        samples=job.samples,
        halo=job.tiling.halo,
        periodic=job.tiling.periodic,
        bounds=job.bounds,
        max_distance=job.max_distance,
        nodata=given["nodata"],
        temperature=given["temperature"]
        if given["temperature"] is None or is_number(given["temperature"])
        else "by slice",
        domain=None if given["domain"] is None else True,
    )
    writing.annotate(variables, da, settings)
    order = ["mean", "std", "flag", "reduced_temperature", *extra]
    out = xr.Dataset({name: variables[name] for name in order}, da.coords, settings)
    coords: dict[Any, Any] = {dim: labels[name[:-1]] for name, dim in extra.items()}
    return out.assign_coords(coords | writing.marked_coords(da, request.dims))


def _check_size(request: Request, job: Job) -> None:
    per_cell = job.layers * request.values.dtype.itemsize + 1
    tile = math.prod(job.tiling.kept(job.tiling.core((0, 0))).shape)
    what = f"the result for {job.label} with realizations={job.realizations:,}"
    if request.is_lazy:
        cells = max(math.prod(max(sizes) for sizes in request.chunks.values()), tile)
        way_out = "Use smaller chunks, or ask for fewer realizations in calls with different seeds"
        options.check_fits(f"One chunk of {what}", cells * per_cell, options.MAX_TASK_BYTES, way_out)
    else:
        way_out = "Ask for fewer realizations, or use da.chunk(...) and write the lazy result to disk"
        options.check_fits(f"In memory, {what}", request.da.size * per_cell, options.installed_memory(), way_out)
    if job.quantiles and (isinstance(job.sampler, Hybrid) or job.metropolis_sweeps):
        what = f"Keeping samples={job.samples:,} states of one tile for quantiles"
        options.check_fits(what, 8 * tile * job.samples, options.MAX_TASK_BYTES, "Use fewer samples")
