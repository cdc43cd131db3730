"""A DataArray laid out as series along time, and the way back."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ...core.grid.tiles import Tiling
from ...core.model.harmonics import Cycle
from ...core.pipeline.job import Job, Limits, Subject
from ...core.pipeline.lines import describing, kriging
from ...core.pipeline.lines.task import LineJob
from ...engine import lines
from ...engine.notes import report
from ...settings import Hybrid, Model, is_bool
from ...wording import option
from .. import fitted
from ..inputs import sizes
from ..inputs.dates import Dates, check_labelled, read_dates
from ..inputs.dims import ROW, find_dims, label
from ..inputs.errors import check_errors, read_errors, without_unusable
from ..inputs.names import as_names
from ..inputs.options import Options, named_model
from ..inputs.reading import check_fillable, read_domain, read_values, warn_if_misread
from ..inputs.together import read_guides
from ..request import Request, _sampling
from . import stored
from .axis import is_time

_SIDES = {False: (), True: (-1, 1), "low": (-1,), "high": (1,)}


def _obstacle(model: Model, options: Options) -> str | None:
    """What asks for the lattice's model, in which a line is a raster one cell high."""
    sampler = options.sampler
    asked = {
        "stiffness": model.stiffness is not True,
        "local_temperature": not is_bool(model.local_temperature),
        "motion": model.motion,
        "temperature": options.temperature is not None,
        "sampler": isinstance(sampler, Hybrid) or bool(getattr(sampler, "metropolis_sweeps", None)),
        "periodic": options.periodic not in (False, "auto"),
    }
    return next((name for name, given in asked.items() if given), None)


def line_dates(da: xr.DataArray, options: Options) -> Dates | None:
    """The dates of a fill along time under the default model, or along any line with seasons; else None."""
    check_fillable(da)
    dims, model = find_dims(da, options.dims), options.model
    if len(dims) > 1 or as_names(options.across) or not da.size:
        return None
    sizes.check_slice(label(da), 1, da.sizes[dims[0]])
    if (dates := read_dates(da, dims[0])) is None:
        return None
    if isinstance(model, xr.Dataset):
        return dates if stored.holds_lines(model) and _obstacle(Model(), options) is None else None
    model = named_model(model)
    obstacle = _obstacle(model, options)
    if isinstance(model.seasons, tuple):
        if obstacle is not None:
            raise ValueError("Along a line, " + option("seasons") + " needs " + option(obstacle) + " at its default.")
        check_labelled(da, dates)
        return dates
    return dates if obstacle is None and is_time(dates) and np.isfinite(dates.places).all() else None


