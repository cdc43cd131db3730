"""Reduces a slice, tile by tile, to its range and its outliers, and so to the map onto angles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...wording import option
from ..grid import sizes
from ..grid.cells import Cells
from ..model.outliers import Outliers, describe_outliers, find_outliers
from ..model.scale import Extent, Scale, extent, likely_sentinel
from ..watch import note
from .job import Slot, Subject

_WORTHLESS = 1e6
"""An error variance this many times the best one's marks a placeholder, not a measurement."""


class Range(NamedTuple):
    """The range of one tile's values, and of its steps."""

    extent: Extent | None
    steps: sizes.Steps | None


def _telling(subject: Subject, cells: Cells) -> np.ndarray:
    """The observed values, less those whose error is far beyond the others' and, if stated, beyond their range."""
    values = cells.observed()
    if cells.error_variance is None or np.isnan(values).all():
        return values
    best = float(cells.error_variance.min(where=~np.isnan(values), initial=np.inf))
    span = 2 * (float(np.nanmax(values)) - float(np.nanmin(values)))
    most = max(_WORTHLESS**0.5 * best, span * span) if subject.noise == "stated" else _WORTHLESS * best
    return np.where(cells.error_variance > np.float64(most), np.nan, values)


def find_range(subject: Subject, cells: Cells) -> Range:
    corner = cells.box.rows.start, cells.box.cols.start
    return Range(extent(_telling(subject, cells), subject.transform, corner), sizes.summarise(cells))


def _find_length(subject: Subject, tiles: Sequence[Range]) -> float | None:
    steps = [tile.steps for tile in tiles if tile.steps is not None]
    if not sizes.are_usable(steps):
        note(
            f"The spacing of the 2-D coordinates of {subject.label} is unusable, as they are missing, repeated or "
            "unsorted in places, so the fill treats all cells as equally far apart. Mend them, or leave those "
            "places out with " + option("domain") + ", if that matters."
        )
        return None
    return sizes.typical_length(steps) if steps else None


def _cure(code: float, slot: Slot | None) -> str:
    """How to declare a code missing, with all its digits. A covariate has no slot, and `nodata` does not reach it."""
    number = int(code) if repr(float(code)).endswith(".0") else float(code)
    return "pass " + option("nodata", number) if slot else f"replace {number} by NaN in it"


def _warn_of_values(
    label: str, extents: Sequence[Extent], outlying: Outliers | None, tame: bool, slot: Slot | None
) -> None:
    code, number = likely_sentinel(extents) if extents else None, slot.number if slot else 0
    if outlying is not None:
        note(
            f"{label} holds values far from all those around them: {describe_outliers(outlying, number)}. "
            + ("They are returned as they are, but guide no fill. " if tame else "They will mislead the model. ")
            + "If one means 'missing', say so: for instance, "
            + _cure(outlying.values[0] if code is None else code, slot)
            + (". To replace them, pass " + option("robust", True) + "." if tame and slot else ".")
        )
    elif code is not None:
        note(
            f"{label} holds the value {code:.10g}, far from all others. If it means 'missing', "
            + _cure(code, slot)
            + "."
        )


def suspects(subject: Subject, tiles: Sequence[Range], slot: Slot | None) -> Outliers | None:
    """The Gaussian model leaves outliers out. The paper's only warns of them, if it is to be fitted."""
    looks = subject.adjusts or slot is None or np.isnan(slot.given.temperature)
    return find_outliers([tile.extent.rankings for tile in tiles if tile.extent is not None]) if looks else None


def find_scale(subject: Subject, tiles: Sequence[Range], outlying: Outliers | None, slot: Slot | None) -> Scale:
    found, tame = [tile.extent for tile in tiles if tile.extent is not None], subject.adjusts
    scale = Scale.merged(found, subject.transform, outlying if tame else None)._replace(
        length=_find_length(subject, tiles)
    )
    _warn_of_values(subject.label, found, outlying, tame, slot)
    if subject.transform == "log" and scale.low <= 0:
        raise ValueError(
            f"{subject.label} has values down to {scale.low:g}, and "
            + option("transform", "log")
            + " needs positive data. Use "
            + option("transform", "linear")
            + " or "
            + option("transform", "normal_score")
            + ", or pass "
            + option("nodata")
            + " if that value means 'missing'."
        )
    return scale
