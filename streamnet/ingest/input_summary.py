"""What was read, apart from the counts: the names, the span of time, and the records left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamnet.ingest.message_counts import MessageCounts
from streamnet.ingest.recipients import Keys
from streamnet.model.arrays import Ints
from streamnet.model.dating import Dating

FUTURE = "time in the future"  # the reason under which such records are skipped
FORGOTTEN = "forgotten"  # the same for the events that `streamnet forget` has erased


@dataclass(frozen=True)
class InputSummary:
    """What a result needs to know of its input, apart from the counts."""

    names: tuple[str, ...]  # by node number
    span: tuple[int, int] | None = None  # the first and last event, in nanoseconds
    skipped: Mapping[str, int] = field(default_factory=dict)  # rows by reason
    dating: Dating | None = None  # of a table's rows
    messages: MessageCounts | None = None  # where events have recipients
    keys: Keys | None = None  # by node number; those under which `messages` knows the recipients

    def messages_between(self, sources: Ints, targets: Ints) -> Ints:
        """Return how many messages each source addressed to its target."""
        assert self.messages
        assert self.keys is not None
        return self.messages.between(sources, self.keys[targets])

    def dates(self, bin_ns: int | None) -> Dating | None:
        """Return the map from bins to times, or None where the input had no dates."""
        return (self.dating or Dating(bin_ns)) if bin_ns and self.span else None
