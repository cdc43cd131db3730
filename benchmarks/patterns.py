"""Accuracy and coverage under the patterns that instruments and surveys leave, beside GDAL."""

import warnings
from collections.abc import Iterator

import numpy as np
from common import gdal_fill, table
from real import cases
from scipy.stats import gmean

from xarray_mpr import fill, score, synthetic


def patterns(truth: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The observed cells of each."""
    y, x = np.indices(truth.shape)
    band = np.nan_to_num(truth - np.nanmin(truth)) // (np.ptp(truth[~np.isnan(truth)]) / 12)
    yield "Every 12th row", y % 12 == 5
    yield "Every 20th column", x % 20 == 5
    yield "Crossing tracks", ((x + y // 2) % 24 == 0) | ((x - y // 2) % 24 == 0)
    yield "A lattice of step 12", (y % 12 == 5) & (x % 12 == 5)
    yield "Stations on 1% of the cells", synthetic.thinning(truth.shape, 0.01).values
    yield "80% clouds", ~synthetic.clouds(truth.shape, 0.8).values
    yield "Cells on 11 contours", (band != np.roll(band, 1, 0)) | (band != np.roll(band, 1, 1))


def main() -> None:
    warnings.simplefilter("ignore")
    found: dict[str, list[tuple[float, float]]] = {}
    for truth in {name.split(",")[0]: truth for name, _, truth in cases()}.values():
        for name, seen in patterns(truth.values):
            gappy = truth.where(seen)
            ours = fill(gappy)
            scores = score(truth, ours)
            gdal = score(truth, ours.assign(mean=gappy.copy(data=gdal_fill(gappy.values))))
            found.setdefault(name, []).append((float(scores["rase"] / gdal["rase"]), float(scores["coverage"])))
    rows = []
    for name, each in found.items():
        ratios, covered = np.transpose(each)
        rows.append(
            [name, f"{gmean(ratios):.2f}", f"{ratios.max():.2f}", f"{covered.min():.0%} to {covered.max():.0%}"]
        )
    table(["Observed", "RMSE / GDAL's: geometric mean", "worst", "Coverage"], rows)


if __name__ == "__main__":
    main()
