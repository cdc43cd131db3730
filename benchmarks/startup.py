"""The cost of importing the package, and of a process's first fill with and without compiled kernels on disk."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import earlier
from common import table

FIRST_FILL = """
import sys, time, xarray
start = time.perf_counter()
import xarray_mpr
imported = time.perf_counter()
side, hole = map(int, sys.argv[2:])
da = xarray_mpr.synthetic.matern(side).where(~xarray_mpr.synthetic.block(side, hole))
da.mpr.fill(model=sys.argv[1])
print(imported - start, time.perf_counter() - imported)
"""
CASES = [("auto", 100, 40), ("auto", 300, 200), ("paper", 100, 40)]
"""Only the kernels that a fill needs are compiled, and a wide hole needs other ones than a narrow one."""


def first_fills(folder: Path, case: tuple[str, int, int], runs: int) -> list[list[float]]:
    """The seconds of the import and of the fill, in each of some processes that start from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_FILL, *map(str, case)]
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(folder)}
        return [list(map(float, subprocess.check_output(command, cwd=folder, env=env).split())) for _ in range(runs)]


def row(case: tuple[str, int, int], before: Path) -> list[str]:
    (_, cold), (importing, warm) = first_fills(Path(__file__).resolve().parents[1], case, 2)
    ((_, cold_before),) = first_fills(before, case, 1)
    return [
        case[0],
        f"{case[2]}² in {case[1]}²",
        f"{importing:.2f}",
        f"{cold:.1f}",
        f"{cold_before:.1f}",
        f"{warm:.1f}",
    ]


if __name__ == "__main__":
    cold = ["First fill ever (s)", f"The same at {earlier.COMMIT} (s)"]
    header = ["Model", "Hole", "Import after xarray (s)", *cold, "First fill of a later process (s)"]
    with earlier.checkout() as folder:
        table(header, (row(case, folder) for case in CASES))
