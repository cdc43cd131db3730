"""What following the grid and local anisotropy gain, and what they cost."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import dask
import numpy as np
import real
import xarray as xr
from common import data_folder, table
from scipy.stats import gmean

from xarray_mpr import Model, fill, score, synthetic

BANDS = ((0, 30), (30, 60), (60, 75), (75, 90))
LOCAL = Model(local_anisotropy=True)


def globes(tail: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Fields that are alike everywhere, with and without gaps: 80 caps of 6° about the points of a spiral."""
    lat, lon = np.linspace(-90, 90, 181), np.arange(360.0)
    north, east = np.broadcast_arrays(np.deg2rad(lat)[:, None], np.deg2rad(lon))
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    truths, gaps = [], []
    for seed in range(24):
        rng, turn = np.random.default_rng(seed), np.arange(80) + (seed + 0.5) / 24
        waves = 6 * rng.standard_normal((300, 3)) / np.sqrt(rng.chisquare(tail, (300, 1)) / tail)
        truths.append(np.cos((points @ waves.T + rng.uniform(0, 2 * np.pi, 300)).astype("f4")).sum(axis=-1) / 150**0.5)
        height, around = 1 - turn / 40, turn * np.pi * (3 - 5**0.5)
        centres = np.array([np.sqrt(1 - height**2) * np.cos(around), np.sqrt(1 - height**2) * np.sin(around), height])
        gaps.append((points @ centres).max(axis=-1) > np.cos(np.deg2rad(6)))
    truth = xr.DataArray(np.array(truths), {"seed": range(24), "lat": lat, "lon": lon})
    return truth, truth.where(~np.array(gaps))


def in_cells(da: xr.DataArray) -> xr.Dataset:
    return fill(da.drop_vars(da.dims[-2:]), da.dims[-2:], periodic=True).assign_coords(da.coords)


def by_latitude(name: str, truth: xr.DataArray, gappy: xr.DataArray) -> Iterator[list[str]]:
    latitude = abs(truth[truth.dims[-2]])
    for way, out in (("cells", in_cells(gappy)), ("grid", fill(gappy))):
        error = (out["mean"] - truth).where(gappy.isnull())
        inside = (abs(error) <= 1.96 * out["std"]).where(gappy.isnull())
        bands = [(latitude >= low) & (latitude < high) for low, high in BANDS]
        yield [name, way, *(f"{(error**2).where(b).mean() ** 0.5:.3g}; {inside.where(b).mean():.0%}" for b in bands)]


def cpu_time(da: xr.DataArray, **options: Any) -> float:
    times = []
    for _ in range(4):
        start = time.process_time()
        fill(da, **options)
        times.append(time.process_time() - start)
    return min(times)


def prices() -> Iterator[list[str]]:
    field = synthetic.matern((720, 1440), 0.05).astype("f4")
    globe = {"lat": ("y", np.linspace(-90, 90, 720)), "lon": ("x", np.arange(1440) / 4)}
    for name, mask in (("thinned", synthetic.thinning(field.shape)), ("clouds", synthetic.clouds(field.shape))):
        da = field.where(~mask)
        even = cpu_time(da, periodic=True)
        others = cpu_time(da.assign_coords(globe)), cpu_time(da, periodic=True, model=LOCAL)
        yield [f"720 × 1440, {name}", *(f"{other / even:.1f}" for other in others)]
    stack = xr.concat([synthetic.matern((33, 49), seed=k) for k in range(200)], "time")
    stack = stack.where(np.random.default_rng(0).random(stack.shape) > 0.3)
    even, region = cpu_time(stack), {"lat": ("y", np.linspace(50, 58, 33)), "lon": ("x", np.arange(49) / 4)}
    others = cpu_time(stack.assign_coords(region)), cpu_time(stack, model=LOCAL)
    yield ["200 × 33 × 49, thinned", *(f"{other / even:.1f}" for other in others)]
    lines = field[:300, :365].where(~synthetic.thinning((300, 365)))
    uneven = lines.assign_coords(x=np.cumsum(np.resize([1, 1, 2, 5], 365)))
    yield ["300 lines of 365, thinned", f"{cpu_time(uneven, dims='x') / cpu_time(lines, dims='x'):.1f}", "–"]


def main() -> None:
    warnings.simplefilter("ignore", xr.SerializationWarning)
    dask.config.set(num_workers=1)
    wind = xr.load_dataset(data_folder() / "eraint_uvz.nc")["u"].reset_coords(drop=True)
    clouds = [synthetic.clouds(wind.shape[-2:], seed=k).values for k in range(6)]
    fields = {"Smooth": globes(3), "Rough": globes(1), "ERA wind": (wind, wind.where(~np.reshape(clouds, wind.shape)))}
    rows = (row for name, pair in fields.items() for row in by_latitude(name, *pair))
    table(["Field", "Couplings", *(f"{low}–{high}°" for low, high in BANDS)], rows)

    found = {
        name: [score(truth, fill(gappy, model=model)) for model in (Model(), LOCAL)]
        for name, gappy, truth in real.cases()
    }
    ratios = [float(local["rase"] / usual["rase"]) for usual, local in found.values()]
    covers = ([f"{each['coverage']:.0%}" for each in pair] for pair in found.values())
    lines = [[name, f"{ratio:.2f}", *cover] for name, ratio, cover in zip(found, ratios, covers, strict=True)]
    header = ["Case", "RMSE with / without", "Coverage without", "Coverage with"]
    table(header, [*lines, ["Geometric mean", f"{gmean(ratios):.2f}", "", ""]])
    table(["CPU time over that in even cells", "Following the grid", "Local anisotropy"], prices())


if __name__ == "__main__":
    main()
