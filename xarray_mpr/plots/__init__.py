"""Pictures of a fill, and of how well the model and the sampler suit the data. Needs matplotlib."""

from .diagnostics import plot_calibration, plot_energy, plot_relaxation
from .fills import plot_fill

__all__ = ["plot_calibration", "plot_energy", "plot_fill", "plot_relaxation"]
