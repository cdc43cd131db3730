"""From the flags and the open input to the lazy results."""

import argparse
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from ..engine.notes import report
from ..frame.conventions.classes import class_warning, declares_classes, looks_like_classes, middle
from ..frame.datasets import fill_dataset
from ..frame.filling import fill
from ..frame.inputs.dims import find_dims
from ..frame.inputs.options import named_model
from ..frame.trees import across_in_groups, chosen_in_groups, join_path
from .arguments import fill_options
from .read.field import Field, check_size
from .read.files import Files, Source
from .read.groups import Groups
from .read.guides import Guide, covariates, find_guide, open_model
from .read.raster_series import RasterSeries
from .read.rasters import Raster
from .write.layers import Filled

_PARTS = ("std", "flag", "realizations", "quantiles")


def _warn_if_classes(field: Field, dims: tuple[Hashable, ...]) -> None:
    """The package reads no lazy values to tell, but the command may."""
    whole = any(each.held.kind != "f" and not each.is_packed for each in field.storages[:1])
    unlabelled = whole and not declares_classes(field.values)
    if unlabelled and field.values.size and looks_like_classes(middle(field.values.variable, dims)):
        report([class_warning(field.name, "holds a few whole numbers in patches")])


def _output_name(source: Groups, group: str, name: Hashable, part: str, taken: set[Hashable]) -> str:
    usual, other = f"{name}_{part}", f"{name}_mpr_{part}"
    if usual in taken and other in taken:
        raise ValueError(f"{source.name} has both {usual} and {other} already. Fill the file that it was made from.")
    if usual in taken:
        report(
            [f"{source.name} has a variable {join_path(group, usual)} already, so the fill's {part} is named {other}."]
        )
    return other if usual in taken else usual


def _model(args: argparse.Namespace, files: Files) -> Any:
    model = open_model(args.model, files)
    given = {name: getattr(args, name) for name in ("seasons", "motion") if getattr(args, name) is not None}
    if given and isinstance(model, xr.Dataset):
        raise ValueError(f"The fitted model {args.model} has its own --{next(iter(given))}. Leave one of the two out.")
    return replace(named_model(model), **given) if given else model


def check_sizes(args: argparse.Namespace, source: Groups) -> None:
    """Refuse the variables to fill that are past a limit."""
    for group, names in chosen_in_groups(source.views, args.variable, args.dims).items():
        for da in (source.views[group][name] for name in names):
            check_size(f"variable {da.name!r}", da.sizes, find_dims(da, args.dims))


def _apart(da: xr.DataArray, like: xr.DataArray, taken: Collection[str]) -> xr.DataArray:
    """The array, with new dimensions that are none of the file's. xarray does not show one that no variable uses."""
    return da.rename({dim: f"mpr_{dim}" for dim in da.dims if dim in taken and dim not in like.dims})


