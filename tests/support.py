"""Inputs for the tests, and exact answers that owe nothing to the package's samplers."""

import dask
import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from xarray_mpr import synthetic

WIDE = (-1e9, 1e9)


def grid(values, **kwargs):
    values = values if dask.is_dask_collection(values) else np.asarray(values)
    return xr.DataArray(values, dims=("time", "y", "x")[-values.ndim :], **kwargs)


def cloudy(shape=(40, 50), size=10, seed=0, nu=0.5):
    field = synthetic.matern(shape, nu=nu, mean=50, std=10, seed=seed)
    return field.where(~synthetic.clouds(shape, 0.3, size, seed=seed))


def waves_on_sphere(lat, lon, number, tail=3, count=200, seed=0):
    """A field that is alike everywhere on the globe: plane waves in space. With a smaller `tail` it is rougher."""
    lat, lon = np.broadcast_arrays(np.deg2rad(lat), np.deg2rad(lon))
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    rng = np.random.default_rng(seed)
    waves = number * rng.standard_normal((count, 3)) / np.sqrt(rng.chisquare(tail, (count, 1)) / tail)
    phases = (points @ waves.T + rng.uniform(0, 2 * np.pi, count)).astype(np.float32)
    return np.cos(phases).sum(axis=-1, dtype=float) / np.sqrt(count / 2)


def never_computes():
    def refuse(*args, **kwargs):
        raise AssertionError("the call was not lazy")

    return dask.config.set(scheduler=refuse)


def assert_same_bits(a, b):
    a, b = a.compute(), b.compute()
    assert list(a) == list(b)
    for name in a:
        assert (a[name].dims, a[name].dtype) == (b[name].dims, b[name].dtype)
        assert a[name].values.tobytes() == b[name].values.tobytes(), name


def precision(inside, stiffness=0.0, couplings=(1, 1, 0), periodic=False):
    """L + κL² on the cells of `inside`. A diagonal bond needs its whole square."""
    cells = np.arange(inside.size).reshape(inside.shape)
    cells = np.pad(np.where(inside, cells, -1), ((0, 1), (0, 0)), constant_values=-1)
    cells = np.c_[cells, cells[:, 0] if periodic else np.full(len(cells), -1)]
    nw, ne, sw, se = cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]
    square = np.minimum.reduce([nw, ne, sw, se]) >= 0
    slant = (nw, se) if couplings[2] > 0 else (ne, sw)
    laplacian = sp.csr_array((inside.size,) * 2)
    eye = sp.csr_array(sp.identity(inside.size))
    for (a, b), weight, allowed in zip(((nw, ne), (nw, sw), slant), couplings, (True, True, square), strict=True):
        keep = (a >= 0) & (b >= 0) & allowed
        difference = eye[a[keep]] - eye[b[keep]]
        laplacian = laplacian + abs(weight) * (difference.T @ difference)
    return sp.csr_array(laplacian + stiffness * laplacian @ laplacian)


def exact(values, temperature, *args, domain=None, probes=200, **kwargs):
    """The Gaussian limit for q = 1/2: the mean in every gap, some gaps' places among them, and their std."""
    inside = np.ones(values.shape, bool) if domain is None else domain
    matrix = precision(inside, *args, **kwargs)
    free, known = (np.flatnonzero(inside & (np.isnan(values) == gap)) for gap in (True, False))
    observed = values.ravel()[known]
    solve = splu(sp.csc_matrix(matrix[free][:, free]), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    places = np.unique(np.random.default_rng(0).integers(free.size, size=probes))
    unit = np.zeros((free.size, places.size))
    unit[places, np.arange(places.size)] = 1
    std = np.sqrt(temperature * (unit * solve(unit)).sum(axis=0)) * np.ptp(observed) / np.pi
    return solve(-matrix[free][:, known] @ observed), places, std


def errors_against_exact(out, values, *args, **kwargs):
    """The rms error of the mean in stds, and the mean and spread of the std over the exact one."""
    mean, places, std = exact(values, float(out["reduced_temperature"]), *args, **kwargs)
    gaps = out["flag"].values == 1
    ratio = out["std"].values[gaps][places] / std
    return np.sqrt(np.mean(((out["mean"].values[gaps] - mean)[places] / std) ** 2)), ratio.mean(), ratio.std()
