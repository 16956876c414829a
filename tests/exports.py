"""Made-up events, and the layouts in which real programs and portals export such events."""

import json
from datetime import UTC, datetime, timedelta

PEOPLE = "ida", "joe", "kim"
# They pass the 12th of a month, and fall in both halves of the day.
MOMENTS = [datetime(2022, 6, 11, 8, 20) + timedelta(minutes=389 * step) for step in range(18)]
EVENTS = [(moment, PEOPLE[at % 3]) for at, moment in enumerate(MOMENTS)]


def seconds(moment, zone=UTC):
    return int(moment.replace(tzinfo=zone).timestamp())


def expected(node=str, time=lambda moment: moment, zone=UTC, events=EVENTS):
    """The events as a reader returns them, with a function for how each part comes out."""
    return [(seconds(time(moment), zone) * 10**9, node(who)) for moment, who in events]


def to_the_hour(moment):
    return moment.replace(minute=0)


def address(who):
    return f"{who}@example.net"


def table(header, row, events=EVENTS):
    """Lines of text. `row` is a format with the moment `t`, the person `who` and the number `n`."""
    write = row if callable(row) else row.format
    rows = (write(t=moment, who=who, n=at) for at, (moment, who) in enumerate(events))
    return "\n".join([*filter(None, [header]), *rows, ""])


def records(make, events=EVENTS):
    return [make(moment, who) for moment, who in events]


def message(headers, moment, who, number=0):
    """A mail message. Its `headers` are a format with `who`, their `Name` and the number `n`."""
    own = headers.format(who=who, Name=f"{who.title()} Roe", n=number)
    return f"{own}\nDate: {moment:%a, %d %b %Y %H:%M:%S} +0000\nMessage-ID: <{number}@x>\n\nHi.\n"


def mailbox(*layouts, events=EVENTS):
    """An mbox whose messages take turns at some layouts of headers, three messages each."""
    return "".join(
        f"From - {moment:%a %b %d %H:%M:%S %Y}\n"
        f"{message(layouts[at // 3 % len(layouts)], moment, who, at)}\n"
        for at, (moment, who) in enumerate(events)
    )


def slack_files(events=EVENTS):
    """A workspace's export, by path: a file for each channel and day, and those that list them."""
    days = {}
    for at, (moment, who) in enumerate(events):
        said = {"type": "message", "user": who, "ts": f"{seconds(moment)}.000000", "text": "ok"}
        if at % 5 == 0:
            said["edited"] = {"user": who, "ts": f"{seconds(moment) + 99}.000000"}
        days.setdefault(f"{'ops' if at % 2 else 'general'}/{moment:%F}.json", []).append(said)
    days["alerts/2022-06-01.json"] = [{"type": "message", "bot_id": "B7", "ts": "1654041600.1"}]
    days["users.json"] = [{"id": who, "name": who, "updated": 1600000000} for who in PEOPLE]
    days["channels.json"] = [{"name": "general", "created": 1600000000, "creator": "ida"}]
    return {name: json.dumps(content, indent=4) for name, content in days.items()}