class Planner:
    def __init__(self, args: argparse.Namespace, source: Source, files: Files) -> None:
        self._args, self._source = args, source
        self._options = fill_options(args) | {"model": _model(args, files)}
        named = {"--domain": [args.domain], "--mask": [args.mask], "--covariates": args.covariates or []}
        named |= {"--obs-std": [None if "obs_std" in self._options else args.obs_std], "--weights": [args.weights]}
        if args.good is not None and args.mask is None:
            raise ValueError("--good lists values of --mask. Pass that too, or leave --good out.")
        self._guides: dict[str, list[Guide]] = {
            flag: [find_guide(flag, name, source, files) for name in names if name is not None]
            for flag, names in named.items()
        }

    def _masked(self, group: str, field: Field) -> Field:
        dims = find_dims(field.values, self._args.dims)
        for mask in self._guides["--mask"]:
            field = field._replace(values=mask.masked(group, field.values, dims, self._args.good))
        return field

    def _guided(self, group: str, like: xr.DataArray) -> dict[str, Any]:
        options, dims = dict(self._options), find_dims(like, self._args.dims)
        for domain in self._guides["--domain"]:
            options["domain"] = domain.layer(group, like, dims).fillna(0) != 0
        for guide in self._guides["--obs-std"]:
            options["obs_std"] = guide.layer(group, like, dims)
        for guide in self._guides["--weights"]:
            options["weights"] = guide.layer(group, like, dims).fillna(0)
        if self._guides["--covariates"]:
            options["covariates"] = covariates(self._guides["--covariates"], group, like, dims)
        return options

    def _record(self, mean: xr.DataArray) -> dict[str, Any]:
        record = {name: value for name, value in mean.attrs.items() if name.startswith("mpr_")}
        return record | ({} if self._args.nodata is None else {"mpr_nodata": self._args.nodata})

    def _alone(self, group: str, field: Field) -> Filled:
        dims = find_dims(field.values, self._args.dims)
        out = fill(field.values, dims, **self._guided(group, field.values))
        return Filled(field, group, dims, {str(name): da for name, da in out.items()}, self._record(out["mean"]))

    def _together(
        self, source: Groups, group: str, fields: dict[Hashable, Field], across: tuple[Hashable, ...]
    ) -> list[Filled]:
        view = source.views[group]
        taken = {*view.variables, *source.raw[group].variables}
        clashing = [f"{name}_{part}" for name in fields for part in _PARTS]
        if set(clashing) & set(fields):  # such as sst and sst_std: each in a call of its own
            return [each for name in fields for each in self._together(source, group, {name: fields[name]}, across)]
        ds = view.drop_vars([*clashing, *fields], errors="ignore").assign(
            {name: each.values.variable for name, each in fields.items()}
        )
        widest = max((field.values for field in fields.values()), key=lambda da: da.ndim)
        out = fill_dataset(ds, list(fields), dims=self._args.dims, **self._guided(group, widest) | {"across": across})
        results = []
        for name, field in fields.items():
            parts = {"mean": out[name]} | {
                part: _apart(out[f"{name}_{part}"], out[name], source.dimensions).rename(
                    _output_name(source, group, name, part, taken)
                )
                for part in _PARTS
                if f"{name}_{part}" in out
            }
            results.append(
                Filled(field, group, find_dims(field.values, self._args.dims), parts, self._record(out[name]))
            )
        return results

    def _of_raster(self, source: Raster | RasterSeries) -> list[Filled]:
        if self._args.variable:
            raise ValueError(f"{source.name} has bands, not variables. Leave --variable out, and choose with --band.")
        named = [*(self._args.dims or ()), *(self._args.across or ())]
        field, notes = self._masked("/", source.field(self._args.dims, self._args.nodata, named)), source.class_notes()
        report(notes)
        if not notes:
            _warn_if_classes(field, field.values.dims[-2:])
        return [self._alone("/", field)]

    def results(self, as_raster: bool) -> list[Filled]:
        source, args = self._source, self._args
        if not isinstance(source, Groups):
            return self._of_raster(source)
        guides = [guide.variable for each in self._guides.values() for guide in each if guide.source is source]
        chosen = chosen_in_groups(source.views, args.variable, args.dims, guides)
        paths = [join_path(group, name) for group, names in chosen.items() for name in names]
        if as_raster and len(paths) > 1:
            raise ValueError(f"A raster holds one variable. Choose one of {paths} with --variable.")
        results, across = [], across_in_groups(source.views, chosen, self._options.get("across"))
        for group, names in chosen.items():
            for name in set(names) & set(source.views[group].dims):
                raise ValueError(f"{name!r} is a dimension, not a variable to fill. Name dimensions with --dims.")
            fields = {name: self._masked(group, source.field(group, name, args.dims, args.nodata)) for name in names}
            for field in fields.values():
                _warn_if_classes(field, find_dims(field.values, args.dims))
            results += (
                [self._alone(group, fields[names[0]])]
                if as_raster
                else self._together(source, group, fields, across[group])
            )
        return results
