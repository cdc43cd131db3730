"""Checks the options of a fill, and refuses a request that cannot fit."""

import math
import os
import secrets
from typing import Any

import numpy as np

from ..settings import PAPER, Hybrid, Model, Multiscale, check_count, is_number, is_plain

TRANSFORMS = ("linear", "log", "normal_score")
MAX_SAMPLES = 100_000
MAX_REALIZATIONS = 100_000
MAX_HALO = 1024
MAX_SLICE_CELLS = 2**34
MAX_TASK_BYTES = 16 * 2**30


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
            "The Hybrid sampler runs the paper's model only. Pass model='paper' with it, or use Multiscale()."
        )
    return sampler


def limited_count(name: str, value: Any, least: int, most: int, way_out: str) -> int:
    check_count(name, value, least)
    if value > most:
        raise ValueError(f"{name}={value:,} is beyond the limit of {most:,}. {way_out}.")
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
        raise ValueError(f"quantiles must be different numbers from 0 to 1, such as [0.05, 0.95], not {quantiles!r}.")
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
    raise ValueError(f"bounds must be (low, high) with low < high, and None or inf for an open end, not {bounds!r}.")


def read_distance(distance: Any) -> float | None:
    if distance is not None and not (is_number(distance) and distance >= 0):
        raise ValueError(f"max_distance must be a number of cells, 0 or more, or None, not {distance!r}.")
    return None if distance is None or math.isinf(distance) else float(distance)


def installed_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        return 2**40


def check_fits(what: str, size: float, limit: int, way_out: str) -> None:
    if size > limit:
        raise ValueError(
            f"{what} would take {size / 2**30:,.0f} GiB, and {limit / 2**30:,.0f} GiB is the limit. {way_out}."
        )
