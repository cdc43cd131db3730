"""The Dataset that holds a fitted model. It is a stored format: old versions must stay readable."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._version import __version__
from ..settings import Model, is_bool, is_plain
from ..wording import option
from .inputs.dates import DAY
from .inputs.options import named_model

FORMAT_VERSION = 3
"""Version 1 lacks `lengths`, as its models are in cells, `local_anisotropy`, and the couplings of a joint fit.
Version 2 lacks `motion`, seasons and noise, and its windows follow from the length of the stack."""


class Entry(NamedTuple):
    field: str
    """Its name among the core's parameters."""
    title: str


PARAMETERS = {
    "reduced_temperature": Entry("temperature", "reduced temperature"),
    "stiffness": Entry("stiffness", "weight of the squared Laplacian in the energy"),
    "coupling_x": Entry("x", "coupling of neighbours along x"),
    "coupling_y": Entry("y", "coupling of neighbours along y"),
    "coupling_diagonal": Entry("diagonal", "coupling of diagonal neighbours, signed by their direction"),
}

UNNAMED = "the covariate"
WINDOW, CYCLE = "mpr_window", "mpr_cycle"
COUPLING = {
    "terms": (("mpr_term", "mpr_member", "mpr_partner"), "mass, bond and stiffness between the slices of a window"),
    "lattice": (("mpr_axis",), "couplings along x, y and the diagonal that the slices share"),
    "fitted": (("mpr_member",), "whether the slice had enough data to be fitted"),
    "factor": (("mpr_member",), "factor on the variance, found on hidden cells"),
    "radius": (("mpr_member",), "half the range of transformed values that the angles span"),
    "helps": (("mpr_member",), "whether the joint model did as well as the own models of the variable's slices"),
    "noise": (("mpr_member",), "fitted error variance at weight 1; 0 if it was not fitted"),
    "seasonal": ((), "whether the window is solved about the seasonal cycle"),
    "date": (("mpr_date",), "steps of the sorted stack that the window solves, padded with -1"),
    "owns": (("mpr_end",), "first step that the window fills, and the step after its last"),
}
"""The variables ``joint_<name>`` of a joint fit: their dimensions after WINDOW, and their titles."""

_SWITCHES = ("stiffness", "anisotropy", "local_temperature")


def follows_grid(model: Any) -> bool:
    """Whether the couplings of a `model=` are in true lengths. Those of the paper's model are in cells."""
    if isinstance(model, xr.Dataset):
        return model.attrs.get("lengths") == "grid"
    return not is_plain(named_model(model))


def describe(model: Model, transform: str, follows: bool) -> dict[str, Any]:
    """The attributes of a fitted Dataset."""
    return {
        "mpr_format_version": FORMAT_VERSION,
        "mpr_version": __version__,
        "q": float(model.q),
        "interaction": model.interaction,
        "transform": transform,
        "lengths": "grid" if follows else "cells",
        "stiffness": int(bool(model.stiffness)),
        "anisotropy": int(model.anisotropy not in (False, (1, 1, 0))),
        "local_temperature": int(model.local_temperature is not False),
        "local_anisotropy": int(model.local_anisotropy),
        "motion": int(model.motion),
    }


def fixed_local_temperature(model: Model) -> Any:
    return None if is_bool(model.local_temperature) else model.local_temperature


def _check(values: np.ndarray, name: str) -> np.ndarray:
    signed, zero = name == "coupling_diagonal", name in ("reduced_temperature", "stiffness")
    if np.isinf(values).any() or (not signed and (values < 0 if zero else values <= 0).any()):
        raise ValueError(f"The fitted model holds an impossible {name}. Fit it again with da.mpr.fit().")
    return values


