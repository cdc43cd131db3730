"""Random fields and gap patterns with known statistics, for trying out a fill."""

import numpy as np
import xarray as xr

from .settings import check_count, is_number

__all__ = ["block", "clouds", "lognormal", "matern", "thinning"]

_Shape = int | tuple[int] | tuple[int, int]


def _sizes(shape: _Shape) -> tuple[int, ...]:
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape, shape)
    if len(sizes) not in (1, 2):
        raise ValueError(f"shape must be a side, (rows, columns) or (length,), not {shape!r}.")
    for size in sizes:
        check_count("shape", size, 1)
    return sizes


def _wrap(values: np.ndarray, name: str) -> xr.DataArray:
    return xr.DataArray(values, dims=("y", "x")[-values.ndim :], name=name)


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not (is_number(value) and 0 < value < np.inf):
            raise ValueError(f"{name} must be a positive number, not {value!r}.")


def _lowest(ranks: np.ndarray, fraction: float) -> xr.DataArray:
    if not (is_number(fraction) and 0 <= fraction <= 1):
        raise ValueError(f"fraction must lie from 0 to 1, not {fraction!r}.")
    mask = np.zeros(ranks.size, bool)
    count = int(fraction * ranks.size + 1e-9)
    mask[np.argpartition(ranks, max(count - 1, 0), axis=None)[:count]] = True
    return _wrap(mask.reshape(ranks.shape), "gaps")


def matern(
    shape: _Shape, kappa: float = 0.2, nu: float = 0.5, *, mean: float = 0.0, std: float = 1.0, seed: int | None = 0
) -> xr.DataArray:
    r"""A Gaussian field with the Whittle-Matérn covariance, by circulant embedding.

    .. math:: C(h) = \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} (\kappa h)^\nu K_\nu(\kappa h)

    Parameters
    ----------
    shape
        The side of a square, (rows, columns), or (length,) for a line.
    kappa
        One over the correlation length in cells. Lengths beyond about 200 cells are approximate.
    nu
        Smoothness; 0.5 gives the exponential covariance.
    mean, std
        Of each cell.
    seed
        None gives a new field each time.
    """
    from scipy import fft, special

    sizes = _sizes(shape)
    _check_positive(kappa=kappa, nu=nu, std=std)
    reach = int(min((12 + 3 * nu) / kappa, 2048))  # where the covariance has died away
    padded = [fft.next_fast_len(max(size + reach, 2 * reach)) for size in sizes]
    steps = np.ix_(*(np.arange(size // 2 + 1) for size in padded))
    h = kappa * np.sqrt(sum(step**2 for step in steps))
    covariance = np.where(h == 0, 1.0, 0.0)
    near = (h > 0) & (h < 40 + 3 * nu)
    covariance[near] = 2 ** (1 - nu) / special.gamma(nu) * h[near] ** nu * special.kv(nu, h[near])
    ring = covariance[np.ix_(*(np.minimum(np.arange(size), size - np.arange(size)) for size in padded))]
    amplitude = np.sqrt(np.maximum(fft.rfftn(ring).real, 0))
    field = fft.irfftn(amplitude * fft.rfftn(np.random.default_rng(seed).standard_normal(padded)), padded)
    return _wrap(mean + std * field[tuple(slice(size) for size in sizes)], "field")


def lognormal(
    shape: _Shape, kappa: float = 0.2, nu: float = 0.5, *, mean: float = 0.0, std: float = 1.0, seed: int | None = 0
) -> xr.DataArray:
    """The exponential of `matern`: `mean` and `std` are those of the logarithm."""
    return _wrap(np.exp(matern(shape, kappa, nu, mean=mean, std=std, seed=seed).values), "field")


def thinning(shape: _Shape, fraction: float = 0.33, *, seed: int | None = 0) -> xr.DataArray:
    """A mask that is True on a `fraction` of the cells, chosen at random. Use it as ``da.where(~mask)``."""
    return _lowest(np.random.default_rng([1, *_entropy(seed)]).random(_sizes(shape)), fraction)


def block(shape: _Shape, size: int = 20, *, seed: int | None = 0) -> xr.DataArray:
    """A mask that is True on one square of `size` cells a side, at a random place."""
    sizes = _sizes(shape)
    check_count("size", size, 1)
    if size > min(sizes):
        raise ValueError(f"A block of size={size} does not fit in the shape {sizes}. Use a smaller one.")
    rng = np.random.default_rng([2, *_entropy(seed)])
    mask = np.zeros(sizes, bool)
    mask[tuple(slice(start, start + size) for start in rng.integers(np.subtract(sizes, size - 1)))] = True
    return _wrap(mask, "gaps")


def clouds(shape: _Shape, fraction: float = 0.3, size: float = 30, *, seed: int | None = 0) -> xr.DataArray:
    """A mask that is True on a `fraction` of the cells, in ragged blobs about `size` cells wide.

    The pattern continues across opposite edges.
    """
    from scipy import fft, ndimage

    sizes = _sizes(shape)
    _check_positive(size=size)
    rng = np.random.default_rng([3, *_entropy(seed)])
    cover = np.zeros(sizes)
    for width, weight in ((size / 5, 1.0), (size / 20, 0.35)):
        blurred = fft.irfftn(ndimage.fourier_gaussian(fft.rfftn(rng.standard_normal(sizes)), width, sizes[-1]), sizes)
        cover += weight * blurred / (blurred.std() or 1)
    return _lowest(cover, fraction)


def _entropy(seed: int | None) -> list[int]:
    """A seed for a mask, which must not repeat the numbers behind a field with the same seed."""
    return np.random.SeedSequence(seed).generate_state(4).tolist()
