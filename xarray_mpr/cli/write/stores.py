"""A Zarr store: a copy of the input's files, with the result's arrays in it."""

import json
import math
import shutil
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr

from ...frame.trees import join_path
from ..read.groups import Groups
from .blocks import Delivery
from .layers import Layer
from .translation import portable

_MOST_WAITING = 2**26
"""The most cells that may wait for one another because they share a chunk."""


def copy_store(original: str, path: Path, layers: Sequence[Layer]) -> bool:
    """Copy all but the arrays that the `layers` replace. Returns whether the metadata were consolidated."""
    replaced = {Path(original, join_path(layer.group, layer.name)) for layer in layers}

    def copy(folder: Path, target: Path) -> None:
        target.mkdir()
        for entry in folder.iterdir():
            if entry not in replaced and entry.name != ".zmetadata":
                copy(entry, target / entry.name) if entry.is_dir() else shutil.copyfile(entry, target / entry.name)

    copy(Path(original), path)
    root = path / "zarr.json"
    if not root.exists():
        return Path(original, ".zmetadata").exists()
    metadata = json.loads(root.read_text())
    listing = metadata.pop("consolidated_metadata", None)
    root.write_text(json.dumps(metadata, indent=2))
    return listing is not None


def _is_lossless(codecs: dict[str, Any], like: xr.Variable, version: Any) -> bool:
    """Whether random bits come back, NaN among them. A filter that rounds or scales suits only the input's values."""
    shape = (4,) * like.ndim if like.ndim > 3 else (16,) * like.ndim
    sample = np.frombuffer(np.random.default_rng(0).bytes(math.prod(shape) * like.dtype.itemsize), like.dtype).copy()
    if sample.dtype.kind == "f":
        sample[0] = np.nan
    try:
        with warnings.catch_warnings(action="ignore"):
            array = zarr.create_array({}, shape=shape, dtype=like.dtype, zarr_format=version, **codecs)
            array[...] = sample.reshape(shape)
            return np.array_equal(np.ravel(array[...]), sample, equal_nan=True)
    except Exception:  # a codec may refuse in any way
        return False


def _layout(layer: Layer, like: xr.Variable | None, own: tuple[int, ...], version: Any) -> dict[str, Any]:
    """The encoding that gives an array the input's lossless codecs, and its chunks unless those span many slices."""
    if like is None:
        return {"chunks": own}
    variable, said = layer.variable, like.encoding
    same = variable.dtype == like.dtype and layer.name == layer.like
    own_codecs = {name: said[name] for name in ("filters", "serializer") if same and said.get(name) is not None}
    compressors = {name: said[name] for name in ("compressors",) if name in said}
    choices = (own_codecs | compressors, compressors)
    layout = next((each for each in choices if _is_lossless(each, variable, version)), {})
    layout |= {"fill_value": said["fill_value"]} if same and said.get("fill_value") is not None else {}
    first = (1,) * (variable.ndim - like.ndim)
    unit = first + tuple(said.get("shards") or said["chunks"])
    slices = math.prod(min(pair) for pair in zip(unit[:-2], variable.shape, strict=False))
    if slices > math.prod(own[:-2]) and slices * math.prod(variable.shape[-2:]) > _MOST_WAITING:
        return layout | {"chunks": own}
    return layout | {"chunks": first + tuple(said["chunks"])} | ({"shards": unit} if said.get("shards") else {})


def _define(layer: Layer, path: Path, like: xr.Variable | None) -> Delivery:
    variable, array = layer.variable, dask.array.asarray(layer.variable.data)
    place = None if layer.group == "/" else layer.group
    group = zarr.open_group(path, mode="r+", path=place, use_consolidated=False)
    encoding = _layout(layer, like, tuple(max(size, 1) for size in array.chunksize), group.metadata.zarr_format)
    unit = encoding.get("shards", encoding["chunks"])
    if array.size:  # each task writes whole chunks
        array = array.rechunk(
            tuple(side * max(own // side, 1) for side, own in zip(unit, array.chunksize, strict=True))
        )
    nested = {name: value for name, value in variable.attrs.items() if isinstance(value, dict | list | bool)}
    attrs = portable(variable.attrs, variable.dtype) | nested
    encoding["_FillValue"] = attrs.pop("_FillValue", None)
    shell = xr.Variable(variable.dims, dask.array.empty(array.shape, dtype=array.dtype, chunks=-1), attrs, encoding)
    options: Any = {
        "group": place,
        "zarr_format": group.metadata.zarr_format,
        "consolidated": False,
        "safe_chunks": False,
    }
    kept = group.attrs.asdict()
    xr.Dataset({layer.name: shell}).to_zarr(path, mode="a", compute=False, **options)
    group.attrs.put(kept)
    return Delivery(array, zarr.open_array(path, mode="r+", path=join_path(layer.group, layer.name)))


def extend_store(
    path: Path, layers: Sequence[Layer], records: Mapping[str, Any], source: Groups | None
) -> list[Delivery]:
    """Make room for the `layers`, each like its variable in the store `source` if there is one."""
    likes = [None if source is None else source.raw[layer.group].variables.get(layer.like) for layer in layers]
    deliveries = [_define(layer, path, like) for layer, like in zip(layers, likes, strict=True)]
    for group, attrs in records.items():
        said = zarr.open_group(path, mode="r+", path=group.strip("/"), use_consolidated=False).attrs
        said.put({name: value for name, value in said.asdict().items() if not name.startswith("mpr_")} | attrs)
    return deliveries


def consolidate(path: Path) -> None:
    zarr.consolidate_metadata(path)


def zip_store(folder: Path, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file():
                archive.write(file, file.relative_to(folder))
                file.unlink()
    with zipfile.ZipFile(path) as archive:
        if (damaged := archive.testzip()) is not None:
            raise OSError(f"{damaged} does not read back from the zip file; is the disk full?")
