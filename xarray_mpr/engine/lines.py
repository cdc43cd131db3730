"""Runs a step on whole lines, a batch at a time: on threads, or as one task for each chunk."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..core.pipeline.lines.task import LineBatch, LineJob
from ..core.watch import check
from ..wording import advice
from .eager import _bar, _threads
from .notes import report, watched
from .runner import Workers

Step = Callable[[LineJob, LineBatch], dict[str, np.ndarray]]
Shapes = dict[str, tuple[tuple[int, ...], Any]]
"""For one line, the shape and the type of each array that a step gives."""

_CELLS = 2**16
"""The cells in a batch. Its arrays then stay in the processor's cache, and outweigh Python's share of the time."""
_OVERHEAD = 64
"""The room that a line takes beyond its cells: the lanes of the fit."""
_TASK_BYTES = 2**28
"""The most that a task gives, where the chunks have to be made anew."""
_GATHERED_BYTES = 2**30
"""Lines that must be gathered from more than this get a warning."""


def _run(step: Step, job: LineJob, shapes: Shapes, arrays: Sequence[Any], workers: Workers) -> dict[str, np.ndarray]:
    """`arrays` are those of a `LineBatch`, with leading axes that broadcast in place of its rows."""
    lead = np.broadcast_shapes(*(each.shape[:-1] for each in arrays if each is not None))
    count, most = math.prod(lead), max(_CELLS // (job.dates.size + _OVERHEAD), 1)
    out = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in shapes.items()}
    widths = [job.dates.size] * 3 + [None] * 2 + [job.dates.size] * (len(arrays) - 5)
    whole = [
        None if each is None else np.broadcast_to(each, (1, *lead, width or each.shape[-1]))
        for each, width in zip(arrays, widths, strict=True)
    ]

    def run_batch(start: int) -> None:
        check()
        at = np.unravel_index(np.arange(start, min(start + most, count)), (1, *lead))
        own: list[Any] = [None if each is None else np.ascontiguousarray(each[at]) for each in whole]
        for name, found in step(job, LineBatch._make([*own[:5], own[5:]])).items():
            out[name][start : start + most] = found
        workers.written(at[0].size)

    list(workers.groups(run_batch, range(0, count, most)))
    return {name: each.reshape(lead + each.shape[1:]) for name, each in out.items()}


def run_eager(step: Step, job: LineJob, shapes: Shapes, arrays: Sequence[Any], progress: bool) -> dict[str, Any]:
    count = math.prod(arrays[0].shape[:-1])
    with _threads(count, 1) as workers, _bar(job.subject.label, count, progress) as advance:
        return _run(step, job, shapes, arrays, workers._replace(written=advance))


def _run_chunk(step: Step, job: LineJob, shapes: Shapes, present: list[bool], *chunks: np.ndarray) -> tuple[Any, ...]:
    given = iter(chunks)
    arrays = [next(given) if each else None for each in present]
    return tuple(watched(_run, step, job, shapes, arrays, Workers()).values())


def _whole_lines(job: LineJob, values: da.Array) -> tuple[tuple[int, ...], ...]:
    """The chunks of the leading axes. They stay as they are if they hold whole lines."""
    if values.numblocks[-1] == 1:
        return tuple(values.chunks[:-1])
    gathered = math.prod(values.chunksize[:-1]) * values.shape[-1] * values.itemsize
    if gathered > _GATHERED_BYTES:
        report(
            [
                f"A fill along time needs whole series, and those of {job.subject.label} must be gathered from "
                f"{values.numblocks[-1]:,} chunks that hold {gathered / 2**30:,.1f} GiB together. "
                "That takes memory and many tasks. "
                + advice(
                    "Open the data in chunks that are long in time and small in space, such as "
                    "chunks={'time': -1, 'y': 64, 'x': 64}, or fill with across= in place of dims=.",
                    "Use --across in place of --dims.",
                )
            ]
        )
    wanted, limit = ("auto",) * (values.ndim - 1) + (-1,), min(_TASK_BYTES // job.sampling.layers, gathered)
    return tuple(da.core.normalize_chunks(wanted, values.shape, limit, values.dtype, values.chunks)[:-1])


def run_lazy(step: Step, job: LineJob, shapes: Shapes, arrays: Sequence[Any]) -> dict[str, Any]:
    """The first of the `arrays` is lazy."""
    lead = _whole_lines(job, arrays[0])

    def in_chunks(array: Any) -> da.Array:
        chunks = (*(own if size == sum(own) else -1 for own, size in zip(lead, array.shape, strict=False)), -1)
        return array.rechunk(chunks, method="tasks") if isinstance(array, da.Array) else da.from_array(array, chunks)

    inputs = [in_chunks(each) for each in arrays if each is not None]
    axes = {name: {f"{name}{k}": size for k, size in enumerate(shape)} for name, (shape, _) in shapes.items()}
    sides = [f"(in{k})" for k in range(len(inputs))], [f"({','.join(own)})" for own in axes.values()]
    found = da.apply_gufunc(
        partial(_run_chunk, step, job, shapes, [each is not None for each in arrays]),
        "->".join(map(",".join, sides)),
        *inputs,
        output_sizes={axis: size for own in axes.values() for axis, size in own.items()},
        meta=tuple(np.empty((0,) * (len(lead) + len(shape)), dtype) for shape, dtype in shapes.values()),
    )
    return dict(zip(shapes, found, strict=True))
