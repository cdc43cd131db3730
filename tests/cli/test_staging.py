from pathlib import Path

import pytest

from xarray_mpr.cli.formats import absolute
from xarray_mpr.cli.staging import staged, sweep


def test_what_a_killed_run_left_is_removed_and_a_live_run_is_not_touched(tmp_path):
    own = tmp_path / ".old.zarr.abcd1234.partial" / ".mpr"
    (own / "earlier").mkdir(parents=True)
    (own / "lock").touch()
    (tmp_path / ".notes.partial").mkdir()
    with staged([tmp_path / "out.tif"], False) as stage:
        stage.drafts[0].write_text("whole")
        sweep(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".notes.partial", "old.zarr", "out.tif"]


@pytest.mark.parametrize(
    "name",
    [
        "{}in.nc",
        'NETCDF:"{}in.nc":v',
        "HDF5:{}in.nc://a/v",
        "/vsizip/{}in.nc/a.tif",
        "zip://{}in.nc!a.tif",
        "s3://in.nc",
    ],
)
def test_names_hold_in_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("in.nc").touch()
    assert absolute(name.format("")) == name.format(f"{Path.cwd()}/")
