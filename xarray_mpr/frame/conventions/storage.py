"""How an array stores its values: the codes for "missing", the valid range and the packing."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...settings import is_number

NODATA_ATTRS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
PACKING_ATTRS = ("scale_factor", "add_offset", "scales", "offsets", "_Unsigned")
VALID_ATTRS = ("valid_range", "valid_min", "valid_max")
OPEN = (-math.inf, math.inf)

# What NetCDF leaves in a cell that was never written. Bytes have no such code.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


class Storage(NamedTuple):
    """All but the scale and the offset is in the units that the array holds."""

    held: np.dtype
    """The type that the bits stand for: unsigned, where `_Unsigned` says so."""
    codes: np.ndarray
    valid: tuple[float, float] = OPEN
    unpacked_codes: tuple[tuple[float, float], ...] = ()
    """The intervals in which codes lie that a reader has unpacked as if they were data."""
    scale: Any = 1
    offset: Any = 0
    precision: Any = float
    """The type in which to unpack."""

    @property
    def is_packed(self) -> bool:
        return bool(np.any(self.scale != 1) or np.any(self.offset != 0))

    def numbers(self, stored: np.ndarray) -> np.ndarray:
        stored = np.asarray(stored)
        return stored if stored.dtype.kind == self.held.kind else stored.astype(self.held)

    def invalid(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers < self.valid[0]) | (numbers > self.valid[1])

    def missing(self, stored: np.ndarray) -> np.ndarray:
        """The cells that are declared missing; a scalar False if there is no way to declare one."""
        missing, numbers = np.ma.getmask(stored), self.numbers(stored)
        for code in self.codes:
            missing = missing | (numbers == code)
        if self.valid != OPEN:
            missing = missing | self.invalid(numbers)
        for low, high in self.unpacked_codes:
            missing = missing | ((numbers >= low) & (numbers <= high))
        return np.asarray(missing)

    def decode(self, stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
        missing, numbers = self.missing(stored), self.numbers(stored)
        if self.is_packed:
            with np.errstate(over="ignore"):  # in a code for "missing"
                numbers = (numbers.astype(self.precision) * self.scale + self.offset).astype(dtype, copy=False)
        values = numbers.astype(dtype, copy=False)
        return np.where(missing, dtype.type(np.nan), values) if missing.any() else values

    def with_codes(self, codes: Any) -> "Storage":
        return self._replace(codes=np.concatenate([self.codes, as_codes(numbers_in(codes), self.held)]))


def numbers_in(value: Any) -> list[Any]:
    """The numbers in an attribute, which some files spell as text."""
    items = value.strip("{}[]() ").replace(",", " ").split() if isinstance(value, str) else np.ravel(value).tolist()
    found = []
    for item in items:
        try:
            found.append(item if is_number(item) else float(item))
        except (TypeError, ValueError):
            continue
    return found


def _codes_in(value: Any) -> list[Any]:
    """The codes in an attribute. One in single precision, on doubles, also stands for the number that it spells."""
    codes = numbers_in(value)
    if getattr(value, "dtype", None) != np.float32:
        return codes
    return list(dict.fromkeys([*codes, *(float(str(np.float32(code))) for code in codes)]))


def as_codes(numbers: list[Any], dtype: np.dtype) -> np.ndarray:
    """Those of the numbers that the type can hold."""
    finite = [number for number in numbers if math.isfinite(number)]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array(finite, float).astype(dtype)
    limits = np.iinfo(dtype)
    return np.array([int(code) for code in finite if code == int(code) and limits.min <= code <= limits.max], dtype)


def float_type(dtype: np.dtype) -> np.dtype:
    """The type of a fill's result."""
    return dtype.newbyteorder("=") if dtype.kind == "f" else np.dtype("f4" if dtype.itemsize <= 2 else "f8")


def type_on_disk(da: xr.DataArray) -> np.dtype | None:
    """The type in the file, while the array is as it was read. Arithmetic and `where` make xarray forget it."""
    name = da.encoding.get("rasterio_dtype", da.encoding.get("dtype"))
    return None if name is None or np.dtype(name).kind not in "iuf" else np.dtype(name)


def _meant(dtype: np.dtype, said: Mapping[Any, Any]) -> np.dtype:
    kind = {"true": "u", "false": "i"}.get(str(said.get("_Unsigned")).lower(), dtype.kind)
    return np.dtype(f"{kind if dtype.kind in 'iu' else dtype.kind}{dtype.itemsize}")


def _same_bits(numbers: list[Any], written: np.dtype, meant: np.dtype) -> list[Any]:
    """Under `_Unsigned`, an attribute may give either the bits or what they stand for."""
    if written.kind == meant.kind:
        return numbers
    own, other = np.iinfo(meant), np.iinfo(written)
    shift = 2**own.bits * (1 if meant.kind == "u" else -1)
    return [n + shift if other.min <= n <= other.max and not own.min <= n <= own.max else n for n in numbers]


def packing_in(said: Mapping[Any, Any]) -> tuple[float, float]:
    scale, offset = (numbers_in(said.get(name)) for name in PACKING_ATTRS[:2])
    return scale[0] if scale else 1, offset[0] if offset else 0


def declared_range(attrs: Mapping[Any, Any]) -> list[Any]:
    """The ends of the valid range as written; infinite where none is given."""
    ends = numbers_in(attrs.get("valid_range"))
    if len(ends) != 2:
        ends = [[*numbers_in(attrs.get(name)), end][0] for name, end in zip(VALID_ATTRS[1:], OPEN, strict=True)]
    return ends


def range_type(attrs: Mapping[Any, Any]) -> np.dtype:
    return np.asarray(next(attrs[name] for name in VALID_ATTRS if name in attrs)).dtype


