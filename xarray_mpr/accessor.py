"""The `.mpr` accessors. They hold no state; each method is a function of this package, bound to the object."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr

from . import plots, validation
from .frame import angles, datasets, filling, fitting, trees


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def method(self: "_Accessor", *args: Any, **kwargs: Any) -> Any:
        return function(self._object, *args, **kwargs)

    return method


class _Accessor:
    def __init__(self, xarray_object: Any) -> None:
        self._object = xarray_object


@xr.register_dataarray_accessor("mpr")
class DataArrayAccessor(_Accessor):
    """Gap filling, and its steps, for a DataArray."""

    fill = _method(filling.fill)
    fit = _method(fitting.fit)
    validate = _method(validation.validate)
    to_angles = _method(angles.to_angles)
    from_angles = _method(angles.from_angles)
    energy = _method(fitting.energy)
    temperature = _method(fitting.temperature)
    plot_relaxation = _method(plots.plot_relaxation)


@xr.register_dataset_accessor("mpr")
class DatasetAccessor(_Accessor):
    """Gap filling for a Dataset, and plots of the Datasets that this package returns."""

    fill = _method(datasets.fill_dataset)
    plot = _method(plots.plot_fill)
    plot_energy = _method(plots.plot_energy)
    plot_calibration = _method(plots.plot_calibration)


@xr.register_datatree_accessor("mpr")
class DataTreeAccessor(_Accessor):
    """Gap filling for every group of a DataTree."""

    fill = _method(trees.fill_tree)
