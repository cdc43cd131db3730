"""The prior precision Q = M ⊗ area + B ⊗ L + K ⊗ L²/area, whose couplings are matrices between slices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..grid.couplings import Parameters

MASS, BOND, STIFFNESS = range(3)
ISOTROPIC = Parameters(1.0, 0.0, 1.0, 1.0, 0.0)
_COLDEST = 1e-12
"""Keeps the terms within float32."""


class Precision(NamedTuple):
    """Of the angles about their prior mean. One slice by itself has matrices of 1 × 1."""

    terms: np.ndarray
    """M, B and K, along the first axis."""
    couplings: Parameters
    """Its x, y and diagonal make the Laplacian L, which all slices share."""

    @classmethod
    def apart(cls, own: Sequence[Parameters], couplings: Parameters, mass: float = 0.0) -> "Precision":
        """Independent slices, each with its own temperature and stiffness."""
        terms = [np.array([mass, 1, each.stiffness]) / max(each.temperature, _COLDEST) for each in own]
        return cls(np.transpose(terms)[:, None] * np.eye(len(own)), couplings)

    @property
    def size(self) -> int:
        return self.terms.shape[1]

    @property
    def has_sill(self) -> bool:
        """Whether a mass pulls cells toward the prior mean, so that even those cut off from all data have a law."""
        return bool(self.terms[MASS].any())

    def of(self, chosen: np.ndarray) -> "Precision":
        """The terms among the chosen slices."""
        return self._replace(terms=self.terms[:, chosen][:, :, chosen])

    def _parameters(self, mass: Any, bond: Any, stiffness: Any) -> Parameters:
        return Parameters(1 / bond, stiffness / bond, *self.couplings[2:5], mass / bond)

    def conditional(self, index: int) -> Parameters:
        """The model of one slice, given all the others."""
        return self._parameters(*self.terms[:, index, index].tolist())

    def marginal(self, index: int) -> Parameters:
        """Roughly, the model of one slice when the others are unknown. Each term is marginalised by itself."""
        variances = [np.linalg.pinv(term, hermitian=True)[index, index] for term in self.terms]
        return self._parameters(*(1 / each if each > 0 else 0.0 for each in map(float, variances)))

    def along(self, mode: np.ndarray) -> Parameters:
        """The model of a field that enters the slices in these shares; for several rows of shares, arrays."""
        return self._parameters(*((mode @ self.terms) * mode).sum(axis=-1))

    def at(self, symbols: np.ndarray | Sequence[float]) -> np.ndarray:
        """The matrix between slices for each of some eigenvalues of L, along the first axis."""
        return np.tensordot(np.asarray(symbols)[:, None] ** np.arange(3), self.terms, 1)
