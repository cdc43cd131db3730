"""The entry point: turns errors, warnings and interrupts into single lines."""

import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from ..settings import MPRWarning
from .arguments import parser
from .messages import in_flags


def _say(kind: str, message: BaseException | str) -> None:
    print(f"xarray-mpr: {kind}: {' '.join(in_flags(message).split())}", file=sys.stderr, flush=True)


def _warm_up() -> None:
    start = time.perf_counter()
    from ..engine.warmup import warm_up

    warm_up()
    print(f"The kernels are ready, after {time.perf_counter() - start:.1f} s")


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
            if args.command == "warmup":
                _warm_up()
            else:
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
        what = f"fill {args.input[0]}, and wrote nothing" if args.command == "fill" else "compile the kernels"
        _say("error", f"Could not {what}: {type(error).__name__}: {error}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
