"""Logs on standard error, a line each, plain or JSON."""

import json
import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from streamnet.views.text import printable

_BURST_LINES = 60  # that one statement may log at once
_SECONDS_PER_LINE = 10.0  # after those


@dataclass
class _Allowance:
    lines: float
    at: float  # on the monotonic clock
    left_out: int = 0


class RateLimit(logging.Filter):
    """Bounds how fast each statement logs, in any library. Its next line counts those left out."""

    def __init__(self) -> None:
        super().__init__()
        self._allowances: dict[tuple[str, int], _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now = time.monotonic()
        statement = record.pathname, record.lineno
        allowance = self._allowances.setdefault(statement, _Allowance(_BURST_LINES, now))
        earned = (now - allowance.at) / _SECONDS_PER_LINE
        allowance.lines = min(allowance.lines + earned, _BURST_LINES)
        allowance.at = now
        if allowance.lines < 1:
            allowance.left_out += 1
            return False
        allowance.lines -= 1
        if allowance.left_out:
            record.msg = f"{record.getMessage()} ({allowance.left_out:,} more like it left out)"
            record.args = None
            allowance.left_out = 0
        return True


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = super().format(record)
        if self._as_json:
            level = record.levelname.lower()
            return json.dumps(
                {"time": when, "level": level, "logger": record.name, "message": message}
            )
        return f"{when} {record.levelname} {printable(message)}"


def start_logs(as_json: bool) -> None:
    """Libraries are heard from warnings up: below that, a Kafka client logs what it sends."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    handler.addFilter(RateLimit())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("streamnet").setLevel(logging.INFO)
    logging.captureWarnings(True)
