import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import read_table
from streamnet import simulate
from streamnet_replay import scenarios

SCALE = "--bin", "1m", "--half-life", "5m"


@pytest.fixture
def feed(tmp_path):
    events = scenarios.office().events(30, np.random.default_rng(0))
    scenarios.events_frame(events).write_csv(tmp_path / "events.csv")
    return tmp_path / "events.csv"


@pytest.fixture
def run(command, tmp_path):
    def run(*arguments):
        outcome = command("streamnet", "run", "--out", tmp_path / "out", *arguments)
        if outcome.status == 0:
            outcome.summary = json.loads((tmp_path / "out/summary.json").read_text())
        return outcome

    return run


def test_a_run_writes_its_tables_and_summary(run, feed, tmp_path):
    outcome = run(feed, *SCALE)
    edges, nodes = (read_table(tmp_path / f"out/{name}.csv") for name in ("edges", "nodes"))
    assert edges.columns == [
        "source",
        "target",
        "weight",
        "low",
        "high",
        "events",
        "significant",
        "p_value",
        "delay_seconds",
        "one_way",
        "active",
    ]
    assert nodes.columns == [
        "node",
        "events",
        "baseline",
        "self_weight",
        "influence",
        "significant_edges",
    ]
    assert (edges["source"] != edges["target"]).all()
    assert nodes["node"][0] == "director@office.example"
    assert nodes["influence"][0] == pytest.approx(
        edges.filter(source=nodes["node"][0])["events"].sum()
    )
    lines, summary = feed.read_text().splitlines()[1:], outcome.summary
    assert summary["events"] == nodes["events"].sum() == len(lines)
    assert (summary["start"][:19], summary["end"][:19]) == (lines[0][:19], lines[-1][:19])
    assert (summary["nodes"], summary["bin_seconds"], summary["half_life_seconds"]) == (12, 60, 300)
    assert summary["decay"] == pytest.approx(2**-0.2)
    assert summary["settings"]["half_life"] == "5m"
    assert "director@office.example" in outcome.out
    assert "Learning: 100%" in outcome.err


def test_all_edges_lists_every_pair_after_those_with_evidence(run, feed, tmp_path):
    run(feed, *SCALE)
    some = read_table(tmp_path / "out/edges.csv")
    run(feed, *SCALE, "--all-edges")
    every = read_table(tmp_path / "out/edges.csv")
    assert len(some) < len(every) == 12 * 11
    assert every.head(len(some)).equals(some)


def test_a_bare_run_says_which_time_scale_it_took(run, feed):
    outcome = run(feed)
    assert "Chose bins of" in outcome.out
    assert outcome.summary["half_life_seconds"] == pytest.approx(300, rel=0.2)


def test_a_count_table_needs_only_the_decay(run, tmp_path):
    counts = simulate([2, 1], [[0, 0.6], [0, 0]], 3000, decay=0.175, seed=0)
    np.savetxt(tmp_path / "counts.csv", counts, "%d", ",", header="007,NA", comments="")
    summary = run(tmp_path / "counts.csv", "--counts", "--decay", "0.175").summary
    assert (summary["events"], summary["bins"], summary["method"]) == (counts.sum(), 3000, "full")
    top = read_table(tmp_path / "out/edges.csv").row(0)
    assert top[:3] == ("007", "NA", pytest.approx(0.6, abs=0.05))


def test_months_are_rows_and_a_skipped_month_is_missing(run, tmp_path):
    rows = [f"{year}-{month:02d}-01,3,1" for year in (2020, 2021) for month in range(1, 13)]
    (tmp_path / "counts.csv").write_text("\n".join(["date,a,b", *rows[:5], *rows[7:]]))
    summary = run(tmp_path / "counts.csv", "--counts").summary
    assert (summary["bins"], [outage["bins"] for outage in summary["outages"]]) == (24, [2])
    assert summary["bin_seconds"] / 86400 == pytest.approx(30.4, abs=0.2)


