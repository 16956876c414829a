"""A time scale, and the part of it that the settings give."""

from dataclasses import dataclass

from streamnet.model.features import decay_for
from streamnet.settings import Settings
from streamnet.settings.lengths import in_bins


@dataclass(frozen=True)
class TimeScale:
    bin_ns: int | None  # None for a table without dates
    decay: float  # the share of an event's effect that is left after one bin
    notes: tuple[str, ...] = ()  # what was chosen and why; the half-life's note comes first
    warnings: tuple[str, ...] = ()


def given_decay(settings: Settings, bin_ns: int | None) -> float | None:
    """Return the decay per bin that the settings give, or None if they leave it to the data."""
    half_life = in_bins("--half-life", settings.half_life, bin_ns)
    return settings.decay if half_life is None else decay_for(half_life)
