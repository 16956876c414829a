"""Makes the tests compile their loops for x86-64-v3, as the image does, wherever that can run.

The last bits of a sum depend on the width of the processor's vectors. The released states were
saved with this arithmetic, and must carry on bit for bit.
"""

import os

from llvmlite import binding


def pin_processor():
    """Call it before Numba is imported. The processes that tests start inherit it."""
    features = binding.get_host_cpu_features()
    if features.get("avx2") and features.get("fma"):
        os.environ.setdefault("NUMBA_CPU_NAME", "x86-64-v3")
        os.environ.setdefault("NUMBA_CPU_FEATURES", "")
