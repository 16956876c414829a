"""The one way that loops are compiled, and how a small feed does without that.

Numba is imported when a kernel first needs it. Within `interpreting`, kernels run as plain Python,
which for a few hundred events is quicker than loading them, and far quicker than compiling them.
The two ways differ in the last digits, so the data alone must decide which is taken.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from importlib import import_module
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED = {"reassoc", "contract"}
# Each is called before a kernel is compiled, which is not when it is found in the cache.
before_compiling: list[Callable[[], None]] = []
_interpreting = ContextVar("interpreting", default=False)


@contextmanager
def interpreting(wanted: bool) -> Iterator[None]:
    """Run this thread's kernels as plain Python if that is `wanted`, and else compiled."""
    before = _interpreting.set(wanted)
    try:
        with np.errstate(all="ignore") if wanted else nullcontext():  # as compiled code does
            yield
    finally:
        _interpreting.reset(before)


def usable_threads(threads: int) -> int:
    """Return how many of so many threads may share the kernels' work. Python needs just one."""
    return 1 if _interpreting.get() else threads


def kernel(function: _Function) -> _Function:
    """Compile a function of arrays. It is cached on disk and runs without the GIL."""
    return cast(_Function, _Kernel(function, cache=True))


def vector_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered and fused, so that its loops are vectorised.

    The order still depends only on a loop's length, provided that the arrays it writes lie
    `VECTOR_GAP` numbers or more from its other arrays. Closer ones get a slower, scalar loop.
    """
    return cast(_Function, _Kernel(function, cache=True, fastmath=_REORDERED))


def inner_kernel(function: _Function) -> _Function:
    """Compile a `vector_kernel` that is inlined into the kernels that call it."""
    return cast(_Function, _Kernel(function, cache=True, fastmath=_REORDERED, forceinline=True))


def step_kernel(function: _Function) -> _Function:
    """Compile a step of a kernel, which only kernels may call.

    It gets no entry from Python and no file in the cache, and so compiles much sooner.
    """
    return cast(_Function, _Kernel(function, no_cpython_wrapper=True))


def plain_kernel(function: _Function) -> _Function:
    """Let kernels call a small function, which stays plain Python for every other caller."""
    return cast(_Function, _PlainKernel(function, no_cpython_wrapper=True))


def compiled_from(module: str) -> Callable[[_Function], _Function]:
    """Let compiled kernels call this function's namesake in a module that extends Numba."""

    def extended(function: _Function) -> _Function:
        return cast(_Function, _Extension(function, module))

    return extended


def interpreted_as(twin: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a kernel a twin in NumPy, which takes its place within `interpreting`."""

    def with_twin(function: _Function) -> _Function:
        cast(_Kernel, function).interpreted = twin
        return function

    return with_twin


class _Kernel:
    """A function with a compiled form and an interpreted one, each made on first use."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.function = cast(FunctionType, function)
        self._options = options | {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        form = self.interpreted if _interpreting.get() else self.compiled
        return form(*arguments, **keywords)

    @cached_property
    def compiled(self) -> Any:
        import numba

        try:
            compiled = numba.njit(**self._options)(self.function)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            compiled = numba.njit(**self._options | {"cache": False})(self.function)
        _make_forgiving(compiled._cache)
        return compiled

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes this for, where another kernel calls it."""
        return self.compiled._numba_type_

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        """The function, calling other kernels' interpreted forms directly."""
        function = self.function
        names = function.__globals__ | {"math": _LENIENT_MATH}
        for name in function.__code__.co_names:
            if isinstance(callee := names.get(name), _Kernel) and callee is not self:
                names[name] = callee.interpreted
        return FunctionType(function.__code__, names, None, function.__defaults__)


class _PlainKernel(_Kernel):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)


class _Extension(_PlainKernel):
    def __init__(self, function: Callable[..., Any], module: str) -> None:
        super().__init__(function)
        self._module = module

    @cached_property
    def compiled(self) -> Any:
        return getattr(import_module(self._module), self.function.__name__)


def _lenient(strict: Callable[[float], float], twin: np.ufunc) -> Callable[[float], float]:
    """Return a function of `math` that gives infinity or NaN in place of an error."""

    def lenient(value: float) -> float:
        try:
            return strict(value)
        except (ValueError, OverflowError):
            return twin(value)  # type: ignore[no-any-return]

    return lenient


_LENIENT_MATH = SimpleNamespace(
    **vars(math)
    | {
        name: _lenient(getattr(math, name), getattr(np, name))
        for name in ("exp", "expm1", "log", "log1p", "sqrt")
    }
)


def _make_forgiving(cache: Any) -> None:
    """Keep a fault of Numba's cache from stopping a kernel that can be compiled and run."""
    load = cache.load_overload
    save = cache.save_overload

    def load_if_possible(*arguments: Any) -> Any:
        try:
            if (found := load(*arguments)) is not None:
                return found
        except (AttributeError, ImportError):  # an older version's index names a class that is gone
            with suppress(OSError):
                cache.flush()
        for announce in before_compiling:
            announce()
        return None

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except (OSError, AttributeError, ImportError):  # the disk is full, or that index remains
            with suppress(OSError):
                cache.flush()  # it may now name an older version's file

    cache.load_overload = load_if_possible
    cache.save_overload = save_if_possible
