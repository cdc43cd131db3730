"""The slices that are filled together, and how they are related."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Member(NamedTuple):
    """A slice's part in its group."""

    source: int = 0
    """Its variable or covariate."""
    series: int = 0
    """Shared by the slices that differ only in their date."""
    date: float = np.nan
    """Its position along the ordered dimension, if it has one."""
    guide: bool = False
    """Whether it is a covariate, and so not itself to be filled."""

    @property
    def scene(self) -> tuple[int, float | None]:
        """Shared by the bands of one variable on one date."""
        return self.source, None if np.isnan(self.date) else self.date


def targets(members: Sequence[Member]) -> np.ndarray:
    """The indices of those that are to be filled."""
    return np.flatnonzero([not member.guide for member in members])


def gather(members: Sequence[Member], key: Callable[[Member], Hashable], among: Iterable[int]) -> list[np.ndarray]:
    """Sort some of the members' indices into the sets that share a key."""
    found: dict[Hashable, list[int]] = {}
    for index in among:
        found.setdefault(key(members[index]), []).append(index)
    return [np.array(indices) for indices in found.values()]


def gap_sharers(members: Sequence[Member]) -> list[np.ndarray]:
    """The sets of slices that may well share their gaps: all to be filled, and those of each date."""
    dates = gather(members, lambda member: member.scene[1], targets(members))
    return [targets(members), *(dates if len(dates) > 1 else [])]
