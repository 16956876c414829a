"""Two operations that compiled loops need, and that Numba lacks."""

import math

from streamnet.model.kernels import compiled_from

# The size of a cache line, which is how much one request fetches.
LINE_BYTES = 64


@compiled_from("streamnet.filters.numba_extensions")
def log(value: float) -> float:
    """Return the natural log of a positive number, to the last digit or two of its type.

    The C library's would keep a loop from being vectorised.
    """
    return math.log(value)


@compiled_from("streamnet.filters.numba_extensions")
def prefetch(address: int) -> None:
    """Start to bring the line at this address into the cache. Any address is safe."""
