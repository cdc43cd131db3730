"""The joint fill's time beside that of each slice alone, and its peak memory from Zarr to Zarr."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from common import table, timed
from size import FILL

from xarray_mpr import fill, synthetic


def stack(dates: int, side: int) -> xr.DataArray:
    """Lazy dates that each keep 0.95 of the one before, under 30% clouds."""
    field, clouds = synthetic.matern(2048, 0.1, 1.0).values.astype("f4"), synthetic.clouds(2048, 0.3, 60).values
    shifts = np.random.default_rng(0).integers(2048, size=(2, dates + 40, 2))

    def moved(array: np.ndarray, shift: np.ndarray, mirrored: bool) -> np.ndarray:
        rows, cols = (np.arange(side) + each for each in shift)
        return array[np.ix_(*(abs(cells % 4094 - 2047) if mirrored else cells % 2048 for cells in (rows, cols)))]

    def date(block_id: tuple[int, int, int]) -> np.ndarray:
        values = sum(0.95**age * moved(field, shifts[0, block_id[0] + 40 - age], True) for age in range(40))
        return np.where(moved(clouds, shifts[1, block_id[0]], False), np.nan, values)[None]

    data = dask.array.map_blocks(date, chunks=((1,) * dates, (side,), (side,)), meta=np.empty((0, 0, 0), "f4"))
    return xr.DataArray(data, dims=("time", "y", "x"), name="z")


def with_seasons(da: xr.DataArray) -> xr.DataArray:
    """The dates become months, with a yearly cycle."""
    months = xr.DataArray(np.arange(len(da), dtype="f4"), {"time": xr.date_range("1990", periods=len(da), freq="MS")})
    return (da + 5 * np.sin(months * np.float32(np.pi / 6))).rename(da.name)


def speed() -> list[str]:
    da = stack(64, 512).compute()
    fill(da[:4], across="time")  # compile
    joint, alone = timed(partial(fill, da, across="time"), 2), timed(partial(fill, da), 3)
    return ["64×512×512", f"{joint:.1f}", f"{alone:.1f}", f"{joint / alone:.1f}"]


def zarr_to_zarr() -> Iterator[list[str]]:
    for dates, side in ((120, 192), (1200, 192), (40, 384), (400, 384), (40, 1792)):
        with tempfile.TemporaryDirectory() as folder:
            with_seasons(stack(dates, side)).chunk(y=896, x=896).to_zarr(Path(folder, "in.zarr"), consolidated=False)
            code = FILL.replace("da.mpr.fill()", 'da.mpr.fill(across="time")')
            command = [sys.executable, "-W", "ignore", "-c", code, f"{folder}/in.zarr", f"{folder}/out.zarr"]
            peak = float(subprocess.check_output(command).split()[1])
        yield [f"{dates} × {side}²", f"{peak:.2f}"]


def graph() -> list[str]:
    da = xr.DataArray(dask.array.zeros((3650, 720, 1440), chunks=(1, 720, 1440), dtype="f4"), dims=("time", "y", "x"))
    da = da.assign_coords(time=xr.date_range("2000", periods=len(da)))
    start = time.perf_counter()
    tasks = len(dict(fill(da, across="time").__dask_graph__()))
    return ["3650×720×1440", f"{time.perf_counter() - start:.1f}", f"{tasks:,}"]


if __name__ == "__main__":
    table(["Stack", "Joint (s)", "Alone (s)", "Ratio"], [speed()])
    table(["Array", "Seconds to build", "Tasks"], [graph()])
    table(["Input", "Peak memory (GiB)"], zarr_to_zarr())
