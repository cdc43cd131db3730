"""A DataArray laid out as the engine's stack of slices, and the way back."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..core.lattice.tiles import BLOCK, HALO, Tiling
from ..core.steps.job import Job
from ..engine import eager, lazy
from ..engine.stack import Goal, Stack
from ..settings import MAX_TEMPERATURE, check_choice, is_number
from . import fitted, options
from .dims import ROW, Dims, find_dims, is_periodic, label, warn_if_uneven
from .reading import line_up, read_domain, read_values


class Request:
    """The options that fitting and filling share, checked against the data."""

    def __init__(
        self,
        da: xr.DataArray,
        dims: Dims,
        *,
        model: Any = "paper",
        transform: str = "linear",
        temperature: Any = None,
        domain: Any = None,
        nodata: Any = None,
        periodic: Any = "auto",
        halo: Any = None,
    ) -> None:
        self.da, self.values = da, read_values(da, nodata)
        self.dims = find_dims(da, dims)
        if isinstance(periodic, str) and is_periodic(da, self.dims[0], periodic):
            self.dims = self.dims[::-1]  # the longitudes came first, and only x can wrap
        # Sorted, so that a slice's noise does not depend on the order of the dimensions.
        self.lead = tuple(sorted((dim for dim in da.dims if dim not in self.dims), key=str))
        self.domain = None if domain is None else read_domain(domain, da)
        check_choice("transform", transform, options.TRANSFORMS)
        self._given = [xr.Variable((), np.nan)] * len(fitted.PARAMETERS)
        if isinstance(model, xr.Dataset):
            model, transform, parameters = fitted.read(model, transform)
            self._given = [line_up(each, "The fitted model", da, self.lead) for each in parameters]
        self.model = options.named_model(model)
        if temperature is not None:
            self._given[0] = self._read_temperature(temperature)
        heat = fitted.fixed_heat(self.model)
        self.heat = None if heat is None else line_up(heat, "local_temperature", da, da.dims)
        plain_data = self.model if heat is None else replace(self.model, local_temperature=True)
        self.job = Job(label(da), self._tiling(periodic, halo), plain_data, transform)
        warn_if_uneven(da, self.dims)

    def _read_temperature(self, temperature: Any) -> xr.Variable:
        variable = xr.Variable((), temperature) if is_number(temperature) else None
        if isinstance(temperature, xr.DataArray) and temperature.dtype.kind in "iuf":
            variable = line_up(temperature, "temperature", self.da, self.lead)
            valid = variable.chunks is not None or not ((variable < 0) | (variable > MAX_TEMPERATURE)).any()
        else:
            valid = variable is not None and 0 < temperature <= MAX_TEMPERATURE
        if variable is None or not valid:
            raise ValueError(
                f"temperature must be a positive number up to {MAX_TEMPERATURE:g}, or a DataArray of them "
                f"over the dimensions {self.lead} of {label(self.da)}."
            )
        return variable

    def _tiling(self, periodic: Any, halo: Any) -> Tiling:
        rows, cols = (1, *(self.da.sizes[dim] for dim in self.dims))[-2:]
        if not 0 < rows * cols <= options.MAX_SLICE_CELLS:
            cure = (
                "Fill it in parts" if rows * cols else "Check the selection that made it, and the order of its bounds"
            )
            raise ValueError(
                f"{label(self.da)} has slices of {rows} × {cols} cells; from 1 to {options.MAX_SLICE_CELLS:,} "
                f"cells can be filled. {cure}."
            )
        way_out = "Leave halo=None: gaps wider than the halo are handled through a coarse view of the slice"
        cells = HALO if halo is None else options.limited_count("halo", halo, 0, options.MAX_HALO, way_out)
        return Tiling((rows, cols), is_periodic(self.da, self.dims[-1], periodic), max(-(-cells // BLOCK), 1) * BLOCK)

    @property
    def is_lazy(self) -> bool:
        arrays = (self.values, self.domain, self.heat, *self._given)
        return self.da.size > 0 and any(each is not None and each.chunks is not None for each in arrays)

    def _spread(self, variable: xr.Variable, dims: tuple[Hashable, ...], chunks: dict[Hashable, Any]) -> Any:
        """The data of `variable`, broadcast over `dims` without a copy."""
        shape = tuple(self.da.sizes[dim] for dim in dims)
        ordered = variable.transpose(*dims, missing_dims="ignore")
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
        for each in (self.heat, self.domain, self.values):
            found.update({} if each is None else each.chunksizes)
        return found

    def stack(self) -> Stack:
        chunks = self.chunks
        fields = [
            None if each is None else self._spread(each, self.lead + self.dims, chunks)
            for each in (self.values, self.domain, self.heat)
        ]
        if len(self.dims) == 1:
            fields = [None if each is None else each[..., None, :] for each in fields]
        sizes = {dim: self.da.sizes[dim] for dim in self.lead}
        given = np.stack([each.astype(float).set_dims(sizes).data for each in self._given], axis=-1)
        # One chunk holds the parameters of all slices, unless they are themselves lazy.
        return Stack(fields[0], fields[1], fields[2], dask.array.asarray(given) if self.is_lazy else np.asarray(given))

    def measure(self, goal: Goal, job: Job | None = None) -> xr.Variable:
        """One row of numbers for each slice, along a last dimension ROW."""
        rows = (lazy if self.is_lazy else eager).measure(job or self.job, goal, self.stack())
        return xr.Variable((*self.lead, ROW), rows).transpose(*self.da.dims, ROW, missing_dims="ignore")

    def fill(self, job: Job, progress: bool, extra: dict[str, str]) -> dict[str, xr.Variable]:
        """The result's variables in the input's order; `extra` names the leading dimension of those that have one."""
        arrays = lazy.fill(job, self.stack()) if self.is_lazy else eager.fill(job, self.stack(), progress)
        variables = {"reduced_temperature": xr.Variable(self.lead, arrays.pop("temperature"))}
        for name, array in arrays.items():
            first = (extra[name],) if name in extra else ()
            variables[name] = xr.Variable(
                first + self.lead + self.dims, array if len(self.dims) == 2 else array[..., 0, :]
            )
        return {name: each.transpose(..., *self.da.dims, missing_dims="ignore") for name, each in variables.items()}

    def relaxation(self, job: Job) -> np.ndarray:
        """The course of the paper's sampler on the only slice."""
        return eager.relaxation(job, Stack(*(None if each is None else np.asarray(each) for each in self.stack())))

    def slice_coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates that label whole slices."""
        return {name: each.variable for name, each in self.da.coords.items() if set(each.dims) <= set(self.lead)}
