"""Notices attributes that may be left over from before some arithmetic.

xarray keeps an array's attributes when its values change, so they may describe numbers that are gone.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...wording import option
from .storage import (
    NODATA_ATTRS,
    OPEN,
    PACKING_ATTRS,
    VALID_ATTRS,
    Storage,
    as_codes,
    declared_range,
    encoded_codes,
    numbers_in,
    packing_in,
    range_type,
    type_on_disk,
)

_FEW_CODES = 16


class Origin(NamedTuple):
    """What is known of where an array's numbers and attributes come from."""

    label: str
    on_disk: np.dtype | None
    packing: str
    """The names of the attributes that pack; likewise the next two."""
    valid: str
    zero: str
    encoded: dict[str, list[Any]]
    unpacked: bool
    """Whether a reader has applied a packing."""
    packed_range: tuple[float, ...] | None
    """A valid range that has the narrow type of packed values, on an array of floats with no packing."""


def origin_of(da: xr.DataArray, label: str) -> Origin:
    on_disk = type_on_disk(da)
    neutral = dict(zip(PACKING_ATTRS[:4], (1, 0, 1, 0), strict=True))
    packing = [name for name, value in neutral.items() if set(numbers_in(da.attrs.get(name))) - {value}]
    valid = [name for name in VALID_ATTRS if name in da.attrs]
    narrow = bool(valid) and range_type(da.attrs).kind in "iu" and range_type(da.attrs).itemsize <= 2
    unpacked = packing_in(da.encoding) != (1, 0)
    bare = da.dtype.kind == "f" and on_disk is None and not packing and not unpacked
    return Origin(
        label,
        on_disk,
        " and ".join(packing),
        " and ".join(valid),
        " and ".join(name for name in NODATA_ATTRS if 0 in numbers_in(da.attrs.get(name))),
        encoded_codes(da),
        unpacked,
        tuple(declared_range(da.attrs)) if narrow and bare else None,
    )


def _packing_warning(origin: Origin, applied: bool) -> str:
    if applied:
        return (
            f"{origin.label} holds floats, yet has the attribute {origin.packing}, so its values were unpacked. "
            "If they were unpacked already, delete that from its attrs."
        )
    return (
        f"{origin.label} looks unpacked already, so its attribute {origin.packing} was not applied. "
        "Delete that from its attrs, after applying it yourself if it still holds."
    )


def _review_packing(storage: Storage, origin: Origin, numbers: np.ndarray | None, notes: list[str]) -> Storage:
    if not origin.packing or storage.held.kind != "f":
        return storage
    stale = origin.unpacked
    if numbers is not None and not stale and (origin.on_disk is None or origin.on_disk.kind != "f"):
        stale = bool((abs(numbers - np.rint(numbers)) > 0).any())
    if stale or origin.on_disk is None:
        notes.append(_packing_warning(origin, not stale))
    if not stale:
        return storage
    return storage._replace(scale=1, offset=0, valid=storage.valid if origin.unpacked else OPEN)


def _rejected_share(storage: Storage, numbers: np.ndarray) -> float:
    """The share of the values outside the valid range, or 0 if those are a few codes rather than data."""
    numbers = numbers[np.isfinite(numbers) & ~storage._replace(valid=OPEN).missing(numbers)]
    rejected = numbers[storage.invalid(numbers)]
    varied = np.unique(rejected[:: rejected.size // 10_000 + 1]).size > _FEW_CODES
    return rejected.size / numbers.size if varied else 0.0


def _review_range(storage: Storage, origin: Origin, numbers: np.ndarray, whole: bool, notes: list[str]) -> Storage:
    share = 0 if storage.valid == OPEN else _rejected_share(storage, numbers)
    if share <= (0 if origin.packed_range else 0.1 if origin.on_disk is None else 0.99):
        return storage
    ignored = whole and (share > 0.5 or bool(origin.packed_range))
    notes.append(
        f"Many values of {origin.label} lie outside its {origin.valid}, "
        + ("so that was not applied. " if ignored else "and were taken as gaps. ")
        + "If the attribute is in other units than the values, correct or delete it."
    )
    return storage._replace(valid=OPEN) if ignored else storage


def _review_codes(storage: Storage, origin: Origin, numbers: np.ndarray, notes: list[str]) -> None:
    for name, codes in origin.encoded.items():
        for code in as_codes(codes, storage.held):
            # A reader fails to mask a code that the array's type rounds.
            doubtful = code == 0 or (origin.on_disk is not None and storage.held.kind == "f" and code.item() in codes)
            if doubtful and (numbers == code).any():
                if code not in storage.codes:
                    taken: str = "data. If they are gaps, pass " + option("nodata", 0)
                elif code == 0 and (origin.zero or storage.held.kind == "f"):  # declared elsewhere too
                    continue
                else:
                    taken = "gaps. If they are data, delete it from the encoding"
                notes.append(
                    f"Cells of {origin.label} equal the {name} in its encoding, {code:g}, and were taken as "
                    + taken
                    + "."
                )
    if (
        origin.zero
        and origin.on_disk is None
        and storage.held.kind == "f"
        and (numbers < 0).any()
        and (numbers == 0).any()
    ):
        notes.append(
            f"{origin.label} has negative values, and its zeros were taken as gaps because its {origin.zero} is 0. "
            "If they are data, delete that from its attrs."
        )


def review(storage: Storage, origin: Origin, stored: np.ndarray | None, notes: list[str]) -> Storage:
    """The storage without what the array contradicts. `stored` is all of its values, or None if they are lazy."""
    numbers = None if stored is None else storage.numbers(stored)
    with np.errstate(invalid="ignore"):
        storage = _review_packing(storage, origin, numbers, notes)
    if numbers is None:
        return storage._replace(valid=OPEN) if origin.packed_range else storage
    storage = _review_range(storage, origin, numbers, True, notes)
    _review_codes(storage, origin, numbers, notes)
    return storage


def review_chunk(storage: Storage, origin: Origin, stored: np.ndarray) -> list[str]:
    """Warnings from one chunk. It must be read as all others are, so it can change nothing."""
    notes: list[str] = []
    if origin.packed_range and ((stored < origin.packed_range[0]) | (stored > origin.packed_range[1])).any():
        notes.append(
            f"The {origin.valid} of {origin.label} seems to be in packed units, and the packing is no longer "
            "known, so it was not applied. Delete it, or give it as floats in the values' units."
        )
    _review_range(storage, origin, storage.numbers(stored), False, notes)
    _review_codes(storage, origin, storage.numbers(stored), notes)
    return notes
