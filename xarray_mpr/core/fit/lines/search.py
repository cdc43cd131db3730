"""Finds each line's covariance, and the terms that it keeps, by marginal likelihood.

The parameters have coordinates from 0 to 1 over all that the line's dates can tell. A stencil of points
moves to its mean under the likelihood, and shrinks. So a long line gets the most likely covariance, and a short one
a cautious mean of all that it allows.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...model.lines import TINY, Covariance, LineModel, Lines, Terms, spread, usual_error
from ...watch import check
from .likelihood import LANES, OCTAVES, PER_OCTAVE, Observed, evaluate, rounded

_DESIGN = [point for point in product((-1.0, 0.0, 1.0), repeat=3) if np.count_nonzero(point) != 2]
"""The central composite design: a cube's centre, its corners and the centres of its faces."""
_STENCIL, _POINTS = np.resize(_DESIGN, (LANES, 3)).T, len(_DESIGN)
_STRIDES = (1 / 3, 1 / 7)
"""Together they all but reach both ends. A third lowers the error on twelve real series by under 0.5%."""
_CLOSE_STRIDES = (1 / 3, 1 / 4, 1 / 6, 1 / 9, 1 / 14, 1 / 24)
"""Telling noise from signal takes a closer fit, and so does a covariate that may leave nothing to explain."""
_SHORTEST_RANGE, _ROUGHEST = 1.0, 0.01
"""In usual steps. A shorter range is a nugget, and a shorter smoothness is none."""
_LONGEST_RANGE = 32.0
"""In lengths of the record, over which the process is then a random walk."""
_SMOOTHEST = 2 / 3
"""In ranges. The covariance is then all but Matérn's with ν = 3/2."""
_LEAST_NUGGET, _MOST_NUGGET = 1e-3, 4.0
"""Over the variogram at the usual step, and over that at the length of the record. Beyond them nothing changes."""
_AMPLITUDES = 1e-4, 3.0
"""With stated errors, the variogram at the usual step lies between these multiples of the data's."""
_WORTHLESS = 1e3
"""An observation with this many times the usual error's variance tells nothing about the size of either."""


class LineSample(NamedTuple):
    """The observations that the fit uses, and for each line what sets its scales."""

    observed: Observed
    counts: np.ndarray
    step: np.ndarray
    span: np.ndarray
    roughness: np.ndarray
    """Half the mean squared difference of successive observations."""


class _Found(NamedTuple):
    covariance: Covariance
    evidence: np.ndarray
    """The logarithm of the marginal likelihood, but for a constant."""


