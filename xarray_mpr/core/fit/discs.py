"""Holdouts: observed cells that are hidden, each with a disc around it, to stand in for the gaps.

A holdout starts from a gap and hides the observed cell nearest to it. The disc grows with the distance
between the two, so the holdouts lie where the gaps lie and span the lags that the gaps span.

An array of holdouts lists for each the cells around its disc: their rows, columns and angles, less those
of the hidden cell, in true lengths. NaN marks an empty place in the list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel, routine

_MOST, _LEAST, _CELLS_PER_HOLDOUT = 2048, 256, 40
"""How many holdouts a slice gets."""
_LEAST_IN_TILE = 48
"""So that one tile alone has enough for a fit, should the others be empty."""
_FEW_CELLS = 256
"""A tile with no more observed cells than this pools them with those of other tiles."""
_SECTORS, _ENOUGH_SECTORS = 8, 5
"""The octant search of kriging. With over half the sectors filled, the cell is surrounded."""
_STRETCH = np.array([[1, 2, 1, 2.5], [1, 2, 3, 4]])
"""A disc's radius over its gap's distance from the data, in turn: for a lone cell, and for one with neighbours."""
_BLIND = 3
"""With this stretch, a cell on a line is predicted from other lines alone."""
_DEEPEST = 16.0
"""The longest lag of the variogram, beyond which the model says little."""
_BEYOND, _SQUARE, _INDEX = range(3)


class Scatter(NamedTuple):
    """A tile's few observed cells and a sample of its gaps, by their flat places in the slice."""

    places: np.ndarray
    angles: np.ndarray
    gaps: np.ndarray
    sizes: np.ndarray
    """The `sizes_around` each observed cell; empty if all cells are alike."""


class _Rows(NamedTuple):
    """Observed cells, row by row. `starts` holds the index of each row's first, and the end."""

    starts: np.ndarray
    rows: np.ndarray
    cols: np.ndarray
    angles: np.ndarray
    sizes: np.ndarray


