"""How kernels are compiled.

Kernels are serial and release the GIL; the engine supplies the threads. Each is called with one
signature only, because numba's cache can mix up the signatures of workers that write it at once.
They allocate nothing, so numba's runtime is off, and with it the atomic reference counts that it
would otherwise leave inside the loops.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if any folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, to be inlined in them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a loop that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
