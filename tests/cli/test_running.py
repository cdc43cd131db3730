import numba
import pytest

from xarray_mpr.cli.running import runner


@pytest.mark.parametrize(("quiet", "lines"), [(False, 1), (True, 0)])
def test_the_wait_for_compilation_is_explained_once(quiet, lines, capsys):
    def kernel(x):
        return x + 1

    kernel.__module__ = "xarray_mpr.core"  # only the package's own kernels count
    with runner(None, quiet):
        assert capsys.readouterr().out == ""
        for step in (1, 2):
            numba.njit(kernel)(step)
    assert capsys.readouterr().out.count("Compiling") == lines
