import pytest

from xarray_mpr.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `xarray-mpr fill` in an empty folder, checks its exit status, and returns what it says on stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code, said = main(["fill", *line.split(), "--quiet"]), capsys.readouterr()
        assert code == status, said.err
        run.summary = said.out
        return said.err

    return run
