"""Keeps compiled kernels on disk, where they can neither go stale nor stop a fill.

Numba looks only at a kernel's own file, though the kernel holds code and constants from others. It also
numbers the files of different processors in a way that two writers can mix up. So each kernel's name,
from which numba makes the names of its files, gets a digest of the core's source, the compiler and the processor.
"""

import hashlib
from contextlib import suppress
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import llvmlite.binding as llvm
import numba

from ..._version import __version__


def _sources(folder: Traversable) -> list[bytes]:
    found = []
    for entry in sorted(folder.iterdir(), key=lambda each: each.name):
        if entry.name.endswith(".py"):
            found.append(entry.read_bytes())
        elif entry.is_dir() and entry.name.isidentifier() and entry.name != "__pycache__":
            found += _sources(entry)
    return found


def _processor() -> list[Any]:
    found = [llvm.get_process_triple(), llvm.get_host_cpu_name(), numba.config.CPU_NAME, numba.config.CPU_FEATURES]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        found.append(llvm.get_host_cpu_features().flatten())
    return found


@cache
def fingerprint() -> str:
    """A digest of everything that the machine code depends on."""
    digest = hashlib.blake2b(repr([__version__, numba.__version__, *_processor()]).encode(), digest_size=6)
    for source in _sources(resources.files("xarray_mpr.core")):
        digest.update(source)
    return digest.hexdigest()


class _Forgiving:
    """Numba's cache of one kernel. A file that cannot be read or written only means compiling again."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *args: Any) -> Any:
        try:
            return self._inner.load_overload(*args)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self._inner.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*args)


def keep_on_disk(kernel: Any) -> Any:
    """Turn on the cache of a numba function, unless no folder can take it."""
    function, name = kernel.py_func, kernel.py_func.__qualname__
    function.__qualname__ = f"{name}-{fingerprint()}"
    with suppress(RuntimeError, OSError):
        kernel.enable_caching()
    function.__qualname__ = name
    if hasattr(kernel, "_cache"):  # private to numba; without it the cache works, but a failing disk raises
        kernel._cache = _Forgiving(kernel._cache)
    return kernel
