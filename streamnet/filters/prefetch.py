"""Lets a compiled loop ask for memory before it needs it, and compute while that arrives."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# The size of a cache line, which is how much one request fetches.
LINE_BYTES = 64


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing: Any, address: Any) -> Any:
    """Start to bring the line at this address into the cache. Any address is safe."""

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
