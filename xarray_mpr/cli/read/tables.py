"""A table of x, y and a value, laid out as a GeoTIFF. GDAL's own reader takes "NA" for 0, and needs sorted rows."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rasterio
from rasterio.windows import Window

from ...frame.inputs.dims import LATITUDES, LONGITUDES
from ..regions import regions

ENDINGS = (".csv", ".tsv", ".xyz")
_COLUMNS = (
    LONGITUDES | {"x", "east", "easting"},
    LATITUDES | {"y", "north", "northing"},
    {"z", "alt", "altitude", "height", "value"},
)
_MISSING = ("", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", ".")
_ROWS = 2**18
_MOST_CELLS_PER_ROW = 10_000
"""Points that would make a grid emptier than this are scattered."""


class _Dialect(NamedTuple):
    encoding: str
    separator: str
    skipped: int
    """The lines before the first row of numbers."""
    columns: list[int]


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip(" \t\r\n\"'").lower() for cell in re.split(separator, line.strip(" \r\n"))]


def _columns(header: list[str], width: int) -> list[int]:
    """Those of x, y and the value: by name, or else the first three that have a name."""
    header = [""] * (width - len(header)) + header if header else ["?"] * width  # R gives its row names no title
    words = [re.split(r"[\s(\[]", name)[0] for name in header]
    found = [next((k for k, word in enumerate(words) if word in names), None) for names in _COLUMNS]
    placed = -1 if found[0] is None else found[0]  # a column before x is likelier to number the rows
    free = iter(sorted((k for k, name in enumerate(header) if name and k not in found), key=lambda k: k < placed))
    return [next(free, width) if k is None else k for k in found]


def _dialect(path: Path) -> _Dialect:
    with path.open("rb") as file:
        encoding = "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    header = ""
    with path.open(encoding=encoding, errors="replace") as text:
        for number, line in enumerate(islice(text, 100)):
            separator = next((each for each in ";\t|," if each in line), r"\s+")
            cells = _cells(line, re.escape(separator) if len(separator) == 1 else separator)
            if len(cells) > 2 and sum(bool(re.fullmatch(r"[-+]?[\d.,]*\d[\d.,e+-]*", cell)) for cell in cells) > 1:
                names = _cells(header.lstrip("#/ "), re.escape(separator) if len(separator) == 1 else separator)
                columns = _columns(names if len(names) > 2 else [], len(cells))
                if max(columns) < len(cells):
                    return _Dialect(encoding, separator, number, columns)
            header = line if re.search(r"\w", line) else header
    raise ValueError("it has no rows of x, y and a value")


def _numbers(texts: pd.Series, name: str) -> np.ndarray:
    texts = texts.fillna("").str.strip().str.replace(",", ".")
    try:
        return texts.mask(texts.str.lower().isin(_MISSING), "nan").to_numpy(object).astype(float)
    except ValueError as error:
        raise ValueError(f"its {name} is no number in some row ({error})") from error


def _rows(path: Path, dialect: _Dialect) -> Iterator[np.ndarray]:
    """Blocks of (x, y, value)."""
    options: Any = {"sep": dialect.separator, "skiprows": dialect.skipped, "usecols": dialect.columns, "comment": None}
    options |= {"encoding": dialect.encoding, "encoding_errors": "replace", "skipinitialspace": True}
    with pd.read_csv(path, header=None, dtype=str, chunksize=_ROWS, **options) as blocks:
        for block in blocks:
            rows = np.array(
                [_numbers(block[k], name) for k, name in zip(dialect.columns, ("x", "y", "value"), strict=True)]
            )
            rows = rows[:, ~np.isnan(rows).all(0)]
            if not np.isfinite(rows[:2]).all():
                raise ValueError("a row lacks its x or y")
            yield rows


def _axis(labels: np.ndarray, name: str) -> tuple[float, float, int]:
    """The first centre, the step and the count. Rounded labels blur the step, and whole rows may be left out."""
    if labels.size < 2:
        return labels[0], 1.0, 1
    steps = np.diff(labels)
    count = int(np.rint(steps / steps[steps < 1.5 * steps.min()].mean()).sum())
    step = (labels[-1] - labels[0]) / count
    places = (labels - labels[0]) / step
    if abs(places - np.rint(places)).max() > 0.1:
        raise ValueError(f"its {name} are not evenly spaced")
    return labels[0], step, count + 1


def _lay_out(path: Path, target: Path) -> None:
    dialect, xs, ys, count, whole, largest = _dialect(path), np.empty(0), np.empty(0), 0, True, 0.0
    for x, y, values in _rows(path, dialect):
        xs, ys, count, seen = np.union1d(xs, x), np.union1d(ys, y), count + x.size, values[~np.isnan(values)]
        whole, largest = whole and np.array_equal(seen, np.rint(seen)), max(largest, abs(seen).max(initial=0))
    (west, dx, cols), (south, dy, rows) = _axis(xs, "x"), _axis(ys, "y")
    if rows * cols > _MOST_CELLS_PER_ROW * count:
        raise ValueError("its points are scattered")
    grid = np.memmap(target.with_suffix(".raw"), float, "w+", shape=(2, rows, cols))
    for x, y, values in _rows(path, dialect):
        at = rows - 1 - np.rint((y - south) / dy).astype(int), np.rint((x - west) / dx).astype(int)
        np.add.at(grid[1], at, 1)
        if (repeated := grid[1][at] > 1).any():
            raise ValueError(f"it has several rows for x = {x[repeated][0]:g}, y = {y[repeated][0]:g}")
        grid[0][at] = values
    dtype = "float64" if not whole or largest >= 2**31 else "int16" if largest < 2**15 else "int32"
    nodata = np.nan if dtype == "float64" else np.iinfo(dtype).min
    transform = rasterio.Affine(dx, 0, west - dx / 2, 0, -dy, south + (rows - 0.5) * dy)
    with rasterio.open(target, "w", "GTiff", cols, rows, 1, dtype=dtype, nodata=nodata, transform=transform) as raster:
        for region in regions((rows, cols)):
            values, given = grid[:, *region]
            block = np.where((given > 0) & ~np.isnan(values), values, nodata).astype(dtype)
            raster.write(block, 1, window=Window.from_slices(*region))


def lay_out(path: Path, name: str, target: Path) -> None:
    try:
        _lay_out(path, target)
    except ValueError as error:
        raise ValueError(
            f"Cannot read {name} as a grid: {error}. A table needs one row of x, y and a value for each cell."
        ) from error
