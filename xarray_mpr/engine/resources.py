"""The threads and the memory that this process may use: a worker's share, a container's, or the machine's."""

import os
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

_CLUSTER_THREADS = 32
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def worker() -> Any:
    """The dask worker whose task this is, if any."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None


def thread_count() -> int:
    """For work in memory."""
    import dask.config  # only now, so that importing the package stays quick
    from dask.system import cpu_count

    own = worker()
    return dask.config.get("num_workers", None) or (cpu_count() if own is None else own.state.nthreads)


def graph_threads() -> int:
    """How many threads will run a graph, as far as can be told now. A cluster may yet grow."""
    try:
        client = sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return thread_count()
    known = client.scheduler_info()  # unlike nthreads(), this needs no awaiting under an asynchronous client
    listed = sum(each["nthreads"] for each in known.get("workers", {}).values())
    return max(known.get("total_threads", 0), listed, _CLUSTER_THREADS)


def _container_limits() -> list[int]:
    """Those of this process's control group and of its parents, in either version of Linux's interface."""
    groups, found = {PurePosixPath("/")}, []
    with suppress(OSError):
        own = [PurePosixPath(line.split(":", 2)[-1]) for line in _OWN_GROUPS.read_text().splitlines()]
        groups |= {each for group in own for each in (group, *group.parents)}
    for group in groups:
        for top, name in ((_GROUPS, "memory.max"), (_GROUPS / "memory", "memory.limit_in_bytes")):
            with suppress(OSError, ValueError):  # "max" means none
                found.append(int(Path(top, *group.parts[1:], name).read_text()))
    return found


def memory_limit() -> int:
    limits = _container_limits()
    with suppress(AttributeError, ValueError):  # Windows does not say
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    if (own := worker()) is not None:
        limits.append(own.memory_manager.memory_limit or 0)
    return min((limit for limit in limits if limit > 0), default=2**40)
