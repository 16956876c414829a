import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_events
from streamnet_connectors.files.formats import decompress
from streamnet_connectors.records import Layout, ReadLog

CLEAN = "time,node\n30,Zoë\n1.5,007\n20,NA\n20,NA\n"
EVENTS = [(30, "Zoë"), (1.5, "007"), (20, "NA"), (20, "NA")]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


SAVED = {
    "clean": CLEAN,
    "no header": CLEAN.partition("\n")[2].replace("007", '"007"'),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "runs of spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quotes": '"' + CLEAN.strip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "comments": '% a "feed\n#x\n' + CLEAN.replace("20,", "# seen, twice\n20,"),
    "commented header": "# " + CLEAN,
    "title": "Events of the week\n" + CLEAN,
    "title with a comma": "Events, March\n\n" + CLEAN,
    "padded titles": "Events,,\nExported,2024-03-31,\n,,\n" + CLEAN.replace("\n", ",x\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header case": CLEAN.replace("time,node", " TIME , Node"),
    "header one short": 'time node\n"1" 30 Zoë\n"2" 1.5 007\n"3" 20 NA\n"4" 20 NA\n',
    "repeated header": CLEAN.replace("007\n", "007\n\ufefftime,node\n"),
    "total row": CLEAN + "71.5,Total\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": decompress.zstd.compress(CLEAN.encode()),
    "zip": zipped({"feed.csv": CLEAN, "__MACOSX/._feed.csv": "x"}),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_feed_reads_the_same_however_it_was_saved(events, log, way):
    assert events(SAVED[way], time=("1" if way == "no header" else "time",)) == EVENTS
    assert "blank node" not in log.skipped


@pytest.mark.parametrize("way", ["gzip", "bz2", "xz", "zstd", "zip"])
def test_a_truncated_archive_is_refused(events, way):
    with pytest.raises(InputError, match="truncated"):
        events(SAVED[way][:-9])


def test_a_dash_reads_standard_input(monkeypatch, log):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["zip"])))
    assert read_events(["-"], Layout(), log).names == ("007", "NA", "Zoë")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_a_pipe_can_be_named_like_a_file(log):
    reader, writer = os.pipe()
    os.write(writer, SAVED["gzip"])
    os.close(writer)
    with os.fdopen(reader):
        assert len(read_events([f"/dev/fd/{reader}"], Layout(), log)) == 4


def test_several_files_make_one_feed_whatever_their_formats(events, log):
    found = events("node;hours\na;1\n", "time,node\n", '{"time": 5, "node": "a"}')
    assert found == [(3600, "a"), (5, "a")]
    assert log.notes[-3].endswith("feed2 has no rows.")


def test_one_file_settles_the_date_order_of_another(events):
    assert events("date,node\n02/01/1970,a\n", "date,node\n13/01/1970,b\n")[0] == (86400, "a")


def test_names_stay_as_written(events):
    names = ["#general", "=1+1", "7.0", "null", "5'10\"", "%x"]
    text = "node,time\n" + "".join(f" {name} ,1\n" for name in names[1:]) + "#general,1\n"
    assert sorted(node for _, node in events(text)) == sorted(names)


def test_a_node_may_share_its_name_with_a_column(events):
    assert events("time,node\n1,node\n") == [(1, "node")]
    assert events("1,time\n2,node\n") == [(1, "time"), (2, "node")]


def test_comments_and_totals_among_the_rows_are_counted(events, log):
    assert events("# top\ntime,node\n1,a\n# 2,b\n1,Total\n") == [(1, "a")]
    assert log.skipped == {"comment": 1, "total row": 1}


def test_rows_with_a_blank_node_are_skipped_and_counted(events, log):
    assert events('time,node\n1,a\n2,\n3," "\nsoon,\n') == [(1, "a")]
    assert log.skipped == {"blank node": 3}


def test_json_fields_have_dotted_paths_and_numeric_nodes_become_text(events, log):
    text = (
        '{"at": {"t": 1}, "by.id": 7, "score": NaN}\n\n'
        '{"by.id": "7", "at": {"t": "2"}}\n{"at": {"t": 3}}\n'
    )
    assert events(text, time=("at.t",), node="by.id") == [(1, "7"), (2, "7")]
    assert log.skipped == {"blank node": 1}


def test_a_name_is_matched_before_a_position(events):
    assert events("time,a,1\n5,x,y\n", time=("time",), node="1") == [(5, "y")]


def test_the_first_of_two_like_named_columns_is_used_and_noted(events, log):
    assert events("t,node,t\n1,a,2\n", time=("t",)) == [(1, "a")]
    assert "Pass --time 3 for the next" in log.notes[0]


