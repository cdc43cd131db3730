"""Names what a file is, from its first bytes, when no reader takes it."""

from pathlib import Path

_UNPACK = "Unpack it first"
_SIGNATURES = (
    (0, b"\x1f\x8b", "compressed with gzip", _UNPACK),
    (0, b"BZh", "compressed with bzip2", _UNPACK),
    (0, b"\xfd7zXZ", "compressed with xz", _UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    (0, b"\x1f\x9d", "compressed with compress", _UNPACK),
    (0, b"PK\x03\x04", "a zip archive", _UNPACK),
    (0, b"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (257, b"ustar", "a tar archive", _UNPACK),
    (0, b"\x0e\x03\x13\x01", "HDF4, which this GDAL cannot read", "Convert it first, as with h4toh5 or gdal_translate"),
    (0, b"<!DOCTYPE html", "a web page, as a failed download leaves", "Fetch it again"),
    (0, b"<html", "a web page, as a failed download leaves", "Fetch it again"),
    (0, b"version https://git-lfs", "a pointer of Git LFS", "Run git lfs pull"),
)


def diagnosis(path: Path) -> str | None:
    """What the file is, and the cure."""
    try:
        with path.open("rb") as file:
            head = file.read(300)
    except OSError:
        return None
    if not head:
        return "it is empty. Fetch it again."
    found = (f"it is {what}. {cure}." for at, mark, what, cure in _SIGNATURES if head[at:].startswith(mark))
    return next(found, None)
