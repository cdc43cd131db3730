"""The entry point: turns errors, warnings and interrupts into single lines."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..settings import MPRWarning
from .arguments import parser
from .messages import in_flags


def _say(kind: str, message: BaseException | str) -> None:
    print(f"xarray-mpr: {kind}: {' '.join(in_flags(message).split())}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    said: set[str] = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, MPRWarning) and str(message) not in said:  # the rest speak to programmers
            said.add(str(message))
            _say("warning", message)

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", MPRWarning)
            warnings.showwarning = show
            from .command import run

            run(args)
    except KeyboardInterrupt:
        _say("interrupted", "nothing was written")
        os._exit(130)  # a normal exit would wait for the tasks under way
    except ImportError as error:
        _say("error", f"{error}. Install the extra xarray-mpr[all] for every format.")
        return 1
    except (OSError, ValueError, TypeError, MemoryError) as error:
        _say("error", error)
        return 1
    except Exception as error:  # the libraries that read files raise every kind
        _say("error", f"Could not fill {args.input}, and wrote nothing: {type(error).__name__}: {error}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
