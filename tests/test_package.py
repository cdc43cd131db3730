"""The package as a whole: layers, start-up, progress and interrupts."""

import ast
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from graphlib import TopologicalSorter
from itertools import product
from pathlib import Path
from threading import Barrier

import pytest

import xarray_mpr
from tests.support import cloudy, grid
from xarray_mpr.core.caching import cached_property
from xarray_mpr.core.pipeline import solving

ROOT = Path(xarray_mpr.__file__).parent
LAYERS = {
    (): "_version wording settings core engine frame synthetic validation plots accessor cli __init__ __main__",
    ("core",): "blas caching watch kernels grid model solve adjust sample fit pipeline",
}
ONE_KERNEL = """import numpy as np; from xarray_mpr.core.model import variogram
energy = variogram.bond_sum(np.arange(4.0)[None], np.s_[0:1, 0:4], False)"""


def imports(path):
    """What a module imports from the package, as paths below it; and the other packages that it imports."""
    parts, own, others = path.relative_to(ROOT).with_suffix("").parts, set(), set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            others |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            others.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = (*parts[: -node.level], *filter(None, (node.module or "").split(".")))
            is_folder = ROOT.joinpath(*base).is_dir()
            own |= {(*base, alias.name) if is_folder else base for alias in node.names}
    return parts, own, others


def test_imports_run_down_the_layers():
    graph = {}
    for path in ROOT.rglob("*.py"):
        parts, graph[parts], others = imports(path)
        assert not others & {"core": {"xarray", "dask"}, "engine": {"xarray"}}.get(parts[0], set()), path
        for (folder, order), other in product(LAYERS.items(), graph[parts]):
            if parts[: len(folder)] == other[: len(folder)] == folder:
                assert order.split().index(other[len(folder)]) <= order.split().index(parts[len(folder)]), (path, other)
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph)  # it raises on a cycle


def test_two_threads_compute_a_cached_property_at_once():
    meeting = Barrier(2, timeout=20)

    class Tile:
        @cached_property
        def place(self):
            return meeting.wait()

    tiles = Tile(), Tile()
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda tile: tile.place, tiles))
    assert sorted(places) == [0, 1] and [tile.place for tile in tiles] == places


def test_importing_loads_nothing_heavy():
    code = "import sys, xarray; before = set(sys.modules); import xarray_mpr; print(*set(sys.modules) - before)"
    loaded = {name.split(".")[0] for name in subprocess.check_output([sys.executable, "-c", code], text=True).split()}
    assert "xarray_mpr" in loaded and not loaded & {"numba", "dask", "scipy", "rioxarray", "matplotlib"}


def test_it_works_where_no_folder_is_writable():
    code = f"""
import numba.core.caching
def refuse(self): raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
{ONE_KERNEL}
print(energy, variogram._sum_bonds.stats.cache_path)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["1.5", "None"]


def test_workers_may_start_together_on_a_cold_cache(tmp_path):
    code = f"{ONE_KERNEL}; print(energy)"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    workers = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(3)]
    outputs = [worker.communicate()[0] for worker in workers] + [
        subprocess.run([sys.executable, "-c", code], **options).stdout
    ]
    assert set(map(float, outputs)) == {1.5}
    assert list(tmp_path.rglob("*.nbc"))


def test_progress_bar(capsys):
    da = grid([cloudy()] * 3)
    da.mpr.fill()
    assert capsys.readouterr().err == ""
    da.mpr.fill(progress=True)
    assert "3/3" in capsys.readouterr().err


def test_ctrl_c_stops_the_threads_in_mid_tile(monkeypatch, no_elimination, model):
    finished, write_tile = [], solving.write_tile

    def interrupted(*args):
        if args[1] == (0, 0):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        finished.append(write_tile(*args))

    monkeypatch.setattr(solving, "write_tile", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        cloudy((600, 2000)).mpr.fill(model=model, samples=100_000)
    signal.signal(signal.SIGINT, before)
    for thread in threading.enumerate():
        if thread.name.startswith("mpr"):
            thread.join()
    assert not finished


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.S)[1], names)
    assert not names["out"]["mean"].isnull().any()
