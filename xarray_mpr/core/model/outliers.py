"""Outliers: the few that stand far apart from all the others, in value or in contrast.

Each tile ranks its highest values, its lowest and its largest contrasts. The head of a ranking stands
apart if the drop after it is much larger than the drop over all the rest. A heavy tail, as rain has,
drops all the way down, and so does not count.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..grid.grids import listed
from ..kernels.jit import helper, kernel, routine
from ..kernels.vectors import loader, store

HIGHEST, LOWEST, SHARPEST = range(3)
_SCORE, _ROW, _COL, _VALUE = range(4)
"""An entry of a ranking. Empty ones score −∞. A sharp contrast has a value only if a lone cell causes it."""
_LENGTH, _SHORTEST = 96, 8
"""Of a ranking. Its head may take half, and needs a tail to be compared with."""
_APART = 3.0
"""Heavy tails stay under this, as tests/core/fit/test_outliers.py checks."""
_MOST_SHARE = 0.02
"""More cells than this are a population of their own."""
_CLUMP = 12
"""Outliers have few bonds among them: a clump of over 3×3 is a thing in its own right, such as a building."""
_NEAR = 2
"""The 5 × 5 cells that tell a lone cell from a cliff."""
_LASTING = 3
"""Two faults may meet in one cell by chance, but hardly three."""
_load_entry = loader(_VALUE + 1)


class Outliers(NamedTuple):
    """Cells of a slice."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray

    def blank(self, field: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> None:
        """Set them to NaN in a field that covers these rows and columns of the slice."""
        for k in np.flatnonzero(np.isin(self.rows, rows) & np.isin(self.cols, cols)):
            field[np.ix_(rows == self.rows[k], cols == self.cols[k])] = np.nan


class Rankings(NamedTuple):
    entries: np.ndarray
    """By ranking and rank."""
    observed: Any
    """The count of the tile's observed cells."""


@routine
def _enter(ranking: np.ndarray, score: float, i: int, j: int) -> float:
    """Push out the last entry; return the score that the next must beat."""
    k = len(ranking) - 1
    while k > 0 and ranking[k - 1, _SCORE] < score:
        store(ranking, k * (_VALUE + 1), _load_entry(ranking, (k - 1) * (_VALUE + 1)))
        k -= 1
    ranking[k, _SCORE], ranking[k, _ROW], ranking[k, _COL] = score, i, j
    return ranking[-1, _SCORE]


@helper
def _is_lone(values: np.ndarray, i: int, j: int, contrast: float) -> bool:
    """Whether few of the cells nearby are like this one, as many would be at a cliff."""
    like = unlike = 0
    for k in range(max(i - _NEAR, 0), min(i + _NEAR + 1, values.shape[0])):
        for m in range(max(j - _NEAR, 0), min(j + _NEAR + 1, values.shape[1])):
            like += abs(values[k, m] - values[i, j]) < contrast / 2
            unlike += abs(values[k, m] - values[i, j]) >= contrast / 2
    return unlike > 2.5 * (like - 1) + 2


@helper
def _blame(values: np.ndarray, entry: np.ndarray) -> None:
    """Move the entry of a sharp contrast to the lone cell at one of its ends, if there is one."""
    i, j = int(entry[_ROW]), int(entry[_COL])
    east = j + 1 < values.shape[1] and abs(values[i, j + 1] - values[i, j]) == entry[_SCORE]
    for k, m in ((i, j), (i + 1 - east, j + east)):
        if _is_lone(values, k, m, entry[_SCORE]):
            entry[_ROW], entry[_COL], entry[_VALUE] = k, m, values[k, m]
            return


@routine
def _rank(values: np.ndarray, order: np.ndarray, sharp: np.ndarray, entries: np.ndarray) -> int:
    rows, cols = values.shape
    high = low = sharpest = -np.inf
    count = 0
    for i in order:
        line, after, below = values[i], values[i, 1:], values[min(i + 1, rows - 1)]
        for j in range(cols):
            down = abs(below[j] - line[j])
            sharp[j] = down if down > 0 else -np.inf
            count += line[j] == line[j]
        for j in range(cols - 1):
            across = abs(after[j] - line[j])
            sharp[j] = across if across > sharp[j] else sharp[j]
        for start in range(0, cols, 32):
            some, contrasts, hits = line[start : start + 32], sharp[start : start + 32], 0
            for j in range(some.size):
                hits += (some[j] > high) | (-some[j] > low) | (contrasts[j] > sharpest)
            for j in range(some.size if hits else 0):
                if some[j] > high:
                    high = _enter(entries[HIGHEST], some[j], i, start + j)
                if -some[j] > low:
                    low = _enter(entries[LOWEST], -some[j], i, start + j)
                if contrasts[j] > sharpest:
                    sharpest = _enter(entries[SHARPEST], contrasts[j], i, start + j)
    return count


@routine
def _finish(values: np.ndarray, top: int, left: int, entries: np.ndarray) -> None:
    for k in range(entries.shape[1]):
        entries[HIGHEST, k, _VALUE], entries[LOWEST, k, _VALUE] = (
            entries[HIGHEST, k, _SCORE],
            -entries[LOWEST, k, _SCORE],
        )
        entries[SHARPEST, k, _VALUE] = np.nan
        if entries[SHARPEST, k, _SCORE] > 0:
            _blame(values, entries[SHARPEST, k])
        for ranking in entries:
            ranking[k, _ROW] += top
            ranking[k, _COL] += left


@kernel
def _rank_each(
    values: np.ndarray,
    corner: tuple[int, int],
    order: np.ndarray,
    sharp: np.ndarray,
    entries: np.ndarray,
    counts: np.ndarray,
) -> None:
    for n in range(len(values)):
        counts[n] = _rank(values[n], order, sharp, entries[n])
        _finish(values[n], corner[0], corner[1], entries[n])


def rank(values: np.ndarray, corner: tuple[int, int] = (0, 0)) -> Rankings:
    """Rank the cells of a tile that starts at `corner`, and is NaN where not observed. It may have leading axes."""
    *lead, rows, cols = values.shape
    entries = np.full((*lead, 3, min(max(rows * cols // 8, _SHORTEST), _LENGTH), _VALUE + 1), -np.inf)
    order = np.argsort(np.arange(rows) * 2**0.5 % 1)  # taken in turn, each row of a slope would enter
    values = listed(values, 2, float)
    counts = np.empty(len(values), np.int64)
    _rank_each(values, corner, order, np.empty(cols), listed(entries, 3, float), counts)
    return Rankings(entries, counts.reshape(lead)[()])


def all_ranked_values(rankings: Rankings, which: int) -> np.ndarray:
    """`ranked_values` for many slices; infinite where a slice has too few."""
    return rankings.entries[:, which, :, _VALUE]


def ranked_values(rankings: Rankings, which: int) -> np.ndarray:
    """The HIGHEST or the LOWEST values, from the end of the range inward."""
    return rankings.entries[which, : rankings.observed, _VALUE]


def _merged(tiles: Sequence[Rankings], which: int, longest: int) -> np.ndarray:
    """A slice's ranking, as far down as no tile can have left out a cell."""
    ranking = tiles[0].entries[which]
    if len(tiles) > 1:
        ranking = np.concatenate([each.entries[which] for each in tiles])
        ranking = ranking[ranking[:, _SCORE] >= max(each.entries[which, -1, _SCORE] for each in tiles)]
        ranking = ranking[np.argsort(-ranking[:, _SCORE], kind="stable")]
    return ranking[ranking[:, _SCORE] > -np.inf][:longest]


@kernel
def _head(ranking: np.ndarray, zero: float) -> int:
    """How many entries stand apart, with their scores measured from `zero`."""
    last = ranking[-1, _SCORE] - zero
    for k in range(len(ranking) // 2 if last > 0 else 0, 0, -1):
        before, after = ranking[k - 1, _SCORE] - zero, ranking[k, _SCORE] - zero
        if before / after > _APART * (1 + 2 * _SHORTEST / len(ranking)) * (after / last) ** 1.5:
            return k
    return 0


@kernel
def _any_head(entries: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(entries)):
        high, low, sharp = (
            entries[n, HIGHEST, : counts[n] // 4],
            entries[n, LOWEST, : counts[n] // 4],
            entries[n, SHARPEST, : counts[n] // 4],
        )
        if counts[n] >= 4 * _SHORTEST:
            out[n] = _head(high, low[-1, _VALUE]) + _head(low, -high[-1, _VALUE]) + _head(sharp, 0.0) > 0


def may_have_outliers(slices: Rankings) -> np.ndarray:
    """For each of many slices of one tile, False if `find_outliers` is sure to find nothing."""
    out = np.zeros(len(slices.entries), bool)
    _any_head(slices.entries, slices.observed, out)
    return out


def _bonds_among(entries: np.ndarray) -> int:
    places = entries[:, _ROW] + 1j * entries[:, _COL]
    return int(np.isin([places + 1, places + 1j], places).sum())


def find_outliers(tiles: Sequence[Rankings]) -> Outliers | None:
    """The outliers of a slice, the most extreme first; None if it has none."""
    count = sum(each.observed for each in tiles)
    if count < 4 * _SHORTEST:
        return None
    high, low, sharp = (_merged(tiles, which, count // 4) for which in (HIGHEST, LOWEST, SHARPEST))
    heads = [high[: _head(high, low[-1, _VALUE])], low[: _head(low, -high[-1, _VALUE])]]
    if (
        len(sharp) >= min(count // 4, len(high), _LENGTH)
        and not np.isnan((head := sharp[: _head(sharp, 0.0)])[:, _VALUE]).any()
    ):
        heads.append(head)
    if not any(map(len, heads)):
        return None
    found = np.concatenate(heads)
    found = found[np.sort(np.unique(found[:, [_ROW, _COL]], axis=0, return_index=True)[1])]
    if len(found) > max(_MOST_SHARE * count, 2) or _bonds_among(found) > _CLUMP + len(found) / 8:
        return None
    return Outliers(found[:, _ROW].astype(int), found[:, _COL].astype(int), found[:, _VALUE])


def without_lasting(dates: Sequence[Outliers | None]) -> list[Outliers | None]:
    """The outliers of a series' dates, less the cells that stand apart on several, with several values.

    Those are things in their own right, such as a harbour in a map of chlorophyll.
    """
    values: dict[tuple[int, int], set[float]] = {}
    for row, col, value in (cell for own in dates if own is not None for cell in zip(*own, strict=True)):
        values.setdefault((row, col), set()).add(value)

    def passing(own: Outliers) -> Outliers | None:
        kept = np.array([len(values[cell]) < _LASTING for cell in zip(own.rows, own.cols, strict=True)])
        return Outliers(*(each[kept] for each in own)) if kept.any() else None

    return [own and passing(own) for own in dates]


def tame_range(tiles: Sequence[Rankings], outliers: Outliers) -> tuple[float, float]:
    """The range of a slice's other cells."""
    places = set(zip(outliers.rows, outliers.cols, strict=True))

    def end(which: int) -> float:
        ranking = _merged(tiles, which, len(places) + 1)
        return float(next((e for e in ranking if (e[_ROW], e[_COL]) not in places), ranking[-1])[_VALUE])

    return end(LOWEST), end(HIGHEST)


def describe_outliers(outliers: Outliers, number: int, shown: int = 3) -> str:
    """The values and places of the first few, in the slice with this `number`."""
    cells = [f"{value:.10g} at row {row}, column {col}" for row, col, value in zip(*outliers, strict=True)]
    more = f"; and {len(cells) - shown} more" if len(cells) > shown else ""
    return "; ".join(cells[:shown]) + more + (f" (in slice {number}, counted from 0)" if number else "")
