"""Fills one tile, and blends it with its neighbours."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...settings import Hybrid, Multiscale
from ..lattice.tiles import Tile, fading
from ..sample.marginals import Units
from ..settle import parts as reach
from .job import FILLED, NO_DATA, OUTSIDE, TOO_FAR, Job, Patch
from .sampling import Check, HybridRun, MultiscaleRun
from .scene import Scene
from .settling import Plan


class Overhang(NamedTuple):
    """A tile's layers over the cells below it, to its right, and at the corner between; and its bounds."""

    strips: dict[tuple[int, int], np.ndarray]
    bounds: tuple[float, float]


def _units(job: Job, plan: Plan, dtype: np.dtype) -> Units:
    """Round the bounds inward to the output's type, so that they still hold after the cast."""
    low, high = job.bounds or (plan.scale.low, plan.scale.high)
    largest = float(min(np.finfo(dtype).max, np.finfo(float).max))
    a, b = np.clip([low, high], -largest, largest).astype(dtype)
    a = np.nextafter(a, dtype.type(np.inf)) if float(a) < low else a
    b = np.nextafter(b, dtype.type(-np.inf)) if float(b) > high else b
    return Units(plan.scale, job.half, (float(a), float(b)))


def _flag(job: Job, plan: Plan, tile: Tile, patch: Patch, flag: np.ndarray) -> None:
    gaps = patch.gaps()
    flag[:] = gaps * np.uint8(NO_DATA if np.isnan(plan.scale.low) else FILLED)
    if patch.domain is not None and plan.part_means is not None:
        empty = np.isnan(plan.part_means[tile])
        if empty[1:].any():
            flag[empty[reach.label(patch.domain)]] = NO_DATA
        flag[~patch.domain] = OUTSIDE
    if job.max_distance is not None:
        seen = ~np.isnan(patch.observed())
        flag[reach.too_far(seen, flag == FILLED, tile, job.tiling, plan.outlines, job.max_distance)] = TOO_FAR


def _sample(
    job: Job,
    plan: Plan,
    index: int,
    tile: Tile,
    patch: Patch,
    gaps: np.ndarray,
    units: Units,
    notes: list[str],
    check: Check,
) -> Iterable[np.ndarray | float]:
    if not plan.scale.varies:
        value = float(np.clip(plan.scale.low, *units.bounds))
        yield from [value, 0.0] + [value] * (job.layers - 2)
        return
    scene = Scene(job, plan, tile, patch, gaps, units)
    if isinstance(job.sampler, Multiscale):
        yield from MultiscaleRun(scene, job.sampler, index, check).layers()
    elif job.sampler is not None:
        run = HybridRun(scene, job.sampler, index)
        yield from run.layers(check)
        if not run.relaxed:
            notes.append(
                f"The sampler did not reach equilibrium on {job.label} within max_sweeps={job.sampler.max_sweeps}. "
                "Raise it, as in sampler=Hybrid(max_sweeps=...), or use Hybrid(start='ground')."
            )
    if not scene.settled:
        notes.append(
            f"Some gaps of {job.label} lie so far along thin channels of the domain that their fills are rough "
            "guesses, with too small a std. Pass max_distance= to leave them empty, or a larger halo=."
        )


def fill_tile(
    job: Job,
    plan: Plan,
    index: int,
    tile: Tile,
    patch: Patch,
    out: np.ndarray,
    flag: np.ndarray,
    notes: list[str],
    check: Check,
) -> Overhang:
    """Write the layers and flags of a tile of slice number `index`."""
    core = job.tiling.core(tile)
    kept = patch.cut(job.tiling.kept(core))
    rows, cols = core.shape
    _flag(job, plan, tile, patch.cut(core), flag)
    units = _units(job, plan, out.dtype)
    known = np.isfinite(kept.values)
    gaps = kept.gaps()
    gaps[:rows, :cols] = flag == FILLED
    parts = {(1, 0): np.s_[rows:, :cols], (0, 1): np.s_[:rows, cols:], (1, 1): np.s_[rows:, cols:]}
    strips = {step: np.empty((job.layers, *gaps[part].shape), out.dtype) for step, part in parts.items()}
    places = np.flatnonzero(gaps) if not np.isnan(plan.scale.low) else np.zeros(0, int)
    values, spread = kept.values.copy(), np.zeros(gaps.shape, out.dtype)
    empty = ~known & ~gaps if places.size else ~known
    if empty.any():
        values[empty] = spread[empty] = np.nan
    layers = _sample(job, plan, index, tile, patch, places, units, notes, check) if places.size else [0.0] * job.layers
    for k, layer in enumerate(layers):
        field = spread if k == 1 else values
        field.ravel()[places] = layer
        out[k] = field[:rows, :cols]
        for step, part in parts.items():
            strips[step][k] = field[part]
    return Overhang(strips, units.bounds)


def relaxation(job: Job, plan: Plan, tile: Tile, patch: Patch) -> np.ndarray:
    """The course of the specific energy while the paper's sampler relaxes on one tile."""
    assert isinstance(job.sampler, Hybrid)
    gaps = patch.cut(job.tiling.kept(job.tiling.core(tile))).gaps().ravel().nonzero()[0]
    return HybridRun(
        Scene(job, plan, tile, patch, gaps, _units(job, plan, patch.values.dtype)), job.sampler, 0
    ).relaxation()


def blend_tile(job: Job, tile: Tile, out: np.ndarray, flag: np.ndarray, overhang: Callable[[Tile], Overhang]) -> None:
    """Fade the first rows and columns of a tile's layers in from the tiles before it."""
    tiling, width = job.tiling, job.tiling.blend
    others = {step: tiling.before(tile, *step) for step in ((1, 0), (0, 1), (1, 1))}
    below, beside = others[1, 0] is not None, others[0, 1] is not None
    if not (below or beside):
        return
    band = np.zeros(flag.shape, bool)
    band[: width * below] = band[:, : width * beside] = True
    i, j = np.divmod(np.flatnonzero(band & (flag == FILLED)), flag.shape[1])
    # Each tile of the paper's sampler has chains of its own, whose departures add in quadrature.
    independent = np.s_[job.layers - job.realizations if isinstance(job.sampler, Hybrid) else job.layers :]
    own = out[:, i, j].astype(float, order="C")
    mixed, own_weight = own.copy(), np.ones(i.size)
    departures = np.zeros_like(own[independent])
    for step, other in others.items():
        if other is not None:
            strips, bounds = overhang(other)
            weight = fading(flag.shape[0], width, below, step[0])[i] * fading(flag.shape[1], width, beside, step[1])[j]
            some = np.flatnonzero(weight)
            some = some[~np.isnan(strips[step][0, i[some], j[some]])]
            theirs = strips[step][:, i[some], j[some]].astype(float)
            mixed[:, some] += weight[some] * (theirs - own[:, some])
            departures[:, some] += np.sqrt(weight[some]) * (theirs[independent] - theirs[0])
            own_weight[some] -= weight[some]
    mixed[independent] = mixed[0] + departures + np.sqrt(np.maximum(own_weight, 0)) * (own[independent] - own[0])
    mixed[0], mixed[2:] = np.clip(mixed[0], *bounds), np.clip(mixed[2:], *bounds)
    out[:, i, j] = mixed
