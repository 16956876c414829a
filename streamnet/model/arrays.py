"""Array types, and the one way that loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Nodes = NDArray[np.int32]
Flags = NDArray[np.bool_]

# How many numbers apart two arrays must lie for a loop over both to be vectorised.
VECTOR_GAP = 64
# Above this size an array grows in smaller steps, to waste less memory.
_LARGE_BYTES = 1 << 26

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Scalar = TypeVar("_Scalar", bound=np.generic)


def kernel(function: _Function) -> _Function:
    """Compile a function of arrays. It is cached on disk and runs without the GIL."""
    return _compiled(function)


def vector_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered and fused, so that its loops are vectorised.

    The order still depends only on a loop's length, provided that the arrays it writes lie
    `VECTOR_GAP` numbers or more from its other arrays. Closer ones get a slower, scalar loop.
    """
    return _compiled(function, fastmath={"reassoc", "contract"})


def inner_kernel(function: _Function) -> _Function:
    """Compile a `vector_kernel` that is inlined into the kernels that call it."""
    return _compiled(function, fastmath={"reassoc", "contract"}, forceinline=True)


def step_kernel(function: _Function) -> _Function:
    """Compile a step of a kernel, which only kernels may call.

    It gets no entry from Python and no file in the cache, and so compiles much sooner.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(**options)(function))


def plain_kernel(function: _Function) -> _Function:
    """Let kernels call a small function, which stays plain Python for every other caller."""
    return cast(_Function, register_jitable(function))


def _compiled(function: _Function, **options: Any) -> _Function:
    """Wrap a function with Numba, caching it on disk wherever that is possible."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(_Function, numba.njit(**options)(function))
    if cache := getattr(compiled, "_cache", None):
        _make_forgiving(cache)
    return cast(_Function, compiled)


def _make_forgiving(cache: Any) -> None:
    """Keep a fault of Numba's cache from stopping a kernel that can be compiled and run."""
    load = cache.load_overload
    save = cache.save_overload

    def load_if_possible(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except (AttributeError, ImportError):  # an older version's index names a class that is gone
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except (OSError, AttributeError, ImportError):  # the disk is full, or that index remains
            with suppress(OSError):
                cache.flush()  # it may now name an older version's file

    cache.load_overload = load_if_possible
    cache.save_overload = save_if_possible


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
