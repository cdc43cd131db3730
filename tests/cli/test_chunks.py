"""Outputs that are put together from many blocks, on threads and on a cluster."""

import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster

from tests.cli.files import GAPS, Z, coded, dataset, is_filled, raster, read
from xarray_mpr import fill
from xarray_mpr.cli import regions
from xarray_mpr.cli.read import field

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("source", ["tif", "nc", "zarr"])
@pytest.mark.parametrize("target", ["tif", "nc", "zarr"])
def test_blocks_land_in_their_places(command, monkeypatch, source, target):
    monkeypatch.setattr(field, "_SIDE", 11)
    monkeypatch.setattr(regions, "_CELLS", 100)
    stored = np.array([coded(-1, "i2"), coded(-1, "i2", 2 * Z)])
    raster("in.tif", stored, nodata=-1).close()
    ds = xr.Dataset({"v": (("time", "y", "x"), stored, {"_FillValue": -1})})
    ds.to_netcdf("in.nc", encoding={"v": {"chunksizes": (2, 7, 9)}})
    ds.to_zarr("in.zarr", encoding={"v": {"chunks": (2, 7, 9)}})
    command(f"in.{source} out.{target} --keep-type --samples 0")
    name = "mean" if source == "tif" else "v"
    written = read("out.tif") if target == "tif" else xr.load_dataset(f"out.{target}")[name]
    np.testing.assert_array_equal(written, fill(ds["v"], samples=0)["mean"].round())


def test_workers_in_another_folder_read_and_write_the_same_files(command, tmp_path, monkeypatch):
    (tmp_path / "there").mkdir()
    for folder, level in ((".", 0), ("there", 500)):
        dataset(v=np.nan_to_num(Z) + level).to_netcdf(f"{folder}/in.nc")
        dataset(valid=~GAPS | bool(level)).to_zarr(f"{folder}/valid.zarr")
    monkeypatch.chdir("there")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        monkeypatch.chdir("..")
        for target in ("nc", "zarr"):
            command(f"in.nc out.{target} --mask valid.zarr --keep-type --scheduler {cluster.scheduler_address}")
            assert is_filled(xr.load_dataset(f"out.{target}")["v"])
        for year in (2019, 2020):
            dataset(v=Z).to_netcdf(f"{year}.nc")
        command(f"20*.nc scenes/ --scheduler {cluster.scheduler_address}")
        assert is_filled(xr.load_dataset("scenes/2020.nc")["v"])
