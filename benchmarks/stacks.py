"""The joint fill on real stacks, beside each slice alone, a line in time, and our own plain DINEOF."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import dineof
import numpy as np
import rioxarray
import xarray as xr
from common import data_folder, table
from scipy.stats import gmean

from xarray_mpr import fill, synthetic

Case = tuple[str, xr.DataArray, xr.DataArray, xr.DataArray | None]


def clouded(name: str, truth: xr.DataArray, domain: xr.DataArray | None = None) -> Case:
    """Hide 10 to 60% of each slice."""
    shape, shares = truth.shape[1:], np.random.default_rng(0).uniform(0.1, 0.6, len(truth))
    gaps = [synthetic.clouds(shape, share, min(30, min(shape) / 2), seed=k) for k, share in enumerate(shares)]
    truth = truth.astype(float) if domain is None else truth.astype(float).where(domain)
    return name, truth.where(~np.array(gaps)), truth, domain


def cases() -> Iterator[Case]:
    def cube(name: str) -> xr.Dataset:
        return xr.load_dataset(data_folder() / "cubes" / f"{name}.nc")

    sea = xr.load_dataset(data_folder() / "alboranSST_small.nc")
    yield clouded("Sea temperature", sea["SST"], sea["mask"] == 1)
    sea = cube("adt_med_altimetry").isel(time=slice(48), lon=slice(48, 144))
    yield clouded("Sea level", sea["adt"], sea["mask"] == 1)
    land = cube("lst_istria_modis")
    yield clouded("Land temperature", land["lst"], land["mask"] == 1)
    ndvi, masks = cube("ndvi_alaska_modis")["ndvi"].astype(float), cube("ndvi_alaska_gerber_masks")
    yield "MODIS NDVI, real masks", ndvi.where(masks["observed50"].values == 1), ndvi, None
    yield clouded("Sentinel-2 NDVI", cube("ndvi_slovenia_s2")["ndvi"])
    yield clouded("Rain radar", cube("rain_radar_brisbane")["rain"])
    yield clouded("Hourly air temperature", cube("t2m_era5_uk_hourly")["t2m"][:240])
    yield clouded(
        "Colour bands", rioxarray.open_rasterio(data_folder() / "RGB.byte.tif", masked=True)[:, 200:500, 250:550]
    )


def line(da: xr.DataArray) -> np.ndarray:
    """Linear along the stack, and level beyond a cell's first and last value."""
    places = da[da.dims[0]].values
    places = np.array([(each - places[0]) / (places[1] - places[0]) for each in places])

    def one(values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        return np.interp(places, places[known], values[known]) if known.any() else values

    return np.apply_along_axis(one, 0, da.values)


def clocked(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def measure(gappy: xr.DataArray, truth: xr.DataArray, domain: xr.DataArray | None) -> list[float]:
    """The joint RMSE, its ratio to each rival's, its coverage, and the seconds of all four."""
    joint, seconds = clocked(lambda: fill(gappy, across=gappy.dims[0], domain=domain))
    rivals = [
        clocked(lambda: fill(gappy, domain=domain)["mean"].values),
        clocked(lambda: line(gappy)),
        clocked(lambda: dineof.fill(gappy.values)),
    ]
    scored = (joint["flag"].values == 1) & np.isfinite(truth.values + sum(mean for mean, _ in rivals))
    errors = [(mean - truth.values)[scored] for mean in (joint["mean"].values, *(mean for mean, _ in rivals))]
    ours, *theirs = (np.sqrt(np.mean(each**2)) for each in errors)
    covered = np.mean(abs(errors[0]) <= 1.96 * joint["std"].values[scored])
    return [ours, *(ours / each for each in theirs), covered, seconds, *(spent for _, spent in rivals)]


def main() -> None:
    warnings.simplefilter("ignore")
    found = list(cases())
    measure(*found[0][1:])  # compile
    figures = {name: measure(*case) for name, *case in found}
    rows = [
        [
            name,
            f"{row[0]:.3g}",
            *(f"{each:.2f}" for each in row[1:4]),
            f"{row[4]:.0%}",
            *(f"{each:.1f}" for each in row[5:]),
        ]
        for name, row in figures.items()
    ]
    rows.append(
        ["Geometric mean", "", *(f"{each:.2f}" for each in gmean([row[1:4] for row in figures.values()])), *[""] * 5]
    )
    header = ["Stack", "RMSE", "/ alone", "/ line", "/ DINEOF", "Coverage", "Seconds", "alone", "line", "DINEOF"]
    table(header, rows)


if __name__ == "__main__":
    main()
