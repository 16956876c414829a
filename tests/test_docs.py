"""The references match the code, the links lead somewhere, and the examples run."""

import json
import mailbox
import os
import re
import shlex
from contextlib import ExitStack
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mailboxes
from services import Served, json_lines
from streamnet.api.arguments import settings_of
from streamnet.model.places import Places
from streamnet.service.metrics import registry_for
from streamnet.service.status import Status
from streamnet.session.recorded import run_recorded
from streamnet.settings import Settings, flag_name, flags
from streamnet_replay import correspondence, scenarios

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EVENTS = scenarios.office().events(30, np.random.default_rng(0))
MAIL = correspondence.small_firm(30, np.random.default_rng(0)).messages(np.random.default_rng(1))
GENERATED = "<!-- The rest is made from the code. -->\n"


def settings_tables():
    panels = list(dict.fromkeys(flag.panel for flag in flags().values()))
    ordered = sorted(flags().items(), key=lambda item: panels.index(item[1].panel))
    for panel, group in groupby(ordered, lambda item: item[1].panel):
        yield f"\n## {panel}\n\n| Flag | Commands | Meaning |\n|---|---|---|\n"
        for name, flag in group:
            default = Settings.model_fields[name].default
            meaning = flag.help + (f" Default: {default}." if default else "")
            usage = f"{flag_name(name)} {flag.metavar}".strip().replace("|", r"\|")
            yield f"| `{usage}` | {', '.join(flag.commands)} | {meaning} |\n"


def test_the_settings_page_is_what_the_code_says():
    page = ROOT / "docs/settings.md"
    wanted = page.read_text().partition(GENERATED)[0] + GENERATED + "".join(settings_tables())
    if os.environ.get("UPDATE_DOCS"):
        page.write_text(wanted)
    assert page.read_text() == wanted, "Run: UPDATE_DOCS=1 pytest tests/test_docs.py"


def test_the_table_of_metrics_names_every_metric_and_no_other():
    settings = settings_of("run", {"node": "sender", "to": "recipient", "half_life": "5m"})
    result = run_recorded([MAIL], settings, None).result
    columns = {"node": ["a"], "drift_spread": [1.0], "triggered_share": [0.5]}
    result.tables["drift"] = pl.DataFrame(columns)
    places = Places(grid="500m")
    families = registry_for(lambda: Status(result, shard_lags=[0]), 20, places).collect()
    served = {
        family.name.removeprefix("streamnet_") + "_total" * (family.type == "counter")
        for family in families
        if family.name.startswith("streamnet_")
    }
    table = (
        (ROOT / "docs/operating.md").read_text().partition("## Metrics")[2].partition("\n## ")[0]
    )
    documented = set()
    for cell in re.findall(r"^\| (`[^|]*)\|", table, re.MULTILINE):
        first, *others = re.findall(r"`(\w+)`", cell)
        documented |= {first, *(first + name if name[0] == "_" else name for name in others)}
    assert documented == served


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_flags_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor
    for line in examples(page):
        if line[1] != "split":
            known = {flag_name(n) for n, flag in flags().items() if line[1] in flag.commands}
            assert {word for word in line if word.startswith("--")} <= known | {"--config"}, line


def examples(page):
    """The words of each streamnet command in the page's shell blocks."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    lines = blocks.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("streamnet ")]


@pytest.fixture
def stand_ins(broker, real_feed, tmp_path, monkeypatch):
    """Turns a word of an example into something local. Downloads are the copies that tests use."""
    monkeypatch.chdir(tmp_path)
    office = scenarios.events_frame(EVENTS)
    MAIL.rename({"time": "sent"}).write_csv("mail.csv")
    office.write_csv("archive.csv")
    messages = [
        mailboxes.message(100 * at, sender, f"To: {recipient}@example.org")
        for at, (sender, recipient) in enumerate(["ab", "ba"] * 10)
    ]
    stack, feed = ExitStack(), broker.topic()
    broker.send(feed, json_lines(EVENTS), linger_ms=20)

    def swap(word):
        if word.startswith("kafka://"):
            return broker.url(feed if word.endswith("/events") else f"{feed}-bins")
        if word.startswith("~/Maildir"):
            box = mailbox.Maildir(word[2:])
            box.add(messages.pop())
            return word[2:]
        if word.startswith("imaps://"):
            return mail_server()
        if word == "chicago.csv":
            homicides = real_feed("chicago_homicides.csv").read_bytes()
            Path(word).write_bytes(homicides.replace(b",HOMICIDE,", b",BURGLARY,"))
        if word == "precincts.geojson":
            rows = pl.read_csv(swap("shootings.csv"), infer_schema_length=None)
            rows = rows.unique("PRECINCT")["PRECINCT", "Longitude", "Latitude"]
            features = [
                {"properties": {"precinct": name}, "geometry": {"type": "Point", "coordinates": at}}
                for name, *at in rows.rows()
            ]
            Path(word).write_text(json.dumps({"features": features}))
        copies = {
            "mail/*.mbox": "mailing_list.mbox",
            "shootings.csv": "nypd_shootings_2006_2019.csv",
        }
        return real_feed(copies.get(word, word)) if word in copies or "Eu-core" in word else word

    @cache
    def mail_server():
        server = stack.enter_context(mailboxes.running_dovecot())
        monkeypatch.setenv("STREAMNET_IMAP_PASSWORD", mailboxes.PASSWORD)
        monkeypatch.setenv("STREAMNET_TLS_CA", str(server.ca))
        return server.url(server.new_folder(*messages))

    with stack:
        yield swap


@pytest.mark.parametrize("page", ["README.md", "docs/email.md", "docs/crime.md"])
def test_the_examples_run(page, stand_ins, command, tmp_path):
    assert examples(ROOT / page)
    for _, verb, *words in examples(ROOT / page):
        words = list(map(stand_ins, words))
        if verb == "serve":
            with Served(tmp_path, *words) as service:
                service.wait_for("source_up", 1)
                assert service.get("/")[0] == 200
                assert service.stop() == 0
        else:
            Path("out/report.html").unlink(missing_ok=True)
            outcome = command("streamnet", verb, *words)
            assert outcome.status == 0, outcome.err
            assert Path("out/report.html").exists()
