"""The law of some lines given their observations: mean, variance and exact draws."""

from functools import cached_property

import numpy as np

from ..model.lines import LineModel, Lines, Terms, spread, usual_error
from ..solve.recursion import Kriged, LineSolver

_RATIO = 1e9
"""An error's variance stays within this factor of the model's, which leaves the solver seven digits."""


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
        self._solver = LineSolver(lines, covariance, white, terms, priors)
        self._kriged = self._solver.krige(lines.values)

    @cached_property
    def _gain(self) -> np.ndarray:
        """The share of a date's own observation in its mean."""
        seen, variance = ~np.isnan(self._values), self._kriged.variance + self._nugget
        return seen if self._errors is None else seen * variance / (variance + self._errors)

    def _mean(self, kriged: Kriged, values: np.ndarray) -> np.ndarray:
        if self._errors is None:
            return np.where(self._gain, values, kriged.mean)
        return kriged.mean + self._gain * np.nan_to_num(values - kriged.mean)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._mean(self._kriged, self._values)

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
