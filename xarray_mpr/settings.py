"""What users choose: the model and the sampler."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .wording import named

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MAX_STIFFNESS = 1e4
MAX_TEMPERATURE = 1e6


class MPRWarning(UserWarning):
    """The fill went ahead, but something in the data or the settings deserves a look."""


def is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.bool_ | np.timedelta64)


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or is_bool(value):
        raise TypeError(named(name) + f" must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(named(name) + f" must be at least {least}, not {value}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(named(name) + f" must be one of {', '.join(map(repr, choices))}, not {value!r}.")


@dataclass(frozen=True)
class Model:
    r"""The energy of a field of angles :math:`\theta = q\phi`.

    .. math:: H = \sum_{\langle ij \rangle} J_{ij} [1 - \cos(\theta_i - \theta_j)]
              + \frac{\kappa}{2} \sum_i \Big[\sum_j J_{ij} (\theta_i - \theta_j)\Big]^2

    ``Model()`` is ``model="auto"``. With `stiffness`, `anisotropy` and `local_temperature` all
    False, and no `local_anisotropy`, it is ``model="paper"``.

    Parameters
    ----------
    q
        The modification factor, in (0, 1/2].
    interaction
        "gaussian" replaces a bond's energy by the paper's :math:`\Delta\phi^2 / 2\pi^2`, and
        ignores `q`.
    stiffness
        :math:`\kappa`, in cells squared: True fits it, a number fixes it, False leaves it out.
    anisotropy
        The couplings :math:`J`: True fits them, ``(x, y, diagonal)`` fixes them, and False is
        ``(1, 1, 0)``. A positive diagonal joins cell ``[i, j]`` to ``[i + 1, j + 1]``; a negative
        one joins it to ``[i + 1, j - 1]``.
    local_temperature
        A factor on the variance of each cell: True estimates it from the contrasts nearby, a
        positive DataArray on the data's grid fixes it, and False leaves it out.
    local_anisotropy
        Whether the couplings turn and stretch from place to place, to follow the ridges, fronts and
        bands of a first fill. It takes a second fill.
    seasons
        The cycles of a series in time. "auto" looks for a year and a day, and keeps those that help on
        hidden cells. False leaves them out; a period such as "365.25D", or a list of periods, fixes them.
    motion
        Whether features travel between dates. It is used only where it helps on hidden cells.
    """

    q: float = 0.5
    interaction: Literal["cosine", "gaussian"] = "cosine"
    stiffness: bool | float = True
    anisotropy: bool | tuple[float, float, float] = True
    local_temperature: bool | ArrayLike = True
    local_anisotropy: bool = False
    seasons: Any = "auto"
    motion: bool = False

    def __post_init__(self) -> None:
        if not (is_number(self.q) and 0 < self.q <= 0.5):
            raise ValueError(f"q must lie in (0, 0.5], not {self.q!r}.")
        check_choice("interaction", self.interaction, ("cosine", "gaussian"))
        if not (is_bool(self.stiffness) or (is_number(self.stiffness) and 0 <= self.stiffness <= MAX_STIFFNESS)):
            raise ValueError(
                f"stiffness must be True, False or a number from 0 to {MAX_STIFFNESS:g}, not {self.stiffness!r}."
            )
        if not is_bool(self.anisotropy):
            object.__setattr__(self, "anisotropy", _checked_couplings(self.anisotropy))
        if not (is_bool(self.local_temperature) or hasattr(self.local_temperature, "dims")):
            raise TypeError(f"local_temperature must be True, False or a DataArray, not {self.local_temperature!r}.")
        if not is_bool(self.local_anisotropy):
            raise TypeError(f"local_anisotropy must be True or False, not {self.local_anisotropy!r}.")
        if not is_bool(self.motion):
            raise TypeError(named("motion") + f" must be True or False, not {self.motion!r}.")
        object.__setattr__(self, "seasons", _checked_seasons(self.seasons))
        for name in ("stiffness", "anisotropy", "local_temperature", "local_anisotropy", "motion"):
            if is_bool(getattr(self, name)):
                object.__setattr__(self, name, bool(getattr(self, name)))


def read_span(name: str, value: Any) -> float | np.timedelta64:
    """A positive time span, or a number in a coordinate's units."""
    import pandas as pd

    span: Any = None
    with suppress(ValueError, TypeError, OverflowError):
        spelt = isinstance(value, str) and re.search("[a-zA-Z:]", value)
        if spelt or isinstance(value, timedelta | np.timedelta64):
            span = pd.Timedelta(value).to_timedelta64()
        elif is_number(value):
            span = float(value)
    if span is None or not span > span * 0:
        raise ValueError(
            named(name) + " takes a positive time span, such as '20D' or '6h', or a number in the units of a "
            f"numeric coordinate, not {value!r}. Months and years differ in length, so give them in days."
        )
    return span


