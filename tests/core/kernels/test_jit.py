"""The cache of compiled kernels, on a copy of the package with one small kernel in use."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import xarray_mpr
from xarray_mpr.core.kernels import jit

PROGRAM = """
import numpy as np
from xarray_mpr.core.kernels.jit import on_compile
from xarray_mpr.core.sample.multiscale import _subkey
with on_compile(print):
    print(_subkey(np.uint64(1), 2, 3))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


@pytest.fixture
def run(tmp_path):
    """Runs the kernel in a new process, and gives the words that it printed. The copy's top imports no xarray."""
    copy = tmp_path / "xarray_mpr"
    shutil.copytree(Path(xarray_mpr.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").write_text("")

    def run(before="", **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables}
        done = subprocess.run([sys.executable, "-Bc", before + PROGRAM], cwd=tmp_path, env=env, capture_output=True)
        return (done.stdout if done.returncode == 0 else done.stderr).decode().split()

    return run


def test_a_kernel_is_compiled_again_for_a_damaged_file_a_changed_helper_or_another_processor(run, tmp_path):
    *told, value = run()
    assert told == ["True", "False"]
    assert run() == [value]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert run() == [*told, value]
    helper = tmp_path / "xarray_mpr/core/kernels/noise.py"
    helper.write_text(helper.read_text().replace("np.uint64(31)", "np.uint64(29)"))
    *again, changed = run()
    assert again == told and changed != value
    assert run(NUMBA_CPU_NAME="generic") == [*told, changed]
    assert len({file.name.split("-")[1] for file in (tmp_path / "cache").rglob("*.nbi")}) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_stops_nothing(run):
    assert run(FULL_DISK)[:2] == ["True", "False"]


def test_numba_without_its_compiler_gets_a_clear_error(run):
    assert run(NUMBA_DISABLE_JIT="1")[-2:] == ["Unset", "NUMBA_DISABLE_JIT."]


def test_the_private_option_is_left_out_where_numba_lacks_it(monkeypatch):
    assert jit._runtime_off() == {"_nrt": False}
    monkeypatch.setattr(type(numba.njit(lambda: None).targetdescr), "options", object)
    assert jit._runtime_off() == {}
