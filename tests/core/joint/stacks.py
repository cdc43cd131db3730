"""Stacks with known laws."""

import numpy as np
import xarray as xr

from tests.support import grid
from xarray_mpr import synthetic


def evolving(count, shape, memory=0.95, nu=1.0, seed=0):
    """Fields that each keep a share of the one before."""
    fields = [synthetic.matern(shape, 0.1, nu, seed=1000 * seed + k).values for k in range(count)]
    for k in range(1, count):
        fields[k] = memory * fields[k - 1] + np.sqrt(1 - memory**2) * fields[k]
    return grid(20 + np.array(fields), name="v")


def clouded(truth, fraction=0.3, size=12, seed=0):
    shape, count = truth.shape[-2:], truth.size // np.prod(truth.shape[-2:])
    masks = [synthetic.clouds(shape, fraction, size, seed=1000 * seed + k).values for k in range(count)]
    return truth.where(~np.reshape(masks, truth.shape))


def rmse(out, truth):
    return float(np.sqrt(((out["mean"] - truth) ** 2).where(out["flag"] == 1).mean()))


def coverage(out, truth):
    return float((abs(out["mean"] - truth) < 1.96 * out["std"]).where(out["flag"] == 1).mean())


def as_bands(*fields):
    return xr.DataArray(np.array(fields), dims=("band", "y", "x"))


def seasonal(count, shape=(10, 10), step="15D", period=365.25, **dates):
    """Each cell has a cycle of its own height and phase, and weather that keeps 0.6 of itself from date to date."""
    times = xr.date_range("2001-01-01", periods=count, freq=step, **dates)
    days = np.array([(each - times[0]).total_seconds() / 86400 for each in times])[:, None, None]
    height, phase = (synthetic.matern(shape, 0.3, std=0.3, seed=seed).values for seed in (1, 2))
    weather = 0.3 * (evolving(count, shape, 0.6, seed=3) - 20)
    return (weather + (2 + height) * np.sin(2 * np.pi * days / period + phase)).assign_coords(time=times)
