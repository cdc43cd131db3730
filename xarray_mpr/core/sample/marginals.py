"""Turns a sampler's angles into the mean, std and quantiles of each gap, in the data's units."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..kernels.jit import kernel
from ..kernels.vectors import SPAN, aligned, load, splat, store
from ..model.scale import Scale

_FAR, _STEPS = 5, 256
"""A bound counts within so many stds, and is tabulated at so many steps to each."""
_NODES = np.linspace(-5, 5, 41)
_SHARES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Units(NamedTuple):
    """How angles become values: θ over `half` is a position on `scale`, and values keep within `bounds`.

    For many slices, the scale and the bounds hold arrays.
    """

    scale: Scale
    half: float
    bounds: tuple[Any, Any]

    def of(self, slices: Any) -> "Units":
        return Units(self.scale.of(slices), self.half, (self.bounds[0][slices], self.bounds[1][slices]))

    def values(self, angles: np.ndarray) -> np.ndarray:
        return np.clip(self.scale.decode(np.divide(angles, self.half, dtype=float)), *self.bounds)

    @property
    def limits(self) -> np.ndarray:
        """The bounds as angles."""
        with np.errstate(over="ignore"):  # an open bound is the largest float
            return self.scale.encode(np.array(self.bounds)) * self.half

    @property
    def linear(self) -> bool:
        return self.scale.transform == "linear"


class Marginal(NamedTuple):
    """Maps of one slice, in angles."""

    mean: np.ndarray
    std: np.ndarray | None = None
    draws: Iterable[np.ndarray] = ()
    """For each realization, its departures from the mean."""


@kernel
def _add_moments(states: np.ndarray, sums: np.ndarray) -> None:
    """`sums` holds a reference state, then the sums of departures from it and of their squares."""
    size = sums.shape[1]
    for at in range(0, size, SPAN):
        base, first, second = load(sums, at), splat(0.0), splat(0.0)
        for row in range(len(states)):
            change = load(states, row * size + at) - base
            first += change
            second += change * change
        store(sums, size + at, load(sums, size + at) + first)
        store(sums, 2 * size + at, load(sums, 2 * size + at) + second)


class Tally:
    """Running moments of the chosen `columns` of a stream of states. Only quantiles keep the states."""

    def __init__(self, units: Units, columns: np.ndarray, quantiles: tuple[float, ...]) -> None:
        self._units, self._columns, self._quantiles = units, columns, quantiles
        self._sums: np.ndarray | None = None
        self._kept: list[np.ndarray] = []
        self._count = 0

    def add(self, states: np.ndarray) -> None:
        """Count float32 angles, one state a row, that already keep within the bounds."""
        units = self._units
        if self._quantiles:
            self._kept.append(states[:, self._columns])
        if not units.linear:
            values = units.values(states[:, self._columns])
            states = ((values - units.scale.low) / units.scale.radius).astype(np.float32, order="C")
        if states.shape[1] % SPAN:
            states = np.pad(states, ((0, 0), (0, -states.shape[1] % SPAN)))
        if self._sums is None:
            self._sums = aligned(3, states.shape[1])
            self._sums[0] = states[0]
        _add_moments(states, self._sums)
        self._count += len(states)

    def summary(self) -> list[np.ndarray]:
        """The mean, the std, and each quantile."""
        assert self._sums is not None
        units = self._units
        base, first, second = (
            self._sums.take(self._columns, axis=1) if units.linear else self._sums[:, : self._columns.size]
        )
        shift = first / self._count
        mean, std = (
            base + shift,
            np.sqrt(np.maximum(second / self._count - shift**2, 0), dtype=float) * units.scale.radius,
        )
        if units.linear:
            layers = [units.values(mean), std / units.half]
        else:
            layers = [np.clip(units.scale.low + mean.astype(float) * units.scale.radius, *units.bounds), std]
        if self._quantiles:
            states, self._kept = np.concatenate(self._kept), []
            layers.extend(units.values(np.quantile(states, self._quantiles, axis=0, overwrite_input=True)))
        return layers


def _tail_table() -> np.ndarray:
    """What raising a standard normal to each edge adds to its mean, and to its mean square."""
    edge = np.arange(-_FAR * _STEPS, _FAR * _STEPS + 2) / _STEPS
    beyond, density = ndtr(edge), np.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi)
    return np.stack([edge * beyond + density, (edge**2 - 1) * beyond + edge * density], axis=1)


_TAILS = _tail_table()


@kernel
def _censor(mean: np.ndarray, std: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Replace the moments of normal variables by those of the variables clipped to [low, high]."""
    for k in range(mean.size):
        own = min(k, low.size - 1)
        a, b = (low[own] - mean[k]) / std[k], (high[own] - mean[k]) / std[k]
        if a > _FAR or b < -_FAR:
            std[k] = 0
        elif a > -_FAR or b < _FAR:
            first, second = 0.0, 1.0
            for sign, edge in ((1.0, a), (-1.0, -b)):
                if edge > -_FAR:
                    row = int((edge + _FAR) * _STEPS)
                    part = (edge + _FAR) * _STEPS - row
                    first += sign * (_TAILS[row, 0] + part * (_TAILS[row + 1, 0] - _TAILS[row, 0]))
                    second += _TAILS[row, 1] + part * (_TAILS[row + 1, 1] - _TAILS[row, 1])
            mean[k] += std[k] * first
            std[k] *= math.sqrt(max(second - first * first, 0.0))


def normal_summary(units: Units, mean: np.ndarray, std: np.ndarray, quantiles: tuple[float, ...]) -> list[np.ndarray]:
    """Like `Tally.summary`, exactly, for angles that are normal before they meet the bounds."""
    ends = [units.values(mean + z * std) for z in ndtri(np.clip(quantiles, 1e-9, 1 - 1e-9))]
    if units.linear:
        mean, std = mean.astype(float), std.astype(float)
        _censor(mean, std, *units.limits.reshape(2, -1))
        return [units.values(mean), std * (units.scale.radius / units.half), *ends]
    middle, unit = units.values(mean), np.where(units.scale.varies, units.scale.radius, 1)
    first, second = np.zeros((2, mean.size))
    for node, share in zip(_NODES, _SHARES, strict=True):
        change = (units.values(mean + node * std) - middle) / unit
        first += share * change
        second += share * change**2
    spread = np.sqrt(np.maximum(second - first**2, 0)) * unit
    return [np.clip(middle + first * unit, *units.bounds), spread, *ends]
