"""Bad input gets a quick error that names the cause and the cure."""

import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.support import cloudy, grid, never_computes
from xarray_mpr import Hybrid, Model, Multiscale, fill, fit, from_angles, temperature, validate

DA = cloudy().rename("sst").assign_coords(x=np.arange(50))


@pytest.mark.parametrize(
    ("dtype", "what"),
    [
        ("U3", "strings"),
        (bool, "booleans"),
        (complex, "complex"),
        ("M8[ns]", "times"),
        ("m8[ns]", "time spans"),
        (object, "objects"),
    ],
)
@pytest.mark.parametrize("function", [fill, fit, validate])
def test_only_real_numbers(dtype, what, function):
    with pytest.raises(TypeError, match=rf"'sst' holds {what}.*(Convert|Fill)"):
        function(grid(np.ones((3, 3), int).astype(dtype), name="sst"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dims": ("y", "z")}, "dims=.*'sst'"),
        ({"dims": ("x", "x")}, "different dimensions"),
        ({"model": "best"}, "'auto', 'paper'"),
        ({"model": xr.Dataset()}, r"fit\(\) returned"),
        ({"transform": "sqrt"}, "'normal_score'"),
        ({"temperature": 0}, "positive"),
        ({"temperature": 1e30}, "up to 1e.06"),
        ({"temperature": np.nan}, "positive"),
        ({"temperature": DA}, "temperature has the dimension"),
        ({"samples": -1}, "at least 0"),
        ({"samples": 0, "realizations": 2}, "mean alone"),
        ({"samples": 0, "quantiles": [0.5]}, "mean alone"),
        ({"samples": 2.5}, "whole number"),
        ({"samples": 10**12}, "1,000,000,000,000.*limit.*fewer"),
        ({"samples": True}, "whole number"),
        ({"realizations": -1}, "at least 0"),
        ({"realizations": 10**9}, "limit.*different seeds"),
        ({"halo": 10**6}, "limit.*halo=None"),
        ({"quantiles": [5, 95]}, "from 0 to 1"),
        ({"bounds": (2, 1)}, "low < high"),
        ({"bounds": 3}, "low < high"),
        ({"max_distance": -1}, "number of cells"),
        ({"nodata": "none"}, "number.*'sst'"),
        ({"periodic": "yes"}, "True, False or 'auto'"),
        ({"sampler": "hybrid"}, r"Hybrid\(...\)"),
        ({"sampler": Hybrid()}, "model='paper'"),
        ({"seed": -1}, "seed"),
        ({"progress": "bar"}, "True or False"),
        ({"domain": np.ones((40, 50), bool)}, "DataArray"),
        ({"domain": DA}, "boolean.*domain=mask > 0"),
        ({"domain": DA[:, 1:] > 0}, "not aligned.*'sst'.*49 cells against 50"),
        ({"domain": DA[:, ::-1] > 0}, "coordinates differ.*reindex_like"),
        ({"domain": DA.rename(y="row") > 0}, "'row'.*Rename"),
    ],
)
def test_wrong_arguments_fail_before_any_work(options, message):
    with never_computes(), pytest.raises((ValueError, TypeError), match=message):
        fill(DA.chunk(), **options)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Model, {"q": 0.6}),
        (Model, {"interaction": "sine"}),
        (Model, {"stiffness": -1}),
        (Model, {"anisotropy": (1, 0, 0)}),
        (Model, {"local_temperature": "yes"}),
        (Hybrid, {"fit_window": 1}),
        (Hybrid, {"target_acceptance": 1}),
        (Hybrid, {"adaptation_sweeps": 0}),
        (Hybrid, {"start": "warm"}),
        (Multiscale, {"sweeps": 0}),
        (Multiscale, {"metropolis_sweeps": -1}),
    ],
)
def test_wrong_settings(kind, options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        kind(**options)


def test_a_result_that_cannot_fit_is_refused():
    huge = grid(np.broadcast_to(np.float32(1), (8000, 8000)))
    with pytest.raises(ValueError, match=r"GiB.*chunk"):
        fill(huge, realizations=50_000)
    with pytest.raises(ValueError, match=r"GiB.*smaller chunks"):
        fill(grid(dask.array.ones((8000, 8000), chunks=4000)), realizations=1000)
    with pytest.raises(ValueError, match=r"GiB.*fewer samples"):
        fill(grid(np.ones((600, 600))), model="paper", samples=100_000, quantiles=[0.5])


def test_log_needs_positive_data(model, wrap):
    with pytest.raises(ValueError, match=r"'sst'.*positive.*transform='linear'"):
        fill(wrap(DA - 50), model=model, transform="log").compute()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fill(xr.DataArray(np.ones((2, 3, 4)), dims=("a", "b", "c"))), "dims="),
        (lambda: fill(xr.DataArray(np.ones((2, 3, 4)), dims=("lat", "y", "x"))), "dims="),
        (lambda: fill(xr.DataArray(1.0)), "no dimensions"),
        (lambda: fill(DA[:0]), "0 × 50.*selection"),
        (lambda: fill(DA.assign_coords(flag=1)), "coordinate 'flag'.*Rename"),
        (lambda: fill(DA, model=fit(DA, transform="log"), transform="normal_score"), "fitted with transform='log'"),
        (lambda: fill(DA, model=fit(DA).assign(coupling_x=-1.0)), "impossible coupling_x"),
        (lambda: temperature(DA, method="mle"), "along a line"),
        (lambda: DA.to_dataset().mpr.fill(("y", "x")), "dims="),
        (lambda: from_angles(DA), "to_angles"),
        (lambda: validate(DA, pattern="block", size=45), "smaller size"),
        (lambda: DA.to_dataset().mpr.fill("ssh"), "no variable 'ssh'.*'sst'"),
        (lambda: DA.to_dataset().assign(sst_std=1).mpr.fill(), "'sst_std'.*Rename"),
    ],
)
def test_other_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
