"""What `robust=` costs beside the plain fill, in CPU seconds, on clean data and with haze."""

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


if __name__ == "__main__":
    warnings.simplefilter("ignore", MPRWarning)
    table(["Input", "Plain (s)", '"low" / plain', "True / plain"], rows())
