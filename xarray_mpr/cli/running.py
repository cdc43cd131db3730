"""Computes the result on threads or on a cluster, and shows the progress."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask.array
import numpy as np
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from ..core.kernels.jit import on_compile
from .write.blocks import Run


def _announcer(quiet: bool) -> Callable[[bool], None]:
    said = quiet

    def tell(compiling: bool) -> None:
        nonlocal said
        if compiling and not said:
            said = True
            tqdm.write("Compiling the kernels for this machine. Only the first fill waits for that.", file=sys.stdout)

    return tell


def _bar(quiet: bool, title: str, unit: str) -> dict[str, Any]:
    pace = 0.1 if sys.stdout.isatty() else 10
    return {"desc": title, "unit": unit, "file": sys.stdout, "mininterval": pace, "disable": quiet}


def progress(quiet: bool, files: Sequence[Any], title: str) -> Iterable[Any]:
    return tqdm(files, **_bar(quiet, title, "file"))


def in_turn(work: Sequence[Any], title: str) -> Sequence[np.ndarray]:
    """For the little that one scene of many needs."""
    return dask.compute(*work, scheduler="synchronous", optimize_graph=False)


@contextmanager
def runner(address: str | None, quiet: bool) -> Iterator[Run]:
    if address is None:

        def on_threads(work: Sequence[Any], title: str) -> Sequence[np.ndarray]:
            with TqdmCallback(tqdm_class=tqdm, **_bar(quiet, title, "task")):
                return dask.array.stack(work).compute(scheduler="threads")

        with on_compile(_announcer(quiet)):
            yield on_threads
        return
    import distributed

    with distributed.Client(address, timeout=10) as client:

        def on_cluster(work: Sequence[Any], title: str) -> Sequence[np.ndarray]:
            future = client.compute(dask.array.stack(work))
            if not quiet:
                distributed.progress(future, notebook=False)
                print()
            return future.result()

        yield on_cluster
