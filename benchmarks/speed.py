"""Times `fill` beside rioxarray, GDAL and a NumPy version of the paper's algorithm, and says where the time goes."""

import argparse
import cProfile
import pstats
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import numpy_paper
import xarray as xr
from common import gdal_fill, georeferenced, table, timed

from xarray_mpr import fill, synthetic, temperature
from xarray_mpr.core.kernels.vectors import CHAINS
from xarray_mpr.core.sample import hybrid, rows
from xarray_mpr.engine import eager

STAGES = {
    "measure": ("pipeline._extent", "pipeline._measure", "pipeline._match", "pipeline._settle"),
    "settle": ("problem.ground",),
    "local temperature": ("problem.local_temperature",),
    "sweeps": ("rows.sweep", "hybrid.advance"),
}


def cases() -> dict[str, xr.DataArray]:
    field = synthetic.matern(2048, mean=50, std=10).astype("f4")
    small = (180, 360)
    days = [synthetic.matern(small, seed=day).where(~synthetic.clouds(small, seed=day)) for day in range(100)]
    found = {
        "2048², 33% thinned": field.where(~synthetic.thinning(2048, 0.33)),
        "2048², 66% thinned": field.where(~synthetic.thinning(2048, 0.66)),
        "2048², 30% large clouds": field.where(~synthetic.clouds(2048, 0.3, 150)),
        "100×180×360, 30% clouds": xr.concat(days, "time").astype("f4"),
        "2048², 1% thinned": field.where(~synthetic.thinning(2048, 0.01)),
    }
    return {name: georeferenced(da) for name, da in found.items()}


def numpy_fill(da: xr.DataArray, temperatures: np.ndarray) -> None:
    for values, each in zip(da.values.reshape(-1, *da.shape[-2:]), temperatures.ravel().tolist(), strict=True):
        numpy_paper.fill(values, each)


def against_peers(name: str, da: xr.DataArray, with_numpy: bool) -> list[str]:
    rio, gdal = timed(da.rio.interpolate_na, 2), timed(partial(gdal_fill, da.values), 2)
    default, paper = (timed(partial(fill, da, model=model), 5) for model in ("auto", "paper"))
    with dask.config.set(num_workers=1):
        serial = timed(partial(fill, da), 5)
    plain = f"{timed(partial(numpy_fill, da, temperature(da).values)):.1f}" if with_numpy else "not run"
    ratios = [default / rio, paper / rio, default / gdal, serial / default]
    return [name, *(f"{each:.2f}" for each in (default, paper, rio, gdal)), plain, *(f"{each:.2f}" for each in ratios)]


def profile(da: xr.DataArray, model: str) -> list[str]:
    """Each stage's share of one thread's time, and the time for one update of one spin in one chain."""
    updates = 0
    sweep, advance = rows.sweep, hybrid.Chain.advance

    def counted_sweep(system, state, relaxations, *rest):
        nonlocal updates
        updates += len(system.gaps.cells) * len(relaxations) * CHAINS
        return sweep(system, state, relaxations, *rest)

    def counted_advance(chain, sweeps=1, recorded=False):
        nonlocal updates
        updates += chain.free * sweeps
        return advance(chain, sweeps, recorded)

    profiler = cProfile.Profile()
    with (
        dask.config.set(num_workers=1),
        mock.patch.object(eager, "_share", lambda pool, watch, *work: map(*work)),  # the profiler sees one thread
        mock.patch.object(rows, "sweep", counted_sweep),
        mock.patch.object(hybrid.Chain, "advance", counted_advance),
    ):
        profiler.runcall(fill, da, model=model)
    stats, spent = pstats.Stats(profiler), Counter()
    for (path, _, function), entry in stats.stats.items():
        spent[f"{Path(path).stem}.{function}"] += entry[3]
    stages = {stage: sum(spent[name] for name in names) for stage, names in STAGES.items()}
    shares = np.array(list(stages.values())) / stats.total_tt
    return [*(f"{share:.0%}" for share in (*shares, 1 - shares.sum())), f"{stages['sweeps'] / updates * 1e9:.2f}"]


def profiles(found: dict[str, xr.DataArray]) -> Iterator[list[str]]:
    for model in ("auto", "paper"):
        for name, da in found.items():
            yield [model, name, *profile(da, model)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the NumPy version, which takes minutes")
    quick, found = parser.parse_args().quick, cases()
    for model in ("auto", "paper"):
        fill(found["2048², 30% large clouds"], model=model)  # compile
    seconds = ["default (s)", "paper (s)", "rioxarray (s)", "GDAL (s)", "NumPy (s)"]
    ratios = ["default / rioxarray", "paper / rioxarray", "default / GDAL", "speed-up from threads"]
    table(["Case", *seconds, *ratios], (against_peers(name, da, not quick) for name, da in found.items()))
    table(["Model", "Case", *STAGES, "the rest", "ns per update"], profiles(found))


if __name__ == "__main__":
    main()
