"""Reports the model of each line in a batch."""

from typing import Any

import numpy as np

from ...model.lines import Covariance, quantile, usual_error, usual_step
from ...model.variogram import DIRECTIONS, LAGS
from .preparing import in_order, prepare
from .task import LineBatch, LineJob


def fit_shapes(job: LineJob) -> dict[str, tuple[tuple[int, ...], Any]]:
    """For one line, the shape and the type of each array that `fit` gives."""
    energies = dict.fromkeys(("sample_energy", "model_energy"), ((len(LAGS), len(DIRECTIONS)), float))
    numbers = dict.fromkeys((*Covariance._fields, "temperature", "stiffness", "obs_std"), ((), float))
    return numbers | energies | {"kept": ((len(job.cycles),), bool)}


def fit(job: LineJob, batch: LineBatch) -> dict[str, np.ndarray]:
    """Each line's model. Energies are known along the line alone, which is the first direction."""
    varying = prepare(job, in_order(job, batch)[0])[0]
    count, rows = len(batch.values), varying.rows
    out = {
        name: np.full((count, *own), np.nan if kind is float else 0, kind)
        for name, (own, kind) in fit_shapes(job).items()
    }
    out["temperature"], out["stiffness"][:] = varying.temperatures, 0
    if not rows.size:
        return out
    (covariance, kept), lines = varying.model, varying.lines
    for name, found in covariance._asdict().items():
        out[name][rows] = found
    out["kept"][rows], out["model_energy"][rows, :, 0] = kept[:, :-1], varying.energies(LAGS)
    out["stiffness"][rows] = (covariance.smoothness / usual_step(np.diff(lines.dates))) ** 2
    for k, lag in enumerate(LAGS):
        squares = (job.subject.half * (lines.values[:, lag:] - lines.values[:, :-lag])) ** 2 / 2
        with np.errstate(invalid="ignore"):
            out["sample_energy"][rows, k, 0] = np.nansum(squares, axis=1) / (~np.isnan(squares)).sum(axis=1)
    if job.subject.noise == "fitted":
        slope = varying.scales.slopes(quantile(varying.values, 0.5)[:, None])[:, 0]
        out["obs_std"][rows] = np.sqrt(covariance.nugget / usual_error(lines)) / slope
    return out
