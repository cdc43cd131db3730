"""The fill that follows motion beside the plain joint fill: its error on radar scans, and its time."""

import time
from collections.abc import Iterator

import numpy as np
import xarray as xr
from common import data_folder, table
from scipy import ndimage

from xarray_mpr import Model, fill, synthetic

SERIES = {
    "Radar, Finland": ("series/radar_fmi.nc", "value"),
    "Radar, Netherlands": ("series/radar_knmi.nc", "value"),
    "Radar, Brisbane": ("cubes/rain_radar_brisbane.nc", "rain"),
    "NDVI, Alaska (still)": ("cubes/ndvi_alaska_modis.nc", "ndvi"),
}


def vortex(dates: int, side: int) -> xr.DataArray:
    """A field that drifts, turns by up to 10 cells a date, and keeps 0.95 of itself."""
    y, x = np.indices((side, side)) - side / 2
    origins, found = side / 2 + np.array([y + 20 / side * x - 2, x - 20 / side * y - 4]), []
    field = synthetic.matern(side, 0.1, 1.0).values
    for date in range(dates):
        new = synthetic.matern(side, 0.1, 1.0, seed=date + 1).values
        field = 0.95 * ndimage.map_coordinates(field, origins, mode="reflect") + 0.31 * new
        found.append(field)
    return xr.DataArray(np.array(found, "f4"), dims=("time", "y", "x"))


def truths() -> Iterator[tuple[str, xr.DataArray]]:
    for name, (path, variable) in SERIES.items():
        yield name, xr.load_dataset(data_folder() / path)[variable][:24].astype("f4")
    yield "Synthetic vortex", vortex(12, 1024)


def compare(gappy: xr.DataArray, truth: xr.DataArray) -> list[str]:
    """Times are those of the processor, and the least of two runs."""
    seconds, errors = np.full(2, np.inf), [0.0, 0.0]
    for moves in (False, True) * 2:
        start = time.process_time()
        out = fill(gappy, across="time", model=Model(motion=moves))
        seconds[int(moves)] = min(seconds[int(moves)], time.process_time() - start)
        error = abs(out["mean"] - truth).where(gappy.isnull())
        errors[moves] = float(np.sqrt((error**2).mean()))
    coverage = float((error < 1.96 * out["std"]).sum() / error.count())
    return [f"{errors[1] / errors[0]:.2f}", f"{coverage:.0%}", f"{seconds[0]:.1f}", f"{seconds[1] / seconds[0]:.1f}"]


def rows() -> Iterator[list[str]]:
    for name, truth in truths():
        clouds = np.array([synthetic.clouds(truth.shape[1:], 0.3, seed=date) for date in range(len(truth))])
        lost = (np.arange(len(truth)) % 4 == 2)[:, None, None]
        for kind, gaps in (("30% clouds", clouds), ("Every fourth date", lost)):
            yield [name, "×".join(map(str, truth.shape)), kind, *compare(truth.where(~gaps), truth)]


if __name__ == "__main__":
    table(["Series", "Size", "Gaps", "RMSE / plain", "Coverage", "Plain (s)", "Time / plain"], rows())