class LineRequest(Request):
    """A request for lines, which needs neither a geometry nor tiles."""

    def __init__(self, da: xr.DataArray, options: Options, stream: int, dates: Dates) -> None:
        self.da, self.label, self._dates = da, label(da), dates
        self.dims, self.lead = (dates.dim,), tuple(sorted((dim for dim in da.dims if dim != dates.dim), key=str))
        self.follows_grid, self.local_temperature, self._together, self.replaced = True, None, None, None
        sizes.check_slices(self.label, math.prod(da.sizes[dim] for dim in self.lead))
        check_labelled(da, dates)
        self.values = read_values(da, options.nodata)
        self.domain = None if options.domain is None else read_domain(options.domain, da)
        errors = read_errors(da, (), options)
        self.error_variance = errors.variance if errors and errors.noise else None
        self._covariates = self._varying(read_guides(da, (), options.covariates))
        transform, cycles = self._read_model(options)
        if errors is not None:
            self.values = without_unusable(self.values, errors, self.domain)
            check_errors(self.model, options)
        subject = Subject(self.label, self.model, transform, errors.noise if errors else None)
        sampling = _sampling(options, self.model, stream, True)
        limits = Limits(options.max_distance, options.max_area, bool(options.enclosed))
        self.job = Job(Tiling((1, dates.places.size)), subject, sampling, limits)
        fixed = isinstance(self.model.seasons, tuple) and self._parameters is None
        self._lines = LineJob(subject, sampling, limits, dates.places, cycles, fixed, _SIDES[options.robust])
        warn_if_misread(da, self.values, self.dims)

    def _read_model(self, options: Options) -> tuple[str, tuple[Cycle, ...]]:
        self._parameters = None
        if not isinstance(options.model, xr.Dataset):
            self.model = named_model(options.model)
            return options.transform, self._dates.cycles(self.model.seasons)
        self.model, transform, _ = fitted.read(options.model, options.transform)
        cycles, self._parameters = stored.read(options.model, self.da, self._dates, ROW)
        return transform, tuple(Cycle(*each) for each in cycles)

    def _varying(self, guides: dict[str, xr.Variable]) -> list[xr.Variable]:
        """The covariates that change in time. The others get a warning."""
        dim = self._dates.dim
        report(
            f"{title[0].upper()}{title[1:]} does not vary along {dim!r}, so it cannot guide a fill along it, and is "
            "left out. Pass " + option("across", dim) + " in place of " + option("dims") + " to use it."
            for title, guide in guides.items()
            if dim not in guide.dims
        )
        return [guide for guide in guides.values() if dim in guide.dims]

    @property
    def _variables(self) -> list[xr.Variable | None]:
        """Those of a `LineBatch`."""
        shape = [self.da.sizes[dim] for dim in self.lead]
        numbers = xr.Variable((*self.lead, ROW), np.arange(math.prod(shape)).reshape(*shape, 1))
        return [self.values, self.domain, self.error_variance, numbers, self._parameters, *self._covariates]

    @property
    def is_lazy(self) -> bool:
        return any(each is not None and each.chunks is not None for each in self._variables)

    @property
    def chunks(self) -> dict[Hashable, tuple[int, ...]]:
        found: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in self.da.sizes.items()}
        for each in (*self._variables[::-1], self.da.variable):
            found.update({} if each is None else each.chunksizes)
        return {dim: found[dim] for dim in self.da.dims}

    def _laid_out(self, variable: xr.Variable) -> Any:
        dims = (*self.lead, ROW if ROW in variable.dims else self._dates.dim)
        data = variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in dims}).data
        return data if variable.chunks is not None else np.asarray(data)

    def _entries(
        self, step: lines.Step, shapes: lines.Shapes, own: dict[str, tuple[Hashable, ...]], progress: bool = False
    ) -> dict[str, xr.Variable]:
        """What a step gives, in the input's order and chunks. `own` names the further dimensions of each entry."""
        lazy, chunks, (values, *others) = self.is_lazy, self.chunks, self._variables
        assert values is not None
        values = values.chunk(chunks) if lazy and values.chunks is None else values
        arrays = [None if each is None else self._laid_out(each) for each in (values, *others)]
        found = (
            lines.run_lazy(step, self._lines, shapes, arrays)
            if lazy
            else lines.run_eager(step, self._lines, shapes, arrays, progress)
        )
        variables = {}
        for name, data in found.items():
            dims = (*self.lead, *own.get(name, ()))
            if lazy:
                data = data.rechunk(tuple(chunks.get(dim, -1) for dim in dims), method="tasks")
            variables[name] = xr.Variable(dims, data).transpose(*self.da.dims, ..., missing_dims="ignore")
        return variables

    def fill(self, progress: bool, extra: dict[str, str]) -> dict[str, xr.Variable]:
        sizes.check_result(self.job, self.values, self.chunks if self.is_lazy else None)
        shapes = kriging.fill_shapes(self._lines, self.values.dtype)
        own = {name: self.dims for name in shapes if name != "temperature"}
        found = self._entries(
            kriging.fill, shapes, own | {name: (dim, *self.dims) for name, dim in extra.items()}, progress
        )
        found["reduced_temperature"] = found.pop("temperature")
        return {name: each.transpose(..., *self.da.dims, missing_dims="ignore") for name, each in found.items()}

    def fit(
        self, lag: Hashable = "mpr_lag", direction: Hashable = "mpr_direction", likelihood: bool = False
    ) -> dict[str, xr.Variable]:
        own = {"sample_energy": (lag, direction), "model_energy": (lag, direction), "kept": (fitted.CYCLE,)}
        found = self._entries(describing.fit, describing.fit_shapes(self._lines), dict(own))
        couplings = {
            name: xr.full_like(found["stiffness"], value) for name, value in (("x", 1), ("y", 1), ("diagonal", 0))
        }
        described = stored.describe(found, self._dates, self._lines.cycles, self.job.subject.noise)
        return {name: each for name, each in found.items() if name != "obs_std"} | couplings | described
