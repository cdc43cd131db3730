"""The command on files: the memory and the open files of a long series, and the cost of reading outputs back.

Each run is a process of its own, which may open 1,024 files. Times are CPU seconds, from after the imports.
Name `series` or `read-back` to run only that part.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from common import table

from xarray_mpr import synthetic

RUN = """
import json, resource, sys, time, dask, psutil, threading
from xarray_mpr.cli import command, main
from xarray_mpr.cli.write import rasters, tree_checks, trees

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
dask.config.set(num_workers=2)
spent, files, own = [], [0], psutil.Process()

def time_calls(module, name, clock):
    def timed(*args, work=getattr(module, name), **options):
        start = clock()
        try:
            return work(*args, **options)
        finally:
            spent.append(clock() - start)
    setattr(module, name, timed)

def count_files():
    while not time.sleep(0.05):
        files[0] = max(files[0], own.num_fds())

for module, name in ((rasters, "differences"), (trees, "check_tree"), (command, "check_whole")):
    time_calls(module, name, time.process_time)
time_calls(tree_checks, "_meant", time.thread_time)  # it runs beside the fill
threading.Thread(target=count_files, daemon=True).start()
start = time.process_time()
assert main.main(["fill", *sys.argv[1:], "--quiet", "--overwrite"]) == 0
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps(dict(cpu=time.process_time() - start, check=sum(spent), peak=int(peak) / 1024, files=files[0])))
"""
SIDE, LARGE = 64, 3072


def measure(folder: Path, line: str) -> dict[str, float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", RUN, *line.split()], cwd=folder).splitlines()[-1])


def save(path: Path, values: np.ndarray, day: pd.Timestamp) -> None:
    """As compressed 16-bit integers."""
    stored, (rows, cols) = np.nan_to_num(values, nan=-3000).astype("i2")[None], values.shape
    if path.suffix == ".tif":
        profile = {"crs": 32633, "transform": rasterio.Affine(30, 0, 4e5, 0, -30, 5e6), "compress": "deflate"}
        with rasterio.open(path, "w", "GTiff", cols, rows, 1, dtype="int16", nodata=-3000, **profile) as file:
            file.write(stored)
        return
    coords = {"time": [day], "y": np.arange(rows), "x": np.arange(cols)}
    ds = xr.Dataset({"v": (("time", "y", "x"), stored, {"_FillValue": -3000})}, coords)
    ds.to_zarr(path, consolidated=False) if path.suffix == ".zarr" else ds.to_netcdf(
        path, encoding={"v": {"zlib": True}}
    )


def save_series(folder: Path, count: int, ending: str) -> None:
    """A field that drifts, under 20% clouds that move."""
    field, clouds = synthetic.matern(512, mean=5000, std=1000).values, synthetic.clouds(512, 0.2, 10).values
    folder.mkdir()
    for k, day in enumerate(pd.date_range("2000", periods=count)):
        cloudy = np.roll(clouds, (37 * k, 101 * k), (0, 1))[:SIDE, :SIDE]
        save(
            folder / f"{day:%Y-%m-%d}.{ending}", np.where(cloudy, np.nan, np.roll(field, k // 8, 1)[:SIDE, :SIDE]), day
        )


def series() -> Iterator[list[str]]:
    for ending, output in (("tif", "out/ --keep-type"), ("nc", "out.zarr")):
        runs = []
        for count in (8, 200, 2000):  # the first only compiles
            with tempfile.TemporaryDirectory() as name:
                save_series(Path(name, "in"), count, ending)
                runs.append(measure(Path(name), f"in {output} --across time"))
        for count, run in zip((200, 2000), runs[1:], strict=True):
            shares = f"{run['peak'] / runs[1]['peak']:.2f}", f"{run['check'] / run['cpu']:.0%}"
            yield [
                f"{count:,} .{ending} to `{output}`",
                f"{run['cpu']:.0f}",
                run["files"],
                f"{run['peak']:.0f}",
                *shares,
            ]


def read_back() -> Iterator[list[str]]:
    values = synthetic.matern(LARGE, mean=5000, std=1000).where(~synthetic.clouds(LARGE, 0.2, 30)).values
    with tempfile.TemporaryDirectory() as name:
        for ending in ("tif", "nc", "zarr"):
            save(Path(name, f"in.{ending}"), values, pd.Timestamp("2000"))
        measure(Path(name), "in.tif out.tif")  # compile
        for ending in ("tif", "nc", "zarr"):
            for flags in ("", " --keep-type --samples 0"):
                run = measure(Path(name), line := f"in.{ending} out.{ending}{flags}")
                yield [f"`{line}`", f"{run['cpu']:.1f}", f"{run['check']:.2f}", f"{run['check'] / run['cpu']:.0%}"]


if __name__ == "__main__":
    if "series" not in sys.argv:
        table([f"{LARGE}², 20% clouds", "CPU seconds", "Reading back", "Share"], read_back())
    if "read-back" not in sys.argv:
        header = [f"Scenes of {SIDE}², across time", "CPU seconds", "Open files", "Peak (MiB)", "Memory ratio"]
        table([*header, "Reading back"], series())