@pytest.mark.parametrize(
    ("text", "guess"),
    [
        ("a,1970-01-02 01:00\n", "column 2"),
        ("1970-01-02 01:00 a\n", "column 1 and column 2"),
        ("day,clock,beat\n1970-01-02,01:00,a\n", '"day" and "clock"'),
        ("Updated,Date,from,to\n2020-01-01,1970-01-02 01:00,a,b\n", '"Date"'),
        (",beat,seconds\n0,a,90000\n", '"seconds"'),
    ],
)
def test_columns_are_guessed_and_the_guess_is_noted(events, log, text, guess):
    assert events(text) == [(90000, "a")]
    assert f"The time is taken from {guess}." in log.notes[0]


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("", {}, "has no rows"),
        ("# nothing\n\n", {}, "has no rows"),
        ("time,node\n", {}, "has no rows"),
        ("time,node\n1,\n", {}, "blank in every row"),
        (b"\x89PNG\r\n\x1a\n\0\0", {}, "binary data"),
        (CLEAN.encode() + b"5,Ren\xe9\n", {}, "line 6: .* Save it as UTF-8"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, "holds 2 files"),
        (zipped({"[Content_Types].xml": ""}), {}, "Save it as CSV"),
        (CLEAN, {"node": "who"}, 'no column "who". The columns are 1 "time", 2 "node".* --node'),
        (CLEAN, {"time": ("3",)}, 'no column "3".* --time'),
        (CLEAN, {"time": ("1",), "node": "1"}, "both mean"),
        ("1 2 3\n4 5 6\n", {}, r'1 \(like "1"\), .* --time'),
        ("time,a,b\n1,x,y\n", {}, "holds the node.* --node"),
        ("opened,closed,node\n2020-01-01,2020-01-02,a\n", {}, "holds the time.* --time"),
        ("time,node\n01/02/2020,a\n", {}, "line 2: .* --date-order"),
        ("soon,a\n1,a\n2,b\n", {"time": ("1",)}, 'line 1: "soon"'),
        ("time,node\nsoon,c\n1,a\n2,b\n", {}, 'line 2: "soon"'),
        ("time,node\n1,a\n2,Lee, Ann\n3,b\n", {}, "line 3: .* 2 fields"),
        ("time,node\n1,Lee, Ann\n2,Li, Bo\n", {"time": ("time",)}, 'line 2: "Lee"'),
        ("time,node\n1,a\n2\n", {}, "line 3: .* 2 fields"),
        ("a b 1\nb 2\nc a 3\n", {"time": ("3",), "node": "1"}, "line 2: .* 3 fields"),
        ('time,node\n1,a\n2,"b\n3,c\n', {}, "line 3: .* quote"),
        ('time,node\n1,"a\n2,"b"\n3,c\n', {}, "line 2: .* quote"),
        ('{"time": 1, "node": "a"}\n' * 1500 + '{"time": 2, "no', {}, "line 1501: .* JSON object"),
        ('{"a":' * 500 + "1" + "}" * 500, {}, "line 1: .* JSON object"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(events, content, layout, message):
    with pytest.raises(InputError, match=message):
        events(content, **layout)


def test_a_missing_file_or_a_folder_is_refused(tmp_path, log):
    with pytest.raises(InputError, match="no such file"):
        read_events([str(tmp_path / "absent.csv")], Layout(), log)
    with pytest.raises(InputError, match="is a folder"):
        read_events([str(tmp_path)], Layout(), log)


def test_an_error_names_the_file_and_the_line_that_an_editor_shows(events):
    text = '# c\r\nTitle\r\n\r\ntime,node,note\r\n1,a,"x\r\n\r\n# y"\r\n2,,\r\nsoon,b,\r\n'
    with pytest.raises(InputError, match='feed2, line 9: "soon" is not a time'):
        events(CLEAN, text)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "feed"


NAMES = st.text('ab,;"\n\t #é', min_size=1, max_size=6).filter(str.strip)


@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_is_read_back(scratch, rows, separator):
    with scratch.open("w", newline="", encoding="utf-8") as file:
        numbered = [(at, *row) for at, row in enumerate(rows)]
        csv.writer(file, delimiter=separator).writerows([("time", "note", "node"), *numbered])
    found = read_events([str(scratch)], Layout(), ReadLog())
    assert [found.names[node] for node in found.nodes] == [name.strip() for _, name in rows]


PIECES = [*',;\t "#\n\r{}:', "\n", "time", "node", "1", "2.5", "2024-03-31", "é", '{"t":1}']


@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode))
def test_any_content_ends_in_events_or_a_message_about_the_file(scratch, content):
    scratch.write_bytes(content)
    try:
        outcome = read_events([str(scratch)], Layout(time=("1",), node="2"), ReadLog())
    except InputError as error:
        outcome = str(error)
    assert str(scratch) in outcome if isinstance(outcome, str) else len(outcome) > 0
