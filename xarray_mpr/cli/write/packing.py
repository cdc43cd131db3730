"""Puts filled values back into the type and the packing of their file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from ...engine.notes import report
from ...frame.conventions.storage import Storage
from ..read.field import Field
from ..regions import region_of


def _ends(storage: Storage) -> tuple[Any, Any]:
    limits: Any = np.finfo(storage.held) if storage.held.kind == "f" else np.iinfo(storage.held)
    low, high = max(float(limits.min), storage.valid[0]), min(float(limits.max), storage.valid[1])
    if storage.held.kind == "f":
        return low, high
    return np.ceil(low), np.floor(high if high <= limits.max else np.nextafter(high, 0))  # 2**63 - 1 is no float


def _next_free(code: Any, step: int, storage: Storage) -> Any:
    """The closest number on one side of a code that is valid and no code; None if there is none."""
    low, high = _ends(storage)
    number = code.item()
    while number in storage.codes.tolist():
        if storage.held.kind == "f":  # GDAL takes a float within a few roundings of nodata for nodata
            limits = np.finfo(storage.held)
            number += step * max(abs(number) * 8 * float(limits.eps), float(limits.tiny))
        else:
            number += step
    return number if low <= number <= high else None


def encode(values: np.ndarray, storage: Storage) -> np.ndarray:
    """The closest numbers that the file can hold, and that will not read as missing."""
    exact = (values.astype(float) - storage.offset) / (storage.scale or 1)
    numbers = np.clip(exact if storage.held.kind == "f" else np.rint(exact), *_ends(storage)).astype(storage.held)
    for code in storage.codes:
        hit = numbers == code
        free = [each for each in (_next_free(code, step, storage) for step in (-1, 1)) if each is not None]
        if free and hit.any():
            below, above = np.array([free[0], free[-1]], storage.held)
            numbers[hit] = np.where(exact[hit] < (free[0] + free[-1]) / 2, below, above)
    return numbers


def _short_of_a_turn(angles: np.ndarray, storage: Storage, period: float) -> np.ndarray:
    """The angles, with 0 for those that would round to a whole turn, if the file can hold that as closely."""
    zero, own = (encode(each, storage) * float(storage.scale) + storage.offset for each in (np.zeros(1), angles))
    return np.where(abs(zero + period - angles) <= abs(own - angles) + 1e-6 * period, 0, angles)


class _Rules(NamedTuple):
    storage: Storage
    known: Storage
    """As the output's readers will see it."""
    period: float | None
    unmarked: list[str]
    """What to say of gaps that are left and have no code."""


def _patched(stored: np.ndarray, mean: np.ndarray, rules: _Rules) -> np.ndarray:
    """Every cell whose value is not what the file holds is packed anew: fills, and observations that changed."""
    changed = ~np.isnan(mean) & (mean != rules.storage.decode(stored, mean.dtype))
    known, fills = rules.known, mean[changed]
    storage = rules.storage._replace(codes=np.r_[rules.storage.codes, known.codes])
    numbers = storage.numbers(stored).astype(storage.held)
    numbers[changed] = encode(_short_of_a_turn(fills, storage, rules.period) if rules.period else fills, storage)
    unmarked = np.isnan(mean) & ~known.missing(stored)
    if known.codes.size or storage.held.kind == "f":
        numbers[unmarked] = known.codes[0] if known.codes.size else np.nan
    elif unmarked.any():
        report(rules.unmarked)
    return numbers


def _pack_block(mean: np.ndarray, stored: Any, rules: list[_Rules], block_info: Any = None) -> np.ndarray:
    region = region_of(block_info)
    numbers = np.asarray(stored[region])  # read anew, so that no chunk is held while its slice is measured
    if len(rules) == 1:
        return _patched(numbers, mean, rules[0])
    return np.array([_patched(numbers[at], mean[at], each) for at, each in enumerate(rules[region[0]])])


def packed(field: Field, mean: xr.DataArray, known: Sequence[Storage], has_mask: bool) -> Any:
    """The stored numbers with the fills among them. Gaps that are left get a code that the output's readers know."""
    unmarked = (
        f"{field.name} has no nodata code, so the gaps that are left look like data, and only the flag tells them. "
        "Give --nodata a number that the data do not use, or leave --keep-type out."
    )
    rules = [
        _Rules(storage, seen, mean.attrs.get("mpr_circular"), [] if has_mask else [unmarked])
        for storage, seen in zip(field.storages, known, strict=True)
    ]
    meta = np.empty((0,) * mean.ndim, field.storages[0].held)
    return dask.array.map_blocks(_pack_block, mean.data, stored=field.stored, rules=rules, meta=meta)
