"""Tells a fill without `robust` that its gaps have hazy rims, from a small sample."""

import numpy as np

from ....wording import option
from .cliffs import step_std
from .prediction import levels_and_pattern
from .rims import pooled_vote, rings
from .spread import quantile

_WARNED, _WARNED_ALONE = 0.5, 0.65
"""The mean vote that draws the warning, in a series and in one raster. Real data reach 0.27 and 0.49, and with a rim
of 1.5 stds of the field they have over 0.8."""
_DATES, _CELLS = 8, 2**13
"""The sample: so many dates, and of each a band of rows with so many cells. That gives a few thousand votes."""
_LEVEL = 0.25
"""A rim is a lake's edge if its values vary by under this share of a step. Haze leaves the field's relief."""


def _are_shores(values: np.ndarray, gaps: np.ndarray) -> bool:
    rim = values[(rings(gaps) == 1) & ~np.isnan(values)]
    return quantile(abs(rim - quantile(rim, 0.5)), 0.5) < _LEVEL * max(map(step_std, values))


def haze_notes(label: str, values: np.ndarray, gaps: np.ndarray) -> list[str]:
    """The warning, if one is due, for some dates of one series or for one raster."""
    counts = np.minimum(gaps.sum(axis=(1, 2)), (~np.isnan(values)).sum(axis=(1, 2)))
    if not counts.any() or min(values.shape[1:]) == 1:
        return []
    dates = np.flatnonzero(counts)
    dates = dates[:: -(-dates.size // _DATES)]
    height = max(_CELLS // values.shape[2], 16)
    by_band = np.add.reduceat(
        (gaps[dates, :, 1:] != gaps[dates, :, :-1]).sum(axis=(0, 2)), range(0, gaps.shape[1], height)
    )
    top = max(min(int(by_band.argmax()) * height, gaps.shape[1] - height), 0)
    values, gaps = values[dates, top : top + height], gaps[dates, top : top + height]
    if dates.size > 2:  # what all dates show, such as a coast, is no haze
        seen = ~np.isnan(values)
        values, gaps = values - levels_and_pattern(values, seen)[1], gaps & seen.any(axis=0)
    vote = pooled_vote(values, gaps)
    if abs(vote) < (_WARNED if dates.size > 2 else _WARNED_ALONE) or _are_shores(values, gaps):
        return []
    side = "low" if vote > 0 else "high"
    return [
        f"The cells of {label} next to its gaps are {side}er than those beyond them, as where a cloud mask has missed "
        "the cloud's hazy rim. The fill spreads that through the gaps, and its std does not allow for it. Pass "
        + option("robust", side)
        + " to replace them, or widen the mask."
    ]
