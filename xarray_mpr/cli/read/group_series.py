"""NetCDF files or Zarr stores of many dates, as the groups of one."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...engine.notes import report
from ...frame.conventions.crs import defines_crs
from ...frame.conventions.spelled import is_time
from ...frame.inputs.dims import is_position, recognised_dims
from ...frame.inputs.reading import same_labels
from ...frame.trees import join_path
from ...frame.writing import is_stale
from ..places import read_crs
from .alignment import crs_differs
from .columns import Column, checksum
from .decoding import decoded
from .groups import Groups
from .scenes import Scene, find_dates, in_order, misfit, time_encoding
from .timestamps import holds_dates


class _Time(NamedTuple):
    name: Hashable
    dim: Hashable | None
    """None if the file has one date, and no dimension for it."""
    variable: xr.Variable | None


def _find_time(source: Groups) -> _Time:
    found = []
    for ds in source.raw.values():
        for name, raw in ds.variables.items():
            timed = is_time(name, raw) or (raw.dims == (name,) and " since " in str(raw.attrs.get("units")))
            if timed and raw.ndim <= 1 and (raw.size == 1 or raw.dims == (name,) or name == "time"):
                variable = decoded(name, raw)
                found += [_Time(name, next(iter(raw.dims), None), variable)] * holds_dates(variable.values)
    found += [_Time(dim, dim, None) for ds in source.raw.values() for dim in ds.dims if str(dim).lower() == "time"]
    ranked = sorted(found, key=lambda time: (time.variable is None, time.dim is None, time.name != "time"))
    return ranked[0] if ranked else _Time("time", None, None)


class _Gathering:
    """Takes the files one by one, and keeps no more of each than its lazy arrays."""

    def __init__(self, first: Groups, pattern: str | None, nodata: float | None) -> None:
        self.first, self._pattern, self._nodata, self.scenes = first, pattern, nodata, list[Scene]()
        self.time = _find_time(first)
        self.dim = self.time.dim or self.time.name
        self.attrs = {group: dict(ds.attrs) for group, ds in first.raw.items()}
        grids = {(group, name): da for group, ds in first.views.items() for name, da in ds.items() if da.ndim > 1}
        grids = {key: da for key, da in grids.items() if recognised_dims(da)} or grids
        undated = not any(self.dim in da.dims for da in grids.values())
        self._placed = next(iter(grids), None)
        self.columns = {
            (group, name): Column(raw, self.dim in raw.dims or (undated and (group, name) in grids))
            for group, ds in first.raw.items()
            for name, raw in ds.variables.items()
            if name not in (self.time.name, self.dim)
        }

    def _scene(self, source: Groups) -> Scene:
        time = _find_time(source)
        steps = max(ds.sizes.get(self.dim, 1) for ds in source.raw.values())
        if steps > 1 and time.variable is None:
            raise ValueError(f"{source.name} has {steps} steps along {self.dim!r}, but no dates. Give them CF's units.")
        coordinate = None if time.variable is None else np.ravel(time.variable.values)
        scene = Scene(source.name, find_dates(source.name, coordinate, self._pattern, source.raw["/"].attrs))
        if not scene.dates.size:
            raise ValueError(f"{source.name} holds no date along {self.dim!r}. Leave it out.")
        return scene

    def _check_grid(self, source: Groups, group: str, name: Hashable, raw: xr.Variable) -> bool:
        """Refuse a variable that does not suit the first file's. Returns whether it only places the cells."""
        first, like = self.columns[group, name].first, self.first.views[group]
        shapes = [[(dim, size) for dim, size in each.sizes.items() if dim != self.dim] for each in (raw, first)]
        if shapes[0] != shapes[1] or raw.dims != first.dims:
            raise misfit(source.name, self.first.name, f"{name} of {dict(raw.sizes)} against {dict(first.sizes)}")
        if name not in like.coords or self.dim in raw.dims or not (name in raw.dims or is_position(like[name])):
            return defines_crs(raw)
        if raw.ndim > 1:
            same = checksum(raw) == self.columns[group, name].checksum
        else:
            same = same_labels(like[name].values, source.views[group][name].values)
        if not same:
            raise misfit(source.name, self.first.name, f"other values of {name}")
        return True

    def _add_variable(self, source: Groups, group: str, name: Hashable) -> None:
        ds, column = source.raw[group], self.columns[group, name]
        variable, time = ds.variables[name].to_base_variable(), ds.variables.get(self.time.name)
        is_bounds = time is not None and time.attrs.get("bounds") == name
        if time is not None and is_bounds:
            variable.attrs = {key: time.attrs[key] for key in ("units", "calendar") if key in time.attrs}
        units, first = (str(each.attrs.get("units", "")) for each in (variable, column.first))
        if is_bounds or (" since " in units and variable.ndim <= 1):  # each file may count from its own date
            variable = decoded(name, variable).load()
        elif units != first:
            raise ValueError(f"{source.name} has {name} in {units!r}, and {self.first.name} in {first!r}. Convert it.")
        nodata = self._nodata if name in source.views[group].data_vars else None
        column.add(source.name, variable, source.storage(group, name, nodata) if variable.dtype.kind in "iuf" else None)

    def add(self, source: Groups) -> None:
        self.scenes.append(self._scene(source))
        for group, name in list(self.columns):
            if group not in source.raw or name not in source.raw[group].variables:
                report([f"{source.name} lacks {join_path(group, name)}, so that is left out of the series."])
                del self.columns[group, name]
            elif not self._check_grid(source, group, name, source.raw[group].variables[name]):
                self._add_variable(source, group, name)
        if self._placed in self.columns:
            pair = [each.stored(*self._placed) for each in (source, self.first)]
            if crs_differs(read_crs(pair[0]), pair[1]):
                raise misfit(source.name, self.first.name, "another CRS")
        for group, attrs in self.attrs.items():
            own = source.raw[group].attrs if group in source.raw else {}
            self.attrs[group] = {name: value for name, value in attrs.items() if str(value) == str(own.get(name))}


class GroupSeries(Groups):
    """A variable that is the same in every file keeps its dimensions. Any other gains that of time."""

    def __init__(self, name: str, sources: Iterable[Groups], pattern: str | None, nodata: float | None) -> None:
        gathering = None
        for source in sources:
            gathering = gathering or _Gathering(source, pattern, nodata)
            gathering.add(source)
        assert gathering is not None
        order, first = in_order(gathering.scenes), gathering.first
        self.scenes, self.dim = [gathering.scenes[k] for k in order], gathering.dim
        dates = np.concatenate([scene.dates for scene in self.scenes])
        said = {} if gathering.time.variable is None else gathering.time.variable.attrs
        time = xr.Variable(self.dim, dates, {k: v for k, v in said.items() if not is_stale(k)}, time_encoding(dates))
        raw = {}
        for group, attrs in gathering.attrs.items():
            own = {key[1]: each for key, each in gathering.columns.items() if key[0] == group}
            variables = {key: each.join(self.scenes, self.dim) for key, each in own.items()}
            dated = any(self.dim in each.dims for each in variables.values())
            raw[group] = xr.Dataset(
                variables | (dict.fromkeys([self.dim, gathering.time.name], time) if dated else {}), attrs=attrs
            )
        super().__init__(raw, "", name, first.kind, first.dimensions)
