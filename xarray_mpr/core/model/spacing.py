"""What is measured on a grid whose cells differ: its pairs, the steps that they span, and its contrasts."""

from collections.abc import Sequence

import numpy as np

from ..grid.grids import SKEW, TO_EAST, TO_SOUTH, WEIGHT, Level
from ..kernels.jit import kernel
from .variogram import DIRECTIONS, MAX_BEND, MAX_LAG, ROWS, lag_sums

POWER = 1.5
"""A pair's energy goes roughly as this power of its lag."""
_RUNS, _LINE_RUNS, _FEW_RUNS = 512, 192, 24
"""How many runs of cells stand for a slice, for a line, and for either if the steps along each run are alike."""
_ALIKE, _AKIN = 1.2, 2.0
"""Ratios of steps: along a steady run, and across a slice that may have a slope."""
_BREAK = 8.0
"""A step this many times the usual is a break in the record. The model has no sill, so no pair may span one."""


def _longest_reaches(level: Level) -> list[float]:
    """Along x and y, half the longest step that is no break."""
    planes = level.grid[TO_EAST, ::17], level.grid[TO_SOUTH, :, ::17]
    return [_BREAK * max(float(np.exp(np.log(plane).mean())), 0.5) for plane in planes]


def _unbroken(level: Level, domain: np.ndarray | None) -> np.ndarray | None:
    """The domain without the cells at which a break starts."""
    x, y = _longest_reaches(level)
    short = (level.grid[TO_EAST] <= x) & (level.grid[TO_SOUTH] <= y)
    if short.all():
        return domain
    return short if domain is None else short & domain


def _weight(lag: np.ndarray, length: np.ndarray) -> np.ndarray:
    """On a line the steps may differ so widely that the longest would drown the rest, unless they count for less."""
    return (lag / length) ** POWER


def _line_sums(angles: np.ndarray, steps: np.ndarray, inside: np.ndarray, core: slice) -> np.ndarray:
    """The weighted sums and the counts of a line, by lag."""
    places, parts = np.cumsum(steps, dtype=float) - steps, np.cumsum(~inside)
    window = np.arange(core.start, core.stop) + np.arange(MAX_LAG + 1)[:, None]
    angles, places, parts = (each.take(window, mode="clip") for each in (angles, places, parts))
    angles = np.where((window < inside.size) & (parts == parts[0]) & inside[core], angles - angles[0], np.nan)
    spans = np.r_[1 : MAX_LAG + 1, 2 : MAX_LAG + 1 : 2]
    contrasts = np.concatenate([angles[1:], angles[2::2] - 2 * angles[1 : MAX_BEND + 1]])
    squares = contrasts**2 / 2 * _weight(spans[:, None], np.maximum(places[spans] - places[0], 1e-9))
    return np.array([np.nansum(squares, axis=1), np.count_nonzero(~np.isnan(squares), axis=1)])


def spaced_sums(angles: np.ndarray, level: Level, domain: np.ndarray | None, core: tuple[slice, slice]) -> np.ndarray:
    """The `lag_sums` of a sized grid."""
    domain, shape = _unbroken(level, domain), (level.box.rows.size, level.box.cols.size)
    if min(shape) > 1:
        return lag_sums(angles, domain, core)
    out, along_x = np.zeros((2, ROWS, len(DIRECTIONS))), int(shape[0] == 1)
    steps = 2 * level.grid[TO_EAST if along_x else TO_SOUTH].ravel()
    inside = np.ones(steps.size, bool) if domain is None else domain.ravel()
    out[..., 1 - along_x] = _line_sums(angles.ravel(), steps, inside, core[along_x])
    return out


