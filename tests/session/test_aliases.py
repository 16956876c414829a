import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamnet
from streamnet.api.arguments import settings_of
from streamnet.model.errors import SettingsError
from streamnet.session.aliases import aliases_of
from streamnet_connectors.errors import InputError

NAMES = ("a@home.org", "a@old.org", "a@x.org", "b@home.org", "Cy")
MAIN = ("a@x.org", "a@x.org", "a@x.org", "b@x.org", "Cy")
PAIRS = {"a@home.org": "a@x.org", "a@old.org": "a@x.org", "b@home.org": "b@x.org"}
FILES = [
    "a@home.org,a@x.org\na@old.org,a@x.org\nb@home.org,b@x.org\n",
    "alias,name\na@home.org,a@old.org\na@old.org,a@x.org\nb@home.org,b@x.org\na@home.org,a@x.org",
    "\ufeffOur staff;;\r\nName;Alias;Team\r\nA@X.org;Ann <a@home.org>;Cy\r\n;;\r\n"
    "a@x.org; a@old.org ;Cy\r\nb@x.org;b@home.org;Cy\r\nCy;;\r\n",
    'name,aliases\na@x.org,"a@home.org; a@old.org"\nb@x.org,b@home.org\n',
    "name,aliases\na@x.org,a@home.org,a@old.org\nb@x.org,b@home.org\n",
    "Primary e-mail,E-mail 2,E-mail 3\na@x.org,a@home.org,a@old.org\nb@x.org,b@home.org,\n",
    "# people\nb@x.org\tb@home.org\na@x.org\ta@home.org\ta@old.org\n",
    "b@x.org  b@home.org\na@x.org a@home.org a@old.org\n",
    ",alias,name\n0,a@home.org,a@x.org\n1,a@old.org,a@x.org\n2,b@home.org,b@x.org\n",
    '{"a@x.org": ["a@home.org", "a@old.org"], "b@home.org": "b@x.org"}',
    '[["a@x.org", "a@home.org", "a@old.org"], ["b@x.org", "b@home.org"]]',
    '{"name": "a@x.org", "aliases": ["a@home.org", "a@old.org"]}\n'
    '{"name": "b@x.org", "aliases": ["b@home.org"]}',
]
TABLES = [
    PAIRS,
    {"a@x.org": ["a@home.org", "a@old.org"], "b@x.org": ["b@home.org"]},
    pd.DataFrame(PAIRS.items()),
    pl.DataFrame({"name": PAIRS.values(), "alias": PAIRS.keys()}),
    pl.DataFrame({"who": ["a@x.org", "b@x.org"], "rest": [NAMES[:2], ["b@home.org"]]}),
]


def using(aliases, **more):
    return settings_of("run", {"aliases": aliases, **more})


@pytest.fixture
def saved(tmp_path):
    def settings(text, **more):
        (tmp_path / "aliases").write_bytes(text.encode())
        return using(tmp_path / "aliases", **more)

    return settings


@pytest.mark.parametrize("table", FILES + TABLES)
def test_every_form_of_the_table_gives_the_same_main_names(table, saved):
    settings = saved(table) if isinstance(table, str) else using(table)
    assert aliases_of(settings)(NAMES) == MAIN
    assert aliases_of(settings).main == PAIRS


@pytest.mark.parametrize("write", ["write_excel", "write_parquet"])
def test_a_workbook_or_parquet_will_do(write, tmp_path):
    path = tmp_path / "aliases.xlsx"
    getattr(pl.DataFrame({"alias": PAIRS.keys(), "name": PAIRS.values()}), write)(path)
    assert aliases_of(using(path))(NAMES) == MAIN
    assert using(path).files_read() == [str(path)]


def test_names_match_as_a_file_or_a_mailbox_spells_them(saved):
    main = aliases_of(saved('"Lee, Ann",Ann Lee\n7.0,Ann Lee\nA@x.org,Ann Lee'))
    assert set(main(("Lee, Ann", "lee, ann", "ann lee", "7", "Ann <a@X.org>"))) == {"Ann Lee"}
    assert main(("Bob <B@x.org>", "Lee")) == ("Bob <B@x.org>", "Lee")
    assert main(()) == ()


def test_a_table_of_counts_has_the_columns_of_one_node_added_up():
    north, south, annexe = np.random.default_rng(0).poisson(3, (3, 100))
    weeks = {"week": pd.date_range("2020-01-06", periods=100, freq="7D")}
    early = np.arange(100) < 40
    apart = {
        "Old North": np.where(early, north, np.nan),
        "South": south,
        "North": np.where(early, np.nan, north),
        "Annexe": annexe,
    }
    aliases = {"Old North": "North", "Annexe": "South"}
    settings = {"counts": True, "half_life": "7d"}
    found = streamnet.run(pd.DataFrame(weeks | apart), aliases=aliases, **settings)
    together = {"North": north, "South": south + annexe}
    joined = streamnet.run(pd.DataFrame(weeks | together), **settings)
    assert found.nodes.equals(joined.nodes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ann,bob\nann,cy", r'line 2: "ann" is already an alias .*line 1'),
        ("ann,bob\nbob,cy\ncy,ann", r'line 1: "ann" is an alias of one of its own aliases'),
        ("Ann Lee\nBob Ray", "has one column"),
        ("name,alias,alias 2\n,ann,bob", "line 2 has no main name"),
        ('"ann,bob\ncy,di', "quote"),
        ('{"ann": ', "not valid JSON"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(text, words, saved):
    with pytest.raises(InputError, match=words):
        aliases_of(saved(text))


def test_with_pseudonyms_a_contradiction_names_no_one(saved):
    with pytest.raises(InputError, match="line 2: a name is already"):
        aliases_of(saved("ann,bob\nann,cy", pseudonymise="k" * 32))


@pytest.mark.parametrize("other", [{"counts": True}, {"grid": "1km"}, {"node": "To"}])
def test_recipients_need_senders(other):
    with pytest.raises(SettingsError, match="--to"):
        settings_of("run", {"to": "to", **other})
