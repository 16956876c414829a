"""How many cores and how much memory this process may use, and refusals of what will not fit."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from streamnet.fits.mm import MMFit, MMOptions, fit_mm, mm_bytes
from streamnet.model.arrays import Floats
from streamnet.model.errors import SettingsError
from streamnet.model.history import History

# Where cgroups v2 and v1 state a container's memory limit.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    """Return how many cores this process may run on, and can keep busy within any CPU quota."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(usable or 1, _cpu_quota(_CGROUPS, _MEMBERSHIP)))


@cache
def _cpu_quota(cgroups: Path, membership: Path) -> float:
    """Return the least quota, in cores, of the process's cgroup and those above it, or infinity.

    A container may see its own group at the root, whatever path `membership` gives for it.
    """
    groups = {Path()}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups |= {own, *own.parents}
    quotas = []
    for group in groups:
        version_2 = [cgroups / group / "cpu.max"]
        version_1 = [cgroups / "cpu" / group / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
        for files in (version_2, version_1):
            with suppress(OSError, ValueError):  # no quota is "max" in one, and -1 in the other
                quota, period = " ".join(file.read_text() for file in files).split()
                quotas.append(int(quota) / int(period))
    return min((quota for quota in quotas if quota > 0), default=math.inf)


@cache
def memory_bytes() -> int:
    """Return the least of the machine's memory, the container's limit and the process's own."""
    limits = []
    with suppress(AttributeError, ImportError, ValueError):  # none of this exists on Windows
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=16 << 30)


def check_memory(needed: int, what: str, cure: str) -> None:
    """Refuse to take over half the memory: growing the state briefly needs it twice."""
    if needed > memory_bytes() // 2:
        raise SettingsError(
            f"{what} needs {needed / 2**30:,.1f} GiB, and the limit is half of the "
            f"{memory_bytes() / 2**30:,.1f} GiB available. {cure}"
        )


def checked_mm(
    history: History,
    decay: float,
    options: MMOptions,
    start: Floats | None = None,
    progress: Callable[[int], None] | None = None,
) -> MMFit:
    """Run `fit_mm`, or refuse at once if it cannot fit in memory."""
    check_memory(
        mm_bytes(history, decay),
        f"An MM fit of {history.node_count:,} nodes over {len(history.known):,} bins with events",
        "Use fewer nodes, less time or a shorter half-life.",
    )
    return fit_mm(history, decay, options, start, progress)
