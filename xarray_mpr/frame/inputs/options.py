"""The options of a fill, as one checked object."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import numpy as np
import xarray as xr

from ...settings import (
    PAPER,
    Hybrid,
    Model,
    Multiscale,
    check_choice,
    check_count,
    is_bool,
    is_number,
    is_plain,
    read_span,
)
from ...wording import advice, named, option
from .names import Names

TRANSFORMS = ("linear", "log", "normal_score")
MAX_SAMPLES = 100_000
MAX_REALIZATIONS = 100_000
MAX_HALO = 1024

ModelLike = Literal["auto", "paper"] | Model | xr.Dataset
Transform = Literal["linear", "log", "normal_score"]
Circular = float | Literal["auto"] | None
Errors = float | xr.DataArray | Literal["auto"] | None
Robust = bool | Literal["low", "high"]
Periodic = bool | Literal["auto"]


def named_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str) and model in ("auto", "paper"):
        return PAPER if model == "paper" else Model()
    raise ValueError(f"model must be 'auto', 'paper', a Model, or the Dataset that fit() returned, not {model!r}.")


def pick_sampler(sampler: Any, model: Model) -> Hybrid | Multiscale:
    if sampler is None:
        return Hybrid() if is_plain(model) else Multiscale()
    if not isinstance(sampler, Hybrid | Multiscale):
        raise TypeError(f"sampler must be Hybrid(...), Multiscale(...) or None, not {sampler!r}.")
    if isinstance(sampler, Hybrid) and not is_plain(model):
        raise ValueError(
            advice("The Hybrid sampler", "--sampler hybrid")
            + " runs the paper's model only. Pass "
            + option("model", "paper")
            + " with it, or use "
            + advice("Multiscale()", "--sampler multiscale")
            + "."
        )
    return sampler


def limited_count(name: str, value: Any, least: int, most: int, way_out: str) -> int:
    check_count(name, value, least)
    if value > most:
        raise ValueError(named(name) + f" is {value:,}, beyond the limit of {most:,}. " + way_out + ".")
    return int(value)


def read_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(31)
    check_count("seed", seed, 0)
    return int(seed)


def read_quantiles(quantiles: Any) -> tuple[float, ...]:
    if quantiles is None:
        return ()
    levels = np.ravel(quantiles).tolist()
    if not all(is_number(level) and 0 <= level <= 1 for level in levels) or len(set(levels)) < len(levels):
        raise ValueError(
            named("quantiles")
            + " must be different numbers from 0 to 1, such as "
            + advice("[0.05, 0.95]", "0.05 0.95")
            + f", not {quantiles!r}."
        )
    return tuple(map(float, levels))


def read_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    if isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2:
        low, high = (
            open_end if end is None else end for end, open_end in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        low, high = (np.asarray(end)[()] for end in (low, high))
        if is_number(low) and is_number(high) and low < high:
            return float(low), float(high)
    raise ValueError(
        named("bounds")
        + " must be "
        + advice("(low, high) with low < high, and None or", "LOW HIGH with LOW < HIGH, and")
        + f" inf for an open end, not {bounds!r}."
    )


def read_limit(name: str, cells: Any) -> float | None:
    if name == "max_distance" and isinstance(cells, str | timedelta | np.timedelta64):
        raise ValueError(
            named(name)
            + f" must be a number of cells, not {cells!r}. To limit the gaps in time, pass "
            + option("max_gap", cells if isinstance(cells, str) else "20D")
            + " in its place."
        )
    if cells is not None and not (is_number(cells) and cells >= 0):
        raise ValueError(
            named(name) + " must be a number of cells, 0 or more" + advice(", or None") + f", not {cells!r}."
        )
    return None if cells is None or math.isinf(cells) else float(cells)


def read_circular(period: Any) -> Circular:
    if period is None or (isinstance(period, str) and period == "auto"):
        return None if period is None else "auto"
    if not (is_number(period) and 0 < period < math.inf):
        raise ValueError(
            named("circular") + f" must be the period of an angle, such as 360, or 'auto' or None, not {period!r}."
        )
    return float(period)


def read_robust(robust: Any) -> bool | str:
    if is_bool(robust):
        return bool(robust)
    if not (isinstance(robust, str) and robust in ("low", "high")):
        raise ValueError(
            named("robust") + f" must be True, False, 'low' or 'high', not {robust!r}. For missed cloud, pass the side "
            "to which it moves the values: " + option("robust", "low") + " for NDVI or temperature."
        )
    return robust


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `fill`, with its defaults. What can be checked without the data is checked here."""

    dims: Names = None
    across: Names = None
    covariates: xr.DataArray | xr.Dataset | None = None
    model: ModelLike = "auto"
    transform: Transform = "linear"
    temperature: float | xr.DataArray | None = None
    samples: int = 100
    realizations: int = 0
    quantiles: Sequence[float] | None = None
    domain: xr.DataArray | None = None
    max_distance: float | None = None
    max_area: float | None = None
    enclosed: bool = False
    bounds: tuple[float | None, float | None] | None = None
    nodata: float | None = None
    periodic: Periodic = "auto"
    circular: Circular = "auto"
    sampler: Hybrid | Multiscale | None = None
    halo: int | None = None
    seed: int | None = 0
    progress: bool = False
    obs_std: Errors = None
    weights: xr.DataArray | None = None
    robust: Robust = False
    max_gap: Any = None
    at: Any = None

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, TRANSFORMS)
        for name in ("enclosed", "progress"):
            if not is_bool(getattr(self, name)):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        limited_count("samples", self.samples, 0, MAX_SAMPLES, "Use fewer: 10,000 already give the std to 1%")
        way_out = "Ask for fewer, in " + advice("calls with different seeds", "runs that differ in --seed")
        limited_count("realizations", self.realizations, 0, MAX_REALIZATIONS, way_out)
        if self.halo is not None:
            way_out = (
                advice("Leave halo=None", "Leave --halo out")
                + ": gaps wider than the halo are handled through a coarse solution for the whole slice"
            )
            limited_count("halo", self.halo, 0, MAX_HALO, way_out)
        object.__setattr__(self, "quantiles", read_quantiles(self.quantiles))
        if not self.samples and (self.realizations or self.quantiles):
            raise ValueError(
                option("samples", 0)
                + " gives the mean alone. For "
                + named("realizations")
                + " or "
                + named("quantiles")
                + ", leave "
                + named("samples")
                + " at its default."
            )
        object.__setattr__(self, "bounds", read_bounds(self.bounds))
        for name in ("max_distance", "max_area"):
            object.__setattr__(self, name, read_limit(name, getattr(self, name)))
        if self.max_gap is not None:
            read_span("max_gap", self.max_gap)
        object.__setattr__(self, "circular", read_circular(self.circular))
        object.__setattr__(self, "robust", read_robust(self.robust))
        object.__setattr__(self, "seed", read_seed(self.seed))
