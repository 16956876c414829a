"""Recipients become deliveries, however the rows are cut up and whenever the state is saved."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamnet.ingest import message_counts
from streamnet.ingest.ingest import Ingest
from streamnet.ingest.recipients import MOST_RECIPIENTS
from streamnet.model.bins import Bins
from streamnet_connectors.records import Events, Recipients

NAMES = tuple("abcdef")
MESSAGES = st.dictionaries(
    st.tuples(st.integers(0, 60), st.sampled_from(NAMES[:4])),
    st.lists(st.sampled_from(NAMES), max_size=4),
    min_size=1,
    max_size=25,
)


def events_of(rows, with_ids=False):
    """Each row is a time, a sender, its recipients and an id."""
    times, senders, recipients, ids = zip(*rows, strict=True)
    names = tuple(dict.fromkeys(name for some in recipients for name in some))
    addresses = np.array([names.index(name) for some in recipients for name in some], np.int32)
    return Events(
        np.array(times),
        np.array([NAMES.index(name) for name in senders], np.int32),
        NAMES,
        np.array(ids, np.uint64) if with_ids else None,
        Recipients(np.cumsum([0, *map(len, recipients)]), addresses, names),
    )


@settings(derandomize=True, max_examples=60, deadline=None)
@given(MESSAGES, st.sampled_from(["lists", "ids", "dedupe"]), st.integers(1, 9))
def test_deliveries_and_counts_equal_a_plain_count(messages, form, batch):
    rows = []
    for number, ((time, sender), recipients) in enumerate(sorted(messages.items()), 1):
        parts = [recipients] if form == "lists" else [[name] for name in recipients] or [[]]
        rows += [(time, sender, part, number) for part in parts]
    ingest = Ingest(10, form == "dedupe", recipients=True)
    closed = []
    for first in range(0, len(rows), batch):
        closed.append(ingest.close(rows[first][0] // 10))
        saved = ingest.saved()
        ingest = Ingest(10, form == "dedupe", recipients=True)
        ingest.restore(saved)
        ingest.add(events_of(rows[first : first + batch], with_ids=form == "ids"))
    bins = Bins.join([*closed, ingest.close()])

    sent = [(t // 10, a, b) for (t, a), some in messages.items() for b in set(some) - {a}]
    joined = {a: t // 10 for t, a in sorted(messages, reverse=True)}
    summary = ingest.input_summary()
    names = summary.names
    found = [(k, names[a], names[b]) for k, a, b in zip(*bins.deliveries, strict=True)]
    assert sorted(found) == sorted(one for one in sent if joined.get(one[2], 99) <= one[0])
    assert bins.counts.sum() == len(messages)
    pairs = Counter((a, b) for _, a, b in sent)
    counted = summary.messages_between(*np.indices((len(names),) * 2).reshape(2, -1))
    assert counted.tolist() == [pairs[a, b] for a in names for b in names]
    assert summary.messages.blank == sum(set(some) <= {a} for (_, a), some in messages.items())


@pytest.mark.parametrize(
    ("others", "broadcasts"), [(MOST_RECIPIENTS - 1, 0), (MOST_RECIPIENTS, 1), (5000, 1)]
)
def test_a_broadcast_is_counted_and_acts_on_no_one(others, broadcasts):
    ingest = Ingest(10, dedupe=False, recipients=True)
    everyone = ["a", "b", "b", *(f"x{number}" for number in range(others))]
    ingest.add(events_of([(0, "b", [], 0), (10, "a", everyone, 0)]))
    assert len(ingest.saved().binner.recipients.keys) <= MOST_RECIPIENTS + 2
    assert ingest.close().delivery_count == 1 - broadcasts
    assert ingest.input_summary().messages.broadcasts == broadcasts
    assert ingest.binner.names == ["b", "a"]


def test_past_the_limit_the_busiest_pairs_keep_their_counts(monkeypatch):
    monkeypatch.setattr(message_counts, "MOST_PAIRS", 50)
    ingest = Ingest(1, dedupe=False, recipients=True)
    ingest.add(events_of([(0, "b", [], 0)]))
    for time in range(1, 201):
        ingest.add(events_of([(time, "a", ["b", f"x{time}"], 0)]))
        ingest.close()
    summary = ingest.input_summary()
    assert sum(len(run.codes) for run in summary.messages.runs) <= 100
    assert summary.messages_between(np.array([1]), np.array([0])) == 200
