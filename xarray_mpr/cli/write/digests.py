"""A checksum of an array's numbers and gaps that is a sum over its cells, and so the same for any chunks."""

import numpy as np

from ..regions import Region

_GAP = np.uint64(0x9E3779B97F4A7C15)


def _weights(axis: int, part: slice) -> np.ndarray:
    """An odd number for each position, by the mixing function of SplitMix64."""
    mixed = (np.arange(part.start, part.stop, dtype=np.uint64) + np.uint64((axis + 1) << 48)) * _GAP
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31)) | np.uint64(1)


def digest(numbers: np.ndarray, gaps: np.ndarray, region: Region) -> np.ndarray:
    """A block's terms of the checksum and of the count of gaps. Sums wrap round."""
    plain = numbers + 0 if numbers.dtype.kind == "f" else numbers  # -0 is 0, which stores need not tell apart
    bits = np.ascontiguousarray(plain, plain.dtype.newbyteorder("=")).view(f"u{plain.itemsize}").astype(np.uint64)
    if plain.itemsize > 4:  # or two flipped signs would cancel
        bits ^= bits >> np.uint64(32)
    bits[gaps] = _GAP
    total = bits[None]
    for axis in reversed(range(len(region))):
        total = total @ _weights(axis, region[axis])
    return np.array([total.view(np.int64)[0], np.count_nonzero(gaps)])
