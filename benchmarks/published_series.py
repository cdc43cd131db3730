"""`fill(across="time")` on the benchmarks of two published gap fillers, beside the errors that their authors stored.

stfit: Zhu and co-authors, on two Landsat sites. SSGP: Sarafanov, Kazakov, Nikitin and Kalyuzhnaya (2020), on MODIS
land temperature.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from common import data_folder, table

from xarray_mpr import fill

Scores = Iterator[tuple[float, float, float]]
"""For each fill of one date: our error, the published one, and the coverage of our 95% intervals."""


def stfit(site: xr.Dataset, step: int) -> Scores:
    """RMSE. They hide one date at a time. Here every target date is under some mask at once, which is harder."""
    truth, masks, targets = site["value"].astype(float), site["mask"].values > 0, site["target"].values
    published = site["published_rmse"].sel({"method": "stfit"}).values
    for turn in range(0, len(masks), step):
        patterns, hidden = (np.arange(targets.size) + turn) % len(masks), np.zeros(truth.shape, bool)
        hidden[targets] = masks[patterns]
        out = fill(truth.where(~hidden), across="time")
        misses = (out["mean"] - truth).where(hidden)
        for case, (date, pattern) in enumerate(zip(targets, patterns, strict=True)):
            covered = (abs(misses[date]) < 1.96 * out["std"][date]).sum() / misses[date].count()
            yield float(np.sqrt((misses[date] ** 2).mean())), published[pattern, case], float(covered)


def ssgp(site: xr.Dataset, step: int) -> Scores:
    """Mean absolute error, under each of their masks in turn."""
    date = np.datetime64(site.attrs["target_date"], "ns")
    for pattern in site["pattern"].values:
        own = site.sel(pattern=pattern, drop=True)
        scene = own["truth"].where(own["mask"] == 0).expand_dims(time=[date])
        out = fill(xr.concat([own["history"], scene], "time"), across="time").sel(time=date)
        misses = abs(out["mean"] - own["truth"]).where(own["mask"] > 0)
        covered = (misses < 1.96 * out["std"]).sum() / misses.count()
        yield float(misses.mean()), float(own["published_mae"].sel({"method": "ssgp"})), float(covered)


SITES = {
    "stfit A, RMSE": ("stfit_a", stfit),
    "stfit B, RMSE": ("stfit_b", stfit),
    "SSGP St Petersburg, MAE (K)": ("ssgp_stpetersburg", ssgp),
    "SSGP Madrid, MAE (K)": ("ssgp_madrid", ssgp),
    "SSGP Vladivostok, MAE (K)": ("ssgp_vladivostok", ssgp),
}


def rows(step: int) -> Iterator[list[str]]:
    for title, (name, scores) in SITES.items():
        each = list(scores(xr.load_dataset(data_folder() / "series" / f"{name}.nc"), step))
        ours, theirs, coverage = np.mean(each, axis=0)
        yield [title, str(len(each)), f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}", f"{coverage:.0%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a fifth of stfit's fills")
    warnings.simplefilter("ignore")
    header = ["Site and score", "Fills", "xarray-mpr", "Published", "Ratio", "Coverage"]
    table(header, rows(5 if parser.parse_args().quick else 1))
