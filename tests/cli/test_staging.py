import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest

from xarray_mpr.cli.formats import absolute
from xarray_mpr.cli.staging import Stage, staged, sweep


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def killed_run(folder):
    """What a run leaves if it dies while it swaps a store."""
    with ExitStack() as cleanup:
        stage = Stage(folder, "old.zarr", cleanup)
        (stage.scratch / "earlier" / "old.zarr").mkdir(parents=True)
        stage.scratch.parent.rename(folder / "aside")
    return (folder / "aside").rename(stage.scratch.parent)


def test_what_a_killed_run_left_is_removed_and_a_live_run_is_not_touched(tmp_path):
    killed_run(tmp_path)
    with staged([tmp_path / "out.tif"], False, False, []) as (stage,):
        stage.draft("out.tif").write_text("whole")
        sweep(tmp_path)
    assert listing(tmp_path) == ["old.zarr", "out.tif"]


def test_the_sweep_spares_what_it_cannot_prove_to_be_ours(tmp_path):
    killed_run(tmp_path).rename(tmp_path / ".kept.20240101.partial")
    for name in (".results.20240101.partial/mine.txt", ".other.abcd1234.partial/.mpr/lock"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    for folder in tmp_path.iterdir():
        os.utime(folder, (1e9, 1e9))
    before = sorted(tmp_path.rglob("*"))
    sweep(tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_interrupt_cannot_part_the_scenes_once_one_is_in_place(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *args: signal.raise_signal(signal.SIGINT) or replace(*args))
    with staged([tmp_path / "out"], True, False, []) as (stage,):
        for name in "ab":
            stage.draft(name).touch()
    assert (listing(tmp_path), listing(tmp_path / "out")) == (["out"], ["a", "b"])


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
