"""The maps between the values of many lines and their positions from −1 to 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...grid.couplings import Parameters
from ...model import outliers
from ...model.scale import Scale, extent, may_hold_sentinel
from ...sample.marginals import Units, normal_summary
from .. import ranging
from ..job import Sampling, Slot, Subject
from ..tile_writing import make_units

_OPEN = -np.inf, np.inf


def _checked(subject: Subject, line: np.ndarray, number: int) -> Scale:
    """A line's scale as for any slice, with its warnings and errors."""
    tiles, slot = [ranging.Range(extent(line, subject.transform), None)], Slot(number, Parameters(*[np.nan] * 5))
    return ranging.find_scale(subject, tiles, ranging.suspects(subject, tiles, slot), slot)


def without_wild(subject: Subject, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The values, less those that lie so far from all others that they guide no fill."""
    slices = values[:, None]
    rankings = outliers.rank(slices)
    odd = (outliers.may_have_outliers(rankings) | may_hold_sentinel(slices, rankings)) & (rankings.observed > 0)
    if subject.transform == "log":
        odd |= (values <= 0).any(axis=1)
    values = values.copy() if odd.any() else values
    for k in np.flatnonzero(odd):
        if (wild := _checked(subject, slices[k], int(numbers[k, 0])).outliers) is not None:
            values[k, wild.cols] = np.nan
    return values


class Scales:
    """Those of lines that are NaN where not observed. Only lines whose values vary have positions."""

    def __init__(self, transform: str, values: np.ndarray) -> None:
        self.low, high = (end.reduce(values, axis=1).astype(float) for end in (np.fmin, np.fmax))
        self.varies = self.low < high
        self._all, self._own = Scale(transform, self.low, high).of(self.varies), None
        if transform == "normal_score":
            extents = (extent(line[None], transform) for line in values[self.varies])
            self._own = [Scale.merged([each], transform) for each in extents if each is not None]

    def _by_line(self, rows: np.ndarray) -> Iterator[tuple[slice, Scale]]:
        """Parts of some rising rows, each with its scale. A table of normal scores serves one line only."""
        if self._own is None:
            yield slice(None), self._all.of(rows)
            return
        ends = np.searchsorted(rows.ravel(), np.arange(len(self._own) + 1))
        yield from ((slice(*ends[k : k + 2]), scale) for k, scale in enumerate(self._own) if ends[k] < ends[k + 1])

    def encode(self, values: np.ndarray) -> np.ndarray:
        parts = [scale.encode(values[part]) for part, scale in self._by_line(np.arange(len(values))[:, None])]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The change of position for a unit of value."""
        if self._own is not None:
            tables = [scale.knots for scale in self._own if scale.knots is not None]
            return np.array([np.interp(v, k[0], np.gradient(k[1], k[0])) for v, k in zip(values, tables, strict=True)])
        if self._all.transform == "log":
            return 1 / (np.reshape(self._all.logarithmic().radius, (-1, 1)) * values)
        return 1 / np.reshape(self._all.radius, (-1, 1))

    def decode(self, rows: np.ndarray, positions: np.ndarray, bounds: Any, dtype: np.dtype) -> np.ndarray:
        """Values within the bounds, for positions in these rows."""
        out = np.empty(rows.size)
        for part, units in self._units(rows, bounds, dtype):
            out[part] = units.values(positions[part])
        return out

    def _units(self, rows: np.ndarray, bounds: Any, dtype: np.dtype) -> Iterator[tuple[slice, Units]]:
        if self._own is None:
            return iter([(slice(None), make_units(self._all, 1.0, bounds, dtype).of(rows))])
        return ((part, make_units(scale, 1.0, bounds, dtype)) for part, scale in self._by_line(rows))

    def summary(
        self, rows: np.ndarray, mean: np.ndarray, std: np.ndarray, asked: Sampling, dtype: np.dtype
    ) -> np.ndarray:
        """The mean, the std and the quantiles, for normal positions in these rows.

        Clipping a normal variable draws its mean to the middle of the range as its std grows, so the mean is
        clipped and not the variable. The std is the root mean square about that mean. Only bounds that were
        stated narrow it, since the truth often lies beyond the few values of a line.
        """
        out = np.empty((2 + len(asked.quantiles), rows.size))
        pairs = zip(
            self._units(rows, asked.bounds, dtype), self._units(rows, asked.bounds or _OPEN, dtype), strict=True
        )
        for (part, units), (_, stated) in pairs:
            centre, spread, *ends = normal_summary(stated, mean[part], std[part], asked.quantiles)
            out[0, part] = units.values(mean[part]) if units.linear else np.clip(centre, *units.bounds)
            out[1, part] = np.hypot(spread, centre - out[0, part])
            for layer, end in zip(out[2:], ends, strict=True):
                layer[part] = np.clip(end, *units.bounds)
        return out
