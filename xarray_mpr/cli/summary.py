"""What the command says of its input and its result."""

import numpy as np

from .read.files import Series
from .read.timestamps import iso_dates, spoken
from .write.layers import Filled

_OBSERVED, _FILLED, _REPLACED = 0, 1, 8
_LEFT = {
    2: "outside the domain",
    3: "too far from data",
    4: "with no data to fill from",
    5: "in holes that are too large",
    6: "in holes that touch the edge",
    7: "in gaps that last too long",
}


def describe_series(series: Series) -> str:
    dates = sorted(date for scene in series.scenes for date in iso_dates(scene.dates))
    return f"Found {len(series.scenes):,} files, from {spoken(dates[0])} to {spoken(dates[-1])}"


def describe_counts(filled: Filled, counts: np.ndarray) -> str:
    """`counts` has the number of cells with each flag."""
    reasons = ", ".join(f"{counts[flag]:,} {reason}" for flag, reason in _LEFT.items() if counts[flag])
    left = f"{counts[list(_LEFT)].sum():,} left" + (f" ({reasons})" if reasons else "")
    replaced = f"{counts[_REPLACED]:,} outliers replaced, " if counts[_REPLACED] else ""
    return f"{filled.field.name}: {counts[_FILLED]:,} cells filled, {replaced}{counts[_OBSERVED]:,} observed, {left}"
