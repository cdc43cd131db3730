import numba
import pytest

from xarray_mpr.cli.running import runner


@pytest.mark.parametrize(("quiet", "lines"), [(False, 1), (True, 0)])
def test_the_wait_for_compilation_is_explained_once(quiet, lines, capsys):
    with runner(None, quiet):
        assert capsys.readouterr().out == ""
        for step in (1, 2):
            numba.njit(lambda x: x + 1)(step)
    assert capsys.readouterr().out.count("Compiling") == lines
