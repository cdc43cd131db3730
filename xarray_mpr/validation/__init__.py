"""Scores a fill against values that it did not see."""

from .hiding import validate
from .scoring import score

__all__ = ["score", "validate"]
