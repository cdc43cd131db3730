"""What `obs_std=` and `robust=` cost beside the plain fill, in CPU seconds."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from common import table
from joint import stack
from scipy import ndimage

from xarray_mpr import MPRWarning, fill, synthetic


def cpu_seconds(da: xr.DataArray, **options: Any) -> float:
    """The shorter of two runs, since the first may compile."""
    times = []
    for _ in range(2):
        start = time.process_time()
        fill(da, **options)
        times.append(time.process_time() - start)
    return min(times)


def hazy(da: xr.DataArray) -> xr.DataArray:
    """A rim round every cloud, and patches on every third date, three stds deep."""
    haze = np.array([ndimage.binary_dilation(each) for each in da.isnull().values])
    for date in range(0, len(da), 3):
        haze[date] |= synthetic.clouds(da.shape[1:], 0.2, 15, seed=date).values
    return da - (3 * float(da.std()) * haze).astype(da.dtype)


def rows() -> Iterator[list[str]]:
    for dates, side, across in ((48, 384, "time"), (48, 64, "time"), (1, 2048, None)):
        clean = stack(dates, side).compute()
        for kind, da in (("clean", clean), ("hazy", hazy(clean))):
            plain, *robust = (cpu_seconds(da, across=across, robust=each) for each in (False, "low", True))
            yield [f"{dates}×{side}², {kind}", f"{plain:.2f}", *(f"{each / plain:.1f}" for each in robust)]


def noisy_rows() -> Iterator[list[str]]:
    field = synthetic.matern(2048, 0.05, 1.5) + 0.2 * np.random.default_rng(0).standard_normal((2048, 2048))
    for size in (20, 150):
        da = field.where(~synthetic.clouds(2048, 0.3, size)).astype("f4")
        exact, *noisy = (cpu_seconds(da, obs_std=each) for each in (None, 0.2, "auto"))
        yield [f"2048², 30% clouds of size {size}", f"{exact:.2f}", *(f"{each / exact:.1f}" for each in noisy)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", MPRWarning)
    table(["Input", "Exact (s)", "Stated noise / exact", "Fitted noise / exact"], noisy_rows())
    table(["Input", "Plain (s)", '"low" / plain', "True / plain"], rows())
