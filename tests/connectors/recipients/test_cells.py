"""The ways to write recipients in a cell. Each expected list is what a person reads there."""

import polars as pl
import pytest

from streamnet_connectors.files import read_events
from streamnet_connectors.records import Layout, ReadLog

JANE = "j@x.org"
RICK = "r@y.org"
CELLS = {
    "Ann Lee": ["Ann Lee"],
    "ann, bob,cat": ["ann", "bob", "cat"],
    "ann; bob;": ["ann", "bob"],
    "ann\nbob": ["ann", "bob"],
    "Doe, Jane; Roe, Rick": ["Doe, Jane", "Roe, Rick"],
    "Doe, Jane (Sales); Roe, Rick (IT; EU)": ["Doe, Jane (Sales)", "Roe, Rick (IT; EU)"],
    '"Doe, Jane", "Roe, Rick"': ["Doe, Jane", "Roe, Rick"],
    "Doe, Jane; r@y.org": ["Doe, Jane", RICK],
    "'Jane Doe'; 'R@y.org'": ["Jane Doe", RICK],
    "J@X.org": [JANE],
    "j@x.org, r@y.org": [JANE, RICK],
    "j@x.org r@y.org": [JANE, RICK],
    "j@x.org|r@y.org": [JANE, RICK],
    "j@x.org,\n\tr@y.org": [JANE, RICK],
    "o'neil@x.org, r@y.org; j@x.org": ["o'neil@x.org", RICK, JANE],
    '"Doe, Jane" <j@x.org>': [JANE],
    '"Doe, Jane" <j@x.org>, "Roe; Rick" <R@y.org>': [JANE, RICK],
    "Doe, Jane <j@x.org>, Roe, Rick <r@y.org>": [JANE, RICK],
    "Doe, Jane <j@x.org>; Roe, Rick <r@y.org>": [JANE, RICK],
    "Doe, Jane,\n Dr <j@x.org>": [JANE],
    "Doe, Jane, PhD <j@x.org>, r@y.org": [JANE, RICK],
    "Doe, Jane (j@x.org), Roe, Rick (r@y.org)": [JANE, RICK],
    "j@x.org (Doe, Jane), <r@y.org>": [JANE, RICK],
    "j at x.org (Jane), r at y.org (Rick)": [JANE, RICK],
    '"r@y.org" <j@x.org>': [JANE],
    "@ann; @bob; Cat <r@y.org>": ["@ann", "@bob", RICK],
    "root, j@x.org": ["root", JANE],
    "[External] Jane [mailto:j@x.org]": [JANE],
    "Doe, Jane </O=CORP/CN=JDOE>": ["/o=corp/cn=jdoe"],
    "Team: j@x.org, r@y.org;": [JANE, RICK],
    "undisclosed-recipients:;": [],
    "<Undisclosed-Recipient:;>": [],
    "Friends:;, j@x.org": [JANE],
    "7": ["7"],
    "7.0": ["7"],
    "7,8.0, 9.5": ["7", "8", "9.5"],
    '["ann", "bob"]': ["ann", "bob"],
    '["Doe, Jane"]': ["Doe, Jane"],
    '["\\"Doe, Jane\\" <j@x.org>", null, "Zo\\u00eb"]': [JANE, "Zoë"],
    '["j@x.org, r@y.org"]': [JANE, RICK],
    '[{"name": "Jane", "email": "j@x.org"}, {"name": "Rick"}]': [JANE, "Rick"],
    "[7, 8.0, 123456789012345678901234]": ["7", "8", "123456789012345678901234"],
    "['ann', \"O'Neil\", None]": ["ann", "O'Neil"],
    "['ann' 'bob']": ["ann", "bob"],
    "[7. 8.]": ["7", "8"],
    "[np.str_('ann'), np.int64(7)]": ["ann", "7"],
    "('ann', 'bob')": ["ann", "bob"],
    "[Ann Lee, bob]": ["Ann Lee", "bob"],
    '{ann,"Doe, Jane"}': ["ann", "Doe, Jane"],
    "[]": [],
    "{}": [],
    '["ann", "b': [],
    "": [],
    " , ;": [],
    "NULL": [],
    "x" * 2000: [],
}


def read(senders, cells):
    frame = pl.DataFrame({"time": range(len(cells)), "from": senders, "to": cells})
    return read_events([frame], Layout(time=("time",), node="from", to=("to",)), ReadLog())


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: cell[:50])
def test_a_cell_gives_the_people_in_it(cell, received):
    assert received(read(["me"], [cell])) == [CELLS[cell]]


def test_cells_of_all_kinds_may_share_a_column(received):
    assert received(read(["me"] * len(CELLS), list(CELLS))) == list(CELLS.values())


@pytest.mark.parametrize(
    ("cell", "people"),
    [
        ("Doe, Jane", ["Doe, Jane"]),
        ("Doe, Jane (Sales)", ["Doe, Jane (Sales)"]),
        ("Doe, Jane, Poe, Ed", ["Doe, Jane", "Poe, Ed"]),
        ("Helpdesk, Roe, Rick", ["Helpdesk", "Roe, Rick"]),
        ("Helpdesk, Roe, Rick, Sales", ["Helpdesk", "Roe, Rick", "Sales"]),
    ],
)
def test_a_comma_is_part_of_a_name_where_the_sender_has_one(cell, people, received):
    assert received(read(["Roe, Rick"], [cell])) == [people]


def test_a_comma_is_part_of_the_name_of_any_sender(received):
    events = read(
        ["Helpdesk", "Roe, Rick", "Poe, Ed, Jr."], ["Roe, Rick", "Helpdesk", "Poe, Ed, Jr."]
    )
    assert received(events) == [["Roe, Rick"], ["Helpdesk"], ["Poe, Ed, Jr."]]


@pytest.mark.parametrize(
    ("sender", "recipient", "name"),
    [
        ('"Doe, Jane" <J@x.org>', "j@X.org", JANE),
        ("J@x.org", "Jane <j@x.org>", JANE),
        ("Jane Doe <j@x.org>", "jane doe", JANE),
        ("Jane Doe", '"Jane Doe" <j@x.org>', "Jane Doe"),
        ("Jane Doe", "JANE DOE", "Jane Doe"),
        ("7.0", "7", "7"),
        ("007", "7.0", "007"),
        ("+4512345678", "4512345678", "+4512345678"),
    ],
)
def test_a_person_has_one_spelling_as_sender_and_recipient(sender, recipient, name, received):
    events = read([sender], [recipient])
    assert events.names == (name,)
    assert received(events) == [[name]]


def test_people_who_only_look_alike_stay_apart(received):
    events = read(["Jane <j@x.org>", "ann", "Ann"], ["Jane <r@y.org>", "ANN", "ann"])
    assert received(events) == [[RICK], ["ANN"], ["ann"]]
