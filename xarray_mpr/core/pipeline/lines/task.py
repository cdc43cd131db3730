"""What is asked of some lines, and what is read for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.harmonics import Cycle
from ..job import Limits, Sampling, Subject


@dataclass(frozen=True)
class LineJob:
    subject: Subject
    sampling: Sampling
    limits: Limits
    dates: np.ndarray
    """In the input's order. They may repeat."""
    cycles: tuple[Cycle, ...]
    fixed: bool
    """Whether every line keeps the cycles."""
    sides: tuple[int, ...]
    """On which outliers are replaced: −1 for low and 1 for high."""

    @property
    def periods(self) -> np.ndarray:
        return np.array([cycle.period for cycle in self.cycles])


class LineBatch(NamedTuple):
    """Arrays with a row for each line, and a column for each date unless they say otherwise."""

    values: np.ndarray
    domain: np.ndarray | None
    errors: np.ndarray | None
    """Their variances."""
    numbers: np.ndarray
    """One column: the line's place among all, which keys its noise."""
    given: np.ndarray | None
    """A stored model: the `Covariance` for values that span 2, then whether each cycle is kept. NaN to fit anew."""
    guides: Sequence[np.ndarray]

    def taken(self, order: np.ndarray) -> "LineBatch":
        """With the dates in this order."""
        values, domain, errors = (None if each is None else each.take(order, axis=1) for each in self[:3])
        assert values is not None
        return self._replace(
            values=values, domain=domain, errors=errors, guides=[each.take(order, axis=1) for each in self.guides]
        )
