"""The law of a group's gaps given its data: conjugate gradients, preconditioned by each slice's own V-cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..grid.couplings import BEND, DOWN, FIRM, RIGHT, SLANT, Parameters, inner, padded_shape
from ..grid.grids import Level
from ..kernels.jit import kernel, routine
from ..kernels.vectors import SPAN, aligned, load, splat, store, where
from ..model.precision import BOND, MASS, STIFFNESS, JointModel
from ..watch import check
from .ground import combine, dot
from .hierarchy import hierarchy, make_lattice, make_smoothers
from .multigrid import END, NEAR, OWN, RHS, Lattice, Smoothers, cycle, laplacian, own_spans

_STRIP = 16
"""Spans that are mixed while they are in the cache."""
_MAX_STEPS = 300
_SOFT = 0.2
"""A mode is soft if its precision is less than this share of what its slices have by themselves."""
_MAX_SOFT = 6


class _Operator(NamedTuple):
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
    planes: np.ndarray, op: _Operator, sources: np.ndarray, targets: np.ndarray, x: np.ndarray, out: np.ndarray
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
    planes: np.ndarray, op: _Operator, sources: np.ndarray, targets: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Qx, in the spans that `targets` marks with 2. Those marked with 1 lie beside them."""
    _mix(planes, op, sources, targets, x, out)
    for t in range(len(x)):
        for n in range(targets.shape[1]):
            if targets[t, n] == 2:
                at = n * SPAN
                store(out[t], at, load(out[t], at) + laplacian(planes, op.mixed[t], at, op.stride, op.slant))


@kernel
def _curvature(smoothers: Smoothers, x: np.ndarray, push: np.ndarray) -> float:
    """Keep `push` to the free cells, and return its product with x."""
    result = 0.0
    for t in range(len(x)):
        spans = smoothers.spans[t][own_spans(smoothers, t, np.int64(0))]
        for at in spans:
            store(push[t], at, where(load(smoothers.scale[t], at) > 0.0, load(push[t], at), 0.0))
        result += dot(spans, x[t], push[t])
    return result


@kernel
def _advance(smoothers: Smoothers, a: np.ndarray, keep: float, b: np.ndarray, add: float) -> None:
    for t in range(len(a)):
        combine(smoothers.spans[t][own_spans(smoothers, t, np.int64(0))], a[t], keep, b[t], add)


@kernel
def _precondition(
    lattice: Lattice, smoothers: Smoothers, modes: np.ndarray, rest: np.ndarray, room: np.ndarray, out: np.ndarray
) -> float:
    """Sum over the `modes`, the first of which are the slices themselves, their V-cycles on the residual."""
    rhs, excess = lattice.work[RHS], 0.0
    for k in range(len(modes)):
        spans, keep = smoothers.spans[k][own_spans(smoothers, k, np.int64(0))], 0.0
        for t in range(len(rest)):
            if modes[k, t] != 0:
                combine(spans, rhs, keep, rest[t], modes[k, t])
                keep = 1.0
        cycle(lattice, smoothers, k, room)
        excess += dot(spans, rhs, room)
        for t in range(len(rest)):
            if modes[k, t] != 0:
                combine(spans, out[t], 1.0 * (k >= len(rest)), room, modes[k, t])
    return excess


