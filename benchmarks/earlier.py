"""The previous release of the package, taken from git and run in a process of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

VERSION, COMMIT = "0.2.0", "b323a7d"

_SERVER = """
import pickle, sys, time, warnings, xarray_mpr
warnings.simplefilter('ignore')
assert xarray_mpr.__file__.startswith(sys.argv[1])
while sys.stdin.buffer.peek():
    da, options = pickle.load(sys.stdin.buffer)
    start = time.perf_counter()
    xarray_mpr.fill(da, **options)
    print(time.perf_counter() - start, flush=True)
"""


@contextmanager
def checkout() -> Iterator[Path]:
    """A folder that holds the earlier package. Python finds it first when it runs there."""
    command = ["git", "archive", COMMIT, "xarray_mpr"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        sys.exit(f"The comparison needs version {VERSION}, commit {COMMIT}. Run it in a full clone.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder).resolve()


@contextmanager
def timer() -> Iterator[Callable[..., float]]:
    """A function that has the earlier package fill an array, and returns the seconds that it took."""
    with checkout() as folder:
        command, env = [sys.executable, "-c", _SERVER, str(folder)], os.environ | {"PYTHONPATH": str(folder)}
        with subprocess.Popen(command, cwd=folder, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

            def seconds(da: xr.DataArray, **options: object) -> float:
                pickle.dump((da, options), server.stdin)
                server.stdin.flush()
                return float(server.stdout.readline())

            yield seconds
