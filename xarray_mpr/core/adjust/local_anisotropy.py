"""Local anisotropy: couplings that follow the ridges, fronts and bands of a first fill.

The energy density of that fill, slopes and curvature together, is split by direction and averaged nearby.
This structure tensor says along which way the field changes least, and the couplings become its inverse, at
the fitted determinant. That is the same as stretching and shearing each cell at a constant area, so the
result is a sized grid, and nothing further down knows the difference.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...settings import Model
from ..grid.bonds import NARROWEST
from ..grid.boxes import Box
from ..grid.couplings import Parameters
from ..grid.grids import AREA, EAST, SKEW, SOUTH, TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST, Level, dense
from ..grid.transfer import prolong, restrict

_SLOPES = 3.0
"""The weight of slopes, against κ for curvature."""
_FILLED = 0.5
"""The weight of a filled cell, against an observed one."""
_NEAR, _FAR, _FAR_SHARE = 0.85, 1.5, 0.5
"""The widths of two averages, on the grids two and four times as coarse, and the weight of the second."""
_COHERENT = 0.95
"""The most that a direction is believed."""
_CALM = 0.01
"""Where the energy is below this share of its mean far around, the fitted couplings hold."""
_SEEN = 0.01
"""Likewise where less than this share of the cells around is observed."""


class FirstFill(NamedTuple):
    filled: np.ndarray
    gaps: np.ndarray
    stiffness: float


class Form(NamedTuple):
    """The weights of θᵢ², θⱼ² and 2θᵢθⱼ, along the true axes of each cell."""

    xx: np.ndarray
    yy: np.ndarray
    xy: np.ndarray


def applies(model: Model, box: Box) -> bool:
    """A line has no directions to choose from."""
    return model.local_anisotropy and min(box.shape) > 1


def _skewed(xx: float, yy: float, xy: float, skew: np.ndarray) -> Form:
    """A form of determinant 1 in true lengths, on axes that meet at an angle whose cosine is `skew`."""
    mean, excess, sine = (xx + yy) / 2, (xx - yy) / 2, np.sqrt(1 - skew**2)
    return Form((mean - xy * skew) / sine + excess, (mean - xy * skew) / sine - excess, (xy - mean * skew) / sine)


def _slope(field: np.ndarray, level: Level, axis: int) -> np.ndarray:
    """The mean of the slopes along a cell's open bonds; 0 if it has none."""
    grid, before, after = level.grid, np.s_[:, :-1] if axis else np.s_[:-1], np.s_[:, 1:] if axis else np.s_[1:]
    is_open, step = grid[EAST if axis else SOUTH][before], np.diff(field, axis=axis)
    if level.sized:
        along, across = (grid[TO_EAST], grid[TO_SOUTH]) if axis else (grid[TO_SOUTH], grid[TO_EAST])
        step /= 2 * np.maximum(along, across / NARROWEST)[before]
    step *= is_open
    total, count = np.zeros_like(field), np.zeros_like(field)
    for end in (before, after):
        total[end] += step
        count[end] += is_open
    return total / np.maximum(count, 1)


def _density(filled: np.ndarray, level: Level, stiffness: float, skew: np.ndarray) -> np.ndarray:
    """The adjugate of ∇θ∇θᵀ + κH², where H is the Hessian."""
    known = np.nan_to_num(filled)
    x, y = _slope(known, level, 1), _slope(known, level, 0)
    density = np.float32(_SLOPES) * np.array([y * y, x * x, -x * y])
    if stiffness:
        xx, xy, yy = _slope(x, level, 1), _slope(y, level, 1), _slope(y, level, 0)
        bent = np.array([yy * (yy - 2 * skew * xy) + xy * xy, xx * (xx - 2 * skew * xy) + xy * xy, -xy * (xx + yy)])
        bent[2] += skew * (xx * yy + xy * xy)
        density += np.float32(stiffness) / (1 - skew**2) * bent
    return density


def _enlarged(field: np.ndarray, levels: list[Level]) -> np.ndarray:
    for level, coarse in reversed(list(pairwise(levels))):
        field = np.nan_to_num(prolong(dense(field), coarse, level))
    return field


def _averages(plane: np.ndarray, levels: list[Level]) -> tuple[np.ndarray, np.ndarray]:
    """Means over a few cells and over a few dozen, on the grid twice as coarse."""
    half = restrict(dense(plane), levels[0]) / 4
    far = ndimage.gaussian_filter(restrict(half, levels[1]) / 4, _FAR, truncate=2.7)
    return ndimage.gaussian_filter(half, _NEAR, truncate=3), _enlarged(far, levels[1:3])


def _target(density: np.ndarray, observed: np.ndarray, levels: list[Level], usual: Form) -> Form:
    """The local form, given the fitted one."""
    near, far = np.array([_averages(plane, levels) for plane in density]).swapaxes(0, 1)
    seen = _averages(observed * levels[0].grid[AREA], levels)[1]
    xx, yy, xy, wide, belief = (
        _enlarged(plane, levels[:2]) for plane in (*(near + _FAR_SHARE * far), far[0] + far[1], seen / (seen + _SEEN))
    )
    energy = (usual.yy * xx + usual.xx * yy) / 2 - usual.xy * xy
    share = _COHERENT * belief / (energy + _CALM * wide + 1e-30)
    xx, yy, xy = (fitted + share * (own - energy * fitted) for fitted, own in zip(usual, (xx, yy, xy), strict=True))
    root = np.sqrt(np.maximum(xx * yy - xy * xy, 1 - _COHERENT**2))
    return Form(xx / root, yy / root, xy / root)


def _deformed(level: Level, fitted: tuple[float, float, float], target: Form) -> Level:
    """The grid on which the `fitted` form gives the `target`."""
    grid = np.empty((SKEW + 1, *level.box.shape), np.float32)
    grid[TO_EAST:SKEW], grid[SKEW] = 0.5, 0
    grid[: len(level.grid)] = level.grid
    mean, cross = (fitted[0] + fitted[1]) / 2, fitted[2]
    skew = np.tanh(
        np.float32(np.arctanh(cross / mean)) - np.arcsinh(target.xy / np.float32(np.sqrt(mean**2 - cross**2)))
    )
    ratio, area = target.xx / _skewed(*fitted, skew).xx, np.sqrt((1 - grid[SKEW] ** 2) / (1 - skew**2))
    grid[[TO_EAST, TO_WEST]] *= np.sqrt(area / ratio)
    grid[[TO_SOUTH, TO_NORTH]] *= np.sqrt(area * ratio)
    grid[SKEW] = skew
    return level._replace(grid=grid)


def steer(levels: list[Level], model: Parameters, fills: Iterable[FirstFill]) -> Level:
    """The first of `levels`, deformed to follow some first `fills`."""
    level = levels[0]
    xx, yy, xy = model.x + abs(model.diagonal), model.y + abs(model.diagonal), model.diagonal
    root = float(np.sqrt(xx * yy - xy * xy))
    fitted, skew = (xx / root, yy / root, xy / root), level.grid[SKEW] if level.sized else np.zeros((1, 1), np.float32)
    density, observed = np.zeros((3, *level.box.shape), np.float32), np.zeros(level.box.shape, bool)
    for fill in fills:
        weight = np.where(fill.gaps, np.float32(_FILLED), np.float32(1)) * level.grid[AREA]
        density += weight * _density(fill.filled, level, fill.stiffness * root, skew)
        observed |= ~fill.gaps
    return _deformed(level, fitted, _target(density, observed, levels, _skewed(*fitted, skew)))
