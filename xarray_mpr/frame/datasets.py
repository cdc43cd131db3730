"""`fill`, for the gridded variables of a Dataset."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from ..wording import option
from .conventions.classes import declares_classes
from .conventions.crs import listed_mappings
from .inputs.dims import Dims, grid_positions, is_position, recognised_dims
from .inputs.names import as_names
from .inputs.options import Options
from .series.schedule import on_wanted_dates, schedules
from .variables import fill_variables
from .writing import ancillaries

ERROR_LAYERS = ("obs_std", "weights")


def names_variable(value: Any) -> bool:
    return isinstance(value, str) and value != "auto"


def gridded(ds: xr.Dataset, dims: Dims = None, domain: Hashable | None = None) -> list[Hashable]:
    """The numeric variables on the grid, apart from masks, flags, positions, cell bounds and error estimates."""
    auxiliary = {domain}
    for variable in ds.variables.values():
        for attribute in ("bounds", "ancillary_variables", "cell_measures"):
            auxiliary.update(str(variable.attrs.get(attribute, variable.encoding.get(attribute, ""))).split())
    numeric = {
        name: da
        for name, da in ds.data_vars.items()
        if da.dtype.kind in "iuf"
        and name not in auxiliary
        and not (
            "flag_meanings" in da.attrs
            or declares_classes(da)
            or is_position(da)
            or str(name).lower().endswith(("_bnds", "_bounds", "mask"))
        )
    }
    if dims is not None:
        wanted = set(as_names(dims))
        return [name for name, da in numeric.items() if wanted <= set(da.dims)]
    known = [name for name, da in numeric.items() if recognised_dims(da)]
    return known or [name for name, da in numeric.items() if da.ndim >= 2]


def chosen_variables(
    ds: xr.Dataset, variables: Any, dims: Dims = None, domain: Hashable | None = None
) -> list[Hashable]:
    """The variables to fill: those named, or else all the gridded ones."""
    if variables is None:
        names = gridded(ds, dims, domain) or gridded(ds, dims)
    else:
        names = list(dict.fromkeys(as_names(variables)))
    if not names:
        raise ValueError(f"Found nothing to fill among {list(ds.data_vars)}. Name the variables, and the grid's dims.")
    for name in names:
        if name in ds.dims:
            raise ValueError(
                f"{name!r} is a dimension, not a variable to fill. Pass dimensions as " + option("dims") + "."
            )
        if name not in ds.variables:
            raise ValueError(f"The Dataset has no variable {name!r}. Choose from {list(ds.data_vars)}.")
    return names


def _guides(da: xr.DataArray, options: Options) -> bool:
    """Whether a variable is among the covariates, or describes the errors."""
    given = options.covariates
    guide = given.get(da.name) if isinstance(given, xr.Dataset) else given
    return any(getattr(each, "variable", None) is da.variable for each in (guide, options.obs_std, options.weights))


def fill_dataset(
    ds: xr.Dataset, variables: Hashable | Sequence[Hashable] | None = None, *, dims: Dims = None, **options: Any
) -> xr.Dataset:
    """Fill the gridded variables of a Dataset, and pass the others through.

    Parameters
    ----------
    ds
        The data.
    variables
        The names to fill. By default, every numeric variable on the grid, apart from masks, flags,
        positions, cell bounds, ancillary variables and the domain.
    dims, **options
        As for `fill`. ``domain``, ``covariates``, ``obs_std`` and ``weights`` may also name variables, which are
        filled only if `variables` names it. ``across="variable"`` fills together those that have the same dimensions.

    Returns
    -------
    Dataset
        ``name``, ``name_std`` and ``name_flag`` for each, and on request ``name_realizations`` and
        ``name_quantiles``. The realizations of variables that are not filled together are independent.
    """
    if not ds.data_vars and variables is None:  # as the empty nodes of a tree are
        return ds.copy()
    if isinstance(options.get("domain"), str):
        options["domain"] = ds[chosen_variables(ds, options["domain"])[0]]
    layers = {each: options[each] for each in ERROR_LAYERS if names_variable(options.get(each))}
    options |= {each: ds[chosen_variables(ds, name)[0]] for each, name in layers.items()}
    given = options.get("covariates")
    if isinstance(given, str | tuple | list) and all(isinstance(each, Hashable) for each in given):
        options["covariates"] = ds[chosen_variables(ds, given)] if given else None
    checked = Options(dims=dims, **options)
    masks = (name for name, variable in ds.variables.items() if variable is getattr(checked.domain, "variable", None))
    names = chosen_variables(ds, variables, dims, next(masks, None))
    if variables is None:
        names = chosen_variables(ds, [name for name in names if not _guides(ds[name], checked)])

    out = on_wanted_dates(ds, schedules(ds, names, dims, checked.across, checked.at))
    out.attrs = {key: value for key, value in out.attrs.items() if not (names and str(key).startswith("mpr_"))}
    positions = [name for name in grid_positions(ds) if name not in names]
    for name, filled in fill_variables(ds.set_coords(positions), names, checked):
        added = [f"{name}_{part}" for part in ("std", "flag") if part in filled]
        filled["mean"].attrs["ancillary_variables"] = ancillaries(ds[name], added, ds.variables)
        for part, da in filled.drop_vars("reduced_temperature", errors="ignore").data_vars.items():
            if f"{name}_{part}" in ds.variables:
                raise ValueError(
                    f"The fill would replace the Dataset's variable '{name}_{part}'. Rename or drop it first."
                )
            if set(listed_mappings(ds[name].attrs.get("grid_mapping"))) & set(ds.data_vars):
                da.encoding.pop("grid_mapping", None)
                da.attrs["grid_mapping"] = ds[name].attrs["grid_mapping"]
            out[name if part == "mean" else f"{name}_{part}"] = da.variable
        out = out.assign_coords({dim: filled[dim].variable for dim in filled.dims if dim not in ds[name].dims})
        out.attrs.update(filled.attrs)
    return out
