"""Fields that travel in closed form: a fixed pattern, seen through a map that changes with time."""

import numpy as np
import xarray as xr
from scipy import linalg, ndimage

from xarray_mpr import synthetic

PATTERN = ndimage.spline_filter(synthetic.matern(384, 0.25, 2.0).values, mode="grid-wrap")
TURN, SHEAR = np.array([[0, 0.06], [-0.06, 0]]), np.array([[0, 0], [0.1, 0]])


def velocity(shape, drift=(0, 0), gradient=((0, 0), (0, 0))):
    """At each cell. The `gradient` acts on its place from the middle."""
    places = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
    return np.reshape(drift, (2, 1, 1)) + np.einsum("ab,bij->aij", gradient, places)


def travelling(dates, shape=(80, 96), drift=(0, 0), gradient=((0, 0), (0, 0)), period=None):
    """The pattern, carried by that steady velocity. With a `period`, it repeats after so many columns."""
    generator = np.block([[np.array(gradient), np.reshape(drift, (2, 1))], [np.zeros((1, 3))]])
    places = np.r_[velocity(shape, gradient=np.eye(2)), np.ones((1, *shape))]
    stretch = np.reshape([1, len(PATTERN) / (period or len(PATTERN))], (2, 1, 1))
    origins = (stretch * np.einsum("ab,bij->aij", linalg.expm(-date * generator)[:2], places) for date in dates)
    values = [ndimage.map_coordinates(PATTERN, each, prefilter=False, mode="grid-wrap") for each in origins]
    return xr.DataArray(np.array(values), {"time": np.array(dates, float)}, ("time", "y", "x"))


def clouded(truth, share=0.3):
    return truth.where(~np.array([synthetic.clouds(truth.shape[1:], share, 20, seed=k) for k in range(len(truth))]))
