"""Counter-based noise: a draw depends on its key alone, never on the order of the work."""

import hashlib
from functools import cache

import numpy as np
from scipy.special import ndtri

from .jit import helper
from .vectors import CHAINS, Vector, lane_numbers, load_chains, to_float

_POOL = 2048
"""It fits in the first cache, and its pairs give four million different normals."""


def make_key(*parts: int | str) -> np.uint64:
    """Digest a seed and the coordinates of a piece of work into a key."""
    digest = hashlib.blake2b(" ".join(map(str, parts)).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


@helper
def mix(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    x = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def uniform_pair(draw: np.uint64, like: Vector) -> tuple[Vector, Vector]:
    """Two vectors of uniform numbers: one in (−1/2, 1/2), exactly symmetric, and one in (0, 1)."""
    x = lane_numbers(like) * 0x9E3779B9 + draw
    x = (x ^ (x >> 16)) * 0x7FEB352D
    x = (x ^ (x >> 15) ^ (draw >> np.uint64(32))) * 0x846CA68B
    x = x ^ (x >> 16)
    return to_float(x >> 16) * 2.0**-16 + (2.0**-17 - 0.5), to_float(x & 0xFFFF) * 2.0**-16 + 2.0**-17


@cache
def pool() -> np.ndarray:
    """Normal quantiles of variance 1/2, in a ring ordered so that shifts of it are uncorrelated."""
    quantiles = ndtri((np.arange(_POOL) + 0.5) / _POOL)
    quantiles *= np.sqrt(0.5) / quantiles.std()
    ring = np.random.default_rng(0).permutation(quantiles)
    for _ in range(20):
        phases = np.exp(1j * np.angle(np.fft.rfft(ring)))
        ring[np.argsort(np.fft.irfft(phases))] = quantiles
    return np.r_[ring, ring[:CHAINS]].astype(np.float32)


@helper
def normals(ring: np.ndarray, draw: np.uint64) -> Vector:
    """A standard normal for each chain: the difference of two stretches of the pool.

    Either order of the two is as likely, so every lane is exactly symmetric about zero.
    """
    mask = np.uint64(_POOL - 1)
    return load_chains(ring, draw & mask) - load_chains(ring, (draw >> np.uint64(32)) & mask)