def read(fitted: xr.Dataset, transform: str) -> tuple[Model, str, dict[str, xr.DataArray]]:
    """The model, the transform and the parameters that a fitted Dataset holds."""
    version = fitted.attrs.get("mpr_format_version")
    if version is not None and version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"The fitted model has format version {version}, and this xarray-mpr reads up to {FORMAT_VERSION}. "
            "Upgrade xarray-mpr, or fit the model again."
        )
    lacking = [
        name for name in ("mpr_format_version", "q", "interaction", "transform", *_SWITCHES) if name not in fitted.attrs
    ]
    lacking += [name for name in ("lengths", "local_anisotropy") if version != 1 and name not in fitted.attrs]
    lacking += [name for name in PARAMETERS if name not in fitted]
    if lacking:
        raise ValueError(
            option("model") + f" is not a whole fitted model: it lacks {lacking[0]!r}. "
            "Pass what da.mpr.fit() returned, with its attrs."
        )
    own = fitted.attrs["transform"]
    if transform not in ("linear", own):
        raise ValueError(
            f"The model was fitted with transform={own!r}. Leave "
            + option("transform")
            + f" out, or fit again with {transform!r}."
        )
    switches: dict[str, Any] = {name: bool(fitted.attrs[name]) for name in _SWITCHES}
    switches |= {name: bool(fitted.attrs.get(name)) for name in ("local_anisotropy", "motion")}
    switches["seasons"] = _seasons(fitted)
    switches["local_temperature"] = fitted.get("local_temperature", switches["local_temperature"])
    parameters = {
        entry.field: xr.apply_ufunc(
            _check, fitted[name], kwargs={"name": name}, dask="parallelized", output_dtypes=[float]
        )
        for name, entry in PARAMETERS.items()
    }
    # A slice that was constant has T = 0, which says nothing of other data: those are fitted anew.
    parameters = {field: each.where(parameters["temperature"] > 0) for field, each in parameters.items()}
    return Model(float(fitted.attrs["q"]), fitted.attrs["interaction"], **switches), own, parameters


def describe_joint(across: Sequence[Hashable], covariates: Iterable[str]) -> dict[str, str]:
    """The attributes that say what a joint fit was made for."""
    return {"across": " ".join(map(str, across)), "covariates": ", ".join(covariates)}


def _alike(fitted: str, wanted: str) -> bool:
    """Whether two descriptions agree. A lone covariate without a name may be any lone one."""
    both = (fitted, wanted)
    return fitted == wanted or (UNNAMED in both and all(each and ", " not in each for each in both))


def is_joint(fitted: xr.Dataset, purpose: dict[str, str]) -> bool:
    """Whether the fit was a joint one. If so, it must have been made for this `purpose`."""
    if "across" not in fitted.attrs:
        return False
    for name, wanted in purpose.items():
        if not _alike(str(fitted.attrs.get(name)), wanted):
            raise ValueError(
                f"The model was fitted with {name}: {fitted.attrs.get(name) or 'none'}, but this fill has: "
                f"{wanted.replace('mpr_variable', 'variable') or 'none'}. Pass the same "
                + option(name)
                + ", or fit again."
            )
    return True


def describe_seasons(cycles: Sequence[Any], timed: bool, found: xr.Variable) -> dict[str, xr.Variable]:
    """`found` has a row that says which of the cycles were kept, and one with their shares."""
    periods, units = [cycle.period / (DAY if timed else 1) for cycle in cycles], {"units": "days"} if timed else {}
    kept, share = (found.isel(mpr_row=k) for k in range(2))
    kept.attrs, share.attrs = {"long_name": "whether the cycle is used"}, {"long_name": "share of the variance in time"}
    period = xr.Variable(CYCLE, periods, {"long_name": "period of a seasonal cycle", **units})
    return {"season_period": period, "season_kept": kept, "season_share": share}


def _seasons(fitted: xr.Dataset) -> Any:
    """As `Model` takes them. A joint fit that lists none was made without."""
    if "season_period" not in fitted:
        return "across" not in fitted.attrs and "auto"
    periods = fitted["season_period"]
    if periods.dtype.kind == "m":  # xarray has decoded its units
        return tuple(periods.values)
    timed = periods.attrs.get("units") == "days"
    return tuple(timedelta(days=each) if timed else each for each in periods.values.tolist())
