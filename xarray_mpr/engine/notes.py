"""Brings the core's warnings to the user."""

import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FrameType
from typing import Any

from ..core.watch import Watch
from ..settings import MPRWarning
from .resources import worker

_PACKAGE = str(Path(__file__).parents[1])


def report(notes: Iterable[str]) -> None:
    """Warn once of each note: at the user's own line, or from a cluster's worker on the client."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in dict.fromkeys(notes):
        if worker() is not None:
            sys.modules["distributed"].warn(note, MPRWarning)
        else:
            warnings.warn(note, MPRWarning, stacklevel=level)


def watched(work: Callable[..., Any], *args: Any) -> Any:
    """Do some work of the core, and report its notes."""
    watch = Watch()
    found = watch.run(work, *args)
    report(watch.notes)
    return found
