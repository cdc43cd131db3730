"""Solves (Q + W)x = Wy + f by conjugate gradients, preconditioned by a multigrid V-cycle for each slice."""

from collections.abc import Sequence

import numpy as np

from ..grid.couplings import Parameters, firm
from ..kernels.jit import kernel, routine
from ..kernels.vectors import SPAN, aligned, load, store, total, where
from ..model.precision import BOND, MASS, Precision
from ..watch import check
from .hierarchy import make_smoothers
from .multigrid import END, NEAR, OWN, RHS, Lattice, Smoothers, cycle, own_spans
from .operator import Operator

_MAX_STEPS = 2000
"""A guard. Fills take 3 to 30 steps, and a few hundred along channels one cell wide."""
_SOFT = 0.2
"""A mode is soft if its precision is less than this share of what its slices have by themselves."""
_MAX_SOFT = 6
"""Each costs as much as one more slice. Under noise all cells are free in all slices, and every one is worth that."""


@routine
def _dot(spans: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for at in spans:
        result += total(load(a, at) * load(b, at))
    return result


@routine
def _combine(spans: np.ndarray, a: np.ndarray, keep: float, b: np.ndarray, add: float) -> None:
    for at in spans:
        store(a, at, keep * load(a, at) + add * load(b, at))


@kernel
def _curvature(smoothers: Smoothers, x: np.ndarray, push: np.ndarray) -> float:
    """Keep `push` to the free cells, and return its product with x."""
    result = 0.0
    for t in range(len(x)):
        spans = smoothers.spans[t][own_spans(smoothers, t, np.int64(0))]
        for at in spans:
            store(push[t], at, where(load(smoothers.scale[t], at) > 0.0, load(push[t], at), 0.0))
        result += _dot(spans, x[t], push[t])
    return result


@kernel
def _advance(smoothers: Smoothers, a: np.ndarray, keep: float, b: np.ndarray, add: float) -> None:
    for t in range(len(a)):
        _combine(smoothers.spans[t][own_spans(smoothers, t, np.int64(0))], a[t], keep, b[t], add)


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
                _combine(spans, rhs, keep, rest[t], modes[k, t])
                keep = 1.0
        cycle(lattice, smoothers, k, room)
        excess += _dot(spans, rhs, room)
        for t in range(len(rest)):
            if modes[k, t] != 0:
                _combine(spans, out[t], 1.0 * (k >= len(rest)), room, modes[k, t])
    return excess


def _mode_weight(mode: np.ndarray, precision: Precision, weights: Sequence[np.ndarray], depth: int) -> np.ndarray:
    """The data weights of a field that enters the slices in these shares. Their observations' precisions add."""

    def pin(model: Parameters) -> float:
        return model.pin(depth) / model.temperature

    shares = [
        (t, mode[t] ** 2 * pin(precision.conditional(t)) / pin(precision.along(mode)))
        for t in np.flatnonzero(mode).tolist()
    ]
    with np.errstate(divide="ignore"):
        return 1 - 1 / (1 + np.sum([np.float32(share) * weights[t] / (1 - weights[t]) for t, share in shares], axis=0))


def _soft_modes(
    precision: Precision, weights: Sequence[np.ndarray], block: np.ndarray, depth: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where slices share their gaps, they can move together far more easily than each slice's own cycle knows."""
    free = [np.count_nonzero(weights[t] < firm(depth)) for t in block] if block.size > 1 else [0]
    if np.count_nonzero(free) < 2:
        return []
    block = block[np.array(free) > 0]
    weight = np.maximum.reduce([weights[t] for t in block])
    if np.count_nonzero(weight < firm(depth)) < 0.02 * np.median(free):
        return []
    between = precision.at([0.1])[0][np.ix_(block, block)]
    unit = np.diag(between) ** -0.5
    values, vectors = np.linalg.eigh(between * unit * unit[:, None])
    exact, soft = not np.any((weight > 0) & (weight < 1)), int(np.sum(values < _SOFT))
    modes = np.zeros((min(soft, _MAX_SOFT) if exact or depth else soft, len(weights)))
    modes[:, block] = vectors.T[: len(modes)] * unit
    return [(mode, weight if exact else _mode_weight(mode, precision, weights, depth)) for mode in modes]


class System:
    """Q + W on the free cells of some slices. The operator's grids must have a gap wherever any slice has.

    W follows from the data `weights`. A weight of 1 fixes a cell. `blocks` are the sets of slices that may well
    share their gaps.
    """

    def __init__(self, operator: Operator, weights: Sequence[np.ndarray], blocks: Sequence[np.ndarray] = ()) -> None:
        self.operator, precision, depth, count = operator, operator.precision, operator.depth, len(weights)
        soft = [each for block in blocks for each in _soft_modes(precision, weights, block, depth)]
        self._modes = np.array([*np.eye(count), *(mode for mode, _ in soft)])
        models = precision.along(self._modes)
        self._modes *= np.sqrt(models.temperature)[:, None]
        self._smoothers = make_smoothers(operator.lattice, depth, models, [*weights, *(weight for _, weight in soft)])
        self.unknowns = int(np.count_nonzero(self._smoothers.scale[:count, : operator.lattice.size] > 0))

        self._spans = np.zeros_like(operator.everywhere)
        for marks, spans, ranges in zip(self._spans, self._smoothers.spans, self._smoothers.ranges[:, 0], strict=False):
            marks[spans[ranges[NEAR] : ranges[OWN]] // SPAN] = 1
            marks[spans[ranges[OWN] : ranges[END]] // SPAN] = 2
        self.pins: np.ndarray | None = None
        """W, on padded planes; None if each cell is either fixed or a gap."""
        if depth or any(np.any((weight > 0) & (weight < 1)) for weight in weights):
            bonds, masses = (np.diag(operator.terms[term]).astype(np.float32)[:, None] for term in (BOND, MASS))
            pins = self._smoothers.pins[:count, : operator.lattice.size] * bonds - masses * operator.area
            self.pins = np.maximum(pins, 0, out=pins)
            operator.cells(self.pins)[np.asarray(weights) == 0] = 0

    def _apply(self, x: np.ndarray, out: np.ndarray, sources: np.ndarray, centred: bool) -> float:
        """Write (Q + W)x in the free cells, and return its product with x."""
        self.operator.apply(x, out, sources, self._spans, centred)
        if self.pins is not None:
            out += self.pins * x
        return _curvature(self._smoothers, x, out)

    def product(self, x: np.ndarray) -> np.ndarray:
        """(Q + W)x on the free cells, with x taken as 0 in the others."""
        free, out = self._smoothers.scale[: len(x), : x.shape[1]] > 0, self.operator.planes()
        self._apply(x * free, out, self.operator.everywhere, False)
        return out * free

    def solve(
        self,
        state: np.ndarray,
        tolerance: float,
        data: np.ndarray | None = None,
        force: np.ndarray | None = None,
        centred: bool = False,
    ) -> bool:
        """Move the free cells of `state` to the solution, and return whether that was reached. It uses up `force`.

        It stops within `tolerance` of the least energy. Without `data`, y is 0. If `centred`, the prior
        mean of each slice is its own mean.
        """
        operator, smoothers, room = self.operator, self._smoothers, aligned(self.operator.lattice.size)
        rest, search, push = operator.planes() if force is None else force, operator.planes(), operator.planes()
        self._apply(state, push, operator.everywhere, centred)
        if self.pins is not None and data is not None:
            rest += self.pins * data
        _advance(smoothers, rest, 1.0, push, -1.0)
        _curvature(smoothers, state, rest)
        before = np.inf
        for step in range(_MAX_STEPS):
            check()
            now = _precondition(operator.lattice, smoothers, self._modes, rest, room, push)
            _advance(smoothers, search, now / before, push, 1.0)
            curvature = self._apply(search, push, self._spans, centred)
            if not (now > 1e-30 and curvature > 0):
                return True
            _advance(smoothers, state, 1.0, search, now / curvature)
            # The slower the descent has been, the more of it is still to come.
            if now * now / curvature * (step + 1) < tolerance:
                return True
            _advance(smoothers, rest, 1.0, push, -now / curvature)
            before = now
        return False
