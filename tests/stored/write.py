"""Stores small results and fitted models with the installed release: `python tests/stored/write.py`.

Run it once for each release, and never again for that one. Each file of a result also holds its input.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import xarray_mpr
from xarray_mpr import synthetic


def inputs(release):
    """The input and the options of each case. The series is long enough for two windows."""
    field, times = synthetic.matern((12, 80), 0.3, 1.0), xr.date_range("2001", periods=60, freq="15D")
    series = xr.concat([field[:6, k // 4 : k // 4 + 7] + np.sin(k * np.pi / 12.2) for k in range(60)], "time")
    series = series.assign_coords(time=times).where(np.random.default_rng(0).random(series.shape) > 0.3).astype("f4")
    yield "raster", field[:, :20].where(~synthetic.clouds((12, 20), 0.3, 5)).astype("f4"), {}
    yield "lines", series[:, 0, :3], {"dims": "time"}
    if release != "0.1.0":
        yield "series", series, {"across": "time"}


if __name__ == "__main__":
    folder = Path(__file__).with_name(xarray_mpr.__version__)
    folder.mkdir()
    for name, da, options in inputs(xarray_mpr.__version__):
        model, result = da.mpr.fit(**options), da.mpr.fill(**options).assign(input=da)
        for kind, ds in (("model", model), ("result", result)):
            packed = {key: {"zlib": True} for key, each in ds.items() if each.size > 500}
            ds.to_netcdf(folder / f"{name}_{kind}.nc", encoding=packed)