def sample_runs(level: Level, core: tuple[slice, slice]) -> np.ndarray:
    """For some observed cells of the core: the next steps along x, those along y, and the skew as often.

    Steps are NaN from a break on.
    """
    grid, box = level.grid, level.box
    seen = grid[WEIGHT][core]
    most = _RUNS if min(box.rows.size, box.cols.size) > 1 else _LINE_RUNS
    count = min(max(most * seen.size // (box.rows.size * box.cols.size), _FEW_RUNS), seen.size)
    turn = np.arange(count) + 0.5
    i, j = (turn / count * seen.shape[0]).astype(int), (turn * (5**0.5 - 1) / 2 % 1 * seen.shape[1]).astype(int)
    if min(seen.shape) == 1:
        i, j = np.unravel_index((turn / count * seen.size).astype(int), seen.shape)
    kept = seen[i, j] > 0
    if np.count_nonzero(kept) < count / 8:  # too sparse to be hit
        i, j = np.nonzero(seen)
        kept = np.linspace(0, i.size - 1, min(i.size, count // 8 + 1)).astype(int)
    i, j, ahead = i[kept, None] + core[0].start, j[kept, None] + core[1].start, np.arange(MAX_LAG)
    along_x = grid[TO_EAST][i, np.minimum(j + ahead, box.shape[1] - 1)]
    along_y = grid[TO_SOUTH][np.minimum(i + ahead, box.shape[0] - 1), j]
    runs = np.stack([2 * along_x, 2 * along_y, grid[SKEW][i, j + 0 * ahead]], axis=1)
    return np.where(runs > 2 * np.c_[[*_longest_reaches(level), 1]], np.nan, runs)


def _are_steady(runs: np.ndarray) -> bool:
    return bool((runs[:, :2].max(axis=2) < _ALIKE * runs[:, :2].min(axis=2)).all())


def merge_runs(tiles: Sequence[np.ndarray | None]) -> np.ndarray | None:
    found = [each for each in tiles if each is not None and len(each)]
    if not found:
        return None
    runs = np.concatenate(found)
    count = min(_FEW_RUNS if _are_steady(runs) else 2 * _RUNS, len(runs))
    order = np.argsort(runs[:, 0, 0] / runs[:, 1, 0], kind="stable")
    return runs[order[((np.arange(count) + 0.5) / count * len(runs)).astype(int)]].astype(float)


def keeps_planes(runs: np.ndarray | None, shape: tuple[int, ...]) -> bool:
    """Whether the cells change so gently that a plane in rows and columns is a smooth slope on the ground."""
    if runs is None:
        return True
    steps = runs[:, :2]
    return (
        min(shape) > 1 and _are_steady(runs) and bool((steps.max(axis=(0, 2)) < _AKIN * steps.min(axis=(0, 2))).all())
    )


@kernel
def _weigh(angles: np.ndarray, grid: np.ndarray, height: int, out: np.ndarray) -> None:
    one, zero = np.float32(1), np.float32(0)
    for i in range(len(angles)):
        for down in range(2 if i + 1 < len(angles) and (i + 1) % height else 1):
            own, other, reach = angles[i], angles[i + down, 1 - down :], grid[TO_SOUTH if down else TO_EAST, i]
            squares, pairs = out[2, 0], out[3, 0]
            for j in range(other.size):
                contrast, step = own[j] - other[j], reach[j] + reach[j]
                expected = step * np.sqrt(step)
                squares[j] = contrast * contrast / max(expected, one) if contrast == contrast else zero
                pairs[j] = min(expected, one) if contrast == contrast else zero
            for plane in range(2):
                bonds = out[2 + plane, 0]
                for end in (out[plane, i], out[plane, i + down, 1 - down :]):
                    for j in range(other.size):
                        end[j] += bonds[j]


def contrasts(angles: np.ndarray, level: Level) -> np.ndarray:
    """The sums behind the local temperature, for bonds of any length.

    A long one is scaled down by the POWER of its length, and a short one counts
    for as much less, since it may show little but noise.
    """
    out = np.zeros((4, *angles.shape), np.float32)
    _weigh(angles, level.grid, level.box.rows.size, out)
    return out[:2]
