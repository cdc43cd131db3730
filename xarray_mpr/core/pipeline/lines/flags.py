"""The flags of many lines at once. They are those that `flagging` gives a slice one cell high."""

import numpy as np

from ...model.lines import beside
from ..flagging import FILLED, NO_DATA, NOT_ENCLOSED, OUTSIDE, TOO_FAR, TOO_LARGE
from ..job import Limits


def flag_lines(limits: Limits, seen: np.ndarray, domain: np.ndarray | None) -> np.ndarray:
    """`seen` is False outside the domain."""
    gaps, length = ~seen if domain is None else ~seen & domain, seen.shape[1]
    flag = gaps * np.where(seen.any(axis=1, keepdims=True), FILLED, NO_DATA).astype(np.uint8)
    if domain is None and limits == Limits():
        return flag
    (start, stop), (before, after), index = beside(~gaps), beside(seen), np.arange(length)

    def leave(where: np.ndarray, why: int) -> None:
        flag[where & (flag == FILLED)] = why

    if domain is not None:
        leave(((before < start) | (before < 0)) & ((after > stop) | (after == length)), NO_DATA)
        flag[~domain] = OUTSIDE
    if limits.max_area is not None:
        leave(stop - start - 1 > limits.max_area, TOO_LARGE)
    if limits.enclosed:
        leave((start < 0) | (stop == length), NOT_ENCLOSED)
    if (most := limits.max_distance) is not None:
        leave(((before < 0) | (index - before > most)) & ((after == length) | (after - index > most)), TOO_FAR)
    return flag