def _checked_seasons(value: Any) -> Any:
    """It becomes "auto", False, or a tuple of periods."""
    if is_bool(value) or (isinstance(value, str) and value == "auto"):
        return bool(value) and "auto"
    periods = tuple(value) if isinstance(value, tuple | list) else (value,)
    for period in periods:
        read_span("seasons", period)
    return periods or False


def _checked_couplings(value: Any) -> tuple[float, ...]:
    three = isinstance(value, tuple | list | np.ndarray) and len(value) == 3
    if not (three and all(is_number(v) and math.isfinite(v) for v in value) and min(value[:2]) > 0):
        raise ValueError(
            f"anisotropy must be True, False or couplings (x, y, diagonal) with x and y positive, not {value!r}."
        )
    return tuple(map(float, value))


PAPER = Model(stiffness=False, anisotropy=False, local_temperature=False)


def is_plain(model: Model) -> bool:
    """Whether the model has the paper's bonds and nothing else."""
    even = model.anisotropy in (False, (1, 1, 0)) and not model.local_anisotropy
    return even and not model.stiffness and model.local_temperature is False


def half_range(model: Model) -> float:
    """Half the range of θ, the angle in which a small contrast Δθ has the energy Δθ²/2."""
    return math.pi * model.q if model.interaction == "cosine" else 1.0


@dataclass(frozen=True)
class Hybrid:
    """The paper's sampler: over-relaxation and restricted Metropolis steps on one chain.

    Parameters
    ----------
    check_every
        Sweeps between tests for equilibrium (the paper's :math:`n_f`).
    fit_window
        Sweeps whose energies enter a test (:math:`n_{fit}`).
    target_acceptance
        The Metropolis step shrinks while fewer moves than this are accepted (:math:`A_{targ}`).
    adaptation_sweeps
        The step is the whole range over ``1 + sweeps / adaptation_sweeps`` (:math:`k_a`).
    max_sweeps
        Relaxation stops here, with a warning, if equilibrium is not reached (:math:`i_{max}`).
    start
        "hot" draws the gaps at random, "cold" sets them to the middle of the range, and "ground"
        to the ground state. Tiles with wide gaps or a domain edge always start from the ground state.
    """

    check_every: int = 5
    fit_window: int = 20
    target_acceptance: float = 0.3
    adaptation_sweeps: float = 3
    max_sweeps: int = 1000
    start: Literal["hot", "cold", "ground"] = "hot"

    def __post_init__(self) -> None:
        check_count("check_every", self.check_every, 1)
        check_count("fit_window", self.fit_window, 3)
        check_count("max_sweeps", self.max_sweeps, 1)
        check_choice("start", self.start, ("hot", "cold", "ground"))
        if not (is_number(self.target_acceptance) and 0 < self.target_acceptance < 1):
            raise ValueError(f"target_acceptance must lie between 0 and 1, not {self.target_acceptance!r}.")
        if not (is_number(self.adaptation_sweeps) and self.adaptation_sweeps > 0):
            raise ValueError(f"adaptation_sweeps must be a positive number, not {self.adaptation_sweeps!r}.")


@dataclass(frozen=True)
class Multiscale:
    """The default sampler: a multigrid ground state, and many chains drawn from coarse to fine.

    Parameters
    ----------
    sweeps
        Sweeps on the data's own grid; each coarser one gets three more. More bring the std closer to the exact one.
    metropolis_sweeps
        Checkerboard sweeps on the finest grid under the full energy. With 0 the chains stay in the
        small-angle limit. None means 0 for a model with a local temperature, and 48 for any other.
    """

    sweeps: int = 2
    metropolis_sweeps: int | None = None

    def __post_init__(self) -> None:
        check_count("sweeps", self.sweeps, 1)
        if self.metropolis_sweeps is not None:
            check_count("metropolis_sweeps", self.metropolis_sweeps, 0)


def metropolis_sweeps(sampler: Hybrid | Multiscale, model: Model) -> int:
    """The sweeps under the full energy that follow `Multiscale`'s small-angle ones."""
    if isinstance(sampler, Hybrid):
        return 0
    if sampler.metropolis_sweeps is not None:
        return sampler.metropolis_sweeps
    return 0 if model.local_temperature else 48
