"""The fit on a grid whose cells differ.

Pairs are counted by their lag in cells. The model says how much more energy such pairs have at their true
lags than on square cells of the typical size. The sums are divided by that, and the fit is repeated until
the factors hold still. So the fitted model describes the field, and not the grid.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..kernels.jit import helper, kernel
from ..lattice.couplings import Parameters
from ..lattice.grids import HOLD, SKEW, TO_EAST, TO_SOUTH, Level
from .kriging import curve
from .pairs import DIRECTIONS, MAX_BEND, MAX_LAG, ROWS, lag_sums

_RUNS, _FEW_RUNS = 512, 24
"""How many runs of cells stand for a slice; and how many if the steps along each are alike."""
_BREAK = 8.0
"""A step this long is a break in the record. The model has no sill, so the fit looks at no pair across it."""
_ALIKE = 1.2
_ROUGH, _SMOOTH = 1.4, 1.8
"""Powers of the lag."""
_ENOUGH_PAIRS = 100
_ROUNDS = 6
_SETTLED = 0.03
_MODERATE = Parameters(1.0, 3.0, 1.0, 1.0, 0.0)
_STEPS = np.array(list(DIRECTIONS.values()))
_SQUARE = np.repeat([[1.0], [1.0], [0.0]], MAX_LAG, axis=1)
_LINE, _PLANE = -1.0, -2.0
_POWER = 1.5


def _unbroken(level: Level, domain: np.ndarray | None) -> np.ndarray | None:
    """The domain without the cells at which a break starts."""
    if max(level.grid[TO_EAST].max(), level.grid[TO_SOUTH].max()) <= _BREAK / 2:
        return domain
    short = np.maximum(level.grid[TO_EAST], level.grid[TO_SOUTH]) <= _BREAK / 2
    return short if domain is None else short & domain


def _weight(lag: np.ndarray, length: np.ndarray) -> np.ndarray:
    """On a line the steps may differ so widely that the longest would drown the rest, unless they count for less."""
    return (lag / length) ** _POWER


def _line_sums(angles: np.ndarray, steps: np.ndarray, inside: np.ndarray, core: slice) -> np.ndarray:
    """The weighted sums and the counts of a line, by lag."""
    places, parts = np.cumsum(steps, dtype=float) - steps, np.cumsum(~inside)
    window = np.arange(core.start, core.stop) + np.arange(MAX_LAG + 1)[:, None]
    angles, places, parts = (each.take(window, mode="clip") for each in (angles, places, parts))
    angles = np.where((window < inside.size) & (parts == parts[0]) & inside[core], angles - angles[0], np.nan)
    spans = np.r_[1 : MAX_LAG + 1, 2 : MAX_LAG + 1 : 2]
    contrasts = np.concatenate([angles[1:], angles[2::2] - 2 * angles[1 : MAX_BEND + 1]])
    squares = contrasts**2 / 2 * _weight(spans[:, None], np.maximum(places[spans] - places[0], 1e-9))
    return np.array([np.nansum(squares, axis=1), np.count_nonzero(~np.isnan(squares), axis=1)])


def spaced_sums(angles: np.ndarray, level: Level, domain: np.ndarray | None, core: tuple[slice, slice]) -> np.ndarray:
    """The `lag_sums` of a sized grid."""
    domain, shape = _unbroken(level, domain), (level.box.rows.size, level.box.cols.size)
    if min(shape) > 1:
        return lag_sums(angles, domain, core)
    out, along_x = np.zeros((2, ROWS, len(DIRECTIONS))), int(shape[0] == 1)
    steps = 2 * level.grid[TO_EAST if along_x else TO_SOUTH].ravel()
    inside = np.ones(steps.size, bool) if domain is None else domain.ravel()
    out[..., 1 - along_x] = _line_sums(angles.ravel(), steps, inside, core[along_x])
    return out


def sample_runs(level: Level, core: tuple[slice, slice]) -> np.ndarray:
    """For some observed cells of the core: the next steps along x, those along y, and the skew as often.

    Steps are NaN from a break on. A slice's tiles yield runs in proportion to their observed cells.
    """
    grid, box = level.grid, level.box
    seen = grid[HOLD][core]
    count = min(max(_RUNS * seen.size // (box.rows.size * box.cols.size), _FEW_RUNS), seen.size)
    turn = np.arange(count) + 0.5
    i, j = (turn / count * seen.shape[0]).astype(int), (turn * (5**0.5 - 1) / 2 % 1 * seen.shape[1]).astype(int)
    if min(seen.shape) == 1:
        i, j = np.unravel_index((turn / count * seen.size).astype(int), seen.shape)
    kept = seen[i, j] > 0
    if np.count_nonzero(kept) < count / 8:  # too sparse to be hit
        i, j = np.nonzero(seen)
        kept = np.linspace(0, i.size - 1, min(i.size, count // 8 + 1)).astype(int)
    i, j, ahead = i[kept, None] + core[0].start, j[kept, None] + core[1].start, np.arange(MAX_LAG)
    along_x = grid[TO_EAST][i, np.minimum(j + ahead, box.shape[1] - 1)]
    along_y = grid[TO_SOUTH][np.minimum(i + ahead, box.shape[0] - 1), j]
    runs = np.stack([2 * along_x, 2 * along_y, grid[SKEW][i, j + 0 * ahead]], axis=1)
    return np.where(runs > _BREAK, np.nan, runs)


def merge_runs(tiles: Sequence[np.ndarray | None]) -> np.ndarray | None:
    found = [each for each in tiles if each is not None and len(each)]
    if not found:
        return None
    runs = np.concatenate(found)
    steady = (runs[:, :2].max(axis=2) < _ALIKE * runs[:, :2].min(axis=2)).all()
    count = min(_FEW_RUNS if steady else 2 * _RUNS, len(runs))
    order = np.argsort(runs[:, 0, 0] / runs[:, 1, 0], kind="stable")
    return runs[order[((np.arange(count) + 0.5) / count * len(runs)).astype(int)]].astype(float)


def keeps_planes(runs: np.ndarray | None, shape: tuple[int, ...]) -> bool:
    """Whether the cells are so alike that a plane in rows and columns is nearly one on the ground."""
    if runs is None:
        return True
    steps = runs[:, :2]
    return min(shape) > 1 and bool((steps.max(axis=(0, 2)) < _ALIKE * steps.min(axis=(0, 2))).all())


@helper
def _energy(law: np.ndarray, across: float, down: float, skew: float) -> float:
    """The energy at a true lag, up to a factor.

    `law` holds the weights of x², y² and xy in the squared lag over the range, then a power or a kind of model.
    """
    cos = np.sqrt((1 + np.sqrt(1 - skew * skew)) / 2)
    x, y = across * cos + down * skew / (2 * cos), down * cos + across * skew / (2 * cos)
    square = law[0] * x * x + law[1] * y * y + law[2] * x * y
    if law[3] == _LINE:
        return np.sqrt(square) + np.expm1(-np.sqrt(square))
    return curve(square) if law[3] == _PLANE else square ** (law[3] / 2)


@helper
def _expected(law: np.ndarray, run: np.ndarray, row: int, down: int, right: int) -> float:
    """The energy that one run adds to a row of the sums; NaN if it meets a break."""
    lag, skew = row % MAX_LAG + 1, run[2, 0]
    x = y = far_x = far_y = 0.0
    for k in range(lag):
        x, y = x + (right * run[0, k] if right else 0), y + (run[1, k] if down else 0)
    for k in range(lag, 2 * lag if row >= MAX_LAG else 0):
        far_x, far_y = far_x + (right * run[0, k] if right else 0), far_y + (run[1, k] if down else 0)
    energy = _energy(law, x + far_x, y + far_y, skew)
    if row >= MAX_LAG:
        energy = 2 * (_energy(law, x, y, skew) + _energy(law, far_x, far_y, skew)) - energy
    length = abs(x + far_x) + y + far_y
    return energy * length ** (-_POWER if law[3] == _LINE else 0.0) if length == length else np.nan


@kernel
def _compare(law: np.ndarray, runs: np.ndarray, square: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    for row in range(ROWS):
        for k in range(len(_STEPS)):
            total = known = 0.0
            for n in range(len(runs) if counts[row, k] > 0 else 0):
                energy = _expected(law, runs[n], row, _STEPS[k, 0], _STEPS[k, 1])
                if energy == energy:
                    total, known = total + energy, known + 1
            usual = _expected(law, square, row, _STEPS[k, 0], _STEPS[k, 1]) if total > 0 else 0.0
            out[row, k] = total / (known * usual) if usual > 0 else 1.0


def _factors(runs: np.ndarray, model: Parameters, kind: float, counts: np.ndarray) -> np.ndarray:
    """For each of the sums that has `counts`, the energy on this grid over that on square cells."""
    a, b, c = model.x + abs(model.diagonal), model.y + abs(model.diagonal), model.diagonal
    # The lattice itself cuts off short waves, as a slight stiffness would.
    unit = (a * b - c * c) * model.stiffness + np.sqrt(a * b - c * c) / 32
    law = [b / unit, a / unit, -2 * c / unit, kind]
    if kind == _LINE:
        law[:3] = 1 / (model.x * model.stiffness + 1e-4), 1 / (model.y * model.stiffness + 1e-4), 0
    out = np.empty(counts.shape)
    _compare(np.array(law), runs, _SQUARE, np.ascontiguousarray(counts), out)
    return out


def _power(sums: np.ndarray, factors: np.ndarray) -> float:
    """The power of the lag that the energy goes as, from one cell to four."""
    squares, counts = sums[:, [0, 3], :2]
    if not (squares.min() > 0 and counts.min() >= _ENOUGH_PAIRS):
        return 2.0
    one, four = np.log(squares / counts / factors[[0, 3], :2]).mean(axis=1)
    return max(float(four - one) / np.log(4), 0.05)


def factors(runs: np.ndarray, model: Parameters, sums: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The energy of each of the `sums` on this grid, over that on square cells.

    On a plane the model is too smooth at short lags for rough data, so their own power of the lag takes its place.
    """
    if min(shape) == 1:
        return _factors(runs, model, _LINE, sums[1])
    modelled = found = _factors(runs, model, _PLANE, sums[1])
    for _ in range(2):
        power = _power(sums, found)
        if (share := min((_SMOOTH - power) / (_SMOOTH - _ROUGH), 1)) > 0:
            found = modelled ** (1 - share) * _factors(runs, model, power, sums[1]) ** share
    return found


