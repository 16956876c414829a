"""Notices that a service is not learning, or is throwing much of its feed away."""

import logging
from collections import Counter
from dataclasses import dataclass

from streamnet.ingest.disorder import KEPT_SHARE
from streamnet.model.durations import format_duration
from streamnet.service.admission import Admission
from streamnet.service.dropped_records import LATE_CURE, cure_for
from streamnet.service.status import Trouble, TroubleKind
from streamnet_connectors.wording import counted

_MUCH = 0.1  # of the recent records
_FEWEST = 10  # records; fewer are never much
_DISORDERLY = 0.05  # of the recent events, beyond the lateness, for a warning though few were late
_FEWEST_DELAYED = 5  # events, from which a lateness is advised
_FEWEST_UNUSED = 200  # records without one event, before the flags are doubted
_WORKER_SECONDS = 15.0  # that closed events may wait for workers, at the least
_PATIENT_SECONDS = 600.0  # that they may wait at the most, or a bin may be held open
_MOST_NAMED = 5  # partitions in one message
_log = logging.getLogger("streamnet.service")


@dataclass
class _Stall:
    """Times how long a figure has stood still while there was work for it."""

    figure: object = None
    since: float = 0.0  # on the monotonic clock
    last: float = 0.0  # seconds that it stood before its latest move

    def seconds(self, figure: object, has_work: bool, clock: float) -> float:
        if figure != self.figure:
            self.last = 0 if self.figure is None else clock - self.since
        if figure != self.figure or not has_work:
            self.figure = figure
            self.since = clock
        return clock - self.since


class TroubleWatch:
    """Finds what is wrong now. It keeps nothing across a restart."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._learning = _Stall()
        self._closing = _Stall()
        self._logged: set[TroubleKind] = set()

    def check(self, clock: float) -> Trouble:
        """Return the present trouble, and log what is new. `clock` is monotonic, in seconds."""
        watermark = self._admission.watermark
        recent = self._admission.recent.counts(clock)
        slow = watermark.slow_partitions(clock)
        delayed, events = watermark.disorder.beyond(watermark.lateness)
        stragglers = 1 - KEPT_SHARE
        usual_share = stragglers if recent["late"] > stragglers * recent.total() else _DISORDERLY
        is_disorderly = delayed > usual_share * events and delayed >= _FEWEST_DELAYED
        lateness = watermark.disorder.lateness_needed() if is_disorderly else None
        causes = [
            *([_of_slow_clocks(slow)] if slow else []),
            *([_of_disorder(lateness)] if lateness else []),
        ]
        cause = " ".join(causes)
        found: dict[TroubleKind, str | None] = {
            "not_learning": self._not_learning(clock),
            "late": _of_late(recent, cause or LATE_CURE),
            "rejected": _of_rejected(recent),
        }
        faults = {kind: text for kind, text in found.items() if text}
        if "not_learning" in faults.keys() - self._logged:  # the others have a log of their own
            _log.warning("%s", faults["not_learning"])
        self._logged = set(faults)
        return Trouble(faults, cause, slow, lateness)

    def _not_learning(self, clock: float) -> str | None:
        admission = self._admission
        ingest = admission.session.ingest
        learner = admission.session.learner
        waiting = ingest.closed_events - learner.events
        unlearnt = self._learning.seconds(learner.events, waiting > 0, clock)
        holder = admission.watermark.holding_back(admission.active)
        unclosed = self._closing.seconds((ingest.binner.closed_before,), holder is not None, clock)
        patience = _PATIENT_SECONDS
        why = "a refit or for more of the source"
        if learner.shard_events:  # busy workers report less often
            patience = min(max(_WORKER_SECONDS, 3 * self._learning.last), patience)
            why = "workers. Start streamnet worker on the bins topic, or read the workers' logs"
        if unlearnt > patience:
            return f"Nothing is being learnt: {counted(waiting, 'event')} must wait for {why}."
        if unclosed > _PATIENT_SECONDS:
            return (
                f"Nothing is being learnt: partition {holder} is behind and does not advance, so "
                "no bin can close. Check its senders' clocks, or lower --idle."
            )
        if admission.rewind_point and admission.rewind_point.records >= _FEWEST_UNUSED:
            return (
                f"Nothing is being learnt: none of {admission.rewind_point.records:,} records was "
                "an event. Check --time, --node and --where."
            )
        return None


def _is_much(count: int, recent: Counter[str]) -> bool:
    return count >= max(_MUCH * recent.total(), _FEWEST)


def _of_late(recent: Counter[str], cause: str) -> str | None:
    if not _is_much(recent["late"], recent):
        return None
    return f"{recent['late'] / recent.total():.0%} of the recent records came late. {cause}"


def _of_rejected(recent: Counter[str]) -> str | None:
    reasons = Counter({key: count for key, count in recent.items() if key not in ("late", "other")})
    if not _is_much(reasons.total(), recent):
        return None
    reason = reasons.most_common(1)[0][0]
    return (
        f"{reasons.total() / recent.total():.0%} of the recent records were rejected, mostly as: "
        f"{reason}. {cure_for(reason)}"
    )


def _of_slow_clocks(slow: dict[str, int]) -> str:
    named = list(slow.items())[:_MOST_NAMED]
    listed = ", ".join(f"partition {name} by {format_duration(gap, 2)}" for name, gap in named)
    more = f", and {len(slow) - len(named):,} more" if len(slow) > len(named) else ""
    return (
        f"Some times trail the other partitions': those of {listed}{more}. They hold no bin open, "
        "and so are late. Check the senders' clocks and time zones."
    )


def _of_disorder(lateness: int) -> str:
    return (
        f"Events come out of order: --lateness {format_duration(lateness)} would keep "
        f"{KEPT_SHARE:.0%} of them."
    )
