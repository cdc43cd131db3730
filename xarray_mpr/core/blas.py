"""Holds NumPy's linear algebra to one thread while the core works.

Its matrices are small, and the engine supplies the threads. BLAS's own would spin against those and
against other processes, which on a busy machine makes a joint fit several times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_owner = Lock()
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, so only the first thread to come sets it, and that one restores it."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _owner.release()
