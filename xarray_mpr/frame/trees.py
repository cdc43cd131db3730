"""`fill`, for the groups of a DataTree."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from ..wording import option
from .datasets import ERROR_LAYERS, fill_dataset, gridded, names_variable
from .inputs.dims import Dims, recognised_dims
from .inputs.names import Names, as_names
from .series.axis import dated_variables, undated
from .series.schedule import on_wanted_dates, schedules
from .variables import across_for, model_for


def split_path(name: Hashable) -> tuple[str | None, Hashable]:
    """The group and the name in "group/name". A bare name has no group."""
    if not isinstance(name, str) or "/" not in name:
        return None, name
    group, _, leaf = name.rpartition("/")
    return "/" + group.strip("/"), leaf


def join_path(group: str, name: Hashable) -> str:
    return f"{group}/{name}".strip("/")


def holders(groups: Mapping[str, xr.Dataset], name: Hashable) -> list[str]:
    """The groups that a name points at. A bare name is the root's, or else that of every group that has it."""
    group, leaf = split_path(name)
    found = [path for path, ds in groups.items() if leaf in ds.variables and group in (None, path)]
    return ["/"] if "/" in found else found


def chosen_in_groups(
    groups: Mapping[str, xr.Dataset], variables: Any, dims: Dims, guides: Sequence[Hashable] = ()
) -> dict[str, list[Hashable]]:
    """The variables to fill in each group: those named, or else all the gridded ones but the `guides`."""
    known = [join_path(path, name) for path, ds in groups.items() for name in ds.data_vars]
    chosen: dict[str, list[Hashable]] = {}
    if variables is not None:
        for name in variables if isinstance(variables, tuple | list) else [variables]:
            found, leaf = holders(groups, name), split_path(name)[1]
            if not found:
                raise ValueError(f"There is no variable {name!r}. Choose from {known}.")
            for path in found:
                chosen[path] = list(dict.fromkeys([*chosen.get(path, []), leaf]))
        return chosen
    spared = {(group or path, leaf) for group, leaf in map(split_path, guides) for path in groups}
    every = [(path, name) for path, ds in groups.items() for name in gridded(ds, dims)]
    found_pairs = [pair for pair in every if pair not in spared] or every
    # Beside a real grid, a table in a group of metadata is not taken for another.
    placed = [(path, name) for path, name in found_pairs if dims is not None or recognised_dims(groups[path][name])]
    for path, name in placed or found_pairs:
        chosen.setdefault(path, []).append(name)
    if not chosen:
        raise ValueError(
            f"Found nothing to fill among {known}. Pass "
            + option("variables")
            + ", or the grid's dimensions as "
            + option("dims")
            + "."
        )
    return chosen


def across_in_groups(
    groups: Mapping[str, xr.Dataset], chosen: Mapping[str, list[Hashable]], across: Names
) -> dict[str, tuple[Hashable, ...]]:
    """What each group is filled across. One of static maps is not refused for lacking the dates of another."""
    dims = {path: {dim for name in names for dim in groups[path][name].dims} for path, names in chosen.items()}
    return {path: across_for(across, own, set().union(*dims.values())) for path, own in dims.items()}


def _nearest(groups: Mapping[str, xr.Dataset], path: str, name: str) -> xr.DataArray:
    """The variable that a path names, or the one of that bare name in a group or the closest above it."""
    group, leaf = split_path(name)
    for each in (group,) if group else (path, *map(str, PurePosixPath(path).parents)):
        if each in groups and leaf in groups[each].variables:
            return groups[each][leaf]
    raise ValueError(f"There is no variable {name!r} for the group {path}. Name it as 'group/name'.")


def _keep_links(filled: xr.Dataset, before: xr.Dataset, name: Hashable) -> None:
    """A variable may point at others beyond its group, which the fill of that group alone cannot see."""
    said, mean = before[name].attrs, filled.variables[name]
    if "ancillary_variables" in said:
        linked = f"{said['ancillary_variables']} {mean.attrs['ancillary_variables']}".split()
        mean.attrs["ancillary_variables"] = " ".join(dict.fromkeys(linked))
    added = {f"{name}_{part}" for part in ("std", "flag", "realizations", "quantiles")} - set(before.variables)
    for each in {name, *added} & set(filled.variables):
        variable = filled.variables[each]
        lost = ({"grid_mapping", "coordinates"} & set(said)) - set(variable.encoding)
        variable.attrs |= {link: said[link] for link in sorted(lost)}


def fill_tree(
    tree: xr.DataTree, variables: Hashable | Sequence[Hashable] | None = None, *, dims: Dims = None, **options: Any
) -> xr.DataTree:
    """Fill the gridded variables in every group of a DataTree, and pass all else through.

    Parameters
    ----------
    tree
        The data.
    variables
        The names to fill, as "group/name". A bare name is the root's, or else that of every group that has it.
    dims, **options
        As for the Dataset's `fill`. ``domain`` and ``covariates`` may name variables of the group or of
        one above it, or give paths.
    """
    nodes = {node.path: node for node in tree.copy().subtree}
    groups = {path: node.to_dataset() for path, node in nodes.items()}
    domain, covariates = options.get("domain"), options.get("covariates")
    named = [str(name) for name in as_names(covariates)] if isinstance(covariates, str | tuple | list) else []
    layers = {each: options[each] for each in ERROR_LAYERS if names_variable(options.get(each))}
    layers |= {"domain": domain} if isinstance(domain, str) else {}
    guides = [*named, *layers.values()]
    chosen = chosen_in_groups(groups, variables, dims, guides)
    across = across_in_groups(groups, chosen, wanted := options.pop("across", None))
    at, gap = options.get("at"), options.get("max_gap")
    dated = [path for path in chosen if dated_variables(groups[path], chosen[path], dims, across[path], at, gap)]
    moves = [each for path in dated for each in schedules(groups[path], chosen[path], dims, across[path], at)]
    results = {path: on_wanted_dates(ds, moves) for path, ds in groups.items()}
    for path, names in chosen.items():
        own: dict[str, Any] = {each: _nearest(groups, path, name) for each, name in layers.items()}
        if named:
            own["covariates"] = xr.Dataset({split_path(name)[1]: _nearest(groups, path, name) for name in named})
        if dated and path not in dated:
            own |= undated()
        if "model" in options:
            widest = max((groups[path][name] for name in names), key=lambda da: da.ndim)
            own["model"] = model_for(options["model"], widest, wanted, across[path])
        results[path] = fill_dataset(groups[path], names, dims=dims, across=across[path], **options | own)
        for name in names:
            _keep_links(results[path], groups[path], name)
    for path, node in nodes.items():
        inherited = set(groups[path].coords) - set(node.to_dataset(inherit=False).coords)
        results[path] = results[path].drop_vars(inherited, errors="ignore")
    return xr.DataTree.from_dict(results, name=tree.name)