def _informative(lines: Lines, stated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which observations are used, and their errors: as stated, or over the usual one."""
    seen = ~np.isnan(lines.values)
    if lines.errors is None:
        return seen, np.broadcast_to(0.0, seen.shape)
    usual = usual_error(lines)[:, None]
    errors = lines.errors if stated else lines.errors / np.maximum(usual, np.finfo(float).tiny)
    used = seen & (errors <= (np.maximum(4, _WORTHLESS * usual) if stated else _WORTHLESS))
    return np.where(used.sum(axis=1, keepdims=True) > 1, used, seen), errors


def gather(lines: Lines, stated: bool) -> LineSample:
    """Each line must have an observation."""
    used, errors = _informative(lines, stated)
    flat, count = np.flatnonzero(used), used.sum(axis=1)
    starts = np.r_[0, np.cumsum(count)]
    first, places = starts[:-1], flat - np.repeat(np.arange(count.size) * used.shape[1], count)
    dates, values = lines.dates[places], lines.values.take(flat)
    steps, changes = np.diff(dates, prepend=0.0), np.diff(values, prepend=0.0)
    steps[first] = changes[first] = 0
    pairs = np.maximum(count - 1, 1)
    step = np.where(count > 1, np.add.reduceat(np.sqrt(steps), first) / pairs, 1.0) ** 2
    with np.errstate(divide="ignore"):
        logarithms = np.log2(steps / np.repeat(step, count))
    if lines.pieces is not None:
        logarithms[np.diff(lines.pieces.take(flat), prepend=0) != 0] = OCTAVES
    columns = np.column_stack([*(guide.take(flat) for guide in lines.guides.transpose(1, 0, 2)), values])
    own = np.zeros(flat.size) if lines.errors is None else errors.take(flat)
    roughness = np.maximum(np.add.reduceat(changes**2, first) / (2 * pairs), TINY)
    span = np.maximum(dates[starts[1:] - 1] - dates[first], step)
    return LineSample(Observed(starts, places, rounded(logarithms), own, columns), count, step, span, roughness)


def _between(low: np.ndarray | float, high: np.ndarray | float, share: np.ndarray) -> np.ndarray:
    """A logarithm to base 2."""
    return np.log2(low) + share * (np.log2(high) - np.log2(low))


def _covariances(sample: LineSample, points: np.ndarray) -> tuple[Covariance, np.ndarray]:
    """By line and point, in usual steps and with a variogram of 1 at that step. Also their rounded lengths."""
    span = (sample.span / sample.step)[:, None]
    longest = rounded(_between(_SHORTEST_RANGE, _LONGEST_RANGE * span, points[0]))
    range_ = np.exp2(longest / PER_OCTAVE)
    shortest = rounded(_between(_ROUGHEST, _SMOOTHEST * range_, np.minimum(points[1], 1)))
    unit = Covariance(range_, np.exp2(shortest / PER_OCTAVE), np.ones(1), np.zeros(1))
    rise = unit.variogram(1.0)
    nugget = np.exp2(_between(_LEAST_NUGGET * rise, _MOST_NUGGET * unit.variogram(span), points[2]))
    total = rise + nugget
    return unit._replace(sill=1 / total, nugget=nugget / total), np.stack([longest, shortest], axis=1)


def _amplitude(sample: LineSample, share: np.ndarray) -> np.ndarray:
    return sample.roughness * np.exp2(_between(*_AMPLITUDES, share))


def _scores(
    sample: LineSample, terms: Terms, priors: np.ndarray, noise: str | None, points: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood at each point, and the logarithm of the variogram at the usual step.

    With stated errors that variogram is `scale`. Otherwise it is integrated out, and `scale` is a guess at it.
    """
    found, lengths = _covariances(sample, points)
    slow, fast = found.amplitudes
    variances = np.zeros((len(slow), 4, LANES))
    variances[:, 0], variances[:, 1], variances[:, 3 if noise == "fitted" else 2] = slow, fast, found.nugget
    if noise == "stated":
        variances[:, 3] = 1 / scale[:, None]
    volume, squares = evaluate(sample.observed, terms.shared, scale[:, None] / priors, lengths, variances)
    free = np.maximum(sample.counts - 1, 1)[:, None]
    squares = np.maximum(squares, TINY * free)
    fitted = np.broadcast_to(scale[:, None], squares.shape) if noise == "stated" else squares / free
    scores = -(volume + free * np.log(fitted) + squares / fitted) / 2
    return np.nan_to_num(scores, nan=-1e300)[:, :_POINTS], np.log(fitted)[:, :_POINTS]


def _search(sample: LineSample, terms: Terms, priors: np.ndarray, noise: str | None) -> _Found:
    stated = noise == "stated"
    offsets = (-1.0, 0.0, 1.0) if stated else (0.0,)
    moves = np.array([(*point, offset) for offset in offsets for point in _STENCIL.T[:_POINTS]]).T
    centre, scale = np.full((4, sample.counts.size), 0.5), sample.roughness
    for stride in _CLOSE_STRIDES if noise or sample.observed.columns.shape[1] > 1 else _STRIDES:
        check()
        points = centre[:3, :, None] + stride * _STENCIL[:, None]
        scales = [_amplitude(sample, centre[3] + stride * offset) if stated else scale for offset in offsets]
        found = [_scores(sample, terms, priors, noise, points, each) for each in scales]
        scores, logarithms = (np.concatenate(each, axis=1) for each in zip(*found, strict=True))
        best = scores.max(axis=1)
        weights = np.exp(np.maximum(scores - best[:, None], -100))
        total = weights.sum(axis=1)
        centre += stride * (weights * moves[:, None]).sum(axis=2) / total
        scale = np.exp((weights * logarithms).sum(axis=1) / total)
    unit = _covariances(sample, centre[:3, :, None])[0]
    range_, smoothness, sill, nugget = (each[:, 0] for each in unit)
    covariance = Covariance(range_ * sample.step, smoothness * sample.step, sill * scale, nugget * scale)
    return _Found(covariance, best + np.log(total))


def _search_with(sample: LineSample, terms: Terms, variance: np.ndarray, noise: str | None, kept: np.ndarray) -> _Found:
    terms = terms.only(kept)
    if not kept[-1]:
        sample = sample._replace(observed=sample.observed._replace(columns=sample.observed.columns[:, -1:].copy()))
    return _search(sample, terms, terms.priors(variance), noise)


def fit_lines(lines: Lines, terms: Terms, noise: str | None, periods: np.ndarray, fixed: bool) -> LineModel:
    """The terms have cycles of these `periods`, which are kept if they are `fixed`.

    Otherwise a line keeps the groups of terms under which its observations are most likely, but no cycle that is
    longer than its record.
    """
    sample = gather(lines, noise == "stated")
    variance = spread(lines) if terms.groups.size else sample.roughness
    choices = [[True] if fixed else [False, True]] * periods.size + [[False, True][: 1 + bool(lines.guides.shape[1])]]
    options = np.array(list(product(*choices)))
    found = [_search_with(sample, terms, variance, noise, kept) for kept in options]
    longest = (options[:, :-1] * periods * (not fixed)).max(axis=1, initial=0)
    evidence = np.where(longest[:, None] > sample.span, -np.inf, [each.evidence for each in found])
    best = np.argmax(evidence, axis=0)
    covariance = Covariance(*np.array([each.covariance for each in found])[best, :, np.arange(best.size)].T)
    caution = _caution(sample.counts)
    sill, nugget = covariance.sill * caution, covariance.nugget * caution
    nugget = nugget + usual_error(lines) if noise == "stated" else nugget
    return LineModel(covariance._replace(sill=sill, nugget=nugget), options[best])


def _caution(count: np.ndarray) -> np.ndarray:
    """The factor on a variance that was fitted to so many observations.

    At 95%, Student's t asks for about 1 + 2.4/ν + 8/ν². The rest allows for the fitted shape: with it, pieces of twelve
    dates from real series are covered at about 92%.
    """
    free = np.maximum(count - 1, 1)
    return 1 + 4 / free + 16 / free**2
