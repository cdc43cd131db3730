"""How kernels are compiled.

Kernels are serial and release the GIL; the engine supplies the threads. Each is called with one
signature only, because numba's cache can mix up the signatures of workers that write it at once.
They allocate nothing, so numba's runtime is off, and with it the atomic reference counts that it
would otherwise leave inside the loops.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

from .cache import keep_on_disk

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "xarray-mpr cannot run with NUMBA_DISABLE_JIT set: its kernels use vector types that exist only in "
        "compiled code. Unset NUMBA_DISABLE_JIT."
    )


def _runtime_off() -> dict[str, bool]:
    """The option is numba's private one. Without it kernels give the same results, only more slowly."""
    options = numba.njit(lambda: None).targetdescr.options
    return {"_nrt": False} if hasattr(options, "_nrt") else {}


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **_runtime_off()}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if that is possible."""
    return keep_on_disk(numba.njit(**_OPTIONS)(function))


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, to be inlined in them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a loop that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], Any]) -> None:
        self._tell, self._depth = tell, 0

    def _step(self, happened: Any, step: int) -> None:
        if str(happened.data["dispatcher"].py_func.__module__).startswith(__name__.partition(".")[0]):
            before, self._depth = self._depth, self._depth + step
            if not (before and self._depth):
                self._tell(self._depth > 0)

    def on_start(self, happened: Any) -> None:
        self._step(happened, 1)

    def on_end(self, happened: Any) -> None:
        self._step(happened, -1)


class _Collector:
    """Pauses Python's garbage collector during a compile. It would scan the compiler's many objects again and again."""

    _was_on = False

    def __call__(self, compiling: bool) -> None:
        if compiling:
            self._was_on = gc.isenabled()
            gc.disable()
        elif self._was_on:
            gc.enable()


event.register("numba:compile", _Listener(_Collector()))


@contextmanager
def on_compile(tell: Callable[[bool], Any]) -> Iterator[None]:
    """Call `tell(True)` whenever this process starts to compile a kernel, and `tell(False)` when it is done."""
    with event.install_listener("numba:compile", _Listener(tell)):
        yield
