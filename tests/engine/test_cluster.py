"""dask.distributed, with worker processes."""

import asyncio
import time

import dask
import dask.array
import pytest
import rioxarray
import xarray as xr
from distributed import Client, LocalCluster

from tests.core.joint.stacks import clouded, evolving
from tests.support import assert_same_bits, cloudy, grid
from xarray_mpr import MPRWarning, fill
from xarray_mpr.cli.main import main
from xarray_mpr.engine import resources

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


def wait_for_task(client, name):
    """The address of a worker that is running such a task."""

    def running(dask_scheduler):
        tasks = [task for task in dask_scheduler.tasks.values() if task.state == "processing"]
        return [task.processing_on.address for task in tasks if name in str(task.key)]

    deadline = time.monotonic() + 120
    while not (busy := client.run_on_scheduler(running)):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return busy[0]


def test_same_bits_as_numpy(client, model):
    options = {"model": model, "realizations": 1, "domain": LARGE.fillna(50) > 30}
    for da in (LARGE.chunk(300), LARGE.chunk(400).persist()):
        assert_same_bits(fill(da, **options), fill(LARGE, **options))
    stack = grid([cloudy(seed=k) for k in range(5)])
    assert_same_bits(fill(stack.chunk(time=2), model=model), fill(stack, model=model))


def test_same_bits_after_a_worker_is_restarted_mid_run(client, tmp_path):
    da = xr.concat([LARGE] * 3, "time")
    da.chunk(time=1, y=350, x=400).to_zarr(tmp_path / "in.zarr")
    out = fill(xr.open_zarr(tmp_path / "in.zarr")["z"], samples=384).persist()
    busy = wait_for_task(client, "mpr-sample")
    assert client.restart_workers([busy]) == {busy: "OK"}
    assert_same_bits(out, fill(da, samples=384))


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


def test_a_joint_fill_survives_the_loss_of_a_worker(client):
    da = clouded(evolving(60, (40, 48))).astype("f4")
    lazy = fill(da.chunk(time=7), across="time").persist()
    busy = wait_for_task(client, "mpr-fill")
    assert client.restart_workers([busy]) == {busy: "OK"}
    assert_same_bits(lazy, fill(da, across="time"))


def test_reads_keep_their_retries_in_every_pass(client, tmp_path):
    def flaky(block, block_id):
        """Fails at every other attempt on a block."""
        with open(tmp_path / str(block_id), "ab") as file:
            file.write(b".")
            if file.tell() % 2:
                raise OSError("the store is busy")
        return block

    da = LARGE[:80].chunk(x=600)
    with dask.annotate(retries=3):
        source = da.copy(data=da.data.map_blocks(flaky, meta=da.data._meta))
    with dask.config.set({"optimization.fuse.active": False}):  # fusing drops dask's own annotations too
        assert_same_bits(fill(source), fill(LARGE[:80]))
    assert min(path.stat().st_size for path in tmp_path.iterdir()) >= 6


def test_a_worker_keeps_to_its_own_share(client):
    threads, memory = client.submit(lambda: (resources.thread_count(), resources.memory_limit())).result()
    assert threads == 1 and memory == next(iter(client.scheduler_info()["workers"].values()))["memory_limit"]


def test_an_asynchronous_client_can_plan_a_large_slice(cluster):
    async def plan():
        async with Client(cluster.scheduler_address, asynchronous=True):
            return fill(grid(dask.array.zeros((8192, 8192), "f4", chunks=1024)))["mean"].shape

    assert asyncio.run(plan()) == (8192, 8192)


@pytest.mark.parametrize("options", [{}, {"circular": 360}], ids=str)
def test_the_input_may_come_from_a_peer_to_peer_rechunk(client, options):
    da = LARGE[:80]
    lazy = da.copy(data=da.chunk(y=10).data.rechunk((-1, 150), method="p2p")) + 0
    assert_same_bits(fill(lazy, samples=0, **options), fill(da, samples=0, **options))
