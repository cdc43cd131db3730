import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the sparse solves of parallel tests would spin against each other
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The garbage collector would scan the libraries' many objects again and again."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


@pytest.fixture(scope="session", autouse=True)
def declared_signatures():
    """After all tests: every call of a kernel had the signature that its table declares."""
    yield
    from xarray_mpr.core.kernels import signatures

    for stage, names in signatures.table().items():
        for name in names:
            assert signatures.find(name).signatures in ([], [signatures.signature(stage, name)]), name


@pytest.fixture(scope="session")
def data():
    """The folder of real rasters."""
    if not os.environ.get("XARRAY_MPR_DATA"):
        pytest.skip("XARRAY_MPR_DATA is not set")
    return Path(os.environ["XARRAY_MPR_DATA"])


@pytest.fixture(params=["auto", "paper"])
def model(request):
    return request.param


@pytest.fixture(params=["numpy", "dask"])
def wrap(request):
    """Hands an array to the package either as it is or in small chunks."""
    return lambda da: (
        da if request.param == "numpy" else da.chunk({dim: size // 2 + 1 for dim, size in da.sizes.items()})
    )


@pytest.fixture
def no_elimination(monkeypatch):
    """Sends even narrow gaps to the multigrid solver and the chains."""
    monkeypatch.setattr("xarray_mpr.core.pipeline.problem.eliminate", lambda *args: None)
