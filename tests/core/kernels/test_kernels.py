"""The machine code, the polynomials and the noise."""

import pkgutil
import re
from importlib import import_module

import numba
import numpy as np
import pytest
from scipy import stats

from tests.support import cloudy, grid
from xarray_mpr import Multiscale, core, fill
from xarray_mpr.core.kernels import noise, signatures, vmath
from xarray_mpr.core.kernels.vectors import load, splat, store
from xarray_mpr.core.sample import hybrid, metropolis, rows


def exercise():
    for dtype in ("f4", "f8"):
        for shape in ((70, 700), (1, 90), (90, 1)):
            da = cloudy(shape, 200).astype(dtype)
            for options in ({}, {"model": "paper"}, {"model": "paper", "sampler": Multiscale(metropolis_sweeps=2)}):
                fill(da, **options, realizations=1, periodic=True, domain=grid(np.arange(shape[1]) != 5))
                fill(da.T.copy(), ("x", "y"), **options, transform="log", quantiles=[0.5])


def test_each_kernel_has_one_signature_and_releases_the_gil():
    exercise()
    modules = [import_module(each.name) for each in pkgutil.walk_packages(core.__path__, "xarray_mpr.core.")]
    kernels = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    kernels = [each for each in kernels if not each.targetoptions.get("no_cpython_wrapper")]
    assert set(kernels) == {signatures.find(name) for names in signatures.table().values() for name in names}
    assert {each.__name__: each.signatures for each in kernels if len(each.signatures) > 1} == {}
    assert all(each.targetoptions["nogil"] for each in kernels)


@pytest.mark.parametrize("module", [hybrid, rows, metropolis])
def test_sweeps_are_packed_and_call_no_library(module):
    fill(cloudy(), model="paper")
    fill(cloudy(), model="paper", sampler=Multiscale())
    (signature,) = module._sweep.signatures
    fresh = numba.jit(**module._sweep.targetoptions, no_cpython_wrapper=True)(module._sweep.py_func)
    fresh.compile(signature)
    assembly = fresh.inspect_asm(signature)
    assert len(re.findall(r"(mul|add|sub)\d*ps\b|fm(la|ul)\S*\s.*\.4s", assembly)) > 30
    assert not re.search(r"\b_?(sin|cos|exp|log|pow|atan2)f?\b|NRT_incref", assembly)


@numba.njit
def functions(x, cos, sin, out):
    for at in range(0, x.size, 16):
        value = load(x, at)
        drop, rise = vmath.small_turn(value)
        store(out, at, vmath.sin(value))
        store(out, x.size + at, drop)
        store(out, 2 * x.size + at, rise)
        store(out, 3 * x.size + at, vmath.angle(load(cos, at), load(sin, at)))
        store(out, 4 * x.size + at, vmath.log(value * value))


def test_polynomials():
    x = np.linspace(-np.pi / 2, np.pi / 2, 1600, dtype="f4")
    out = np.empty((5, x.size), "f4")
    functions(x, np.cos(1.5 * x), np.sin(1.5 * x), out)
    expected = [np.sin(x), 1 - np.cos(x), np.sin(x), 1.5 * x, np.log(x * x)]
    assert (abs(out - expected).max(axis=1) < [3e-7, 2e-4, 2e-4, 1e-5, 6e-4]).all()


@numba.njit
def draws(ring, key, normal, uniform):
    for k in range(len(normal)):
        store(normal, 64 * k, noise.normals(ring, noise.mix(key, k)))
        turn, chance = noise.uniform_pair(noise.mix(key, k), splat(0.0))
        store(uniform, 32 * k, turn)
        store(uniform, 32 * k + 16, chance - 0.5)


def test_noise_is_unbiased_and_uncorrelated_in_every_lane():
    count = 200_000
    normal, uniform = np.empty((count, 64), "f4"), np.empty((count, 32), "f4")
    draws(noise.pool(), noise.make_key(0), normal, uniform)
    for sample, law in ((normal.astype(float), stats.norm()), (uniform.astype(float), stats.uniform(-0.5, 1))):
        assert abs(sample.mean(axis=0)).max() < 4.5 * law.std() / count**0.5
        np.testing.assert_allclose(sample.std(axis=0), law.std(), rtol=0.007)
        assert stats.kstest(sample[:, 7], law.cdf).statistic < 0.005
        assert abs(np.corrcoef(np.c_[sample[1:], sample[:-1]].T) - np.eye(2 * sample.shape[1])).max() < 0.012