def on_square_cells(sums: np.ndarray, runs: np.ndarray | None, model: Parameters, shape: tuple[int, ...]) -> np.ndarray:
    """The sums and counts that square cells would have given."""
    return sums if runs is None else np.stack([sums[0] / factors(runs, model, sums, shape), sums[1]])


def match_spaced(
    match: Callable[[np.ndarray], Parameters], sums: np.ndarray, runs: np.ndarray | None, shape: tuple[int, ...]
) -> Parameters:
    """Fit the model, given a way to `match` sums from square cells."""
    if runs is None:
        return match(sums)
    logs = np.log(factors(runs, _MODERATE, sums, shape))
    for _ in range(_ROUNDS):
        found = match(np.stack([sums[0] * np.exp(-logs), sums[1]]))
        before, logs = logs, np.log(factors(runs, found, sums, shape))
        if abs(logs - before).max() < _SETTLED:
            break
    return found


@kernel
def _weigh(angles: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    rows = len(angles)
    one, zero = np.float32(1), np.float32(0)
    for i in range(rows):
        for down in range(2 if i + 1 < rows else 1):
            own, other, reach = angles[i], angles[i + down, 1 - down :], grid[TO_SOUTH if down else TO_EAST, i]
            squares, pairs = out[2, 0], out[3, 0]
            for j in range(other.size):
                contrast, step = own[j] - other[j], reach[j] + reach[j]
                expected = step * np.sqrt(step)
                squares[j] = contrast * contrast / max(expected, one) if contrast == contrast else zero
                pairs[j] = min(expected, one) if contrast == contrast else zero
            for plane in range(2):
                bonds = out[2 + plane, 0]
                for end in (out[plane, i], out[plane, i + down, 1 - down :]):
                    for j in range(other.size):
                        end[j] += bonds[j]


def contrasts(angles: np.ndarray, level: Level) -> np.ndarray:
    """The sums behind the local temperature, for bonds of any length.

    A bond's energy goes roughly as the power 3/2 of its length. A long one is scaled down by that, and a
    short one counts for as much less, since it may show little but noise.
    """
    out = np.zeros((4, *angles.shape), np.float32)
    _weigh(angles, level.grid, out)
    return out[:2]