@helper
def _first_from(cells: _Rows, row: int, col: int) -> int:
    first, count = cells.starts[row], cells.starts[row + 1] - cells.starts[row]
    while count > 0:
        first += (count - count // 2) * (cells.cols[first + count // 2] < col)
        count //= 2
    return first


@helper
def _nearest(cells: _Rows, i: int, j: int) -> tuple[int, float]:
    """The index of the observed cell nearest to (i, j), and its distance."""
    best, least, away = 0, np.inf, 0
    while away * away < least:
        for row in (i - away, i + away):
            if 0 <= row < cells.starts.size - 1:
                after = _first_from(cells, row, j)
                for k in range(max(after - 1, cells.starts[row]), min(after + 1, cells.starts[row + 1])):
                    square = away * away + (cells.cols[k] - j) ** 2
                    if square < least:
                        best, least = k, square
        away += 1
    return best, np.sqrt(least)


@routine
def _scan(cells: _Rows, i: int, j: int, reach: int, hidden: float, ring: np.ndarray) -> int:
    """Find in each sector the nearest cell BEYOND a squared distance, whose angle is not `hidden`.

    Return how many sectors have one within `reach`.
    """
    found = 0
    for sector in range(_SECTORS):
        ring[_SQUARE, sector], ring[_INDEX, sector] = np.inf, -1
    for row in range(max(i - reach, 0), min(i + reach + 1, cells.starts.size - 1)):
        for k in range(_first_from(cells, row, j - reach), cells.starts[row + 1]):
            down, right = row - i, cells.cols[k] - j
            if right > reach:
                break
            a, b = 5 * right + 2 * down, 5 * down - 2 * right  # turned, so that the axes lie in mid-sector
            sector, square = 4 * (a > 0) + 2 * (b > 0) + (abs(a) > abs(b)), down * down + right * right
            if (ring[_BEYOND, sector] <= square) & (square < ring[_SQUARE, sector]) & (cells.angles[k] != hidden):
                found += ring[_INDEX, sector] < 0
                ring[_SQUARE, sector], ring[_INDEX, sector] = square, k
    return found


@helper
def _in_sight(domain: np.ndarray, i: int, j: int, down: int, right: int) -> bool:
    steps = abs(down) + abs(right) if domain.size else 0
    for step in range(1, steps):
        across = (2 * step * abs(right) + steps) // (2 * steps)
        if not domain[i + np.sign(down) * (step - across), j + np.sign(right) * across]:
            return False
    return True


@helper
def _to_true_lag(start: np.ndarray, end: np.ndarray, lag: np.ndarray) -> None:
    """Turn a lag in rows and columns into true lengths, given the sizes at both its ends."""
    right = lag[1] * (start[0] + end[0]) / 2 + (end[3] - start[3])
    down = lag[0] * (start[1] + end[1]) / 2 + (end[4] - start[4])
    cos = np.sqrt((1 + np.sqrt(1 - start[2] ** 2)) / 2)
    sin = start[2] / (2 * cos)
    lag[0], lag[1] = down * cos + right * sin, right * cos + down * sin


@kernel
def _gather(
    cells: _Rows, gaps: np.ndarray, domain: np.ndarray, ends: np.ndarray, ring: np.ndarray, holdouts: np.ndarray
) -> None:
    """List two cells in each sector: the nearest beyond the disc, and one a little farther."""
    for n in range(len(holdouts)):
        centre, depth = _nearest(cells, gaps[0, n], gaps[1, n])
        i, j, angle = cells.rows[centre], cells.cols[centre], cells.angles[centre]
        for sector in range(_SECTORS):
            ring[_BEYOND, sector] = 1
        stretch = _STRETCH[min(_scan(cells, i, j, 1, np.nan, ring), 1), n % 4]
        radius = max(min(depth, _DEEPEST) * stretch, 1.0)
        # A contour line would give its own hidden cell away. Ties at an end of the range are a floor, as no rain is.
        hidden = angle if stretch >= 2 and ends[0] < angle < ends[1] else np.nan
        reach = int(2 * radius) + 2
        # Along its own line a cell is easy to predict, which says little of the gaps between lines.
        blind = stretch == _BLIND and _scan(cells, i, j, 2, np.nan, ring) <= _SECTORS // 2
        for sector in range(_SECTORS):
            ring[_BEYOND, sector] = np.inf if blind and ring[_INDEX, sector] >= 0 else radius * radius
        while _scan(cells, i, j, reach, hidden, ring) < _ENOUGH_SECTORS - blind and reach < 16 * (depth + 2):
            reach *= 2
        for turn in range(2):
            if turn:
                _scan(cells, i, j, 3 * reach // 2, hidden, ring)
            for sector in range(_SECTORS):
                k, cell = int(ring[_INDEX, sector]), holdouts[n, turn * _SECTORS + sector]
                down, right = cells.rows[k] - i, cells.cols[k] - j
                ring[_BEYOND, sector] = (1.2 * np.sqrt(ring[_SQUARE, sector]) + 0.5) ** 2
                if k >= 0 and _in_sight(domain, i, j, down, right):
                    cell[0], cell[1], cell[2] = down, right, cells.angles[k] - angle
                    if cells.sizes.size:
                        _to_true_lag(cells.sizes[centre], cells.sizes[k], cell)


def _hide(scatter: Scatter, width: int, domain: np.ndarray | None = None) -> np.ndarray:
    rows, cols = np.divmod(scatter.places, width)
    cells = _Rows(np.searchsorted(rows, np.arange(rows[-1] + 2)), rows, cols, scatter.angles, scatter.sizes)
    holdouts = np.full((scatter.gaps.size, 2 * _SECTORS, 3), np.nan, np.float32)
    walls = np.empty((0, 0), bool) if domain is None else np.array(domain, order="C")
    ends = np.array([cells.angles.min(), cells.angles.max()])
    _gather(cells, np.array(np.divmod(scatter.gaps, width)), walls, ends, np.empty((3, _SECTORS)), holdouts)
    return holdouts[np.count_nonzero(~np.isnan(holdouts[..., 0]), axis=1) >= 3]


def _evenly(count: int, step: float) -> np.ndarray:
    """Fractions of 1, of which any first few are evenly spread too, if `step` is irrational."""
    return (np.arange(count) + 0.5) * step % 1


def _mixed(items: np.ndarray) -> np.ndarray:
    return items[np.argsort(_evenly(len(items), 2**0.5))[:_MOST]]


def tile_holdouts(
    angles: np.ndarray,
    domain: np.ndarray | None,
    corner: tuple[int, int],
    shape: tuple[int, ...],
    sizes: np.ndarray | None = None,
) -> np.ndarray | Scatter | None:
    """The holdouts of a tile that starts at `corner` of a slice of this `shape`; or its cells, if they are few."""
    missing, width, size = np.isnan(angles), angles.shape[1], shape[0] * shape[1]
    ragged = domain is not None and not domain.all()
    places, gaps = np.flatnonzero(~missing), np.flatnonzero(missing if domain is None else missing & domain)
    if not (places.size and gaps.size):
        return None
    quota = max(min(max(size // _CELLS_PER_HOLDOUT, _LEAST), _MOST) * angles.size // size, _LEAST_IN_TILE)
    gaps = gaps[(gaps.size * _evenly(min(quota, 4 * places.size), (1 + 5**0.5) / 2)).astype(int)]
    scatter = Scatter(
        places, angles[~missing], gaps, np.empty((0, 5), np.float32) if sizes is None else sizes[~missing]
    )
    if ragged or places.size > _FEW_CELLS:
        return _hide(scatter, width, domain if ragged else None)
    places, gaps = ((k // width + corner[0]) * shape[1] + k % width + corner[1] for k in (places, gaps))
    return scatter._replace(places=places, gaps=gaps)


def merged_holdouts(tiles: Sequence[np.ndarray | Scatter | None], width: int) -> np.ndarray:
    """The holdouts of a slice of this `width`, in such an order that any first few stand for all."""
    found = [each for each in tiles if isinstance(each, np.ndarray)]
    few = [each for each in tiles if isinstance(each, Scatter)]
    if few:
        pool = Scatter(*map(np.concatenate, zip(*few, strict=True)))
        order = np.argsort(pool.places)
        sizes = pool.sizes[order] if pool.sizes.size else pool.sizes
        found.append(_hide(Scatter(pool.places[order], pool.angles[order], _mixed(pool.gaps), sizes), width))
    return _mixed(np.concatenate(found)) if found else np.empty((0, 2 * _SECTORS, 3), np.float32)
