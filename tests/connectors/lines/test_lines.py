import gzip
import os

import pytest

from streamnet_connectors.decode.decoder import MAX_RECORD_BYTES
from streamnet_connectors.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.log"


def append(path, text):
    with path.open("ab") as file:
        file.write(text.encode())


def test_a_half_written_line_waits_even_across_a_restart(path, follow):
    append(path, "time,node\n1,ann\n2,b")
    feed = follow(path).to_end()
    assert feed.nodes == ["ann"]
    append(path, "ob\r")
    assert feed.to_end().nodes == ["ann"]
    saved = feed.position
    append(path, "\nsoon,cy\n")
    for reader in feed.to_end(), follow(path, saved).to_end():
        assert reader.nodes[-1] == "bob"
        assert reader.reasons == [(4, "unreadable time")]


def test_a_file_that_does_not_exist_yet_is_waited_for(path, follow):
    feed = follow(path, start_at="latest").poll()
    assert (feed.last.connected, feed.at_end) == (False, {"0": False})
    append(path, "1,a\n")
    assert feed.to_end().nodes == ["a"]


def test_starting_at_latest_still_reads_the_header(path, follow):
    append(path, "node,size,time\nold,5,1\nha")
    feed = follow(path, start_at="latest")
    saved = feed.position
    append(path, "lf,5,2\nnew,5,3\n")
    assert feed.to_end().nodes == ["half", "new"]
    assert follow(path, saved, start_at="latest").to_end().nodes == ["half", "new"]


def test_a_paused_file_delivers_nothing_and_is_not_at_its_end(path, follow):
    append(path, "1,a\n")
    feed = follow(path).poll(paused={"0"})
    assert (feed.nodes, feed.at_end) == ([], {"0": False})


@pytest.mark.parametrize("node", ["c", "one whose line outgrows the old file"])
def test_a_truncated_file_is_read_again_from_its_start(path, follow, caplog, node):
    append(path, "1,a\n2,b\n")
    feed = follow(path).to_end()
    path.write_text(f"3,{node}\n")
    assert feed.to_end().nodes == ["a", "b", node]
    assert "truncated" in caplog.text


def test_a_rotated_file_is_finished_before_the_new_one_with_its_own_header(path, follow):
    append(path, "time,node\n1,a\n")
    feed = follow(path).to_end()
    saved = feed.position
    old = path.rename(path.with_name("events.log.1"))
    path.touch()
    feed.to_end()
    append(old, "2,b\n3,c")
    append(path, "node,time\nd,4\n")
    assert feed.to_end().nodes == ["a", "b", "c", "d"]
    assert follow(path, saved).to_end().nodes == ["b", "c", "d"]


def test_a_longer_copy_of_the_file_is_continued(path, follow):
    text, copy = "time,node\n1,ann\n2,bob\n3,cy\n", path.with_name("copy")
    append(path, text[:10])
    feed = follow(path).to_end()
    for size in (19, 19, len(text)):
        copy.write_text(text[:size])
        copy.replace(path)
        feed.to_end()
    assert (feed.nodes, feed.rejected) == (["ann", "bob", "cy"], [])


def test_a_new_file_with_the_same_header_is_no_copy(path, follow):
    append(path, "time,node\n")
    feed = follow(path).to_end()
    append(path, "1,a\n")
    path.rename(path.with_name("events.log.1"))
    append(path, "time,node\n2,b\n")
    assert feed.to_end().nodes == ["a", "b"]


def test_a_file_replaced_during_a_stop_is_refused_until_the_position_is_reset(path, follow):
    append(path, "1,a\n")
    saved = follow(path).to_end().position
    path.write_text("2,b\n3,c\n")
    with pytest.raises(InputError, match=r"up to line 1.*--reset-position"):
        follow(path, saved).poll()
    assert follow(path, saved, reset_position=True).to_end().nodes == ["b", "c"]


def test_a_line_past_the_limit_is_one_rejection(path, follow):
    append(path, f"1,a\n2,{'x' * 3 * MAX_RECORD_BYTES}\n3,b\n")
    feed = follow(path).to_end()
    assert (feed.nodes, feed.reasons) == (["a", "b"], [(2, "record too large")])
    assert feed.position["file"]["offset"] == path.stat().st_size


def test_each_line_that_is_no_row_is_accounted_for(path, follow):
    append(path, 'time,node\n1,a\n# note\ntime,node\n,\n2,\n3,b,surplus\n4,"open\n5\n6,c\n')
    feed = follow(path).to_end()
    assert feed.nodes == ["a", "c"]
    assert feed.filtered == {"header": 2, "comment": 1, "empty row": 1, "blank node": 1}
    assert feed.reasons == [(line, "malformed row") for line in (7, 8, 9)]


@pytest.mark.parametrize("layout", [{}, {"node": "nobody"}])
def test_unclear_columns_are_refused_by_name_and_without_their_values(path, follow, layout):
    append(path, "time,left,right\n1,secret,hidden\n")
    feed = follow(path, **layout)
    with pytest.raises(InputError, match=r'"left", "right".*--node') as refusal:
        feed.poll()
    assert "secret" not in str(refusal.value)
    assert follow(path, feed.position, node="left").to_end().nodes == ["secret"]


@pytest.mark.parametrize("content", [gzip.compress(b"1,a\n", mtime=0), "1,a\n".encode("utf-16")])
def test_a_file_that_is_not_plain_text_is_refused(path, follow, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="plain UTF-8"):
        follow(path).poll()


def test_a_folder_is_refused(tmp_path, follow):
    with pytest.raises(InputError, match="Name a file inside it"):
        follow(tmp_path).poll()


def test_standard_input_is_read_as_it_comes_and_then_finishes(follow, monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        feed = follow("-")
        with os.fdopen(writing, "wb", buffering=0) as sender:
            sender.write(b'{"time": 1, "node": "a"}\n{"time": 2, "node": "b"}')
            assert (feed.to_end(1).nodes, feed.last.finished) == (["a"], False)
        assert feed.until(lambda: feed.last.finished).nodes == ["a", "b"]
    assert not feed.source.replays


def test_a_named_pipe_takes_one_writer_after_another(path, follow):
    os.mkfifo(path)
    feed = follow(path).poll()
    path.write_text("time,node\n1,a")
    assert feed.to_end(2).nodes == ["a"]
    writer = os.open(path, os.O_WRONLY | os.O_NONBLOCK)  # fails if no one reads
    os.write(writer, b"node,time\nb,2\n")
    os.close(writer)
    assert (feed.to_end(4).nodes, feed.last.finished) == (["a", "b"], False)


def test_a_topic_without_its_scheme_is_not_waited_for_as_a_file(follow):
    with pytest.raises(InputError, match=r"kafka://127\.0\.0\.1:9092/ev"):
        follow("127.0.0.1:9092/ev")


@pytest.mark.parametrize(
    ("layout", "named"),
    [({"node": "sendr"}, '"sendr" for --node'), ({"time": ("snt",)}, '"snt" for --time')],
)
@pytest.mark.parametrize("time", ["5", "2024-03-31"])
def test_a_misspelt_column_is_named_beside_the_real_ones(path, follow, layout, named, time):
    append(path, "sent,sender\n" + f"{time},ann\n" * 40)
    with pytest.raises(InputError, match=f'no field {named}. Its fields are "sent", "sender"'):
        follow(path, **layout).poll()
