from pathlib import Path
from types import SimpleNamespace

import pytest

from streamnet.service import dropped_records


@pytest.fixture
def tally():
    return dropped_records.DroppedRecordLog(Path("dead-letters.jsonl"))


def test_mass_lateness_is_reported_soon_and_then_once_a_minute(tally, monkeypatch, caplog):
    for second in range(100):
        monkeypatch.setattr(
            dropped_records, "time", SimpleNamespace(monotonic=lambda now=second: now)
        )
        tally.binned(10, 5, 0)
        tally.report()
    tally.report(final=True)
    assert [int(text.split()[0]) for text in caplog.messages] == [15, 300, 185]
    assert all("--lateness" in text and "--idle" in text for text in caplog.messages)


def test_a_few_stragglers_are_no_news_but_a_rejection_is(tally, caplog):
    tally.binned(1000, 2, 0)
    tally.rejected({"not UTF-8": 1})
    tally.report(final=True)
    (message,) = caplog.messages
    assert message.startswith("Rejected 1 record: not UTF-8.")
    assert "dead-letters.jsonl" in message
