"""Times `fill` beside the previous release, GDAL, rioxarray and a NumPy version of the paper's algorithm."""

import argparse
import cProfile
import pstats
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask
import earlier
import numpy as np
import numpy_paper
import xarray as xr
from common import gdal_fill, georeferenced, table, timed

from xarray_mpr import fill, synthetic, temperature
from xarray_mpr.engine import eager

STAGES = {
    "fit": ("order._fit_each", "batch._measure", "batch._fit"),
    "direct solver": ("elimination.eliminate", "elimination.eliminate_stack"),
    "multigrid": ("solver.iterate",),
    "local temperature": ("sampling._local_temperature", "batch._local_temperature"),
    "sweeps": ("rows.sweep", "hybrid.advance"),
}


class Case(NamedTuple):
    da: xr.DataArray
    dims: str | None = None
    small: bool = False
    """Whether its slices are too many and too small for the peers, which take one raster at a time."""


def cases(side: int) -> dict[str, Case]:
    field = synthetic.matern(side, mean=50, std=10).astype("f4")

    def stack(count: int, shape: tuple[int, int], mask: Callable[..., xr.DataArray]) -> xr.DataArray:
        slices = [synthetic.matern(shape, seed=k).values for k in range(count)]
        gaps = [mask(shape, 0.3, seed=k).values for k in range(count)]
        return xr.DataArray(np.where(gaps, np.nan, slices).astype("f4"), dims=("time", "y", "x"))

    found = {
        f"{side}², 33% thinned": Case(field.where(~synthetic.thinning(side, 0.33))),
        f"{side}², 66% thinned": Case(field.where(~synthetic.thinning(side, 0.66))),
        f"{side}², 30% large clouds": Case(field.where(~synthetic.clouds(side, 0.3, 150))),
        "100×180×360, 30% clouds": Case(stack(100, (180, 360), synthetic.clouds)),
        f"{side}², 1% thinned": Case(field.where(~synthetic.thinning(side, 0.01))),
        "1000×32×32, 30% thinned": Case(stack(1000, (32, 32), synthetic.thinning), small=True),
        "900 lines of 365, 30% thinned": Case(stack(900, (1, 365), synthetic.thinning)[:, 0], "x", small=True),
    }
    return {name: case if case.dims else case._replace(da=georeferenced(case.da)) for name, case in found.items()}


def numpy_fill(da: xr.DataArray, temperatures: np.ndarray) -> None:
    for values, each in zip(da.values.reshape(-1, *da.shape[-2:]), temperatures.ravel().tolist(), strict=True):
        numpy_paper.fill(values, each)


def on_one_thread(work: Callable[[], object]) -> None:
    with dask.config.set(num_workers=1):
        work()


def measure(case: Case, before: Callable[..., float], rounds: int, quick: bool) -> dict[str, float]:
    """The least seconds of each way to fill; NaN for those left out. They take turns, as the machine's pace drifts."""
    da, ours = case.da, partial(fill, case.da, case.dims)
    ways = {"default": ours, "one thread": partial(on_one_thread, ours), "mean alone": partial(ours, samples=0)}
    slow = {"paper": partial(ours, model="paper")}
    if not case.small:
        ways["GDAL"], slow["rioxarray"] = partial(gdal_fill, da.values), da.rio.interpolate_na
    times = defaultdict(list)
    for turn in range(rounds):
        times["before"].append(before(da, dims=case.dims))
        for name, work in (ways | slow).items():
            if turn == 0 or not quick or (name != "rioxarray" and (name, case.small) != ("paper", True)):
                times[name].append(timed(work))
    if not (quick or case.small):
        times["NumPy"].append(timed(partial(numpy_fill, da, temperature(da).values)))
    return defaultdict(lambda: np.nan, {name: min(each) for name, each in times.items()})


def profile(case: Case, model: str) -> list[str]:
    """Each stage's share of one thread's time."""
    profiler = cProfile.Profile()
    with mock.patch.object(eager, "_share", lambda pool, watch, *work: map(*work)):  # the profiler sees one thread
        profiler.runcall(fill, case.da, case.dims, model=model)
    stats, spent = pstats.Stats(profiler), Counter()
    for (path, _, function), entry in stats.stats.items():
        spent[f"{Path(path).stem}.{function}"] += entry[3]
    shares = np.array([sum(spent[name] for name in names) for names in STAGES.values()]) / stats.total_tt
    return [f"{share:.0%}" for share in (*shares, 1 - shares.sum())]


def compile_both(before: Callable[..., float]) -> None:
    da = synthetic.matern(640).astype("f4")
    masks = synthetic.block(640, 300), synthetic.thinning(640, 0.33), synthetic.clouds(640, 0.3)
    with ThreadPoolExecutor() as pool:
        theirs = pool.submit(lambda: [before(da.where(~mask)) for mask in masks])
        for mask in masks:
            for model in ("auto", "paper"):
                fill(da.where(~mask), model=model)
            fill(da.where(~mask)[:100, :100])
        theirs.result()


def figure(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer repeats, no NumPy version and no profile")
    parser.add_argument("--side", type=int, default=2048, help="of the single rasters")
    args = parser.parse_args()
    with earlier.timer() as before:
        compile_both(before)
        found = cases(args.side)
        times = {name: measure(case, before, 3 if args.quick else 5, args.quick) for name, case in found.items()}
    ways = ["default", "mean alone", "paper", "before", "GDAL", "rioxarray", "NumPy"]
    header = [f"{earlier.VERSION if way == 'before' else way} (s)" for way in ways]
    table(["Case", *header], ([name, *(figure(own[way]) for way in ways)] for name, own in times.items()))
    ratios = {
        f"faster than {earlier.VERSION} by": ("before", "default"),
        "default / GDAL": ("default", "GDAL"),
        "mean alone / GDAL": ("mean alone", "GDAL"),
        "default / rioxarray": ("default", "rioxarray"),
        "paper / rioxarray": ("paper", "rioxarray"),
        "speed-up from threads": ("one thread", "default"),
    }
    rows = ([name, *(figure(own[a] / own[b]) for a, b in ratios.values())] for name, own in times.items())
    table(["Case", *ratios], rows)
    if not args.quick:
        rows = ([model, name, *profile(case, model)] for model in ("auto", "paper") for name, case in found.items())
        table(["Model", "Case", *STAGES, "the rest"], rows)


if __name__ == "__main__":
    main()
