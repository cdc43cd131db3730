"""How work deep in the core reaches whoever runs it: notes for the user, and the request to stop."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextvars import ContextVar
from threading import Event
from typing import Any

from .blas import one_thread


class Watch:
    """Gathers the notes of the work that it runs, on any thread, and can ask that work to stop."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.stop = Event()

    def run(self, function: Callable[..., Any], *args: Any) -> Any:
        token = _current.set(self)
        try:
            check()
            with one_thread():
                return function(*args)
        finally:
            _current.reset(token)


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


def note(text: str) -> None:
    """Have the user warned, once the work is done."""
    if (watch := _current.get()) is not None:
        watch.notes.append(text)


def check() -> None:
    """Raise if the work has been called off. Long loops call this often."""
    if (watch := _current.get()) is not None and watch.stop.is_set():
        raise CancelledError
