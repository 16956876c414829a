"""Lengths of time in the settings, as nanoseconds and as bins."""

from streamnet.model.durations import parse_duration
from streamnet.model.errors import SettingsError
from streamnet.settings.kinds import BinCount


def nanoseconds(length: str | None) -> int | None:
    """Return None for a length that is not set, or is "never"."""
    return None if length is None or length == "never" else parse_duration(length)


def in_bins(flag: str, length: str | None, bin_ns: int | None) -> float | None:
    """Return a length in bins of `bin_ns`, which is None for a table without dates."""
    if isinstance(length, BinCount):
        return float(length)
    if (duration := nanoseconds(length)) is None:
        return None
    if bin_ns is None:
        raise SettingsError(
            f"{flag} needs to know how long a row is, and the table has no dates. "
            "Give the bin too, such as --bin 1d."
        )
    return duration / bin_ns
