"""Writes NetCDF or Zarr. Within one format the input is copied, and only the result's variables are new."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..formats import Kind, exists
from ..read.files import Source
from ..read.groups import Groups
from .blocks import Delivered, Delivery, Run, deliver
from .layers import Filled, Layer, layers_of_raster, layers_of_variable
from .translation import translate
from .tree_checks import check_tree, meant_digest


class Target(NamedTuple):
    path: Path
    kind: Kind
    scratch: Path


def result_layers(source: Source, results: Sequence[Filled], keep_type: bool, nodata: float | None) -> list[Layer]:
    if not isinstance(source, Groups):
        return layers_of_raster(results[0], keep_type)
    found = [layer for filled in results for layer in layers_of_variable(filled, source, keep_type, nodata)]
    return list({(layer.group, layer.name): layer for layer in found}.values())  # variables share new coordinates


def _deliver(results: Sequence[Filled], layers: Sequence[Layer], deliveries: Sequence[Delivery], run: Run) -> Delivered:
    digests = [meant_digest(layer, each.array) for layer, each in zip(layers, deliveries, strict=True)]
    return deliver(deliveries, [filled.parts["flag"].data for filled in results], run, digests)


def _write_netcdf(
    original: Groups | None, results: Sequence[Filled], layers: Sequence[Layer], target: Target, run: Run
) -> Delivered:
    from . import netcdf

    records = {filled.group: filled.record for filled in results}
    if original is None:
        netcdf.extend_file(target.path, layers, records)
    else:
        netcdf.copy_file(original.path, target.path, layers, records)
    deliveries = netcdf.spooled(layers, target.scratch)
    delivered = _deliver(results, layers, deliveries, run)
    netcdf.finish(target.path, layers, deliveries)
    return delivered


def _write_store(
    original: Groups | None, results: Sequence[Filled], layers: Sequence[Layer], target: Target, run: Run
) -> Delivered:
    from . import stores

    records = {filled.group: filled.record for filled in results}
    consolidated = original is None or stores.copy_store(original.path, target.path, layers)
    delivered = _deliver(results, layers, stores.extend_store(target.path, layers, records, original), run)
    if consolidated:
        stores.consolidate(target.path)
    return delivered


def write_tree(
    source: Source, results: Sequence[Filled], layers: Sequence[Layer], target: Target, run: Run
) -> np.ndarray:
    """Write the output, and read it back. Returns the counts of each result's flags."""
    if target.kind == "netcdf" and (half := [layer.name for layer in layers if layer.variable.dtype == "f2"]):
        raise ValueError(f"NetCDF cannot hold {half[0]!r} in half precision. Write Zarr, or leave --keep-type out.")
    original = source if isinstance(source, Groups) and source.kind == target.kind and exists(source.path) else None
    zipped = target.kind == "zarr" and target.path.suffix.lower() == ".zip"
    plain = target._replace(path=target.scratch / "store") if zipped else target
    if original is None:
        groups = (
            source.raw if isinstance(source, Groups) else {"/": xr.Dataset(results[0].field.values.coords.variables)}
        )
        translate(groups, {(layer.group, layer.name) for layer in layers}, plain.path, target.kind)
    write = _write_netcdf if target.kind == "netcdf" else _write_store
    counts, digests = write(original, results, layers, plain, run)
    check_tree(str(plain.path), target.kind, results, layers, digests, run)
    if zipped:
        from .stores import zip_store

        zip_store(plain.path, target.path)
    return counts
