"""What a service shows of itself. It is replaced whole, so other threads need no lock."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from streamnet.learn.refits import RefitLog
from streamnet.results.result import Result

TroubleKind = Literal["not_learning", "late", "rejected"]
_log = logging.getLogger("streamnet.state")


@dataclass
class CheckpointLog:
    """Counts of this process's checkpoints, for the metrics."""

    succeeded: int = 0
    failed: int = 0
    seconds: float | None = None  # that the latest took
    current_at: float | None = None  # Unix time at which it last held everything

    def fail(self, folder: Path, error: OSError) -> None:
        """Count and log a checkpoint that could not be written."""
        self.failed += 1
        _log.error(
            "Could not write a checkpoint in %s: %s. The last one stands, and all since is kept "
            "in memory.",
            folder,
            error.strerror or error,
        )


@dataclass(frozen=True)
class Trouble:
    """What is wrong with a service now."""

    faults: Mapping[TroubleKind, str] = field(default_factory=dict)  # any makes it unready
    late_cause: str = ""  # why events are late or soon may be, where that is known
    slow_partitions: Mapping[str, int] = field(default_factory=dict)  # nanoseconds behind
    lateness_needed: int | None = None  # nanoseconds, if that is more than it has

    @property
    def warnings(self) -> tuple[str, ...]:
        cause = [self.late_cause] if self.late_cause and "late" not in self.faults else []
        return *self.faults.values(), *cause


@dataclass(frozen=True, kw_only=True)
class ProcessStatus:
    """What every process has, a worker too."""

    lags: Mapping[str, int] = field(default_factory=dict)  # records, by partition
    connected: bool = False
    refits: RefitLog = field(default_factory=RefitLog)
    checkpoints: CheckpointLog = field(default_factory=CheckpointLog)
    trouble: Trouble = field(default_factory=Trouble)
    beat: float = 0.0  # when the loop last came round, on the monotonic clock


@dataclass(frozen=True)
class Status(ProcessStatus):
    """The status of a process that reads the source and has a result."""

    result: Result  # of the bins learnt so far
    outcomes: Mapping[str, int] = field(default_factory=dict)  # records, by what became of them
    pending: int = 0  # events read, but not yet in `result`
    lost: int = 0
    partitions: Sequence[str] = ()
    closed_until: float | None = None  # Unix time
    shard_lags: Sequence[int] = ()  # in a deployment: closed events that each has yet to learn
