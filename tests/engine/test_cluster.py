"""dask.distributed, with worker processes."""

import time

import pytest
import rioxarray
import xarray as xr
from distributed import Client, LocalCluster

from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import MPRWarning, fill
from xarray_mpr.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LARGE = cloudy((700, 1160), 120).astype("f4").rename("z")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
    ) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def test_same_bits_as_numpy(client, model):
    options = {"model": model, "realizations": 1, "domain": LARGE.fillna(50) > 30}
    for da in (LARGE.chunk(300), LARGE.chunk(400).persist()):
        assert_same_bits(fill(da, **options), fill(LARGE, **options))
    stack = grid([cloudy(seed=k) for k in range(5)])
    assert_same_bits(fill(stack.chunk(time=2), model=model), fill(stack, model=model))


def test_same_bits_after_a_worker_is_restarted_mid_run(client, tmp_path):
    da = xr.concat([LARGE] * 3, "time")
    da.chunk(time=1, y=350, x=400).to_zarr(tmp_path / "in.zarr")
    out = fill(xr.open_zarr(tmp_path / "in.zarr")["z"], samples=1000).persist()

    def samplers(dask_scheduler):
        running = [task for task in dask_scheduler.tasks.values() if task.state == "processing"]
        return [task.processing_on.address for task in running if "mpr-sample" in str(task.key)]

    deadline = time.monotonic() + 120
    while not (busy := client.run_on_scheduler(samplers)):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert client.restart_workers(busy[:1]) == {busy[0]: "OK"}
    assert_same_bits(out, fill(da, samples=1000))


def test_warnings_reach_the_client(client):
    with pytest.warns(MPRWarning, match="nodata=-9999"):
        fill(cloudy().fillna(-9999).chunk()).compute()
        client.submit(time.sleep, 0.5).result()


@pytest.mark.parametrize("suffix", ["tif", "nc", "zarr"])
def test_the_command_line_runs_on_a_cluster(cluster, tmp_path, suffix):
    da = xr.concat([LARGE[:80], LARGE[80:160]], "x").assign_coords(y=range(80), x=range(2320)).rio.write_crs(3857)
    da.rio.to_raster(tmp_path / "in.tif")
    path = tmp_path / f"out.{suffix}"
    assert main(["fill", str(tmp_path / "in.tif"), str(path), "--scheduler", cluster.scheduler_address]) == 0
    written = rioxarray.open_rasterio(path) if suffix == "tif" else xr.load_dataset(path)["mean"]
    assert (written.values == fill(da)["mean"].values).all()
