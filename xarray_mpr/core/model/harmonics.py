"""The waves that a seasonal cycle is made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST = 4
"""Harmonics for each cycle, as HANTS and TIMESAT commonly take. They follow two crops a year."""
_PHASES = 24
"""Dates that fall in the same 24th of a cycle tell about the same thing."""
_CYCLES = 1.95
"""Two cycles, less what uneven months and leap days take off."""


class Cycle(NamedTuple):
    period: float
    harmonics: int
    """0 if the dates cannot resolve the period."""


def resolved(dates: np.ndarray, period: float) -> Cycle:
    """The cycle with as many harmonics as these dates tell apart."""
    steps = np.diff(np.unique(dates))
    if not steps.size or np.quantile(steps, 0.25) > period / 2.5:
        return Cycle(period, 0)
    phases = np.unique(np.rint((dates - dates.min()) / period * _PHASES) % _PHASES).size
    return Cycle(period, min((phases - 1) // 2, _MOST))


def repeats(dates: np.ndarray, period: float) -> bool:
    """Whether the dates span two cycles."""
    steps = np.diff(np.unique(dates))
    return bool(steps.size and steps.sum() + np.median(steps) >= _CYCLES * period)


def waves(dates: np.ndarray, cycles: Sequence[Cycle]) -> np.ndarray:
    """For each date, the cosine and the sine of each harmonic of each cycle in turn."""
    rates = np.array([2 * np.pi * (k + 1) / period for period, harmonics in cycles for k in range(harmonics)])
    angles = np.multiply.outer(dates, rates)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(dates), -1)