def _is_unpacked(ends: list[Any], written: np.dtype, packed: np.dtype, scale: float, offset: float) -> bool:
    """CF gives a valid range in packed units, yet many files give floats in the data's own."""
    finite = [end for end in ends if math.isfinite(end)]
    if packed.kind == "f" or written.kind in "iu":
        return False
    limits = np.iinfo(packed)
    if any(end != int(end) or not limits.min <= end <= limits.max for end in finite):
        return True
    if len(finite) == 2 and ends[0] < ends[1]:  # a packing is chosen so that the range about fills its type
        share = (ends[1] - ends[0]) / 2**limits.bits
        return abs(math.log(share / abs(scale))) < abs(math.log(share))
    return all(limits.min <= (end - offset) / scale <= limits.max for end in finite)


def _unpacked(ends: Any, packed: np.dtype, scale: float, offset: float) -> tuple[float, float]:
    """The values that these stored ends may have become, whatever the reader's rounding."""
    low, high = sorted(end * scale + offset for end in ends)
    half_step = 0 if packed.kind == "f" else abs(scale) / 2
    slack = [
        max(half_step, 2e-7 * abs(end) * (packed.itemsize > 2)) if math.isfinite(end) else 0 for end in (low, high)
    ]
    return low - slack[0], high + slack[1]


def _unpacked_by_band(da: xr.DataArray) -> bool:
    """Then no one range or code holds for all bands."""
    return "scales" in da.encoding or "offsets" in da.encoding


def _valid_range(da: xr.DataArray) -> tuple[float, float]:
    ends = declared_range(da.attrs)
    if tuple(ends) == OPEN or _unpacked_by_band(da):
        return OPEN
    decoded = packing_in(da.encoding) != (1, 0) and da.dtype.kind == "f"
    scale, offset = packing_in(da.encoding if decoded else da.attrs)
    on_disk = type_on_disk(da)
    written = on_disk if on_disk is not None and (da.dtype.kind == "f" or "_Unsigned" in da.encoding) else da.dtype
    packed = _meant(written, da.encoding | da.attrs)
    if (scale, offset) != (1, 0) and scale and _is_unpacked(ends, range_type(da.attrs), packed, scale, offset):
        stored = sorted((end - offset) / scale for end in ends)
        ends = [np.ceil(stored[0] - 0.01), np.floor(stored[1] + 0.01)] if ends[0] <= ends[1] else ends
    else:
        ends = _same_bits(ends, written, packed)
    if not ends[0] <= ends[1]:
        return OPEN
    if decoded:
        ends = list(_unpacked(ends, packed, scale, offset))
    with np.errstate(over="ignore"):
        low, high = np.array(ends, da.dtype if da.dtype.kind == "f" else float).tolist()
    return low, high


def _with_default_fill(storage: Storage, da: xr.DataArray) -> Storage:
    """Without a `_FillValue`, NetCDF's default marks the cells that were never written."""
    said, on_disk = da.encoding | da.attrs, type_on_disk(da)
    written = da.dtype if on_disk is None else on_disk
    fill = DEFAULT_FILLS.get(f"{written.kind}{written.itemsize}")
    from_netcdf = on_disk is not None and "chunks" not in da.encoding
    if (
        fill is None
        or said.get("_FillValue") is not None
        or "rasterio_dtype" in said
        or _meant(written, said).kind != written.kind
    ):
        return storage
    if packing_in(da.encoding) != (1, 0) and da.dtype.kind == "f":
        return storage._replace(unpacked_codes=(_unpacked((fill, fill), written, *packing_in(da.encoding)),))
    return storage.with_codes(fill) if from_netcdf or packing_in(da.attrs) != (1, 0) else storage


def _with_stored_nodata(storage: Storage, da: xr.DataArray, nodata: Any) -> Storage:
    """In an array that a reader has unpacked, a `nodata` that no packed number can give is a packed number."""
    on_disk, (scale, offset) = type_on_disk(da), packing_in(da.encoding)
    if on_disk is None or on_disk.kind == "f" or (scale, offset) == (1, 0) or da.dtype.kind != "f":
        return storage
    packed = _meant(on_disk, da.encoding)
    low, high = _unpacked((np.iinfo(packed).min, np.iinfo(packed).max), packed, scale, offset)
    codes = [code for code in as_codes(numbers_in(nodata), packed).tolist() if not low <= code <= high]
    found = tuple(_unpacked((code, code), packed, scale, offset) for code in codes)
    return storage._replace(unpacked_codes=storage.unpacked_codes + found)


def encoded_codes(da: xr.DataArray) -> dict[str, list[Any]]:
    """The codes in the encoding. A reader has masked those, unless they were put there by hand."""
    plain = packing_in(da.encoding) == (1, 0) and not _unpacked_by_band(da)
    return {name: _codes_in(da.encoding.get(name)) if plain else [] for name in NODATA_ATTRS[:2]}


def read_storage(da: xr.DataArray, nodata: Any = None) -> Storage:
    """What the attributes and the encoding declare, and the user adds."""
    held = _meant(da.dtype, da.attrs)
    codes = [code for name in NODATA_ATTRS for code in _codes_in(da.attrs.get(name))] + numbers_in(nodata)
    # Among floats, which can hold NaN, a 0 is likelier to be the result of arithmetic than a gap.
    codes += [code for each in encoded_codes(da).values() for code in each if code != 0 or held.kind != "f"]
    scale, offset = packing_in(da.attrs)
    storage = Storage(held, as_codes(_same_bits(codes, da.dtype, held), held), _valid_range(da), (), scale, offset)
    return _with_stored_nodata(_with_default_fill(storage, da), da, nodata)
