"""The joint model: the precision M ⊗ area + B ⊗ L + K ⊗ L²/area, whose couplings are matrices between slices."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..grid.couplings import Parameters

MASS, BOND, STIFFNESS = range(3)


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


class JointModel(NamedTuple):
    """In angles about each slice's level, at temperature 1."""

    terms: np.ndarray
    """M, B and K, along the first axis."""
    couplings: Parameters
    """Its x, y and diagonal make the Laplacian L, which all slices share."""

    def of(self, chosen: np.ndarray) -> "JointModel":
        """The terms among the slices that are marked."""
        return self._replace(terms=self.terms[:, chosen][:, :, chosen])

    def own(self, index: int) -> Parameters:
        """The model of one slice, given all the others."""
        return self.along(np.eye(self.terms.shape[1])[index])

    def along(self, mode: np.ndarray) -> Parameters:
        """The model of a field that enters the slices in these shares."""
        mass, bond, stiffness = (self.terms @ mode @ mode).tolist()
        return self.couplings._replace(temperature=1 / bond, stiffness=stiffness / bond, mass=mass / bond)

    def precision(self, symbols: np.ndarray) -> np.ndarray:
        """The matrix between slices for each of some eigenvalues of L, along the first axis."""
        return np.einsum("kp,pts->kts", symbols[:, None] ** np.arange(3), self.terms)
