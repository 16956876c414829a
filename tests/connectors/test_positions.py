"""Saved positions keep their format. These are what version 0.1.0 wrote after the same input."""

import pytest

UNDECIDED = {"date_order": None, "decimal_mark": None, "numbers": None, "clock_digits": None}
MAIL = "From a@example.org Mon Jan  1 00:00:00 2024\nFrom: {}@example.org\nDate: {}\n\nHello\n"
DELIMITED = {
    "file": {"offset": 33, "line": 2, "mark": "66b32603884942c6", "skip": 0},
    "reading": {
        "asked": [["date", "clock"], "who", None],
        "fields": {
            "columns": {
                "separator": ";",
                "names": ["date", "clock", "who"],
                "chosen": {"time": 0, "clock": 1, "node": 2},
            }
        },
        "times": UNDECIDED | {"date_order": "dmy", "clock_digits": 4},
    },
}
JSON_LINES = {
    "file": {"offset": 35, "line": 1, "mark": "87dcabab7b264877", "skip": 0},
    "reading": {
        "asked": [["t"], "user.id", None],
        "fields": {"json": {"time": ["t"], "node": ["user", "id"]}},
        "times": UNDECIDED | {"decimal_mark": ",", "numbers": "counts of a unit"},
    },
}
MBOX = {
    "sweep": {
        "cursor": {"offset": 0, "line": 1, "mark": "bb8677d9b1afcc08", "rewritten": False},
        "reading": {
            "asked": [["Date"], "From", None],
            "fields": {"time": ["Date"], "node": ["From"]},
            "times": UNDECIDED,
        },
        "memory": {"events": "eAFjYEhlFBdYJr67rfzmxvVnOBigAABWLAYQ", "floor": -(2**63)},
        "ahead": 0,
    }
}


@pytest.mark.parametrize(
    ("layout", "first", "position", "more", "seconds", "node"),
    [
        # Each later time is ambiguous without what the position holds.
        (
            {"time": ("date", "clock"), "node": "who"},
            "date;clock;who\n31/03/2024;1405;a\n",
            DELIMITED,
            "01/04/2024;5;b\n",
            1_711_929_900,
            "b",
        ),
        (
            {"time": ("t",), "node": "user.id"},
            '{"t": "12,5", "user": {"id": "a"}}\n',
            JSON_LINES,
            '{"t": "13,000", "user": {"id": "b"}}\n',
            13,
            "b",
        ),
        (
            {},
            MAIL.format("a", "1 Jan 2024 00:00 +0000"),
            MBOX,
            "\n" + MAIL.format("b", "1 Jan 2024 00:01 +0000"),
            1_704_067_260,
            "b@example.org",
        ),
    ],
    ids=["delimited", "json", "mbox"],
)
def test_a_released_position_is_still_written_and_resumed(
    save, follow, layout, first, position, more, seconds, node
):
    assert follow(save(first), **layout).to_end(1).position == position
    resumed = follow(save(first + more), position, **layout).to_end(1)
    assert resumed.events == [(seconds * 10**9, node)]
