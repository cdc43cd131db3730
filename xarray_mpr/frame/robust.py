"""`robust=`: the observations that the rest contradict become gaps before the fill, and are flagged after it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..core.adjust.screening.haze import haze_notes
from ..core.pipeline.flagging import FILLED, REPLACED
from ..engine.notes import report
from ..engine.screening import Screening, find_outliers
from ..settings import Model, is_plain
from ..wording import option
from .conventions.classes import middle
from .derived import read_again
from .geometry.grid import Geometry
from .inputs.errors import ErrorLayer
from .inputs.options import Robust
from .inputs.together import Together

_SIDES = {True: (-1, 1), "low": (-1,), "high": (1,)}
_DATE, _ROW = "mpr_date", "mpr_row"
"""Stand in for the dimensions that a single raster or a line lacks."""


def check_robust(model: Model) -> None:
    if is_plain(model):
        cure = "Use " + option("model", "auto") + ", or leave " + option("robust") + " out."
        raise ValueError("The paper's model takes every observation as it is. " + cure)


def warn_of_haze(name: str, values: xr.Variable, domain: xr.Variable | None, dims: tuple[Hashable, ...]) -> None:
    """Look at the middle of a raster in memory. A joint fill looks at its own sample, and so at lazy data too."""
    if len(dims) == 2 and values.size and values.chunks is None and (domain is None or domain.chunks is None):
        window = middle(values, dims)
        inside = np.True_ if domain is None else middle(domain.set_dims(values.sizes), dims)
        seen = np.isfinite(window)
        report(haze_notes(name, np.where(seen & inside, window, np.nan)[None], (~seen & inside)[None]))


def find_replaced(
    values: xr.Variable,
    domain: xr.Variable | None,
    errors: ErrorLayer | None,
    geometry: Geometry,
    together: Together | None,
    robust: Robust,
    transform: str,
) -> xr.Variable:
    """Which of the `values` are outliers. Bands, and dimensions that are not filled across, are judged apart."""
    dates, order = (together.dates, together.order) if together else (None, None)
    dim, times = (_DATE, np.zeros(1)) if dates is None else (dates.dim, dates.places)
    own = (dim, *(_ROW, *geometry.dims)[-2:])
    dims = (*(each for each in values.dims if each not in own), *own)

    def laid_out(variable: xr.Variable | None) -> Any:
        if variable is None:
            return None
        variable = read_again(variable, "screening")
        return (variable if order is None else variable.isel({dim: order}, missing_dims="ignore")).set_dims(dims).data

    stated = errors is not None and errors.noise is not None and (errors.noise == "stated" or errors.variance.ndim > 0)
    relative = errors is not None and errors.noise == "fitted"
    screening = Screening(_SIDES[robust], times, geometry.periodic, relative, transform == "log")
    variance = laid_out(errors.variance) if errors and stated else None
    guides = [laid_out(each) for each in together.guides.values()] if together else []
    found = xr.Variable(dims, find_outliers(screening, laid_out(values), laid_out(domain), variance, guides))
    found = found if order is None else found.isel({dim: np.argsort(order)})
    found = found.squeeze([each for each in dims if each not in values.dims]).transpose(*values.dims)
    return found if values.chunks is None else found.copy(data=found.data.rechunk(values.chunks, method="tasks"))


def without_replaced(values: xr.Variable, replaced: xr.Variable) -> xr.Variable:
    return read_again(values, "screened", replaced).where(~replaced)


def flag_replaced(flag: xr.Variable, replaced: xr.Variable) -> xr.Variable:
    """An outlier that was left empty keeps the flag that says why."""
    replaced = replaced.transpose(*flag.dims)
    if flag.chunks is not None:
        replaced = read_again(replaced.chunk(flag.chunksizes), "flags", flag)
    return flag.where(~replaced | (flag != FILLED), np.uint8(REPLACED))
