"""The std far from all data, drawn on the coarse solution."""

import numpy as np

from ..grid.couplings import Parameters
from ..grid.grids import Level
from ..grid.tiles import BLOCK, COARSE_DEPTH, Tiling
from ..model.spectrum import lag_energies
from .multiscale import Cascade

_SMOOTHING_REACH = 20
"""Two passes of the widest smoothing."""


def remote_std(levels: list[Level], model: Parameters, sweeps: int, batches: int, key: np.uint64) -> np.ndarray | None:
    """The std at T = 1 on the coarse grid, for cells far from data; None if no gap is that wide.

    Chains are cheap here and can be smoothed over a long way, so this has little of the noise that
    makes a wide gap look mottled.
    """
    if len(levels) <= COARSE_DEPTH or not levels[COARSE_DEPTH].has_empty_cell():
        return None
    tiling = Tiling.of(levels[0].box)
    out = np.zeros(tiling.shape, np.float32)
    for tile in tiling.tiles:
        core = tiling.core(tile)
        if levels[0].window(core).has_empty_cell():
            wanted = core.grown(_SMOOTHING_REACH)
            cascade = Cascade([], levels, wanted, model, sweeps, key)
            out[core.within(tiling.whole)] = cascade.smooth_std(cascade.std(batches), wanted)[core.within(wanted)]
    # Add the variance of the detail within a coarse cell: the difference of the two grids' energies at a long lag.
    unit = model._replace(temperature=1.0)
    coarse = unit._replace(stiffness=unit.bending(COARSE_DEPTH))
    detail = lag_energies(unit, (2, 2))[2 * BLOCK - 1].mean() - lag_energies(coarse, (2, 2))[1].mean()
    return np.sqrt(out**2 + np.float32(max(detail, 0) if min(tiling.shape) > 1 else 0))
