"""Compiles kernels ahead of their use, on several cores.

Numba compiles under a lock, so the other cores take processes of their own. Those leave their kernels in the cache
on disk. If one fails, its kernels are compiled here when they are first used.
"""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from threading import Lock, Thread

import numba

from ..core.kernels.jit import on_compile
from ..core.kernels.signatures import find, signature, table
from ..core.pipeline.job import Job
from ..core.watch import check
from .resources import thread_count, worker

_MOST_HELPERS = 5
"""With more, the slowest kernel alone sets the time. Each takes some 300 MB."""
_lock, _done = Lock(), set[str]()


def _compile(share: str) -> None:
    """A share is a line of words: a stage, and its kernels in one module, which have routines in common."""
    stage, *names = share.split()
    for name in names:
        find(name).compile(signature(stage, name))


def serve() -> None:
    """The helper's side. It asks for each share with an empty line."""
    print(flush=True)
    for share in sys.stdin:
        _compile(share)
        print(flush=True)


def _taken(shares: deque[str]) -> Iterator[str]:
    with suppress(IndexError):
        while True:
            yield shares.popleft()


def _feed(helper: "subprocess.Popen[str]", shares: deque[str]) -> None:
    assert helper.stdin is not None and helper.stdout is not None
    with suppress(OSError, ValueError):  # it has died, or was stopped
        for share in _taken(shares) if helper.stdout.readline() else ():
            print(share, file=helper.stdin, flush=True)
            if not helper.stdout.readline():
                break


def _helper_count(shares: deque[str]) -> int:
    """None on a dask worker, whose cores are spoken for; nor where Python is embedded in another program.

    Nor while numba logs its cache: a helper's part of the log would be lost, and be taken for its requests.
    """
    usable = shares and worker() is None and Path(sys.executable or "").name.lower().startswith("python")
    if not usable or numba.config.DEBUG_CACHE or find(shares[0].split()[1]).stats.cache_path is None:
        return 0
    return min(thread_count() - 1, numba.config.NUMBA_NUM_THREADS - 1, len(shares), _MOST_HELPERS)


def _start_helpers(shares: deque[str], running: ExitStack) -> Iterator[Thread]:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    env, pipe = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}, subprocess.PIPE
    with suppress(OSError):
        for _ in range(_helper_count(shares)):
            helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=env, text=True)
            running.callback(running.enter_context(helper).kill)
            (feeder := Thread(target=_feed, args=(helper, shares), daemon=True)).start()
            yield feeder


def _shares(stages: Iterable[str]) -> Iterator[str]:
    for stage in stages:
        for _, names in groupby(table()[stage], lambda name: name.rpartition(".")[0]):
            yield " ".join([stage, *names])


def warm_up(stages: Iterable[str] | None = None) -> None:
    """See that the kernels of some stages, or of all, are compiled. Helpers start only once one is found missing."""
    with _lock, ExitStack() as running:
        wanted = [stage for stage in stages or table() if stage not in _done]
        shares, feeders = deque(_shares(wanted)), list[Thread]()

        def start(compiling: bool) -> None:
            if compiling and not feeders:
                feeders.extend(_start_helpers(shares, running))

        with on_compile(start):
            for share in _taken(shares):
                check()
                _compile(share)
        for feeder in feeders:
            while feeder.is_alive():
                check()
                feeder.join(0.2)
        _done.update(wanted)


def prepare(job: Job) -> None:
    """Compile what every fill of this kind uses. The rest depends on the gaps, and waits until it is needed."""
    needed = {"joint": job.joint, "mean": True, "std": job.sampling.samples and job.subject.model.local_temperature}
    stages = [stage for stage, used in needed.items() if used]
    if job.subject.adjusts and not _done.issuperset(stages):
        warm_up(stages)
