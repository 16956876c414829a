"""What a result says of the recipients that were read."""

from collections.abc import Iterator

from streamnet.ingest.message_counts import MessageCounts
from streamnet.ingest.recipients import MOST_RECIPIENTS
from streamnet_connectors.wording import counted

_FEWEST_UNMATCHED = 20  # recipients, none of them a sender, that are taken for a mistake


def recipients_entry(counts: MessageCounts) -> dict[str, int]:
    """Return the `recipients` of summary.json."""
    return {
        "addressed": counts.addressed,
        "delivered": counts.delivered,
        "messages_without_recipients": counts.blank,
        "messages_over_the_limit": counts.broadcasts,
        "limit": MOST_RECIPIENTS,
    }


def recipient_notes(counts: MessageCounts) -> Iterator[str]:
    yield (
        "A message acts only on its recipients and its sender, so a weight is per message to the "
        "target."
    )
    for messages, which in (
        (counts.blank, "no readable recipient other than the sender"),
        (counts.broadcasts, f"over {MOST_RECIPIENTS} recipients"),
    ):
        if messages:
            yield f"{counted(messages, 'message')} had {which}, and so acted on no other node."


def recipient_warnings(counts: MessageCounts, events: int) -> Iterator[str]:
    if not counts.delivered and counts.addressed >= _FEWEST_UNMATCHED:
        yield (
            f"None of the {counts.addressed:,} recipients matches a sender, so no edge can be "
            "found. Check that --to holds names as the senders have them, or give --aliases."
        )
    elif not counts.addressed and events >= _FEWEST_UNMATCHED:
        yield "No message has a recipient to act on, so no edge can be found. Check --to."
