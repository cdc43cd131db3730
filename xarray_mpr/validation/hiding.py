"""Hides observed cells from a fill, to score it on them."""

from collections.abc import Hashable
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from .. import synthetic
from ..frame.circular import chosen_period
from ..frame.derived import in_place_of, kept, read_again
from ..frame.filling import fill
from ..frame.inputs.dims import Dims, find_dims, label
from ..frame.inputs.errors import read_errors, without_unusable
from ..frame.inputs.names import as_names
from ..frame.inputs.options import Options, read_circular, read_seed
from ..frame.inputs.reading import read_domain, read_values
from ..settings import check_choice, check_count, is_number
from ..wording import option
from . import observed
from .scoring import score

_CLOUD_PERIOD = 512


class _Hiding(NamedTuple):
    name: str
    fraction: float
    size: int
    dims: tuple[Hashable, ...]
    across: tuple[Hashable, ...]


def _scatter(*places: np.ndarray, key: int) -> np.ndarray:
    """A uniform number for each cell that depends on its place alone."""
    x = np.full(np.broadcast_shapes(*(place.shape for place in places)), key, np.uint64)
    for place in places:
        x = x + place.astype(np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            x = (x ^ (x >> np.uint64(31))) * np.uint64(factor)
    return (x >> np.uint64(11)) / 2.0**53


def _look_up(*places: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[tuple(place % size for place, size in zip(places, table.shape, strict=True))]


def _offsets(pattern: _Hiding, places: dict[Hashable, xr.Variable], count: int, rng: np.random.Generator) -> Any:
    """A number below `count` for each of the slices that are filled together, which would share the same gaps."""
    if not pattern.across:
        return rng.integers(count)
    along = [places[dim] for dim in places if dim in pattern.across]
    return (_each_place(_scatter, along, float, key=int(rng.integers(2**63))) * count).astype(int)


def _each_place(function: Any, places: list[xr.Variable], dtype: type, **settings: Any) -> xr.Variable:
    return xr.apply_ufunc(function, *places, kwargs=settings, dask="parallelized", output_dtypes=[dtype])


def _clouds(pattern: _Hiding, places: dict[Hashable, xr.Variable], key: int, rng: np.random.Generator) -> xr.Variable:
    period: Any = tuple(min(places[dim].size, _CLOUD_PERIOD) for dim in pattern.dims)
    table = synthetic.clouds(period, pattern.fraction, min(pattern.size, max(period) / 4), seed=key).values
    moved = [
        places[dim] + (_offsets(pattern, places, _CLOUD_PERIOD, rng) if pattern.across else 0) for dim in pattern.dims
    ]
    return _each_place(_look_up, moved, bool, table=table)


def _hide(
    pattern: _Hiding, values: xr.Variable, gaps: xr.Variable, rng: np.random.Generator, purpose: str
) -> xr.Variable:
    """The values with some more gaps. Each `purpose` reads lazy values for itself."""
    places = {dim: xr.Variable(dim, np.arange(gaps.sizes[dim])) for dim in sorted(gaps.dims, key=str)}
    if gaps.chunks is not None:
        places = {dim: place.chunk({dim: gaps.chunksizes[dim]}) for dim, place in places.items()}
    key, sizes, ready = int(rng.integers(2**63)), {dim: gaps.sizes[dim] for dim in pattern.dims}, None
    hidden: Any
    if pattern.name == "thinning":
        hidden = _each_place(_scatter, list(places.values()), float, key=key) < pattern.fraction
    elif pattern.name == "block":
        hidden = True
        for dim, size in sizes.items():
            place = places[dim] - _offsets(pattern, places, size - pattern.size + 1, rng)
            hidden = (place >= 0) & (place < pattern.size) & hidden
    else:
        shifts = {dim: int(rng.integers(size // 4, 3 * size // 4 + 1)) for dim, size in sizes.items()}
        # Whole rows or columns of gaps may land on themselves, and a complete slice has none to move.
        newly = read_again(gaps, f"{purpose} trial").roll(shifts) & ~read_again(gaps, f"{purpose} before")
        ready = kept(newly.any(pattern.dims + pattern.across))
        hidden = read_again(gaps, purpose, ready).roll(shifts).where(ready, _clouds(pattern, places, key, rng))
    return read_again(values, purpose, ready).where(~hidden).transpose(*values.dims)


def validate(
    da: xr.DataArray,
    dims: Dims = None,
    *,
    pattern: Literal["gaps", "thinning", "block"] = "gaps",
    repeats: int = 3,
    fraction: float = 0.33,
    size: int = 20,
    seed: int | None = 0,
    **options: Any,
) -> xr.Dataset:
    """Hide observed cells, fit and fill without them, and score the fill on them. Lazy on dask input.

    Parameters
    ----------
    da, dims
        As for `fill`.
    pattern
        "gaps" hides the data's own gaps, shifted to new places; a slice where that hides nothing
        gets synthetic clouds instead. "thinning" hides cells at random, which flatters a fill that
        must cross clouds. "block" hides one square. With ``across``, each slice gets its own clouds
        or block, and complete slices stay so if others have gaps to shift.
    repeats
        How many times to hide and fill.
    fraction
        The share of cells that thinning, or the synthetic clouds, hide.
    size
        The side of the block, or the width of the synthetic clouds, in cells.
    seed
        Fixes both the hiding and the fill.
    **options
        For `fill`, but for ``at``. Nothing is hidden in ``covariates``. With ``obs_std`` or ``weights``, the hidden
        cells have errors too, which the coverage, the calibration and the CRPS allow for. What ``robust``
        replaces counts as a gap, and is not scored.

    Returns
    -------
    Dataset
        The variables of `score`, for each ``repeat`` and slice. They are NaN where nothing was hidden.
    """
    values = read_values(da, options.pop("nodata", None))
    over = find_dims(da, dims)
    check_choice("pattern", pattern, ("gaps", "thinning", "block"))
    check_count("repeats", repeats, 1)
    check_count("size", size, 1)
    if not (is_number(fraction) and 0 < fraction < 1):
        raise ValueError(f"fraction must lie between 0 and 1, not {fraction!r}.")
    if pattern == "block" and size > min(da.sizes[dim] for dim in over):
        raise ValueError(f"A block of size={size} does not fit in {label(da)}. Pass a smaller size=.")
    seed = read_seed(seed)
    period = chosen_period(da, read_circular(options.get("circular", "auto")), options.get("model"))
    across = tuple(dim for dim in da.dims if dim in as_names(options.get("across")) and dim not in over)
    if options.get("at") is not None:
        raise ValueError("validate() scores the data's own dates. Leave " + option("at") + " out.")
    options |= {"dims": over, "seed": seed}
    checked = Options(**options)
    domain = None if checked.domain is None else read_domain(checked.domain, da)
    if (errors := read_errors(da, over, checked)) is not None:
        values = without_unusable(values, errors, domain)
    if (clean := observed.screened(in_place_of(da, values), checked)) is not None:
        values, options["robust"] = clean, False
    gaps: Any = ~np.isfinite(values) if domain is None else ~np.isfinite(values) & domain
    hiding, truth, scores = _Hiding(pattern, fraction, size, over, across), in_place_of(da, values), []
    for repeat in range(repeats):

        def seen(purpose: str, repeat: int = repeat) -> xr.DataArray:
            rng = np.random.default_rng([seed, repeat])
            return in_place_of(da, _hide(hiding, values, gaps, rng, f"{purpose} {repeat}"))

        filled = fill(seen("repeat"), **options)
        if errors is not None and errors.noise and checked.samples:
            filled = observed.with_errors(filled, observed.error_variance(errors, seen, options), f"errors {repeat}")
        scores.append(score(truth, filled, over, circular=period))
    name = "mpr_repeat" if "repeat" in da.dims or "repeat" in da.coords else "repeat"
    out = xr.concat(scores, name, data_vars="all", coords="minimal", compat="override", join="exact")
    return out.assign_coords({name: np.arange(repeats)}).assign_attrs(
        mpr_pattern=pattern, mpr_seed=str(seed) if seed >= 2**63 else seed
    )
