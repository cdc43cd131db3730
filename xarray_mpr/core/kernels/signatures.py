"""Reads `signatures.toml`, with which a kernel can be compiled before any data have reached it."""

import tomllib
from functools import cache
from importlib import import_module, resources
from typing import Any

import numba
import numpy as np


@cache
def table() -> dict[str, dict[str, list[Any]]]:
    """By stage and kernel, the types of the arguments."""
    return tomllib.loads(resources.files(__package__).joinpath("signatures.toml").read_text("utf-8"))


def find(name: str) -> Any:
    """A kernel or a class, by its dotted name within the core."""
    module, _, own = name.rpartition(".")
    return getattr(import_module(f"..{module}", __package__), own)


def _type(spelt: str | list[Any]) -> Any:
    if isinstance(spelt, list):
        kind, *fields = spelt
        return numba.types.BaseTuple.from_types(list(map(_type, fields)), None if kind == "tuple" else find(kind))
    code, _, axes = spelt.partition(":")
    scalar = numba.from_dtype(np.dtype(code))
    return numba.types.Array(scalar, int(axes), "C") if axes else scalar


def signature(stage: str, name: str) -> tuple[Any, ...]:
    return tuple(map(_type, table()[stage][name]))
