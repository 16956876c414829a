"""Array types, and a few operations on arrays."""

from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Nodes = NDArray[np.int32]
Flags = NDArray[np.bool_]

# How many numbers apart two arrays must lie for a loop over both to be vectorised.
VECTOR_GAP = 64
# Above this size an array grows in smaller steps, to waste less memory.
_LARGE_BYTES = 1 << 26

_Scalar = TypeVar("_Scalar", bound=np.generic)


def with_room(array: NDArray[_Scalar], *needed: int) -> NDArray[_Scalar]:
    """Return `array`, or a zero-padded copy whose leading axes hold at least `needed`.

    An axis grows by a quarter or more, or a sixteenth in a large array. So adding nodes one by one
    copies each number a bounded number of times on average.
    """
    if all(need <= have for need, have in zip(needed, array.shape, strict=False)):
        return array
    shape = list(array.shape)
    step = 16 if array.nbytes > _LARGE_BYTES else 4
    for axis, need in enumerate(needed):
        if need > shape[axis]:
            shape[axis] = max(need, shape[axis] + shape[axis] // step + 4)
    roomy = np.zeros(shape, array.dtype)
    roomy[tuple(slice(size) for size in array.shape)] = array
    return roomy


def new_numbers(kept: Ints, count: int) -> Ints:
    """Return the place of each of `count` numbers among the rising `kept`, or −1."""
    numbers = np.full(count, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers


def runs(starts_run: Flags) -> list[tuple[int, int]]:
    """Return the (first, stop) of each run, when `0:len(starts_run)` is cut before each flag."""
    cuts = np.flatnonzero(starts_run[1:]) + 1
    return list(pairwise([0, *cuts.tolist(), len(starts_run)]))
