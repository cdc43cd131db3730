"""Reads the couplings that a fitted model holds for each window, in any format version."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from ..core.grid.windows import Span
from ..core.pipeline.coupling import coupling_shapes
from .fitted import COUPLING, WINDOW


def spans_of_format_2(length: int, bands: int, cells: int) -> list[Span]:
    """Its windows were of one size, and overlapped. Each now fills up to the middle of the overlap.

    These numbers are part of the format, and must not follow the present ones.
    """
    longest = min(max(64 // bands, 6), 36 if cells > 2**16 else 48)
    overlap = min(8, longest // 3)
    count = max(-(-(length - overlap) // (longest - overlap)), 1)
    size = min(-(-(length - overlap) // count) + overlap, length)
    starts = np.linspace(0, length - size, count).round().astype(int).tolist()
    edges = [0, *((a + size + b) // 2 for a, b in pairwise(starts)), length]
    return [Span(range(edges[k], edges[k + 1]), range(start, start + size), size) for k, start in enumerate(starts)]


def _added_in_format_3(spans: Sequence[Span], members: int) -> dict[str, xr.Variable]:
    rows = {
        "noise": np.zeros((len(spans), members)),
        "seasonal": np.zeros(len(spans)),
        "date": np.array([span.reads for span in spans]),
        "owns": np.array([(span.owns.start, span.owns.stop) for span in spans]),
    }
    return {f"joint_{name}": xr.Variable((WINDOW, *COUPLING[name][0]), each) for name, each in rows.items()}


def read_couplings(
    fitted: xr.Dataset, front: dict[Hashable, int], spans: Sequence[Span], members: int
) -> dict[str, xr.Variable]:
    """The coupling of each window of so many `members`, with the other leading dimensions in `front`."""
    variables, found = dict(fitted.variables), {}
    if fitted.attrs["mpr_format_version"] == 2:
        variables.update(_added_in_format_3(spans, members))
    for name, shape in coupling_shapes(members, spans[0].size).items():
        variable = variables.get(f"joint_{name}")
        needed = {WINDOW: sum(span.slots for span in spans)} | dict(zip(COUPLING[name][0], shape, strict=True))
        if (
            variable is None
            or dict(variable.sizes) != {dim: front[dim] for dim in variable.dims if dim in front} | needed
        ):
            raise ValueError(
                f"The fitted model's joint_{name} does not suit these slices. A joint fit serves only a stack of "
                "the same shape, so pass it whole, or fit again."
            )
        found[name] = variable.to_base_variable().astype(float).set_dims(front | needed)
    return found
