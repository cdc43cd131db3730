"""The cost of a process's first fills, with and without compiled kernels on disk, beside the previous release."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import earlier
from common import table

FIRST_FILLS = """
import time, xarray
start = time.perf_counter()
import xarray_mpr
from xarray_mpr import synthetic
print(time.perf_counter() - start)
field = synthetic.matern(300)
field.where(~synthetic.clouds(300, 0.3)).mpr.fill()
print(time.perf_counter() - start)
dates = [field[k : k + 100, :100].where(~synthetic.clouds(100, 0.3, seed=k)) for k in range(8)]
xarray.concat(dates, "time").mpr.fill(across="time")
print(time.perf_counter() - start)
"""
STEPS = ("The import, after xarray's", "On to a filled 300² raster, 30% clouds", "On to a filled stack of 8×100×100")
WARM_UP = """
import time
from xarray_mpr.engine.warmup import warm_up
start = time.perf_counter()
warm_up()
print(time.perf_counter() - start)
"""


def seconds(folder: Path, script: str, runs: int) -> list[list[float]]:
    """What each of some processes prints. The first starts from an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, env = (
            [sys.executable, "-c", script],
            os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(folder)},
        )
        return [list(map(float, subprocess.check_output(command, cwd=folder, env=env).split())) for _ in range(runs)]


if __name__ == "__main__":
    here = Path(__file__).resolve().parents[1]
    cold, warm = seconds(here, FIRST_FILLS, 2)
    with earlier.checkout() as folder:
        (before,) = seconds(folder, FIRST_FILLS, 1)
    header = ["Seconds since the start", "Empty cache", f"Version {earlier.VERSION}", "Faster by", "A later process"]
    each = zip(STEPS, cold, before, warm, strict=True)
    table(header, ([step, f"{a:.1f}", f"{b:.1f}", f"{b / a:.1f}", f"{c:.1f}"] for step, a, b, c in each))
    table(["Command", "Seconds"], [["xarray-mpr warmup", f"{seconds(here, WARM_UP, 1)[0][0]:.0f}"]])
