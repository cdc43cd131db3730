"""Fill gaps in rasters, with error bars. Importing this registers `.mpr` on DataArray, Dataset and DataTree."""

from . import accessor as _accessor  # noqa: F401
from . import synthetic
from ._version import __version__
from .frame.angles import from_angles, to_angles
from .frame.datasets import fill_dataset
from .frame.filling import fill
from .frame.fitting import energy, fit, temperature
from .settings import Hybrid, Model, MPRWarning, Multiscale
from .validation import score, validate

__all__ = [
    "Hybrid",
    "MPRWarning",
    "Model",
    "Multiscale",
    "__version__",
    "energy",
    "fill",
    "fill_dataset",
    "fit",
    "from_angles",
    "score",
    "synthetic",
    "temperature",
    "to_angles",
    "validate",
]
