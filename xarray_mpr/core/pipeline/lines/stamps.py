"""Takes stamps that coincide, or nearly so, as one date: the overlapping tiles of one pass."""

import numpy as np

from ...model.lines import Lines, usual_step

_TOGETHER = 0.01
"""Stamps within this share of the usual step are one date: half an hour for passes that are ten days apart."""
_TILES = 0.9
"""At most this share of the steps lie within passes, as with ten tiles to each. More are a series in bursts."""
_EXACT = 1e-100
"""Stands for an error's variance of 0, so that it has an inverse."""


class Stamps:
    """Rising stamps, and the dates that they make."""

    def __init__(self, stamps: np.ndarray) -> None:
        steps = np.diff(stamps)
        usual = min(usual_step(steps), np.quantile(steps, _TILES, method="lower")) if steps.size else 0
        new = np.r_[True, steps > _TOGETHER * usual]
        self._first, self._dates, self.repeat = np.flatnonzero(new), np.cumsum(new) - 1, not new.all()
        self.dates = stamps[self._first]

    def _sums(self, array: np.ndarray) -> np.ndarray:
        return np.add.reduceat(array, self._first, axis=-1, dtype=float)

    def _means(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean of each date, and 1 over its weight."""
        weights = np.where(np.isnan(values), 0.0, weights)
        with np.errstate(invalid="ignore", divide="ignore"):
            total = self._sums(weights)
            return self._sums(np.nan_to_num(values) * weights) / total, 1 / total

    def lines(
        self, values: np.ndarray, errors: np.ndarray | None, domain: np.ndarray | None, guides: np.ndarray
    ) -> Lines:
        """From arrays by stamp."""
        if self.repeat:
            values, merged = self._means(values, 1.0 if errors is None else 1 / np.maximum(errors, _EXACT))
            errors, guides = None if errors is None else merged, self._means(guides)[0]
            domain = None if domain is None else self._sums(domain) > 0
        return Lines(self.dates, values, errors, None if domain is None else np.cumsum(~domain, axis=1), guides)

    def by_stamp(self, array: np.ndarray) -> np.ndarray:
        return array.take(self._dates, axis=-1) if self.repeat else array

    def scatter(self, values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """By stamp, the variance of a value about another of the same date; 0 where that date has none.

        A line that never has two at once takes the variance `otherwise` for each.
        """
        means = self._means(values)[0]
        spare = (~np.isnan(values)).sum(axis=1) - (~np.isnan(means)).sum(axis=1)
        squares = np.square(np.nan_to_num(values - self.by_stamp(means))).sum(axis=1)
        return (
            2
            * np.where(spare > 0, squares / np.maximum(spare, 1), otherwise)[:, None]
            * ~np.isnan(self.by_stamp(means))
        )
