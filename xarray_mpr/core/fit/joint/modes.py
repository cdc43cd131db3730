"""Energy matching for a group: splits it into modes, and gives each mode the terms that suit its band energies."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ....settings import Model
from ...model.members import Member, gather
from ...model.spectrum import Spectrum

_FLOOR = 1e-4
"""No mode is taken to have less than this share of its slices' energy."""
_LEAST_ENERGY = 1e-14
"""Keeps the terms of a slice that seems constant within float32."""
_UNDER_NOISE = 0.1
"""A band that noise seems to fill is first taken to hold this share of signal, about its sampling error."""
_DETECTABLE, _WARY = 0.03, 3e-3
"""Under this share of the noise, a band's signal cannot be seen. A slight penalty keeps it from being taken for far
less, which would make the model sure of what it cannot know."""
_SHARES = (0.35, 0.2)
"""Over dates, the precision is a mean of three. Waves in time as the modes suit smooth change. The principal
components of the fine scales and of the coarse ones find like dates far apart, and take up to these shares."""
_CELLS_PER_COMPONENT, _LEAST_TRUST = 30, 0.15
"""With so many cells for each slice, the principal components take half of that. On real grids of about a hundred
cells they are mostly chance, and leaving them out cut the error by 3 to 17%."""
_POOLED_CELLS = 12
"""A date's own energies are shrunk toward those of its series, which count for so many cells."""
_ENOUGH_FREEDOM = 100
"""Beyond this, a band's misfit is the model's fault and not chance."""


