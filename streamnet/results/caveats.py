"""What a reader should be wary of in a result."""

from collections.abc import Iterator

from streamnet.ingest.input_summary import FUTURE
from streamnet.model.features import half_life_for
from streamnet.model.network import share_over
from streamnet.results.recipients import recipient_warnings
from streamnet.results.result import Result

_MUCH_UNTESTED = 0.3  # warn when edges that are not significant explain this share of the events
_MANY_UNUSED = 0.05  # warn when this share of the records was late, or in the future
_FEWEST_UNUSED = 10  # but never of fewer records than this
_SHORTEST_HALF_LIFE = 0.2  # in bins; below it, warn that most reactions fall within one bin


def caveats(result: Result) -> list[str]:
    """Return every warning about a result, its input and its model, as sentences."""
    return [*result.all_warnings(), *_of_records(result), *_of_model(result)]


def _of_records(result: Result) -> Iterator[str]:
    if messages := result.input_summary.messages:
        yield from recipient_warnings(messages, result.events)
    skipped = result.input_summary.skipped
    for reason, cure in (
        ("late", "came too late. If they are no repeats, a service needs a longer --lateness"),
        (FUTURE, "had times in the future. Check --timezone and the sender's clock"),
    ):
        count = skipped.get(reason, 0)
        if count >= max(_MANY_UNUSED * (count + result.events), _FEWEST_UNUSED):
            yield f"The results leave out {count:,} records that {cure}."


def _of_model(result: Result) -> Iterator[str]:
    network = result.network
    of_events = result.input_summary.span and not result.input_summary.dating
    if of_events and half_life_for(network.decay) < _SHORTEST_HALF_LIFE:
        yield (
            "The half-life is much shorter than a bin, and a reaction within one bin is invisible. "
            "If the times allow it, use a shorter --bin."
        )
    if result.fdr and (share := share_over(network, significant=False)) >= _MUCH_UNTESTED:
        yield (
            f"{share:.0%} of the events are put down to edges that are not significant, so their "
            "weights and the nodes' influence may be far too high. A cause that groups of nodes "
            "share does that, and so does too little data for so many pairs."
        )
