"""Notices a file that is shorter than its header says, in the formats whose libraries read the rest as zeros."""

import math
import re
from pathlib import Path
from typing import BinaryIO

_NETCDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_ENVI_BYTES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}


def _padded(size: int) -> int:
    return size + -size % 4


class _ClassicHeader:
    """The header of NetCDF-3, from after its magic number. No library tells where a variable begins."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file, self._count_bytes, self._offset_bytes = file, 8 if version == 5 else 4, 4 if version == 1 else 8

    def _number(self, size: int | None = None) -> int:
        size = size or self._count_bytes
        data = self._file.read(size)
        if len(data) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def _skip(self, item_bytes: int = 1) -> None:
        self._file.seek(_padded(self._number() * item_bytes), 1)

    def _entries(self) -> range:
        self._number(4)
        return range(self._number())

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip()
            self._skip(_NETCDF_BYTES[self._number(4)])

    def end_of_data(self) -> int:
        records, lengths, fixed, recorded = self._number(), [], [0], []
        for _ in self._entries():
            self._skip()
            lengths.append(self._number())
        self._skip_attributes()
        for _ in self._entries():
            self._skip()
            shape = [lengths[self._number()] for _ in range(self._number())]
            self._skip_attributes()
            size = _NETCDF_BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
            self._number()
            end = self._number(self._offset_bytes) + size
            if 0 in shape:
                recorded.append((end, size))
            else:
                fixed.append(end)
        if not recorded or records in (0, 256**self._count_bytes - 1):  # the second: "as many as there are"
            return max(fixed)
        stride = recorded[0][1] if len(recorded) == 1 else sum(_padded(size) for _, size in recorded)
        return max(*fixed, max(recorded)[0] + (records - 1) * stride)


def _envi_size(path: Path) -> int:
    for header in (Path(f"{path}.hdr"), path.with_suffix(".hdr"), path.with_suffix(".HDR")):
        text = header.read_text(errors="replace").lower() if header != path and header.is_file() else ""
        said = {name: int(value) for name, value in re.findall(r"^\s*([a-z ]+?)\s*=\s*(\d+)\s*$", text, re.M)}
        if text.startswith("envi") and not said.get("file compression"):
            cells = math.prod(said.get(name, 0) for name in ("samples", "lines", "bands"))
            return said.get("header offset", 0) + cells * _ENVI_BYTES.get(said.get("data type", 1), 1)
    return 0


def truncation(path: Path, is_envi: bool = False) -> str | None:
    """A message if the file is NetCDF-3 or ENVI, and cut short."""
    if not path.is_file():
        return None
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
        try:
            if magic in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
                needed = _ClassicHeader(file, magic[3]).end_of_data()
            else:
                needed = _envi_size(path) if is_envi else 0
        except (EOFError, LookupError, OSError, OverflowError, ValueError):
            return f"{path} is truncated or damaged within its header. Fetch it again."
    if size >= needed:
        return None
    return f"{path} is truncated: it has {size:,} bytes, and its header needs {needed:,}. Fetch it again."