class Shapes:
    """A table of (mass, 1, stiffness), with the energy of each in each band."""

    def __init__(self, spectrum: Spectrum, gains: np.ndarray, cells: float, model: Model) -> None:
        (symbols, shares), self.cells = spectrum, cells
        stiffness = np.r_[0, np.geomspace(0.05, 1000, 20)] if model.stiffness is True else np.array([model.stiffness])
        lowest = symbols[0] / 4
        self._table = np.array(
            [
                (m * (1 + k * m), 1, k)
                for k in stiffness
                for m in np.geomspace(lowest, 30, 48)
                if m == lowest or k * m * m < 300
            ]
        )
        variances = 1 / np.einsum("np,pk->nk", self._table, symbols ** np.arange(3)[:, None])
        logs = np.log(np.einsum("nk,bk->nb", variances, gains * shares) + 1e-300)
        freedom = cells * (gains @ shares) ** 2 / (gains**2 @ shares + 1e-300)
        self._weights = np.minimum(freedom, _ENOUGH_FREEDOM) / np.minimum(freedom, _ENOUGH_FREEDOM).sum()
        self._levels = np.einsum("nb,b->n", logs, self._weights)
        self._forms = np.ascontiguousarray((logs - self._levels[:, None]).T)
        self._white = gains @ shares
        self._sizes = np.einsum("bn,b->n", self._forms**2, self._weights)

    def match(self, energies: np.ndarray) -> np.ndarray:
        """For each row of energies by band, the terms with the least squared log ratio to it."""
        logs = np.log(np.maximum(energies, 0) + _LEAST_ENERGY)
        best = (self._sizes - 2 * (logs * self._weights) @ self._forms).argmin(axis=1)
        return self._table[best] * np.exp(self._levels[best] - logs @ self._weights)[:, None]

    def _match_noisy(self, energies: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The same for fields under white noise of a known variance, by Gauss-Newton steps on each shape's level."""
        white = (noise[:, None] * self._white / energies)[:, :, None].astype(np.float32)
        unit = (np.exp(self._forms[:, ::2]) / energies[:, :, None]).astype(np.float32)
        weights = self._weights.astype(np.float32)
        size = np.maximum(1 - white, _UNDER_NOISE).min(axis=1) / unit.min(axis=1)
        least = _DETECTABLE / unit.max(axis=1)
        size = np.sqrt(size * np.maximum(1 - white, _UNDER_NOISE).max(axis=1) / unit.max(axis=1))
        for _ in range(4):
            signal = unit * size[:, None]
            misfit, share = np.log(signal + white), signal / (signal + white)
            step = (weights @ (share * misfit)) / (weights @ (share * share) + np.float32(1e-4))
            size = np.maximum(size * np.exp(-step.clip(-3, 3)), least)
        signal = unit * size[:, None]
        unseen = np.maximum(np.log(_DETECTABLE * white / signal + np.float32(1e-30)), 0)
        best = (weights @ (np.log(signal + white) ** 2 + _WARY * unseen**2)).argmin(axis=1)
        levels = np.exp(self._levels[2 * best]) / size[np.arange(len(best)), best]
        return self._table[2 * best] * levels[:, None]

    def terms(self, energies: np.ndarray, basis: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """M, B and K, if the rows of `basis` are independent modes, and the slices hold so much white `noise`."""
        own = np.einsum("bms,ms->mb", basis @ energies, basis) + _FLOOR * basis**2 @ np.einsum("btt->tb", energies)
        found = self._match_noisy(abs(own) + _LEAST_ENERGY, basis**2 @ noise) if noise.any() else self.match(own)
        return (basis.T * found.T[:, None]) @ basis


@lru_cache(16)
def _waves(dates: tuple[float, ...]) -> np.ndarray:
    """The modes of a chain whose bonds weaken with the time between slices: cosines, if it is even."""
    steps = np.diff(np.eye(len(dates)), axis=0) / np.sqrt(np.diff(dates))[:, None]
    return np.linalg.eigh(steps.T @ steps)[1].T


def _pooled(energies: np.ndarray) -> np.ndarray:
    return np.sum(energies / (abs(np.einsum("btt->b", energies))[:, None, None] + 1e-30), axis=0)


def _unmixed(energies: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The mixtures of some `rows` that are uncorrelated at fine scales and at coarse ones."""
    if len(rows) == 1:
        return rows
    own = rows @ energies @ rows.T
    fine, coarse = _pooled(own[:3]), _pooled(own[2:4])
    unit = (abs(np.diag(fine)) + 1e-9) ** -0.5
    values, vectors = np.linalg.eigh(fine * unit * unit[:, None])
    white = (vectors / np.sqrt(np.maximum(values, 0) + 1e-3)).T * unit
    return np.linalg.eigh(white @ coarse @ white.T)[1].T @ white @ rows


def _chance(halves: np.ndarray) -> float:
    """How much of the correlation between slices is chance, as two halves of the cells tell."""
    unit = np.sqrt(np.einsum("btt->bt", halves.sum(axis=0))) + 1e-30
    a, b = halves / unit[:, :, None] / unit[:, None, :] * (1 - np.eye(halves.shape[-1]))
    return float(np.clip(np.sum((a - b)[:3] ** 2) / (np.sum((a + b)[:3] ** 2) + 1e-300), 0, 1))


def fit_terms(
    halves: np.ndarray, members: Sequence[Member], shapes: Shapes, noise: np.ndarray
) -> tuple[np.ndarray, float]:
    """M, B and K from the energies of two halves of the cells; and the share by which they were shrunk apart."""
    count, energies = len(members), halves.sum(axis=0) + _LEAST_ENERGY * np.eye(len(members))
    series = gather(members, lambda member: member.series, range(count))
    unit = np.empty(count)
    for own in series:
        unit[own] = np.einsum("btt->t", energies)[own].mean() ** -0.5
    scaled = energies * unit * unit[:, None]

    waves: list[list[np.ndarray]] = [[] for _ in range(max(map(len, series)))]
    for own in series:
        rows = _waves(tuple(members[k].date for k in own)) @ np.eye(count)[own]
        for same, row in zip(waves, rows, strict=False):
            same.append(row)
    by_waves = shapes.terms(
        energies, np.concatenate([_unmixed(scaled, np.array(rows)) for rows in waves]) * unit, noise
    )
    joint = by_waves.copy()
    trust = shapes.cells / (shapes.cells + _CELLS_PER_COMPONENT * count)
    if len(waves) > 1 and trust > _LEAST_TRUST:
        for share, bands in zip(_SHARES, (scaled[:3], scaled[2:4]), strict=True):
            joint += (
                trust * share * (shapes.terms(energies, np.linalg.eigh(_pooled(bands))[1].T * unit, noise) - by_waves)
            )
    chance = _chance(halves) ** 2  # the halves also differ for good reasons, so only a large share is trusted
    apart, pooling = np.einsum("btt->bt", energies).copy(), _POOLED_CELLS / (_POOLED_CELLS + shapes.cells)
    for own in series:
        apart[:, own] += pooling * (apart[:, own].mean(axis=1, keepdims=True) - apart[:, own])
    return (1 - chance) * joint + chance * shapes.terms(apart[:, None] * np.eye(count), np.eye(count), noise), chance
