"""Learn who sets off whom from a feed of events.

The names in `__all__` are the public API. Everything in the sub-packages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamnet.api import Filter, Fit, Network, Result, fit, run, simulate

__all__ = ["Filter", "Fit", "Network", "Result", "fit", "run", "simulate"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's `--help` loads no numerical library."""
    if name in __all__:
        return getattr(import_module("streamnet.api"), name)
    raise AttributeError(f"module 'streamnet' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
