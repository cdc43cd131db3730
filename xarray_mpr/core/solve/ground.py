"""The ground state: conjugate gradients, preconditioned by a multigrid V-cycle."""

import numpy as np

from ..grid.couplings import FIRM, Parameters, inner
from ..grid.grids import AREA, WEIGHT, Level
from ..kernels.jit import kernel, routine
from ..kernels.vectors import aligned, load, store, total
from .hierarchy import hierarchy, make_lattice, make_smoothers
from .multigrid import PRODUCT, RESIDUAL, RHS, Lattice, Smoothers, cycle, own_spans, relax

_NARROW_EXCESS, _WIDE_EXCESS = 1e-5, 5e-2
"""The energy above the least, over T, at which to stop: for each gap if all are narrow, and otherwise
for the whole window."""
_BULK_EXCESS = 3e-6
"""For each gap of a large window without a domain, where what is left spreads over many waves."""
_MAX_STEPS = 2000


@routine
def dot(spans: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for at in spans:
        result += total(load(a, at) * load(b, at))
    return result


@routine
def combine(spans: np.ndarray, a: np.ndarray, keep: float, b: np.ndarray, add: float) -> None:
    for at in spans:
        store(a, at, keep * load(a, at) + add * load(b, at))


@kernel
def _solve(
    lattice: Lattice,
    smoothers: Smoothers,
    state: np.ndarray,
    search: np.ndarray,
    push: np.ndarray,
    enough: float,
    limit: int,
) -> int:
    """Minimise the energy over the free cells of `state`; return the number of steps taken."""
    first, rhs = np.int64(0), lattice.work[RHS]
    gaps = smoothers.spans[first][own_spans(smoothers, first, first)]
    relax(lattice, smoothers, first, first, state, range(RESIDUAL, RESIDUAL + 1), rhs)
    before = np.inf
    for step in range(limit):
        cycle(lattice, smoothers, first, push)
        excess = dot(gaps, push, rhs)
        combine(gaps, search, excess / before, push, 1.0)
        relax(lattice, smoothers, first, first, search, range(PRODUCT, PRODUCT + 1), push)
        curvature = dot(gaps, search, push)
        if not (excess > 1e-30 and curvature > 0):
            return step
        combine(gaps, state, 1.0, search, excess / curvature)
        # The slower the descent has been, the more of it is still to come.
        if excess * excess / curvature * (step + 1) < enough:
            return step + 1
        combine(gaps, rhs, 1.0, push, -excess / curvature)
        before = excess
    return limit


def settle(
    levels: list[Level],
    values: np.ndarray,
    guess: np.ndarray,
    model: Parameters,
    force: np.ndarray | None = None,
    rim: int = 2,
) -> tuple[np.ndarray, bool]:
    """Return the state of least energy on the first of `levels`, given the observed (or, if coarse, mean) `values`.

    The boundary keeps its `guess`. Cells whose guess is NaN have nothing to rest on, and stay NaN.
    A `force` pushes each cell. Also return whether the search converged.
    """
    level, shape = levels[0], guess.shape
    lost = np.isnan(guess)
    weight = np.maximum(level.grid[WEIGHT], lost | level.box.boundary(rim))
    if weight.min() >= FIRM:
        return guess, True
    # The coarse grids say how wide the gaps are, unless the domain hides a thin one from them.
    plain = level.depth == 0 and level.grid[AREA].min() > 0
    wide = not plain or levels[3].has_empty_cell()
    lattice = make_lattice(hierarchy(levels) if wide or levels[2].has_empty_cell() else [level], model)
    smoothers = make_smoothers(lattice, level.depth, [model], [weight])
    padded, search, push = aligned(3, lattice.size)
    state = inner(padded, shape)
    np.copyto(state, guess, where=~lost)
    if level.depth:
        pins = inner(smoothers.pins[0, : lattice.size], shape)
        np.multiply(pins, values, out=inner(lattice.work[RHS, : lattice.size], shape), where=pins > 0)
    if force is not None:
        inner(lattice.work[RHS, : lattice.size], shape)[:] += force
    gaps = weight.size - np.count_nonzero(weight)
    excess = max(_WIDE_EXCESS, _BULK_EXCESS * gaps * plain) if wide else _NARROW_EXCESS * gaps
    steps = _solve(lattice, smoothers, padded, search, push, float(excess * model.temperature), _MAX_STEPS)
    state[lost] = np.nan
    return state.copy(), steps < _MAX_STEPS