def _soft_modes(
    model: JointModel, weights: Sequence[np.ndarray], block: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where slices share their gaps, they can move together far more easily than each slice's own cycle knows."""
    free = [np.count_nonzero(weights[t] < FIRM) for t in block]
    block = block[np.array(free) > 0]
    if block.size < 2:
        return []
    weight = np.maximum.reduce([weights[t] for t in block])
    if np.count_nonzero(weight < FIRM) < 0.02 * np.median(free):
        return []
    precision = model.precision(np.array([0.1]))[0][np.ix_(block, block)]
    unit = np.diag(precision) ** -0.5
    values, vectors = np.linalg.eigh(precision * unit * unit[:, None])
    modes = np.zeros((min(int(np.sum(values < _SOFT)), _MAX_SOFT), len(weights)))
    modes[:, block] = vectors.T[: len(modes)] * unit
    return [(mode, weight) for mode in modes]


class Conditional:
    """The gaps of some slices on one grid. `levels` must have a gap wherever any of them has.

    A weight of 1 fixes a cell, and so must stand outside the domain. `blocks` are the sets of slices
    that may well share their gaps.
    """

    def __init__(
        self, levels: list[Level], weights: Sequence[np.ndarray], model: JointModel, blocks: Sequence[np.ndarray]
    ) -> None:
        count, depth, self.shape, self.model = len(weights), levels[0].depth, levels[0].box.shape, model
        smoothers = [*zip(np.eye(count), weights, strict=True)]
        smoothers += [each for block in blocks for each in _soft_modes(model, weights, block)]
        models = [model.along(mode) for mode, _ in smoothers]
        self._modes = np.array([mode * own.temperature**0.5 for (mode, _), own in zip(smoothers, models, strict=True)])
        self.lattice = make_lattice(hierarchy(levels), model.couplings)
        self._smoothers = make_smoothers(self.lattice, depth, models, [weight for _, weight in smoothers])
        self.terms = model.terms * np.array([4.0**depth, 1, 4.0**-depth])[:, None, None]
        self._free = sum(np.count_nonzero(weight < FIRM) for weight in weights)
        bend = self.lattice.planes[BEND, : self.lattice.size]
        self.area = np.divide(1, bend, out=np.zeros_like(bend), where=bend > 0)

        stride = padded_shape(self.shape)[1]
        self.offsets = stride, model.couplings.slant(stride)
        self._operator = _Operator(
            self.terms.astype(np.float32, order="C"),
            self.area,
            *self.offsets,
            np.zeros(count, np.float32),
            self.planes(),
            aligned(_STRIP, 2 * count * SPAN),
            np.zeros((_STRIP, count + 1), np.uint32),
        )
        self._spans = np.zeros((count, self.lattice.size // SPAN), np.uint8)
        for marks, spans, ranges in zip(self._spans, self._smoothers.spans, self._smoothers.ranges[:, 0], strict=False):
            marks[spans[ranges[NEAR] : ranges[OWN]] // SPAN] = 1
            marks[spans[ranges[OWN] : ranges[END]] // SPAN] = 2
        self._all = np.zeros_like(self._spans)
        self._all[:, 2 * stride // SPAN : -4 * stride // SPAN] = 2
        self._pins = None
        if depth:
            masses = np.diag(self.terms[MASS])[:, None] * self.area
            pins = self._smoothers.pins[:count, : self.lattice.size] * np.diag(self.terms[BOND])[:, None]
            self._pins = np.maximum(pins - masses, 0, dtype=np.float32)

    def planes(self, values: np.ndarray | None = None) -> np.ndarray:
        """A padded plane for each slice, with 0 for NaN."""
        padded = aligned(self.terms.shape[1], self.lattice.size)
        if values is not None:
            np.copyto(self.cells(padded), values, where=~np.isnan(values))
        return padded

    def cells(self, padded: np.ndarray) -> np.ndarray:
        return inner(padded, self.shape)

    def means(self, padded: np.ndarray) -> np.ndarray:
        return np.einsum("tc,c->t", padded, self.area).astype(float) / self.area.sum(dtype=float)

    def mean_couplings(self) -> Parameters:
        """The even couplings that are most like those of L/area."""
        planes = self.lattice.planes[:, : self.lattice.size]

        def mean(plane: int) -> float:
            bonds = planes[plane] * planes[BEND]
            return float(np.exp(np.log(bonds[bonds > 0]).mean(dtype=float))) if (bonds > 0).any() else 0.0

        return Parameters(1.0, 0.0, mean(RIGHT), mean(DOWN), mean(SLANT))

    def _apply(self, x: np.ndarray, out: np.ndarray, sources: np.ndarray, targets: np.ndarray, centred: bool) -> None:
        self._operator.pull[:] = self.terms[MASS] @ self.means(x) if centred else 0
        _force(self.lattice.planes, self._operator, sources, targets, x, out)
        if self._pins is not None:
            out += self._pins * x

    def surprise(self, state: np.ndarray, centred: bool) -> np.ndarray:
        """The squared force on each cell, over the diagonal of Q: about 1 where all around is observed."""
        force = self.planes()
        self._apply(state, force, self._all, self._all, centred)
        planes, op = self.lattice.planes[:, : self.lattice.size], self._operator
        bonds = [
            (planes[k], np.roll(planes[k], step)) for k, step in ((RIGHT, 1), (DOWN, op.stride), (SLANT, op.slant))
        ]
        degree, squares = sum(a + b for a, b in bonds), sum(a * a + b * b for a, b in bonds)
        bent = planes[BEND] * (degree * degree + squares)
        for plane, (mass, bond, stiffness) in zip(force, np.einsum("ptt->tp", op.terms), strict=True):
            plane *= plane / (mass * self.area + bond * degree + stiffness * bent + np.float32(1e-30))
        return self.cells(force)

    def relax(
        self, state: np.ndarray, force: np.ndarray | None = None, centred: bool = False, excess: float = 1e-3
    ) -> bool:
        """Move the free cells of `state` until Q·state = `force`; return whether that happened.

        It stops at an energy of `excess` for each gap above the least. On a coarse grid, the cells
        that are partly held are pinned to the state that they start from. If `centred`, the mass
        pulls each slice toward its own mean, and otherwise toward 0.
        """
        smoothers, spans, room = self._smoothers, self._spans, aligned(self.lattice.size)
        rest, search, push = self.planes() if force is None else force, self.planes(), self.planes()
        self._apply(state, push, self._all, spans, centred)
        if self._pins is not None and force is None:
            push -= self._pins * state
        _advance(smoothers, rest, 1.0, push, -1.0)
        _curvature(smoothers, state, rest)
        before = np.inf
        for step in range(_MAX_STEPS):
            check()
            now = _precondition(self.lattice, smoothers, self._modes, rest, room, push)
            _advance(smoothers, search, now / before, push, 1.0)
            self._apply(search, push, spans, spans, centred)
            curvature = _curvature(smoothers, search, push)
            if not (now > 1e-30 and curvature > 0):
                return True
            _advance(smoothers, state, 1.0, search, now / curvature)
            if now * now / curvature * (step + 1) < excess * self._free:
                return True
            _advance(smoothers, rest, 1.0, push, -now / curvature)
            before = now
        return False
