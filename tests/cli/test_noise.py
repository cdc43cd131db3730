"""The flags for time and noise, against the same calls in Python."""

import numpy as np
import pytest
import xarray as xr

from tests.cli.files import GAPS, Z, coded, dataset, raster, read
from xarray_mpr import Model, fill
from xarray_mpr.cli import planning
from xarray_mpr.cli.main import main
from xarray_mpr.core.kernels import signatures
from xarray_mpr.core.kernels.jit import on_compile

SPREAD = np.where(np.arange(32) < 16, 0, 4) * np.ones(Z.shape)


def test_observations_that_change_are_written_in_the_kept_type(command):
    raster("in.tif", [coded(-1, "i2")], nodata=-1).close()
    raster("errors.tif", [0 * SPREAD, SPREAD]).close()
    command("in.tif out.tif --keep-type --obs-std errors.tif:2 --samples 0")
    da, spread = (xr.DataArray(each, dims=("y", "x")) for each in (Z.astype("f4"), SPREAD))
    out = read("out.tif")[0]
    np.testing.assert_allclose(out, fill(da, obs_std=spread, samples=0)["mean"], atol=0.501)
    assert (out == Z)[~GAPS & (SPREAD == 0)].all() and (out != Z)[~GAPS & (SPREAD > 0)].mean() > 0.3


def test_weights_from_a_variable_of_each_scene(command):
    for year in (2019, 2020):
        weights = np.where(np.arange(24)[:, None] == year - 2015, np.nan, 1 + SPREAD)
        dataset(v=coded(-1, "f4"), w=weights).to_netcdf(f"{year}.nc", encoding={"v": {"_FillValue": -1}})
    command("*.nc out/ --weights w --obs-std 2 --keep-type --samples 0")
    out = xr.load_dataset("out/2020.nc")
    assert (out["v_flag"][5] == 1).all() and (out["v_flag"][4] == GAPS[4]).all() and "w_flag" not in out
    assert (out["v"] != Z).values[~GAPS].mean() > 0.9


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {"model": "auto"}),
        ("--robust --obs-std auto --max-gap 20D", {"robust": True, "obs_std": "auto", "max_gap": "20D"}),
        ("--robust low --obs-std 0 --max-gap 3", {"robust": "low", "obs_std": 0, "max_gap": 3}),
        ("--seasons 365.25D,1D --motion", {"model": Model(seasons=["365.25D", "1D"], motion=True)}),
        ("--seasons off", {"model": Model(seasons=False)}),
    ],
)
def test_flags_reach_the_library_only_if_given(command, monkeypatch, flags, options):
    def stop(da, dims, **given):
        new = {name: given[name] for name in ("model", "obs_std", "weights", "robust", "max_gap") if name in given}
        raise ValueError(f"as meant: {new == {'model': 'auto'} | options}")

    raster("in.tif", [Z]).close()
    monkeypatch.setattr(planning, "fill", stop)
    assert "as meant: True" in command(f"in.tif out.tif {flags}", 1)


def test_warmup_compiles_every_kernel(capsys):
    assert main(["warmup"]) == 0 and capsys.readouterr().out.startswith("The kernels are ready, after ")
    for stage, names in signatures.table().items():
        for name in names:  # a helper may have left it on disk
            with on_compile(lambda busy, name=name: pytest.fail(f"{name} was not ready")):
                signatures.find(name).compile(signatures.signature(stage, name))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights two.tif:3", "two.tif has no band 3. Choose one from 1 to 2."),
        ("--obs-std two.tif", "as in --obs-std two.tif:1"),
        ("--weights two.tif", "as in --weights two.tif:1"),
        ("--obs-std 1,5", "neither a number, auto, a variable of the input nor a file"),
    ],
)
def test_a_layer_that_is_named_wrongly_gets_advice(command, flags, message):
    raster("in.tif", [Z]).close()
    raster("two.tif", [SPREAD, SPREAD]).close()
    assert message in command(f"in.tif out.tif {flags}", 1)
