"""The law of some lines given their observations: mean, variance and exact draws."""

import numpy as np

from ..caching import cached_property
from ..model.lines import LineModel, Lines, Terms, spread, usual_error
from ..solve.recursion import LineSolver, Smoothed

_RATIO = 1e9
"""An error's variance stays within this factor of the model's, which leaves the solver seven digits."""
_SIGNIFICANT = 0.5
"""A slope is carried beyond the data at half strength where it moves the mean by this many stds.
From 0.2 to 0.6 the error at the ends of real series is the same."""


class Posterior:
    """It describes the field behind the errors. A nugget that is no error belongs to that field."""

    def __init__(self, lines: Lines, terms: Terms, model: LineModel, noise: str | None) -> None:
        self._values, covariance, usual = lines.values, model.covariance, usual_error(lines)
        least = covariance.nugget / _RATIO
        self._nugget = np.maximum(covariance.nugget * (noise != "fitted") - usual * (noise == "stated"), least)[:, None]
        self._errors = None
        if lines.errors is not None:
            factor = covariance.nugget / np.maximum(usual, np.finfo(float).tiny) if noise == "fitted" else np.ones(1)
            self._errors = np.fmin(lines.errors * factor[:, None], _RATIO * covariance.sill[:, None])
        white = np.broadcast_to(
            self._nugget if self._errors is None else self._nugget + self._errors, lines.values.shape
        )
        priors = terms.priors(spread(lines), model.kept) if terms.groups.size else np.empty((len(white), 0))
        self._lines, self._covariance = lines, covariance
        self._solver = LineSolver(lines, covariance, white, terms, priors)
        self._kriged = self._solver.krige(lines.values)

    @cached_property
    def _gain(self) -> np.ndarray:
        """The share of a date's own observation in its mean."""
        seen, variance = ~np.isnan(self._values), self._kriged.variance + self._nugget
        return seen if self._errors is None else seen * variance / (variance + self._errors)

    def _mean(self, kriged: Smoothed, values: np.ndarray) -> np.ndarray:
        if self._errors is None:
            return np.where(self._gain, values, kriged.mean)
        return kriged.mean + self._gain * np.nan_to_num(values - kriged.mean)

    @cached_property
    def mean(self) -> np.ndarray:
        mean = self._mean(self._kriged, self._values)
        self._temper_ends(mean)
        return mean

    def _temper_ends(self, mean: np.ndarray) -> None:
        """Beyond a line's first and last observation, fade out a slope that is small beside the fill's std.

        One covariance serves a whole line. Where the line ends in a calm spell, as in winter, it takes the noise
        there for a slope. Without the slope, the process is kriged from its value at the end alone.
        """
        seen, kriged, lines = ~np.isnan(self._values), self._kriged, self._lines
        first, last, index = (
            seen.argmax(axis=1),
            seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1),
            np.arange(seen.shape[1]),
        )
        beyond = rows, dates = np.nonzero((index < first[:, None]) | (index > last[:, None]))
        end = rows, np.clip(dates, first[rows], last[rows])
        gain = kriged.variance[end] / (kriged.variance[end] + self._solver.white[end])
        smoothed = kriged.mean[end] + gain * (self._values[end] - kriged.mean[end])
        terms, level, covariance = self.terms, kriged.coefficients[rows, 0], self._covariance.of(rows)
        correlation = np.exp(-abs(lines.dates[dates] - lines.dates[end[1]]) / covariance.range)
        correlation *= True if lines.pieces is None else lines.pieces[beyond] == lines.pieces[end]
        slope = mean[beyond] - terms[beyond] - level - correlation * (smoothed - terms[end] - level)
        mean[beyond] -= slope / (1 + slope**2 / (_SIGNIFICANT**2 * self.variance[beyond]))

    @cached_property
    def variance(self) -> np.ndarray:
        rest = 1.0 - self._gain
        return rest * (self._kriged.variance + self._nugget + rest * self._kriged.doubt)

    @property
    def terms(self) -> np.ndarray:
        """The seasons and the part of the covariates."""
        return self._solver.terms_at(self._kriged.coefficients[:, 1:])

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Standardised, of observations from what all others predict. They may lie in the gaps."""
        kriged, white = self._kriged, self._solver.white
        variance = kriged.variance + white + np.where(np.isnan(self._values), kriged.doubt, -kriged.doubt)
        return (values - kriged.mean) / np.sqrt(np.maximum(variance, white / _RATIO))

    def draw(self, normals: np.ndarray, for_terms: np.ndarray) -> np.ndarray:
        """The mean, plus the error of kriging an unconditional draw. It takes three normal numbers for each date."""
        field = self._solver.simulate(normals[0], for_terms) + np.sqrt(self._nugget) * normals[1]
        observed = field if self._errors is None else field + np.sqrt(self._errors) * normals[2]
        observed = np.where(np.isnan(self._values), np.nan, observed)
        return self.mean + field - self._mean(self._solver.krige(observed), observed)
