"""A DataArray laid out as the engine's stack of slices, and the way back."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..core.caching import cached_property
from ..core.fit.seasons import Basis
from ..core.grid.couplings import Parameters
from ..core.grid.tiles import BLOCK, HALO, Tiling
from ..core.grid.windows import spans
from ..core.model.scale import Scale
from ..core.pipeline import order
from ..core.pipeline.coupling import coupling_shapes
from ..core.pipeline.job import Job, Limits, Sampling, Subject
from ..core.pipeline.measuring import FIT_SHAPES
from ..engine import eager, lazy
from ..engine.joining import Joining, Stack
from ..engine.stack import Fields, Goal
from ..settings import MAX_TEMPERATURE, Model, is_number, is_plain, metropolis_sweeps
from ..wording import advice, named, option
from . import fitted, robust, stored_windows
from .geometry import joins
from .geometry.grid import read_geometry
from .inputs import sizes
from .inputs.dims import find_dims, label
from .inputs.errors import check_errors, read_errors, without_unusable
from .inputs.options import Options, named_model, pick_sampler, read_bounds, read_seed
from .inputs.reading import check_fillable, line_up, read_domain, read_values, warn_if_misread
from .inputs.together import VARIABLE, check_model, check_motion, read_together


def _sampling(options: Options, model: Model, stream: int, joint: bool) -> Sampling:
    sampler = pick_sampler(options.sampler, model)
    return Sampling(
        sampler=sampler,
        metropolis_sweeps=0 if joint else metropolis_sweeps(sampler, model),
        samples=int(options.samples),
        quantiles=tuple(options.quantiles or ()),
        realizations=int(options.realizations),
        bounds=read_bounds(options.bounds),
        seed=read_seed(options.seed),
        stream=stream,
    )


class Request:
    """The options, checked against the data."""

    def __init__(self, da: xr.DataArray, options: Options, stream: int = 0) -> None:
        check_fillable(da)
        sizes.check_shape(
            label(da), da.sizes, find_dims(da, options.dims), math.prod(map(len, da.chunks)) if da.chunks else None
        )
        self.da, self.values = da, read_values(da, options.nodata)
        self.follows_grid = fitted.follows_grid(options.model)
        self.geometry = read_geometry(da, find_dims(da, options.dims), options.periodic, self.follows_grid)
        self.label, self.dims = label(da), self.geometry.dims
        errors = read_errors(da, self.dims, options)
        self._together = read_together(da, self.dims, options, bool(errors and errors.noise))
        across = self._together.dims if self._together else ()
        # Sorted, so that a slice's noise does not depend on the order of the dimensions.
        self._apart = tuple(sorted((dim for dim in da.dims if dim not in self.dims + across), key=str))
        self.lead, self._stored = self._apart + across, options.model
        sizes.check_slices(self.label, math.prod(da.sizes[dim] for dim in self.lead))
        self.domain = None if options.domain is None else read_domain(options.domain, da)
        self.error_variance = errors.variance if errors and errors.noise else None
        if errors is not None:
            self.values = without_unusable(self.values, errors, self.domain)
        self._given = dict.fromkeys(Parameters._fields, xr.Variable((), np.nan)) | {"mass": xr.Variable((), 0.0)}
        model: Any = options.model
        transform: str = options.transform
        if isinstance(model, xr.Dataset):
            model, transform, parameters = fitted.read(model, transform)
            self._given |= {name: line_up(each, "The fitted model", da, self.lead) for name, each in parameters.items()}
        self.model = named_model(model)
        if options.temperature is not None:
            self._given["temperature"] = self._read_temperature(options.temperature)
        fixed = fitted.fixed_local_temperature(self.model)
        self.local_temperature = None if fixed is None else line_up(fixed, "local_temperature", da, da.dims)
        model = self.model if fixed is None else replace(self.model, local_temperature=True)
        self.job = Job(
            self._tiling(options),
            Subject(self.label, model, transform, errors.noise if errors else None),
            _sampling(options, model, stream, self._together is not None),
            Limits(options.max_distance, options.max_area, bool(options.enclosed)),
            joint=self._together is not None,
        )
        if errors is not None:
            check_errors(self.model, options)
        if self.model.motion:
            check_motion(da, self._together)
        if self.job.joint:
            check_model(self.model, options)
        dates = self._together.dates if self._together else None
        self.cycles = dates.cycles(self.model.seasons) if dates else ()
        if dates is None and isinstance(self.model.seasons, tuple) and isinstance(options.model, Model):
            raise ValueError(
                named("seasons")
                + " need an ordered dimension. Pass "
                + option("across", "time")
                + ", or fill along it."
            )
        warn_if_misread(da, self.values, self.dims)
        self.replaced = None
        if options.robust and da.size:
            robust.check_robust(self.model)
            known = self.values, self.domain, errors, self.geometry, self._together
            self.replaced = robust.find_replaced(*known, options.robust, transform)
            self.values = robust.without_replaced(self.values, self.replaced)

    def _read_temperature(self, temperature: Any) -> xr.Variable:
        variable = xr.Variable((), temperature) if is_number(temperature) else None
        if isinstance(temperature, xr.DataArray) and temperature.dtype.kind in "iuf":
            variable = line_up(temperature, "temperature", self.da, self.lead)
            valid = variable.chunks is not None or not ((variable < 0) | (variable > MAX_TEMPERATURE)).any()
        else:
            valid = variable is not None and 0 < temperature <= MAX_TEMPERATURE
        if variable is None or not valid:
            raise ValueError(
                named("temperature")
                + f" must be a positive number up to {MAX_TEMPERATURE:g}"
                + advice(f", or a DataArray of them over the dimensions {self.lead} of {label(self.da)}")
                + "."
            )
        return variable

    def _tiling(self, options: Options) -> Tiling:
        rows, cols = (1, *(self.da.sizes[dim] for dim in self.dims))[-2:]
        sizes.check_slice(self.label, rows, cols)
        blocks = max(-(-int(HALO if options.halo is None else options.halo) // BLOCK), 1)
        return Tiling((rows, cols - self.geometry.repeated), self.geometry.periodic, blocks * BLOCK)

    @property
    def _guides(self) -> dict[str, xr.Variable]:
        return self._together.guides if self._together else {}

    @property
    def joint_attrs(self) -> dict[str, str]:
        return fitted.describe_joint(self._together.dims, self._guides) if self._together else {}

    def _sort(self, variable: xr.Variable, back: bool = False) -> xr.Variable:
        """Put the dates in order, or `back` in the input's order and chunks."""
        if self._together is None or self._together.order is None or self._together.dims[0] not in variable.dims:
            return variable
        dim, order = self._together.dims[0], self._together.order
        variable = variable.isel({dim: np.argsort(order) if back else order})
        return variable if variable.chunks is None else variable.chunk({dim: self.chunks[dim]})

    @property
    def is_lazy(self) -> bool:
        arrays = (self.values, self.domain, self.local_temperature, *self._given.values(), *self._guides.values())
        return self.da.size > 0 and any(each is not None and each.chunks is not None for each in arrays)

    def _spread(self, variable: xr.Variable, dims: tuple[Hashable, ...], chunks: dict[Hashable, Any]) -> Any:
        """The data of `variable`, broadcast over `dims` without a copy."""
        shape = tuple(sum(chunks[dim]) for dim in dims)
        ordered = self._sort(variable).transpose(*dims, missing_dims="ignore")
        axes = tuple(slice(None) if dim in variable.dims else None for dim in dims)
        if not self.is_lazy:
            return np.broadcast_to(ordered.values[axes], shape)
        own = tuple(chunks[dim] for dim in ordered.dims)
        data = dask.array.from_array(ordered.values, own) if ordered.chunks is None else ordered.data.rechunk(own)
        return dask.array.broadcast_to(data[axes], shape, tuple(chunks[dim] for dim in dims))

    @property
    def chunks(self) -> dict[Hashable, tuple[int, ...]]:
        """The input's chunks; for data in memory, those of the lazy arguments."""
        found: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in self.da.sizes.items()}
        for each in (*self._guides.values(), self.local_temperature, self.domain, self.values):
            found.update({} if each is None else each.chunksizes)
        return found

    def _field(self, variable: xr.Variable | None, broadcast: bool = True) -> Any:
        if variable is None:
            return None
        chunks = self.chunks | {dim: (1,) for dim in self.lead if not broadcast and dim not in variable.dims}
        data = self._spread(variable, self.lead + self.dims, chunks)
        if self.geometry.repeated:
            data = data[..., : -self.geometry.repeated]
        return data if len(self.dims) == 2 else data[..., None, :]

    def stack(self) -> Stack:
        values = joins.merge_repeats(self.geometry, self.values, self.domain)
        layers = values, self.domain, self.local_temperature, *self.geometry.steps, self.error_variance
        fields = Fields(*map(self._field, layers))
        lead = {dim: self.da.sizes[dim] for dim in self.lead}
        by_name = (self._sort(self._given[name]).astype(float).set_dims(lead) for name in Parameters._fields)
        given = np.stack([each.data for each in by_name], axis=-1)
        # One chunk holds the parameters of all slices, unless they are themselves lazy.
        return Stack(fields, self._array(given), self._joining)

    def _array(self, data: Any) -> Any:
        return dask.array.asarray(data) if self.is_lazy else np.asarray(data)

    @cached_property
    def _joining(self) -> Joining | None:
        if (together := self._together) is None:
            return None
        length, *others = [self.da.sizes[dim] for dim in together.dims] or [1]
        dated = [guide for guide in self._guides.values() if set(together.dims[:1]) & set(guide.dims)]
        shape = [self.da.sizes[dim] if dim == VARIABLE else 1 for dim in together.dims]
        bands, tiling = math.prod(others) + len(dated), self.job.tiling
        cells, dates = math.prod(tiling.shape), together.dates and together.dates.places
        joining = Joining(
            axes=len(together.dims),
            spans=spans(length, bands, cells, dates is not None, tiling.counts != (1, 1)),
            dates=dates,
            sources=np.arange(math.prod(shape)).reshape(shape),
            guides=tuple(self._field(guide, broadcast=False) for guide in self._guides.values()),
            guide_labels=tuple(self._guides),
            basis=Basis.of(dates, self.cycles) if self.cycles and dates is not None else None,
        )
        front, kept = {dim: self.da.sizes[dim] for dim in self._apart}, None
        if isinstance(self._stored, xr.Dataset) and fitted.is_joint(self._stored, self.joint_attrs):
            if self._stored.attrs["mpr_format_version"] == 2:
                joining = joining._replace(spans=stored_windows.spans_of_format_2(length, bands, cells))
            capacity = joining.roster(self._lead_shape, joining.spans[0]).capacity()
            stored = stored_windows.read_couplings(self._stored, front, joining.spans, capacity)
            joining = joining._replace(stored={name: self._array(each.data) for name, each in stored.items()})
            kept = self._stored.variables.get("season_kept")
        if self.cycles and self.model.seasons != "auto":
            kept = (xr.Variable((), 1) if kept is None else kept).set_dims(front | {fitted.CYCLE: len(self.cycles)})
            joining = joining._replace(kept=self._array(kept.astype(float).data))
        return joining

    @property
    def _lead_shape(self) -> tuple[int, ...]:
        return tuple(self.da.sizes[dim] for dim in self.lead)

    def _run(self, goal: Goal, progress: bool = False) -> dict[str, Any]:
        if self.is_lazy:
            return lazy.run(self.job, goal, self.stack())
        return eager.run(self.job, goal, self.stack(), progress)

    def _by_slice(self, goal: Goal, own: tuple[Hashable, ...]) -> dict[str, xr.Variable]:
        """The entries of a pipeline, whose further dimensions are called `own`."""
        arrays, found = self._run(goal), {}
        for name in goal.shapes:
            variable = self._sort(xr.Variable((*self.lead, *own)[: arrays[name].ndim], arrays[name]), back=True)
            found[name] = variable.transpose(*self.da.dims, ..., missing_dims="ignore")
        for name in goal.shared:
            dims, title = fitted.COUPLING[name]
            found[name] = xr.Variable((*self._apart, fitted.WINDOW, *dims), arrays[name], {"long_name": title})
        if "seasons" in arrays:
            assert self._together is not None and self._together.dates is not None
            described = xr.Variable((*self._apart, "mpr_row", fitted.CYCLE), arrays["seasons"])
            found |= fitted.describe_seasons(self.cycles, self._together.dates.year is not None, described)
        return found

    def scale(self, row: Hashable) -> dict[str, xr.Variable]:
        return self._by_slice(Goal(order.scale, Scale.shapes(self.job.subject.transform)), (row,))

    def fit(
        self, lag: Hashable = "mpr_lag", direction: Hashable = "mpr_direction", likelihood: bool = False
    ) -> dict[str, xr.Variable]:
        shared, shapes = (
            {},
            FIT_SHAPES | ({"obs_std": ()} if self._joining and self.job.subject.noise == "fitted" else {}),
        )
        if self._joining is not None:
            span = self._joining.spans[0]
            shared = coupling_shapes(self._joining.roster(self._lead_shape, span).capacity(), span.size)
        goal = Goal(partial(order.fit, likelihood=likelihood), shapes, shared=shared)
        return self._by_slice(goal, (lag, direction))

    def fill(self, progress: bool, extra: dict[str, str]) -> dict[str, xr.Variable]:
        """The result's variables in the input's order; `extra` names the leading dimension of those that have one."""
        sizes.check_result(self.job, self.values, self.chunks if self.is_lazy else None)
        if not (self.job.joint or self.job.subject.noise or is_plain(self.model)) and self.replaced is None:
            robust.warn_of_haze(self.label, self.values, self.domain, self.dims)
        arrays = self._run(Goal(order.fill, {"temperature": ()}, writes=True), progress)
        temperature, variables = self._sort(xr.Variable(self.lead, arrays.pop("temperature")), back=True), {}
        for name, array in arrays.items():
            first = (extra[name],) if name in extra else ()
            data = array if len(self.dims) == 2 else array[..., 0, :]
            variables[name] = self._sort(xr.Variable(first + self.lead + self.dims, data), back=True)
        variables = joins.close(self.geometry, variables, self.values, self.domain, self.error_variance)
        if self.replaced is not None:
            variables["flag"] = robust.flag_replaced(variables["flag"], self.replaced)
        variables["reduced_temperature"] = temperature
        return {name: each.transpose(..., *self.da.dims, missing_dims="ignore") for name, each in variables.items()}

    def relaxation(self) -> np.ndarray:
        """The course of the paper's sampler on the only slice."""
        stack = self.stack()
        fields = Fields(*(None if each is None else np.asarray(each) for each in stack.fields))
        return eager.relaxation(self.job, Stack(fields, np.asarray(stack.given)))

    def slice_coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates that label whole slices."""
        return {name: each.variable for name, each in self.da.coords.items() if set(each.dims) <= set(self.lead)}
