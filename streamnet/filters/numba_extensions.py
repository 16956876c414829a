"""The compiled forms of `filters.primitives`."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload


@numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[untyped-decorator]
def log(value: float) -> float:
    return _log(value)


@numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[untyped-decorator]
def prefetch(address: int) -> None:
    _prefetch(address)


def _log(value: float) -> float:
    return math.log(value)


@overload(_log, jit_options={"fastmath": {"contract"}, "error_model": "numpy"})  # type: ignore[untyped-decorator]
def _compiled_log(value: Any) -> Callable[[Any], Any]:
    """Return the body of `log` for a single or a double.

    With value = 2ᵉ·m for m between √½ and √2, and s = (m − 1) / (m + 1), log m = 2·artanh s.
    """
    single = value == numba.float32
    real: Any = np.float32 if single else np.float64
    whole: Any = np.int32 if single else np.int64
    digits = np.finfo(real).nmant
    root_half = real(0.5**0.5).view(whole)
    one = real(1)
    log_2 = real(math.log(2))
    c0, c1, c2, c3, c4, c5, c6, c7 = (real(2 / odd) for odd in range(1, 17, 2))

    def compiled(value: Any) -> Any:
        bits = real(value).view(whole)
        exponent = whole(bits - root_half) >> digits
        m = whole(bits - (exponent << digits)).view(real)
        s = (m - one) / (m + one)
        z = s * s
        tail = c3 if single else c3 + z * (c4 + z * (c5 + z * (c6 + z * c7)))
        return real(np.int32(exponent)) * log_2 + s * (c0 + z * (c1 + z * (c2 + z * tail)))

    return compiled


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        to_read = number(0)
        second_level = number(2)
        data = number(1)
        builder.call(
            function, [builder.inttoptr(arguments[0], pointer), to_read, second_level, data]
        )

    return types.void(types.intp), generate
