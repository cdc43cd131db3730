"""`at=`: the wanted dates join the input as empty slices, and are picked from its fill."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ...settings import Model
from ...wording import named, option
from ..derived import in_place_of
from ..geometry import axes
from ..inputs.dims import find_dims, label
from ..inputs.names import Names
from ..inputs.options import Options
from ..inputs.reading import in_order_of, line_up, read_values, warn_if_misread
from .axis import coordinate_of, dated_variables, needed_dates
from .labels import own_labels, read_labels

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def _nearest(places: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each of some sorted places, the nearest of those that are the input's `own`; itself if it is one."""
    known = np.flatnonzero(own)
    found = known[np.searchsorted((places[known][1:] + places[known][:-1]) / 2, places)]
    return np.where(own, np.arange(own.size), found)


def _first_of_each(index: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Where each wanted label first occurs; −1 if nowhere."""
    first = np.flatnonzero(~index.duplicated())
    found = index[first].get_indexer(wanted)
    return np.where(found < 0, -1, first[found])


def _taken(variable: xr.Variable, dim: Hashable, places: np.ndarray) -> xr.Variable:
    """The slices at these places, and missing values for −1."""
    if dim not in variable.dims:
        return variable
    taken = variable.to_base_variable().isel({dim: np.maximum(places, 0)})
    if (places >= 0).all():
        return taken
    gapped = taken.where(xr.Variable(dim, places >= 0))
    gapped.attrs = variable.attrs
    return gapped


class Schedule:
    """The dates of an array and those that are wanted, together and in order."""

    def __init__(self, da: xr.DataArray, dim: Hashable, at: Any) -> None:
        if not da.sizes[dim]:
            raise ValueError(f"{label(da)} has no dates to fill from. Leave " + option("at") + " out.")
        self.dim, self._da, self._coord = dim, da, coordinate_of(da, dim)
        self._own = own_labels(self._coord)
        self._wanted = read_labels(at, self._own, dim)
        added = self._wanted[_first_of_each(self._own, self._wanted) < 0].unique()
        labels = self._own.append(added) if len(added) else self._own
        places = axes.positions(xr.DataArray(xr.Variable(dim, labels)))
        assert places is not None
        order = np.argsort(places, kind="stable")
        self._labels, self._places = labels[order], places[order].astype(float)
        self._source = np.where(order < len(self._own), order, -1)
        self._nearest = order[_nearest(self._places, self._source >= 0)]

    def _labelled(self, labels: pd.Index) -> xr.Variable:
        """The input's coordinate with other labels. Its packing and its bounds may not suit them."""
        attrs = {name: value for name, value in self._coord.attrs.items() if name != "bounds"}
        calendar = {name: value for name, value in self._coord.encoding.items() if name == "calendar"}
        return xr.Variable(self.dim, labels.rename(None), attrs, calendar)

    def _coords(self, source: Labelled, places: np.ndarray, labels: pd.Index) -> dict[Hashable, xr.Variable]:
        """The coordinates that lie along the dates."""
        own = {name: each.variable for name, each in source.coords.items() if self.dim in each.dims}
        found = {name: _taken(each, self.dim, places) for name, each in own.items() if name != self.dim}
        return found | {self._coord.name: self._labelled(labels)}

    def _spread(self, da: xr.DataArray, values: xr.Variable) -> xr.DataArray:
        """`da` on all the dates, with these values. Its other coordinates are those of the nearest date."""
        rest = {name: each.variable for name, each in da.coords.items() if self.dim not in each.dims}
        out = xr.DataArray(values, rest | self._coords(da, self._nearest, self._labels), name=da.name)
        out.encoding = dict(da.encoding)
        return out

    def _lined_up(self, name: str, layer: xr.DataArray) -> xr.DataArray:
        layer = in_order_of(self._da, (), layer)
        line_up(layer, name, self._da, self._da.dims)
        return layer

    def _carried(self, name: str, layer: Any) -> Any:
        """An argument that describes the cells. A new date takes after the nearest one."""
        if not isinstance(layer, xr.DataArray) or self.dim not in layer.dims:
            return layer
        layer = self._lined_up(name, layer)
        return self._spread(layer, _taken(layer.variable, self.dim, self._nearest))

    def _guide(self, guide: xr.DataArray) -> xr.DataArray:
        """A covariate has gaps at the new dates, unless it holds them too."""
        if self.dim not in guide.dims or guide.dtype.kind not in "biuf":
            return guide
        places = None
        if guide.sizes[self.dim] > len(self._own) and self._coord.name in guide.coords:
            places = _first_of_each(own_labels(guide[self._coord.name]), self._labels)
        if places is None or (places[self._source >= 0] < 0).any():
            guide, places = self._lined_up("The covariate", guide), self._source
        values = read_values(guide.astype("f4") if guide.dtype == bool else guide, None)
        rest = {name: each.variable for name, each in guide.coords.items() if self.dim not in each.dims}
        labels = {self._coord.name: self._labelled(self._labels)}
        return xr.DataArray(_taken(values, self.dim, places), rest | labels, name=guide.name)

    def _model(self, model: Any) -> Any:
        if isinstance(model, Model):
            return replace(model, local_temperature=self._carried("local_temperature", model.local_temperature))
        if not isinstance(model, xr.Dataset) or self.dim not in model.dims:
            return model
        if "across" in model.attrs and not np.array_equal(self._source, np.arange(self._source.size)):
            raise ValueError(
                "A joint fit serves only the dates that it was made for, and " + option("at") + " brings others. "
                "Leave " + option("model") + " out, or reindex the data to all the dates before the fit."
            )
        own = {name: self._carried("The fitted model", each) for name, each in model.data_vars.items()}
        return xr.Dataset(own, attrs=model.attrs)

    def extend(self, options: Options) -> tuple[xr.DataArray, Options]:
        """The array and the options to fill in place of the user's."""
        da, guides = self._da, options.covariates
        dims, values = find_dims(da, options.dims), read_values(da, options.nodata)
        warn_if_misread(da, values, dims)
        decoded = in_place_of(da, values)
        extended = self._spread(decoded, _taken(decoded.variable, self.dim, self._source))
        if isinstance(guides, xr.Dataset):
            guides = xr.Dataset({name: self._guide(each) for name, each in guides.data_vars.items()})
        elif isinstance(guides, xr.DataArray):
            guides = self._guide(guides)
        names = "domain", "obs_std", "weights", "temperature"
        layers = {name: self._carried(named(name), getattr(options, name)) for name in names}
        model = self._model(options.model)
        return extended, replace(options, dims=dims, nodata=None, covariates=guides, model=model, **layers)

    def pick(self, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        """The wanted dates of a fill. Where the input repeats one, a cell takes the first that observed it."""
        first = _first_of_each(self._labels, self._wanted)
        last = np.searchsorted(self._places, self._places[first], "right") - 1
        picked = {name: _taken(each, self.dim, first) for name, each in variables.items()}
        for rank in range(1, int((last - first).max()) + 1):
            other = {name: _taken(each, self.dim, np.minimum(first + rank, last)) for name, each in variables.items()}
            keep = (picked["flag"] == 0) | (other["flag"] != 0)
            on_cells = [name for name, each in picked.items() if set(keep.dims) <= set(each.dims)]
            picked |= {name: picked[name].where(keep, other[name]) for name in on_cells}
        return picked

    def coords(self, source: Labelled) -> dict[Hashable, xr.Variable]:
        """The coordinates of a result. Those that describe each date are missing at a new one."""
        rest = {name: each.variable for name, each in source.coords.items() if self.dim not in each.dims}
        return rest | self._coords(source, _first_of_each(self._own, self._wanted), self._wanted)

    def suits(self, ds: xr.Dataset) -> bool:
        """Whether a Dataset lies on the input's dates."""
        name = self._coord.name
        return ds.sizes.get(self.dim) == len(self._own) and (
            name not in ds.variables or ds.variables[name].equals(self._coord.variable)
        )

    def passed_through(self, ds: xr.Dataset) -> xr.Dataset:
        """A Dataset on the wanted dates, without a fill: missing at the new ones, and without the dates' bounds."""
        bounds = self._coord.attrs.get("bounds", self._coord.encoding.get("bounds"))
        ds, places = ds.drop_vars([bounds], errors="ignore"), _first_of_each(self._own, self._wanted)
        variables = {name: _taken(each.variable, self.dim, places) for name, each in ds.data_vars.items()}
        out = xr.Dataset(variables, self.coords(ds), ds.attrs)
        out.encoding = dict(ds.encoding)
        return out


def schedules(ds: xr.Dataset, names: Iterable[Hashable], dims: Names, across: Names, at: Any) -> list[Schedule]:
    """One for each dimension that `at` refers to among these variables."""
    holders = {dim: ds[name] for name, dim in dated_variables(ds, names, dims, across, at).items()}
    return [Schedule(da, needed_dates("at", da, dims, across).dim, at) for da in holders.values()]


def on_wanted_dates(ds: xr.Dataset, found: Iterable[Schedule]) -> xr.Dataset:
    """A copy of a Dataset, moved by a schedule that suits each of its dimensions."""
    for schedule in {each.dim: each for each in found if each.suits(ds)}.values():
        ds = schedule.passed_through(ds)
    return ds.copy()
