"""The precision Q of some slices as an operator on one grid."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..grid.couplings import BEND, DOWN, RIGHT, SLANT, Parameters, inner, padded_shape
from ..grid.grids import Level
from ..kernels.jit import kernel, routine
from ..kernels.vectors import SPAN, aligned, load, splat, store
from ..model.precision import BOND, MASS, STIFFNESS, Precision
from .hierarchy import make_lattice
from .multigrid import laplacian

_STRIP = 16
"""Spans that are mixed while they are in the cache."""


class _Work(NamedTuple):
    terms: np.ndarray
    area: np.ndarray
    stride: int
    slant: int
    pull: np.ndarray
    """For each slice, the force of the mass on the slices' levels."""
    mixed: np.ndarray
    strip: np.ndarray
    present: np.ndarray
    """For each span of a strip, the slices that it holds, and last their number."""


@routine
def _mix(
    planes: np.ndarray, op: _Work, sources: np.ndarray, targets: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Find Bx + KLx, and in `out` the mass's force. `sources` and `targets` mark the spans that matter."""
    count, spans = sources.shape
    strip, present, area, bend = op.strip, op.present, op.area, planes[BEND]
    for first in range(0, spans, _STRIP):
        width = min(_STRIP, spans - first)
        for n in range(width):
            present[n, count] = 0
        for s in range(count):
            for n in range(width):
                if sources[s, first + n]:
                    at, slot = (first + n) * SPAN, present[n, count]
                    present[n, slot], present[n, count] = s, slot + 1
                    store(strip[n], 2 * slot * SPAN, load(x[s], at))
                    store(
                        strip[n],
                        (2 * slot + 1) * SPAN,
                        load(bend, at) * laplacian(planes, x[s], at, op.stride, op.slant),
                    )
        for t in range(count):
            masses, bonds, stiffnesses = op.terms[MASS, t], op.terms[BOND, t], op.terms[STIFFNESS, t]
            for n in range(width):
                if targets[t, first + n]:
                    mass = bond = stiffness = splat(0.0)
                    for slot in range(present[n, count]):
                        other, value = present[n, np.uint64(slot)], load(strip[n], 2 * slot * SPAN)
                        mass += masses[other] * value
                        bond += bonds[other] * value
                        stiffness += stiffnesses[other] * load(strip[n], (2 * slot + 1) * SPAN)
                    at = (first + n) * SPAN
                    store(op.mixed[t], at, bond + stiffness)
                    store(out[t], at, load(area, at) * (mass - op.pull[t]))


@kernel
def _force(
    planes: np.ndarray, op: _Work, sources: np.ndarray, targets: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Qx, in the spans that `targets` marks with 2. Those marked with 1 lie beside them."""
    _mix(planes, op, sources, targets, x, out)
    for t in range(len(x)):
        for n in range(targets.shape[1]):
            if targets[t, n] == 2:
                at = n * SPAN
                store(out[t], at, load(out[t], at) + laplacian(planes, op.mixed[t], at, op.stride, op.slant))


class Operator:
    """Q on the first of `levels`. The others are those that a V-cycle will use. States are padded planes."""

    def __init__(self, levels: list[Level], precision: Precision) -> None:
        self.box, self.depth, self.lattice = levels[0].box, levels[0].depth, make_lattice(levels, precision.couplings)
        bend = self.lattice.planes[BEND, : self.lattice.size]
        self.area = np.divide(1, bend, out=np.zeros_like(bend), where=bend > 0)
        stride = padded_shape(self.box.shape)[1]
        self.offsets = stride, precision.couplings.slant(stride)
        self._set(precision)

    def _set(self, precision: Precision) -> None:
        count, stride, self.precision = precision.size, self.offsets[0], precision
        self.terms = precision.terms * np.array([4.0**self.depth, 1, 4.0**-self.depth])[:, None, None]
        self.everywhere = np.zeros((count, self.lattice.size // SPAN), np.uint8)
        self.everywhere[:, 2 * stride // SPAN : -4 * stride // SPAN] = 2
        room = self.planes(), aligned(_STRIP, 2 * count * SPAN), np.zeros((_STRIP, count + 1), np.uint32)
        terms = self.terms.astype(np.float32, order="C")
        self._work = _Work(terms, self.area, *self.offsets, np.zeros(count, np.float32), *room)

    def with_terms(self, precision: Precision) -> "Operator":
        """On the same lattice, for a precision with the same Laplacian."""
        other = copy(self)
        other._set(precision)
        return other

    def planes(self, values: np.ndarray | None = None) -> np.ndarray:
        """A padded plane for each slice, with 0 for NaN."""
        padded = aligned(self.precision.size, self.lattice.size)
        if values is not None:
            np.copyto(self.cells(padded), values, where=~np.isnan(values))
        return padded

    def cells(self, padded: np.ndarray) -> np.ndarray:
        return inner(padded, self.box.shape)

    def means(self, padded: np.ndarray) -> np.ndarray:
        return np.einsum("tc,c->t", padded, self.area).astype(float) / self.area.sum(dtype=float)

    def mean_couplings(self) -> Parameters:
        """The even couplings that are most like those of L/area."""
        planes = self.lattice.planes[:, : self.lattice.size]

        def mean(plane: int) -> float:
            bonds = planes[plane] * planes[BEND]
            return float(np.exp(np.log(bonds[bonds > 0]).mean(dtype=float))) if (bonds > 0).any() else 0.0

        return Parameters(1.0, 0.0, mean(RIGHT), mean(DOWN), mean(SLANT))

    def apply(self, x: np.ndarray, out: np.ndarray, sources: np.ndarray, targets: np.ndarray, centred: bool) -> None:
        """Write Qx, reading and writing the marked spans. If `centred`, each slice's mean is free of the mass."""
        self._work.pull[:] = self.terms[MASS] @ self.means(x) if centred else 0
        _force(self.lattice.planes, self._work, sources, targets, x, out)

    def squared_residuals(self, state: np.ndarray, centred: bool) -> np.ndarray:
        """Each cell's squared standardised residual given all others: about 1 where all around is observed."""
        force = self.planes()
        self.apply(state, force, self.everywhere, self.everywhere, centred)
        planes, steps = self.lattice.planes[:, : self.lattice.size], (1, *self.offsets)
        bonds = [(planes[k], np.roll(planes[k], step)) for k, step in zip((RIGHT, DOWN, SLANT), steps, strict=True)]
        degree, squares = sum(a + b for a, b in bonds), sum(a * a + b * b for a, b in bonds)
        powers = np.array([self.area, degree, planes[BEND] * (degree * degree + squares)])
        force *= force / (np.einsum("ptt->tp", self._work.terms) @ powers + np.float32(1e-30))
        return self.cells(force)
