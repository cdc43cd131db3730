"""Computes the result on threads or on a cluster, and shows the progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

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


@contextmanager
def runner(address: str | None, quiet: bool) -> Iterator[Run]:
    if address is None:

        def on_threads(work: Any) -> Any:
            pace = 0.1 if sys.stdout.isatty() else 10
            with TqdmCallback(
                tqdm_class=tqdm, desc="Filling", unit="task", file=sys.stdout, mininterval=pace, disable=quiet
            ):
                return work.compute(scheduler="threads")

        with on_compile(_announcer(quiet)):
            yield on_threads
        return
    from distributed import Client, progress

    with Client(address, timeout=10) as client:

        def on_cluster(work: Any) -> Any:
            future = client.compute(work)
            if not quiet:
                progress(future, notebook=False)
                print()
            return future.result()

        yield on_cluster
