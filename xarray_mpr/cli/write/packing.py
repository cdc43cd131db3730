"""Puts filled values back into the type and the packing of their file."""

from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np

from ...frame.conventions.storage import Storage
from ..read.field import Field
from .blocks import region_of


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


def _patched(stored: np.ndarray, mean: np.ndarray, flag: np.ndarray, storage: Storage, known: Storage) -> np.ndarray:
    numbers = storage.numbers(stored).astype(storage.held)
    numbers[flag == 1] = encode(mean[flag == 1], storage._replace(codes=np.r_[storage.codes, known.codes]))
    if known.codes.size or storage.held.kind == "f":
        unmarked = np.isnan(mean) & ~known.missing(stored)
        numbers[unmarked] = known.codes[0] if known.codes.size else np.nan
    return numbers


def _pack_block(
    mean: np.ndarray, flag: np.ndarray, stored: Any, pairs: list[tuple[Storage, Storage]], block_info: Any = None
) -> np.ndarray:
    region = region_of(block_info)
    numbers = np.asarray(stored[region])  # read anew, so that no chunk is held while its slice is measured
    if len(pairs) == 1:
        return _patched(numbers, mean, flag, *pairs[0])
    return np.array([_patched(numbers[at], mean[at], flag[at], *pair) for at, pair in enumerate(pairs[region[0]])])


def packed(field: Field, mean: Any, flag: Any, known: Sequence[Storage]) -> Any:
    """The stored numbers with the fills among them. Gaps that are left get a code that the output's readers know."""
    held = field.storages[0].held
    pairs = list(zip(field.storages, known, strict=True))
    meta = np.empty((0,) * mean.ndim, held)
    return dask.array.map_blocks(_pack_block, mean, flag, stored=field.stored, pairs=pairs, meta=meta)
