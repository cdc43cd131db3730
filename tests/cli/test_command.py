import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rioxarray
import xarray as xr

from tests.support import cloudy, grid
from xarray_mpr import fill, fit
from xarray_mpr.cli.main import main
from xarray_mpr.core.pipeline import solving

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
COMMAND = [sys.executable, "-m", "xarray_mpr", "fill"]


@pytest.fixture(autouse=True)
def bands(tmp_path, monkeypatch):
    """Two bands with gaps, saved as in.tif, in.nc and in.zarr in the working folder."""
    monkeypatch.chdir(tmp_path)
    coords = {"time": [1, 2], "y": 60 - np.arange(40.0), "x": np.arange(50.0)}
    da = grid([cloudy().round(), cloudy(seed=1).round()], coords=coords, name="z").astype("f4").rio.write_crs(4326)
    da.fillna(-1).astype("i2").rio.write_nodata(-1).assign_attrs(long_name=("red", "green")).rio.to_raster("in.tif")
    ds = da.to_dataset().assign(sea=(da["y"] > 0) * (da["x"] < 45) * np.int8(1), label=("time", ["a", "b"]))
    ds.to_netcdf("in.nc")
    ds.to_zarr("in.zarr")
    ds["sea"].rio.to_raster("sea.tif")
    return da


def run(line):
    try:
        return main(["fill", *line.split()])
    except SystemExit as stop:
        return stop.code


def listing():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("source", ["tif", "nc", "zarr"])
@pytest.mark.parametrize("target", ["tif", "nc", "zarr"])
def test_every_format_to_every_other(bands, source, target, capsys):
    domain = "sea.tif" if source == "tif" else "sea"
    assert run(f"in.{source} out.{target} --domain {domain} --max-distance 2 --bounds -inf 1e2") == 0
    expected = fill(bands, domain=bands["x"] < 45, max_distance=2, bounds=(None, 100))
    if target == "tif":
        written = rioxarray.open_rasterio("out.tif")
    else:
        written = xr.load_dataset(f"out.{target}", decode_coords="all")["mean" if source == "tif" else "z"]
    np.testing.assert_array_equal(written, expected["mean"])
    assert (written.rio.crs, written.rio.transform()) == (bands.rio.crs, bands.rio.transform())
    counts, said = np.bincount(expected["flag"].values.ravel()), capsys.readouterr().out
    assert (
        f"{counts[1]:,} cells filled" in said
        and f"400 outside the domain, {counts[3]} too far" in said
        and "100%" in said
    )


def test_a_geotiff_keeps_its_bands_and_the_std_gets_its_own_file(bands, monkeypatch):
    calls, write_tile = [], solving.write_tile
    monkeypatch.setattr(solving, "write_tile", lambda *args: calls.append(1) or write_tile(*args))
    assert run("in.tif out.tif --std std.tif --model paper --seed 4 --samples 20") == 0
    assert len(calls) == 2
    assert rioxarray.open_rasterio("out.tif").attrs["long_name"] == ("red", "green")
    np.testing.assert_array_equal(
        rioxarray.open_rasterio("std.tif"), fill(bands, model="paper", seed=4, samples=20)["std"]
    )


def test_a_saved_model_and_the_extra_outputs(bands):
    fit(bands[0], transform="log").drop_vars("time").to_netcdf("model.nc")
    assert (
        run("in.nc out.nc --variable z --model model.nc --realizations 2 --quantiles 0.1 0.9 --domain in.zarr:sea") == 0
    )
    out = xr.load_dataset("out.nc")
    assert out["z_realizations"].shape == out["z_quantiles"].shape == (2, 2, 40, 50)
    assert out.attrs["mpr_transform"] == "log" and out["label"].values.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.tif out.tif", "does not exist"),
        ("junk.tif out.tif", "Cannot read junk.tif"),
        ("junk.nc out.nc", "Cannot read junk.nc"),
        ("in.tif out.png", ".tif, .nc or .zarr"),
        ("in.tif no/out.tif", "folder no does not exist"),
        ("in.tif in.nc", "--overwrite"),
        ("in.tif out.tif --std sea.tif", "--overwrite"),
        ("in.tif notes.zarr --overwrite", "never replaced"),
        ("in.nc out.tif", "--variable"),
        ("in.nc out.nc --variable w", "no variable 'w'"),
        ("in.nc out.nc --variable label", "only real numbers"),
        ("in.nc out.nc --domain land", "neither a variable"),
        ("in.nc out.nc --std std.tif", "hold the std already"),
        ("in.tif out.tif --realizations 2", "Write .nc or .zarr"),
        ("in.tif out.tif --samples -1", "at least 0"),
        ("in.tif out.tif --samples many", "invalid int"),
        ("in.tif out.tif --model best", "auto, paper"),
        ("in.nc out.zarr --variable sea --transform log", "positive data"),
    ],
)
def test_user_errors_are_one_line_and_leave_nothing(line, message, capsys):
    for name in ("junk.tif", "junk.nc", "notes.zarr/keep.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("not a raster")
    before = listing()
    assert run(line) in (1, 2)
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said
    assert listing() == before


@pytest.mark.parametrize("suffix", ["tif", "nc", "zarr"])
def test_overwrite_replaces_even_the_input(suffix, bands):
    before = listing()
    assert run(f"in.{suffix} in.{suffix} --overwrite") == 0
    written = rioxarray.open_rasterio("in.tif") if suffix == "tif" else xr.load_dataset(f"in.{suffix}")["z"]
    np.testing.assert_array_equal(written, fill(bands)["mean"])
    assert listing() == before


@pytest.fixture
def large():
    cloudy((600, 600)).assign_coords(y=range(600), x=range(600)).rio.to_raster("large.tif")


@pytest.mark.parametrize("suffix", ["tif", "nc", "zarr"])
def test_a_full_disk_destroys_nothing(large, suffix):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    fill(rioxarray.open_rasterio("large.tif"))  # so that the command has no kernel to save
    before, earlier = listing(), Path(f"in.{suffix}").stat().st_mtime_ns
    command = [*COMMAND, "large.tif", f"in.{suffix}", "--overwrite"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=small_disk)
    assert done.returncode == 1
    assert "left no partial result" in done.stderr and "Traceback" not in done.stderr
    assert (listing(), Path(f"in.{suffix}").stat().st_mtime_ns) == (before, earlier)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_destroys_nothing(large, stop):
    before, earlier = listing(), Path("in.nc").read_bytes()
    command = [*COMMAND, "large.tif", "in.nc", "--overwrite", "--model", "paper", "--samples", "100000"]

    def allow_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=allow_interrupts) as process:
        while not list(Path().glob(".in.nc.*/in.nc")):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(stop)
        assert process.communicate(timeout=60)[1] == "xarray-mpr: interrupted: nothing was written\n"
    assert process.returncode == 130
    assert (listing(), Path("in.nc").read_bytes()) == (before, earlier)


def test_the_order_of_dims_does_not_turn_a_geotiff(bands):
    assert run("in.tif out.tif --dims x y") == 0
    written = rioxarray.open_rasterio("out.tif")
    assert (written.shape, written.rio.transform()) == (bands.shape, bands.rio.transform())
