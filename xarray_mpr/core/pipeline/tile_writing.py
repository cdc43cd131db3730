"""Writes the layers of one tile."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..grid.cells import Cells
from ..grid.tiles import Tile, Tiling
from ..model.scale import Scale
from ..sample.marginals import Units
from .flagging import FILLED, SMOOTHED
from .job import Output, Sampling

Layers = Iterable[np.ndarray | float]
"""For each layer of a result, its values in some gaps."""


class Overhang(NamedTuple):
    """A tile's layers over the cells below it, to its right, and at the corner between; and its bounds."""

    strips: dict[tuple[int, int], np.ndarray]
    bounds: tuple[float, float]


def make_units(scale: Scale, half: float, bounds: tuple[float, float] | None, dtype: np.dtype) -> Units:
    """Round the bounds inward to the output's type, so that they still hold after the cast."""
    low, high = (np.full(np.shape(scale.low), end, float) for end in bounds or (scale.low, scale.high))
    largest = float(min(np.finfo(dtype).max, np.finfo(float).max))
    a, b = np.clip([low, high], -largest, largest).astype(dtype)
    with np.errstate(over="ignore"):
        a = np.where(a < low, np.nextafter(a, dtype.type(np.inf)), a)
        b = np.where(b > high, np.nextafter(b, dtype.type(-np.inf)), b)
    return Units(scale, half, (a.astype(float)[()], b.astype(float)[()]))


def constant_layers(sampling: Sampling, units: Units) -> list[float]:
    """The layers of a slice that holds one value."""
    value = float(np.clip(units.scale.low, *units.bounds))
    return [0.0 if k == 1 else value for k in range(sampling.layers)]


def write_observed(values: np.ndarray, layers: np.ndarray) -> None:
    """Give each layer the observed values, or a std of 0 there; and NaN elsewhere."""
    with np.errstate(invalid="ignore"):
        spread = np.subtract(values, values, out=layers[1] if len(layers) > 1 else None)
    np.subtract(values, spread, out=layers[0])
    layers[2:] = layers[0]


def write_tile(
    tiling: Tiling, tile: Tile, cells: Cells, units: Units, layers_at: Callable[[np.ndarray], Layers], out: Output
) -> Overhang:
    """Write the layers of a tile whose flags are set. `layers_at` takes flat places in its kept box."""
    kept = cells.cut(tiling.kept(tiling.core(tile)))
    (count, rows, cols), dtype = out.layers.shape, out.layers.dtype
    gaps = kept.gaps()
    np.equal(out.flag, FILLED, out=gaps[:rows, :cols])
    if kept.error_variance is not None:
        noisy = kept.noisy()
        gaps |= noisy
        out.flag[noisy[:rows, :cols]] = SMOOTHED
    parts = {(1, 0): np.s_[rows:, :cols], (0, 1): np.s_[:rows, cols:], (1, 1): np.s_[rows:, cols:]}
    strips = {step: np.empty((count, *gaps[part].shape), dtype) for step, part in parts.items()}
    places = np.flatnonzero(gaps) if not np.isnan(units.scale.low) else np.zeros(0, int)
    write_observed(kept.values, fields := np.empty((min(count, 2), *gaps.shape), dtype))
    for k, layer in enumerate(layers_at(places) if places.size else [0.0] * count):
        field = fields[int(k == 1)]
        field.ravel()[places] = layer
        out.layers[k] = field[:rows, :cols]
        for step, part in parts.items():
            strips[step][k] = field[part]
    return Overhang(strips, units.bounds)
