"""Writes NetCDF or Zarr. Within one format the input is copied, and only the result's variables are new."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..formats import Kind, exists
from ..read.files import Source
from ..read.groups import Groups
from .blocks import Run, deliver
from .layers import Filled, Layer, layers_of_raster, layers_of_variable
from .translation import translate


class Target(NamedTuple):
    path: Path
    kind: Kind
    scratch: Path


def result_layers(source: Source, results: Sequence[Filled], keep_type: bool, nodata: float | None) -> list[Layer]:
    if not isinstance(source, Groups):
        return layers_of_raster(results[0], keep_type)
    found = [layer for filled in results for layer in layers_of_variable(filled, source, keep_type, nodata)]
    return list({(layer.group, layer.name): layer for layer in found}.values())  # variables share new coordinates


def write_tree(
    source: Source, results: Sequence[Filled], layers: Sequence[Layer], target: Target, run: Run
) -> np.ndarray:
    """Returns the counts of each result's flags."""
    records = {filled.group: filled.record for filled in results}
    flags = [filled.parts["flag"].data for filled in results]
    original = source if isinstance(source, Groups) and source.kind == target.kind and exists(source.path) else None
    path = target.scratch / "store" if target.kind == "zarr" and target.path.suffix.lower() == ".zip" else target.path
    if original is None:
        groups = (
            source.raw if isinstance(source, Groups) else {"/": xr.Dataset(results[0].field.values.coords.variables)}
        )
        translate(groups, {(layer.group, layer.name) for layer in layers}, path, target.kind)
    if target.kind == "netcdf":
        from . import netcdf

        if original is None:
            netcdf.extend_file(path, layers, records)
        else:
            netcdf.copy_file(original.path, path, layers, records)
        deliveries = netcdf.spooled(layers, target.scratch)
        counts = deliver(deliveries, flags, run)
        netcdf.finish(path, layers, deliveries)
        return counts
    from . import stores

    consolidated = original is None or stores.copy_store(original.path, path, layers)
    counts = deliver(stores.extend_store(path, layers, records, original), flags, run)
    if consolidated:
        stores.consolidate(path)
    if path != target.path:
        stores.zip_store(path, target.path)
    return counts
