"""Long real series, filled along time and across it, beside a straight line, a Whittaker smoother and a harmonic fit.

The smoother is the package whittaker-eilers, of order 2. It gets the one λ that does best on the hidden cells of each
case, which no user could know. The harmonic fit is our own: three harmonics for each cell, by least squares.
Both are kept within each cell's observed range, as the fill along time is.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import data_folder, table
from scipy.stats import gmean
from whittaker_eilers import WhittakerSmoother

from xarray_mpr import fill, synthetic

YEAR = 365.25
LAMBDAS = 10.0 ** np.arange(-2, 4.1, 0.5)
SIDE = 16
"""Each series is cut to so many rows and columns, since the rivals take one cell at a time."""


class Series(NamedTuple):
    name: str
    truth: xr.DataArray
    period: float
    """In days."""

    @property
    def days(self) -> np.ndarray:
        return ((self.truth["time"] - self.truth["time"][0]) / np.timedelta64(1, "D")).values


def series() -> Iterator[Series]:
    def load(name: str, variable: str = "value") -> xr.DataArray:
        da = xr.load_dataset(data_folder() / f"{name}.nc")[variable].astype(float)
        rows, cols = (slice(max(size - SIDE, 0) // 2, (size + SIDE) // 2) for size in da.shape[1:])
        return xr.DataArray(da.values[:, rows, cols], {"time": da[da.dims[0]].values}, ("time", "y", "x"))

    yield Series("NDVI, Kilimanjaro", load("series/ndvi_kilimanjaro_gimms"), YEAR)
    yield Series("NDVI, Chile", load("series/ndvi_chile_modis"), YEAR)
    yield Series("NDVI, Mato Grosso", load("series/ndvi_mato_grosso"), YEAR)
    yield Series("Sea temperature", load("series/sst_pacific_monthly"), YEAR)
    yield Series("Rain", load("series/precip_australia_gpcp"), YEAR)
    yield Series("Log chlorophyll", np.log(load("series/chl_oahu_cci")), YEAR)
    yield Series("Hourly air temperature", load("cubes/t2m_era5_uk_hourly", "t2m"), 1)


def gaps(case: Series, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """Clouds over 10 to 60% of each date; and a third of every other cycle lost everywhere."""
    rng, (count, *shape), phase = np.random.default_rng(seed), case.truth.shape, case.days / case.period
    shares = enumerate(rng.uniform(0.1, 0.6, count))
    yield "clouds", np.array([synthetic.clouds(tuple(shape), share, 4, seed=seed * count + k) for k, share in shares])
    starts = np.arange(0, phase[-1], 2)
    since = phase[:, None] - starts - rng.random(starts.size)
    yield "outages", np.broadcast_to(((since >= 0) & (since < 1 / 3)).any(axis=1)[:, None, None], case.truth.shape)


def straight(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    seen = np.isfinite(values)
    return np.interp(days, days[seen], values[seen])


def harmonic(values: np.ndarray, days: np.ndarray, period: float) -> np.ndarray:
    angles, seen = np.outer(2 * np.pi * days / period, [1, 2, 3]), np.isfinite(values)
    design = np.column_stack([np.ones(days.size), np.cos(angles), np.sin(angles)])
    return design @ np.linalg.lstsq(design[seen], values[seen], rcond=None)[0]


def whittaker(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A column for each λ."""
    steps, weights = (days / np.median(np.diff(days))).tolist(), np.isfinite(values).astype(float).tolist()
    smoother, known, found = WhittakerSmoother(1, 2, days.size, steps, weights), np.nan_to_num(values).tolist(), []
    for each in LAMBDAS:
        smoother.update_lambda(each)
        found.append(smoother.smooth(known))
    return np.transpose(found)


def measure(case: Series, hidden: np.ndarray) -> tuple[list[float], list[str]]:
    """The RMSE of each way to fill; and the coverage and the processor time of ours."""
    da, days = case.truth.where(~hidden), case.days
    domain = da.notnull().any("time")
    truth, cells = case.truth.values[:, domain], da.values[:, domain].T
    scored = hidden[:, domain] & np.isfinite(truth)

    def rmse(filled: np.ndarray) -> float:
        return float(np.sqrt(np.mean((filled - truth)[scored] ** 2)))

    def clipped_rmse(filled: np.ndarray) -> float:
        return rmse(np.clip(filled, np.nanmin(cells, axis=1), np.nanmax(cells, axis=1)))

    errors = [
        rmse(np.transpose([straight(each, days) for each in cells])),
        min(map(clipped_rmse, np.transpose([whittaker(each, days) for each in cells]))),
        clipped_rmse(np.transpose([harmonic(each, days, case.period) for each in cells])),
    ]
    notes = []
    for way in ({"dims": "time"}, {"across": "time"}):
        start = time.process_time()
        out = fill(da, domain=None if domain.all() else domain, **way)
        seconds, (mean, std) = time.process_time() - start, (out[name].values[:, domain] for name in ("mean", "std"))
        errors.append(rmse(mean))
        notes += [f"{np.mean((abs(mean - truth) <= 1.96 * std)[scored]):.0%}", f"{seconds:.2f}"]
    return errors, notes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="moves the gaps")
    seed, ratios = parser.parse_args().seed, []
    warnings.simplefilter("ignore")

    def rows() -> Iterator[list[str]]:
        for case in series():
            for kind, hidden in gaps(case, seed):
                if not ratios:
                    measure(case._replace(truth=case.truth[:60]), hidden[:60])  # compiles the kernels
                (line, *errors), notes = measure(case, hidden)
                ratios.append(np.array(errors) / line)
                yield [f"{case.name}, {kind}", f"{line:.3g}", *(f"{each:.2f}" for each in ratios[-1]), *notes]
        yield ["Geometric mean", "", *(f"{each:.2f}" for each in gmean(ratios)), *[""] * 4]

    ways = ["Whittaker", "harmonic", "along", "across"]
    notes = [f"{way}: {what}" for way in ways[2:] for what in ("coverage", "seconds")]
    table(["Case", "RMSE of a straight line", *(f"{way} / line" for way in ways), *notes], rows())


if __name__ == "__main__":
    main()