@pytest.mark.parametrize(
    "rows", [["0,a"], ["5,a"] * 50, [f"{t * 7},{'ab'[t % 2]}" for t in range(20)]]
)
def test_tiny_feeds_and_ties_give_a_result(run, tmp_path, rows):
    (tmp_path / "tiny.csv").write_text("\n".join(["time,node", *rows]))
    assert run(tmp_path / "tiny.csv", "--all-edges").summary["events"] == len(rows)


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(run, feed, tmp_path):
    text = feed.read_text().replace("director@office.example", "=1+1")
    feed.write_text(
        text.replace("sales@office.example", "[/b]\x1b[2J").replace("legal@office.example", "-7")
    )
    outcome = run(feed, *SCALE)
    assert {"'=1+1", "[/b]\x1b[2J", "-7"} <= set(read_table(tmp_path / "out/nodes.csv")["node"])
    assert r"[/b]\x1b[2J" in outcome.out


def test_flags_beat_variables_and_variables_beat_the_file(run, feed, tmp_path, monkeypatch):
    config = tmp_path / "streamnet.toml"
    config.write_text('\ufeffbin = "2m"\ndecay = 0.5\nseason = "day"\ntime = 1\nall-edges = true')
    monkeypatch.setenv("STREAMNET_SEASON", "none")
    monkeypatch.setenv("STREAMNET_FILTER", "full")
    summary = run(feed, "--config", config, "--half-life", "4m", "--filter", "diagonal").summary
    assert (summary["bin_seconds"], summary["half_life_seconds"]) == (120, 240)
    assert (summary["season"], summary["method"]) == ("none", "diagonal")
    assert summary["settings"]["all_edges"]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, [], "bad.csv"),
        ("time,node\n", [], "no rows"),
        ("time,node\n1,a\n", ["--node", "sender"], "sender"),
        ("time,node\n2024-01-01,a\nsoon,b\n", [], "line 3"),
        ("a,b\n1,2\n3,-4\n", ["--counts"], "-4"),
        ("a,b\n1,2\n3,4\n", ["--counts", "--half-life", "1d"], "--bin"),
        ("date,a\n2024-01-01,2\n2024-01-02,4\n", ["--counts", "--bin", "1h"], "every 1d"),
        *(("time,node\n1,a\n", ["--decay", d], "--decay") for d in ("-1", "0", "1", "nan")),
        ("time,node\n1,a\n", ["--bin", "0s"], "--bin"),
        ("time,node\n1,a\n", ["--bin", "5"], "--bin"),
        ("time,node\n1,a\n", ["--half-life", "5m", "--decay", "0.5"], "not both"),
        ("time,node\n1,a\n", ["--bin", "1d", "--half-life", "1s"], "half-life"),
        ("time,node\n1,a\n", ["--shards", "0"], "--shards"),
        ("time,node\n1,a\n", ["--season", "month"], "--season"),
        ("time,node\n1,a\n", ["--timezone", "../x"], "timezone"),
        ("time,node\n1,a\n", ["--method", "em"], "--method is a flag of streamnet fit, not of run"),
        ("time,node\n1,a\n", ["--port=1"], "serve, intake and worker"),
        ("time,node\n1,a\n", ["--half-lif", "5m"], "--half-life"),
        *(("time,node\n1,a\n", ["--fdr", share], "--fdr") for share in ("5", "100%", "%", "nan%")),
        *(
            (
                "time,node\n1,a\n",
                [flag, "Jan", flag, "Feb"],
                f'{flag} takes one value, but was given "Jan" and "Feb"',
            )
            for flag in ("--sheet", "--node", "--id", "--value", "--config")
        ),
        ("time,node\n1,a\n", ["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_a_mistake_exits_with_2_and_keeps_earlier_results(run, tmp_path, content, flags, cause):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/edges.csv").write_text("earlier")
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    outcome = run(tmp_path / "bad.csv", *flags)
    assert outcome.status == 2
    assert cause in outcome.err
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_a_misspelt_key_gets_a_hint(run, feed, tmp_path):
    (tmp_path / "s.toml").write_text('halflife = "5m"')
    assert 'Did you mean "half_life"' in run(feed, "--config", tmp_path / "s.toml").err


def test_a_section_in_the_file_is_explained(run, feed, tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text('[model]\nhalf_life = "5m"')
    monkeypatch.setenv("STREAMNET_CONFIG", str(tmp_path / "s.toml"))
    assert "[model], but its keys go at the top level" in run(feed).err


def test_a_share_may_be_a_percentage(run, feed):
    assert run(feed, *SCALE, "--fdr", "0.7%").summary["settings"]["fdr"] == 0.007


def test_only_a_variable_close_to_a_setting_gets_a_warning(run, feed, monkeypatch):
    quiet = "SERVICE_HOST SERVICE_PORT_HTTP PORT PORT_9464_TCP PORT_9464_TCP_ADDR INTAKE_PORT"
    for name in [*quiet.split(), "TEST_DATA", "TEST_KAFKA", "SOURCE", "SOURCE_CA", "VERSION"]:
        monkeypatch.setenv(f"STREAMNET_{name}", "tcp://127.0.0.1:9464")
    outcome = run(feed, *SCALE)
    assert (outcome.status, "Warning" in outcome.err) == (0, False)
    monkeypatch.setenv("STREAMNET_HALFLIFE", "1h")
    monkeypatch.setenv("STREAMNET_PSEUDONYMIZE", "hush")
    printed = run(feed, *SCALE).err
    assert "Did you mean STREAMNET_HALF_LIFE?" in printed
    assert "Did you mean STREAMNET_PSEUDONYMISE?" in printed
    assert "hush" not in printed


def test_pseudonyms_leak_no_name_through_the_settings_and_an_empty_key_is_noticed(
    run, feed, monkeypatch
):
    flags = *SCALE, "--where", "node!=someone"
    assert "someone" not in str(run(feed, *flags, "--pseudonymise", "hush").summary)
    monkeypatch.setenv("STREAMNET_PSEUDONYMISE", "")
    outcome = run(feed, *flags)
    assert "hides no name" in outcome.err
    assert outcome.summary["settings"]["where"] == ["node!=someone"]


def test_a_later_flag_overrides_an_earlier_one_and_says_so(run, feed):
    same, secret = ["--node", "node"] * 2, ["--pseudonymise", "hush", "--pseudonymise", "quiet"]
    outcome = run(feed, *SCALE, "--bin", "2m", *same, *secret)
    assert outcome.summary["bin_seconds"] == 120
    assert '"1m" and "2m". The last is used' in outcome.err
    assert not any(word in outcome.err for word in ("--node", "hush", "quiet"))


def test_one_of_anything_is_singular(run, tmp_path):
    (tmp_path / "one.csv").write_text("time,node\n0,a\n0,a\n")
    printed = run(tmp_path / "one.csv", "--dedupe").out
    assert "1 event from 1 node in 1 bin " in printed
    assert "Skipped 1 row:" in printed


@pytest.mark.parametrize("verb", ["run", "fit"])
def test_a_list_of_edges_that_misses_the_feed_is_refused(command, tmp_path, monkeypatch, verb):
    monkeypatch.chdir(tmp_path)
    Path("feed.csv").write_text("time,node\n" + "".join(f"{70 * t},n{t % 3}\n" for t in range(30)))

    def outcome(text, *flags):
        Path("list.csv").write_text(text)
        flags = flags or ["--candidates"]
        return command("streamnet", verb, "feed.csv", *SCALE, *flags, "list.csv")

    refusal = outcome("from,to\nN1,N2")
    assert refusal.status == 2
    assert 'lists "N1", and the feed has names like "n1"' in refusal.err
    assert 'lists "N2"' in outcome("from,to\nn1,N2").err
    assert 'lists "N1"' in outcome("node,lat,lon\nN1,5,5", "--within", "1km", "--places").err
    assert "1 edge is allowed. 1 of the 3 nodes has none" in outcome("from,to\nn1,n2").out


def test_a_write_that_fails_leaves_earlier_results_whole(run, feed, tmp_path):
    resource = pytest.importorskip("resource")
    run(feed, *SCALE)
    earlier = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    outcome = subprocess.run(
        [sys.executable, "-m", "streamnet", "run", feed, "--out", tmp_path / "out", "--all-edges"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 2
    assert "Could not write" in outcome.stderr
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == earlier


def test_standard_input_gives_what_the_file_gives(run, feed, tmp_path):
    run(feed, *SCALE)
    piped = [sys.executable, "-m", "streamnet", "run", "-", *SCALE, "--out", tmp_path / "piped"]
    subprocess.run(piped, input=feed.read_bytes(), check=True, capture_output=True)
    assert (tmp_path / "piped/edges.csv").read_text() == (tmp_path / "out/edges.csv").read_text()


def test_help_imports_no_numerical_library():
    asked = [sys.executable, "-X", "importtime", "-m", "streamnet", "run", "--help"]
    outcome = subprocess.run(asked, check=True, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert "--half-life" in outcome.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "polars"}
