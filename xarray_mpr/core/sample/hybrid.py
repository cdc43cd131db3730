"""The paper's sampler (its Algorithms 1 and 2): one chain, vectorised across the cells of a colour.

In a flat array with an odd row length the two colours are the even and the odd places, and each
neighbour lies at a fixed offset. A cell keeps a pair whose sums over the neighbours give the local
field: (cos θ, sin θ), or (1, θ) for the Gaussian interaction, with θ measured from midway between
the walls. A cell outside the domain keeps (0, 0), which makes an open boundary.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...settings import Hybrid
from ..kernels import vmath
from ..kernels.jit import helper, kernel
from ..kernels.noise import mix, uniform_pair
from ..kernels.vectors import SPAN, Vector, aligned, load, magnitude, splat, store, total, where
from ..watch import check

_COS, _SIN, _FREE = range(3)
_RECORDED, _BATCHES = 2**20, (4, 25)
"""About how many angles one call records; and the least and most states."""
_RUN = 26
"""Spans whose work arrays stay in the first cache."""


class _Board(NamedTuple):
    """The two colours of the checkerboard, one after the other."""

    cells: np.ndarray
    spans: np.ndarray
    """The vectors of cells that hold a free one."""
    second: int
    """The first span of the odd colour."""
    reach: int
    """Half a row."""


class _Moves(NamedTuple):
    """The walls, about their middle, and the Metropolis step."""

    middle: np.float32
    wall: np.float32
    wall_cos: np.float32
    wall_sin: np.float32
    temperature: np.float32
    step: np.float32


@helper
def _around(cells: np.ndarray, at: int, reach: int) -> Vector:
    return (load(cells, at - 1) + load(cells, at)) + (load(cells, at - reach - 1) + load(cells, at + reach))


@kernel
def _sweep(
    board: _Board,
    cosine: bool,
    settings: _Moves,
    key: np.uint64,
    sweep: int,
    record: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Sweep once for each row of `record`, keeping the angles there.

    Return the change of energy and the number of accepted moves. A colour goes through in short
    runs, one stage after another, because one long loop would leave the processor waiting on itself.
    """
    cells, spans, second, reach = board.cells, board.spans, board.second, board.reach
    middle, wall, wall_cos, wall_sin = settings.middle, settings.wall, settings.wall_cos, settings.wall_sin
    temperature, step = settings.temperature, settings.step
    size, slots = cells.shape[1], _RUN * SPAN
    change = moves = 0.0
    for state in range(record.shape[0]):
        stream, first = mix(key, sweep + state), 0
        while first < spans.size:
            last = min(first + _RUN, second if first < second else spans.size)
            across = size // 2 if first < second else 1 - size // 2
            for k in range(first, last):
                slot = (k - first) * SPAN
                turn, chance = uniform_pair(mix(stream, spans[k]), splat(0.0))
                store(scratch, slot, step * turn)
                store(scratch, slots + slot, -temperature * vmath.log(chance))
            # Over-relaxation: reflect about the local field, unless that crosses a wall.
            for k in range(first, last):
                at, slot = spans[k], (k - first) * SPAN
                field_cos, field_sin = _around(cells, at + across, reach), _around(cells, size + at + across, reach)
                cos, sin = load(cells, at), load(cells, size + at)
                if cosine:
                    along, twist = cos * field_cos + sin * field_sin, cos * field_sin - sin * field_cos
                    gain = (along + along) / (field_cos * field_cos + (field_sin * field_sin + 1e-30))
                    new_cos, new_sin = gain * field_cos - cos, gain * field_sin - sin
                    fits = magnitude(new_sin) * wall_cos <= new_cos * wall_sin
                else:
                    along, twist = field_cos, field_sin - field_cos * sin
                    new_cos, new_sin = cos, sin + (twist + twist) / (along + 1e-30)
                    fits = magnitude(new_sin) <= wall
                fits = fits & (load(cells, _FREE * size + at) > 0.0)
                store(cells, at, where(fits, new_cos, cos))
                store(cells, size + at, where(fits, new_sin, sin))
                store(scratch, 2 * slots + slot, along)
                store(scratch, 3 * slots + slot, where(fits, twist, 0.0 - twist))
            # Metropolis: turn by a uniform step, if the energy allows.
            gained = accepted = splat(0.0)
            for k in range(first, last):
                at, slot = spans[k], (k - first) * SPAN
                cos, sin, turn = load(cells, at), load(cells, size + at), load(scratch, slot)
                if cosine:
                    drop, rise = vmath.small_turn(turn)
                    new_cos, new_sin = cos - cos * drop - sin * rise, sin - sin * drop + cos * rise
                    fits = magnitude(new_sin) * wall_cos <= new_cos * wall_sin
                else:
                    drop, rise = 0.5 * turn * turn, turn
                    new_cos, new_sin = cos, sin + turn
                    fits = magnitude(new_sin) <= wall
                cost = load(scratch, 2 * slots + slot) * drop + load(scratch, 3 * slots + slot) * rise
                accept = fits & (load(cells, _FREE * size + at) > 0.0) & (cost < load(scratch, slots + slot))
                gained = where(accept, gained + cost, gained)
                accepted = where(accept, accepted + 1.0, accepted)
                if cosine:
                    unit = 1.5 - 0.5 * (new_cos * new_cos + new_sin * new_sin)
                    new_cos, new_sin = new_cos * unit, new_sin * unit
                store(cells, at, where(accept, new_cos, cos))
                store(cells, size + at, where(accept, new_sin, sin))
            for k in range(first, last if record.shape[1] else first):
                cos, sin = load(cells, spans[k]), load(cells, size + spans[k])
                store(record, (state * spans.size + k) * SPAN, middle + (vmath.angle(cos, sin) if cosine else sin))
            change += total(gained)
            moves += total(accepted)
            first = last
    return change, moves


