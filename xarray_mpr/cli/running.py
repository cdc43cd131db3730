"""Computes the result on threads or on a cluster, and shows the progress."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm
from tqdm.dask import TqdmCallback

from .write.blocks import Run


@contextmanager
def runner(address: str | None, quiet: bool) -> Iterator[Run]:
    if address is None:

        def on_threads(work: Any) -> Any:
            pace = 0.1 if sys.stdout.isatty() else 10
            with TqdmCallback(
                tqdm_class=tqdm, desc="Filling", unit="task", file=sys.stdout, mininterval=pace, disable=quiet
            ):
                return work.compute(scheduler="threads")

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
