"""Fades each tile into the tiles before it."""

from collections.abc import Mapping

import numpy as np

from ...settings import Hybrid
from ..grid.tiles import Tile, Tiling, fading
from .flagging import FILLED, OBSERVED, SMOOTHED
from .job import Output, Sampling
from .tile_writing import Overhang


def own_chains(sampling: Sampling) -> slice:
    """The layers that each tile draws by itself, whose departures add in quadrature: the paper's realizations."""
    return np.s_[sampling.layers - (sampling.realizations if isinstance(sampling.sampler, Hybrid) else 0) :]


def blend_tile(
    tiling: Tiling, independent: slice, tile: Tile, output: Output, overhangs: Mapping[Tile, Overhang]
) -> None:
    """Fade the first rows and columns of a tile's layers in from the tiles before it."""
    out, width, smoothed = output.layers, tiling.blend, output.flag == SMOOTHED
    solved = smoothed | (output.flag == FILLED)
    output.flag[smoothed] = OBSERVED
    others = {step: tiling.before(tile, *step) for step in ((1, 0), (0, 1), (1, 1))}
    below, beside = others[1, 0] is not None, others[0, 1] is not None
    if not (below or beside):
        return
    top = width * below
    (i, j), (k, m) = np.nonzero(solved[:top]), np.nonzero(solved[top:, : width * beside])
    i, j = np.concatenate([i, top + k]), np.concatenate([j, m])
    own = out[:, i, j].astype(float, order="C")
    mixed, own_weight = own.copy(), np.ones(i.size)
    departures = np.zeros_like(own[independent])
    for step, other in others.items():
        if other is not None:
            strips, bounds = overhangs[other]
            weight = (
                fading(solved.shape[0], width, below, step[0])[i] * fading(solved.shape[1], width, beside, step[1])[j]
            )
            some = np.flatnonzero(weight)
            some = some[~np.isnan(strips[step][0, i[some], j[some]])]
            theirs = strips[step][:, i[some], j[some]].astype(float)
            mixed[:, some] += weight[some] * (theirs - own[:, some])
            departures[:, some] += np.sqrt(weight[some]) * (theirs[independent] - theirs[0])
            own_weight[some] -= weight[some]
    mixed[independent] = mixed[0] + departures + np.sqrt(np.maximum(own_weight, 0)) * (own[independent] - own[0])
    mixed[0], mixed[2:] = np.clip(mixed[0], *bounds), np.clip(mixed[2:], *bounds)
    out[:, i, j] = mixed