@cache
def _slope_filter(window: int) -> np.ndarray:
    """Savitzky-Golay weights for the slope at the middle of a window (degree 1 or 2)."""
    offsets = np.arange(window) - (window - 1) / 2
    return offsets / (offsets @ offsets)


class Chain:
    """A Markov chain on the `free` cells of `angles`, between `walls`. NaN lies outside the domain."""

    def __init__(
        self,
        angles: np.ndarray,
        free: np.ndarray,
        cosine: bool,
        walls: tuple[float, float],
        temperature: float,
        key: np.uint64,
    ) -> None:
        rows, cols = self.shape = angles.shape
        self.cosine, self.walls, self.temperature, self.key = cosine, walls, temperature, key
        self._stride = (cols + 1) | 1
        self._half = ((rows + 2) * self._stride // (2 * SPAN) + 3) * SPAN
        self._middle = (walls[0] + walls[1]) / 2
        turned = self._split(np.subtract(angles, self._middle, dtype=np.float32), np.nan)
        self._cells = aligned(3, 2 * self._half)
        self._cells[_COS], self._cells[_SIN] = (np.cos(turned), np.sin(turned)) if cosine else (1, turned)
        np.copyto(self._cells[:_FREE], 0, where=np.isnan(turned))
        free_cells = self._split(free, False)
        self._cells[_FREE] = free_cells
        halves = free_cells.view(np.uint64)  # eight cells at a look
        self._spans = np.flatnonzero(halves[::2] | halves[1::2]) * SPAN
        self._board = _Board(self._cells, self._spans, int(np.searchsorted(self._spans, self._half)), self._stride // 2)
        width, wall = self._spans.size * SPAN, walls[1] - self._middle
        batch = min(max(_RECORDED // max(width, 1), _BATCHES[0]), _BATCHES[1])
        self._record, self._scratch = aligned(batch, width, zeroed=False), aligned(4, _RUN * SPAN)
        self._walls = np.array([self._middle, wall, np.cos(wall), np.sin(wall)], np.float32).tolist()
        self.free = int(np.count_nonzero(free)) or 1
        self.sweeps = 0
        self.restriction = 1.0
        """The paper's a: the range of angles over the width of a Metropolis step."""

    def _inner(self, flat: np.ndarray) -> np.ndarray:
        rows, cols = self.shape
        return flat[self._stride + 2 :][: rows * self._stride].reshape(rows, -1)[:, :cols]

    def _split(self, grid: np.ndarray, blank: float) -> np.ndarray:
        flat = np.full(2 * self._half, blank, grid.dtype)
        self._inner(flat)[:] = grid
        return np.concatenate([flat[::2], flat[1::2]])

    def _join(self, split: np.ndarray) -> np.ndarray:
        flat = np.empty_like(split)
        flat[::2], flat[1::2] = split[: self._half], split[self._half :]
        return self._inner(flat)

    def angles(self) -> np.ndarray:
        """The present state of the cells in the domain."""
        cos, sin = self._cells[:_FREE]
        return self._join(np.arctan2(sin, cos) if self.cosine else sin) + self._middle

    def columns(self) -> np.ndarray:
        """For each free cell of the grid, its column in the arrays that `states` yields."""
        column = np.zeros((2 * self._half // SPAN, SPAN), np.int32)
        column[self._spans // SPAN] = np.arange(self._record.shape[1], dtype=np.int32).reshape(-1, SPAN)
        return self._join(column.ravel())

    def advance(self, sweeps: int = 1, recorded: bool = False) -> tuple[float, float]:
        """Run some sweeps; return the change of energy and the share of moves accepted."""
        step = min((self.walls[1] - self.walls[0]) / self.restriction, np.pi)
        settings = _Moves(*map(np.float32, (*self._walls, self.temperature, step)))
        record = self._record[:sweeps] if recorded else np.empty((sweeps, 0), np.float32)
        change, moves = _sweep(self._board, self.cosine, settings, self.key, self.sweeps, record, self._scratch)
        self.sweeps += sweeps
        return change, moves / (self.free * sweeps)

    def relax(self, settings: Hybrid, falling: bool) -> tuple[np.ndarray, bool]:
        """Sweep until the energy's trend ends; return its course and whether that happened in time.

        `falling` says that the start is known to lie above equilibrium.
        """
        course = [0.0]
        trend = -1.0 if falling else 0.0
        for sweep in range(1, settings.max_sweeps + 1):
            check()
            change, acceptance = self.advance()
            course.append(course[-1] + change)
            if acceptance < settings.target_acceptance:
                self.restriction = max(self.restriction, 1 + sweep / settings.adaptation_sweeps)
            # The paper's linear schedule would take thousands of sweeps to reach a cold field's step.
            lagging = acceptance < settings.target_acceptance / 2 and self.restriction < self.natural_restriction()
            if lagging:
                self.restriction *= 1.3
            elif sweep >= settings.fit_window and sweep % settings.check_every == 0:
                slope = _slope_filter(settings.fit_window) @ course[-settings.fit_window :]
                trend = trend or np.sign(slope)
                if slope * trend <= 0:
                    return np.array(course), True
        return np.array(course), False

    def natural_restriction(self) -> float:
        """The restriction at which about 0.4 of the moves are accepted in equilibrium."""
        return max(1.0, (self.walls[1] - self.walls[0]) / (3.7 * np.sqrt(self.temperature)))

    def states(self, count: int) -> Iterator[np.ndarray]:
        """Yield `count` successive states, a few rows at a time, in a buffer that is reused."""
        for done in range(0, count, len(self._record)):
            sweeps = min(len(self._record), count - done)
            self.advance(sweeps, recorded=True)
            yield self._record[:sweeps]
