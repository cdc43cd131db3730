"""Keeps compiled kernels on disk, where they can neither go stale nor stop a fill.

Numba looks only at a kernel's own file, though the kernel holds code and constants from others. It also
numbers the files of different processors in a way that two writers can mix up. So each kernel's name,
from which numba makes the names of its files, gets a digest of the source that it can reach, the compiler and
the processor.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from importlib import resources
from typing import Any

import llvmlite.binding as llvm
import numba

from ..._version import __version__

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: tuple[str, ...]) -> str | None:
    """The text of a module of this package; None if there is no such file."""
    file = resources.files("xarray_mpr").joinpath("/".join(module) + ".py")
    return file.read_text("utf-8") if file.is_file() else None


@cache
def _with_imports(module: tuple[str, ...]) -> frozenset[tuple[str, ...]]:
    """A module, and all of this package that it imports, directly or not."""
    found = {module}
    for dots, path, names in _IMPORT.findall(_source(module) or ""):
        base = (*module[: -len(dots)], *filter(None, path.split(".")))
        for other in (base, *((*base, name) for name in re.findall(r"\w+", names) if _source(base) is None)):
            found |= _with_imports(other) if _source(other) is not None else set()
    return frozenset(found)


def _processor() -> list[Any]:
    found = [llvm.get_process_triple(), llvm.get_host_cpu_name(), numba.config.CPU_NAME, numba.config.CPU_FEATURES]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        found.append(llvm.get_host_cpu_features().flatten())
    return found


@cache
def fingerprint(module: str) -> str:
    """A digest of everything that the machine code of a module's kernels depends on."""
    digest = hashlib.blake2b(repr([__version__, numba.__version__, *_processor()]).encode(), digest_size=6)
    for each in sorted(_with_imports(tuple(module.split(".")[1:])) | _with_imports(("core", "kernels", "noise"))):
        digest.update((_source(each) or "").encode())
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
    function.__qualname__ = f"{name}-{fingerprint(function.__module__)}"
    with suppress(RuntimeError, OSError):
        kernel.enable_caching()
    function.__qualname__ = name
    if hasattr(kernel, "_cache"):  # private to numba; without it the cache works, but a failing disk raises
        kernel._cache = _Forgiving(kernel._cache)
    return kernel
