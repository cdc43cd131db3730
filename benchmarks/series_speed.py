"""Times fills of stacks, series and global grids beside the previous release."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import earlier
import numpy as np
import xarray as xr
from common import data_folder, table, timed
from joint import stack

from xarray_mpr import fill, synthetic

Case = tuple[str, xr.DataArray, dict[str, object]]
ACROSS: dict[str, object] = {"across": "time"}


def on_the_globe() -> xr.DataArray:
    shape = (180, 360)
    slices = [synthetic.matern(shape, seed=k).where(~synthetic.clouds(shape, 0.3, seed=k)) for k in range(100)]
    coords = {"lat": np.arange(-89.5, 90), "lon": np.arange(0.5, 360)}
    return xr.concat(slices, "time").astype("f4").rename(y="lat", x="lon").assign_coords(coords)


def guided_lines() -> tuple[xr.DataArray, dict[str, object]]:
    rng, dates = np.random.default_rng(0), {"time": xr.date_range("2020-01-01", periods=48)}
    guide, own = (xr.DataArray(rng.normal(size=(128, 48)).cumsum(axis=1), dates, ("line", "time")) for _ in range(2))
    return (guide + own / 2).where(rng.random(own.shape) > 0.3), {"dims": "time", "covariates": guide}


def cases() -> Iterator[Case]:
    yield "100×180×360 on latitude and longitude, 30% clouds", on_the_globe(), {}
    yield "48×384×384, 30% clouds, across time", stack(48, 384).compute(), ACROSS
    yield "128 lines of 48 dates with a covariate", *guided_lines()
    folder = data_folder() / "series"
    yield "stfit's site A, across time", xr.load_dataset(folder / "stfit_a.nc")["value"], ACROSS
    ndvi = xr.load_dataset(folder / "ndvi_kilimanjaro_gimms.nc")["value"]
    kept = np.random.default_rng(0).random(ndvi.shape) > 0.3
    yield "Kilimanjaro's NDVI, 30% thinned, across time", ndvi.where(kept), ACROSS


def row(
    name: str, da: xr.DataArray, options: dict[str, object], before: Callable[..., float], rounds: int
) -> list[str]:
    """The least seconds of some turns. The first may have to compile."""
    times = [(timed(partial(fill, da, **options)), before(da, **options)) for _ in range(rounds)]
    now, then = np.min(times, axis=0)
    return [name, "×".join(map(str, da.shape)), f"{now:.2f}", f"{then:.2f}", f"{then / now:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    warnings.simplefilter("ignore")
    with earlier.timer() as seconds:
        rows = (row(*case, seconds, parser.parse_args().rounds) for case in cases())
        table(["Case", "Shape", "Seconds", f"Version {earlier.VERSION} (s)", "Faster by"], rows)
