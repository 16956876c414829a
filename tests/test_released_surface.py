"""Programs written against a release keep working: nothing that it offered is removed or renamed.

Each test looks at one part of the product from outside, and compares what it finds with
`released_surface.yaml`. Additions pass. To record a new release, run this file on that release with
RECORD_RELEASE=1. Never record to make a failing test pass.
"""

import dataclasses
import inspect
import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

import streamnet
from brokers import wait_until
from save_states import CLOSE_SOON, FEED, REFITS, SCALE
from services import Served

RELEASED = Path(__file__).with_name("released_surface.yaml")
HEADING = "# What the release offers. test_released_surface.py records it, and holds it in place.\n"
JUNK = "?"  # no setting that is checked takes this value
ROUTES = (
    *("/", "/api", "/metrics", "/healthz", "/readyz"),
    *("/api/edges", "/api/nodes", "/api/forecast", "/api/drift", "/api/summary"),
    *("/api/edges?limit=1", "/api/nodes?limit=1", "/api/forecast?limit=1", "/api/drift?limit=1"),
    *("/api/edges?unknown=1", "/unknown"),
)
QUICK_EM = "--method", "em", "--particles", 20, "--max-iterations", 2
RUNS = {
    "run": ("run",),
    "run with EM refits": ("run", *REFITS, "--refit", "em"),
    "fit": ("fit",),
    "fit with a decay per pair": ("fit", "--fit-decay", "pair"),
    "fit by EM in a group": ("fit", *QUICK_EM, "--diffuse", "sales", "--diffuse", "legal"),
    "fit by logistic EM": ("fit", *QUICK_EM, "--link", "logistic"),
}


def breaks(released, current, where=()):
    """Yields a line for each thing that the release offered and that is now gone or changed.

    A mapping or a list may grow. `columns` and `positional` may grow only at their end, and
    `required` may only shrink. Any other value must stay as it is.
    """
    key = where[-1] if where else None
    if isinstance(released, dict) and isinstance(current, dict):
        for name, value in released.items():
            if name in current:
                yield from breaks(value, current[name], (*where, name))
            else:
                yield f"{' > '.join((*where, name))} is gone"
        return
    if not (isinstance(released, list) and isinstance(current, list)):
        holds = current == released
    elif key in ("columns", "positional"):
        holds = current[: len(released)] == released
    elif key == "required":
        holds = set(current) <= set(released)
    else:
        holds = set(current) >= set(released)
    if not holds:
        yield f"{' > '.join(where)} was {released}, and is {current}"


def assert_kept(part, current):
    released = yaml.safe_load(RELEASED.read_text())
    if os.environ.get("RECORD_RELEASE"):
        released[part] = current
        text = yaml.safe_dump(released, default_flow_style=None, sort_keys=False, width=100)
        RELEASED.write_text(HEADING + text)
    assert released[part]
    assert list(breaks(released[part], current, (part,))) == []


@pytest.mark.parametrize(
    ("released", "current", "holds"),
    [
        ({"a": {"default": 1}}, {"b": {}, "a": {"default": 1, "choices": []}}, True),
        ({"a": {"default": 1}}, {"b": {"default": 1}}, False),
        ({"a": {"default": 1}}, {"a": {"default": 2}}, False),
        ({"a": {"default": 1}}, {"a": None}, False),
        ({"keys": ["a", "b"]}, {"keys": ["c", "b", "a"]}, True),
        ({"keys": ["a", "b"]}, {"keys": ["a", "c"]}, False),
        ({"columns": ["a", "b"]}, {"columns": ["a", "b", "c"]}, True),
        ({"columns": ["a", "b"]}, {"columns": ["a", "c", "b"]}, False),
        ({"positional": ["a", "b"]}, {"positional": ["b", "a"]}, False),
        ({"required": ["a"]}, {"required": []}, True),
        ({"required": ["a"]}, {"required": ["a", "b"]}, False),
    ],
)
def test_additions_pass_and_removals_and_renames_fail(released, current, holds):
    assert (not list(breaks(released, current))) == holds


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_wide_help(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "400")


def help_rows(command, *words):
    """Returns the rest of each row of a help page's tables, by its first word."""
    outcome = command(*words, "--help")
    assert outcome.status == 0, outcome.err
    plain = re.sub(r"\x1b\[[0-9;]*m", "", outcome.out)
    return dict(re.findall(r"^│ [* ]{0,3}(\S+) (.*?) *│$", plain, re.MULTILINE))


def flags_of(command, *words):
    """Returns each flag of a command, with its default where the help gives that as one word."""
    flags = {}
    for name, text in help_rows(command, *words).items():
        if name.startswith("--"):
            default = re.search(r"Default: (\S+)\.$|\[default: (\S+)\]", text)
            flags[name] = {"default": default[1] or default[2]} if default else {}
    return flags


def settings_of(command):
    """Returns the first command that takes each setting, by the setting's flag."""
    takers = {}
    for name in ("run", "fit", "serve", "intake", "worker"):
        for flag in flags_of(command, "streamnet", name).keys() - {"--help"}:
            takers.setdefault(flag, name)
    return dict(sorted(takers.items()))


def refusal(command, name, *flags):
    """Returns what a command says when it has no source, which it looks at after its settings."""
    outcome = command("streamnet", name, "absent.csv", *flags)
    assert outcome.status == 2, outcome.err
    return outcome.err


@pytest.mark.parametrize("program", ["streamnet", "streamnet-replay"])
def test_commands_keep_their_flags_and_defaults(program, command):
    names = [name for name in help_rows(command, program) if not name.startswith("-")]
    found = {name: flags_of(command, program, name) for name in names}
    assert_kept(program, flags_of(command, program) | found)


def test_flags_keep_their_choices_and_switches_take_no_value(command):
    found = {"choices": {}, "switches": []}
    for flag, name in settings_of(command).items():
        message = refusal(command, name, f"{flag}={JUNK}")
        if "does not take a value" in message:
            found["switches"].append(flag)
        elif choices := re.findall(r"'([\w-]+)'", message):
            found["choices"][flag] = choices
    assert_kept("values", found)


def test_variables_keep_their_names(command, monkeypatch):
    """A variable is known if a misspelling of it is pointed out, and checked if junk is refused."""
    found = {"known": [], "checked": []}
    for flag, name in settings_of(command).items():
        variable = "STREAMNET_" + flag.removeprefix("--").replace("-", "_").upper()
        with monkeypatch.context() as patch:
            patch.setenv(variable, JUNK)
            patch.setenv(f"{variable}_", JUNK)
            warning, _, error = refusal(command, name).partition("Error:")
        if variable in re.findall(r"\w+", warning):
            found["known"].append(variable)
        if variable in re.findall(r"\w+", error):
            found["checked"].append(variable)
    assert_kept("variables", found)


def key_paths(value, prefix=""):
    """Returns every key in a JSON value, however deep, in the form `outages[].start`."""
    paths = set()
    if isinstance(value, list):
        for item in value:
            paths.update(key_paths(item, f"{prefix}[]"))
    elif isinstance(value, dict):
        for key, item in value.items():
            path = f"{prefix}.{key}" if prefix else key
            paths.update([path, *key_paths(item, path)])
    return sorted(paths)


def shape_of_file(file):
    if file.suffix == ".csv":
        return {"columns": pl.read_csv(file).columns}
    if file.suffix == ".json":
        return {"keys": key_paths(json.loads(file.read_text()))}
    if file.suffix == ".graphml":
        keys = ElementTree.parse(file).findall("{*}key")
        return {"keys": [f"{key.get('for')}.{key.get('attr.name')}" for key in keys]}
    return {}


def files_in(folder):
    return {file.name: shape_of_file(file) for file in sorted(folder.glob("[!.]*"))}


@pytest.mark.parametrize("case", RUNS)
def test_output_files_keep_their_columns_and_keys(case, command, tmp_path):
    events = pl.read_ndjson(b"\n".join(FEED))["time", "node"]
    if case in ("run", "fit"):  # the same events five weeks on, so that the summary has an outage
        events = events.vstack(events.with_columns(pl.col("time") + 35 * 86_400))
    events.write_csv("feed.csv")
    outcome = command("streamnet", *RUNS[case], "feed.csv", *SCALE)
    assert outcome.status == 0, outcome.err
    found = files_in(tmp_path / "out")
    if case in ("run", "fit"):
        found["settings"] = json.loads(Path("out/summary.json").read_text())["settings"]
    else:
        found = {name: shape for name, shape in found.items() if name != "summary.json"}
    assert_kept(f"outputs of {case}", found)


def routes_of(service):
    found = {}
    for route in ROUTES:
        status, text = service.get(route)
        found[route] = {"status": status}
        if text.startswith(("[", "{")):
            found[route]["keys"] = key_paths(json.loads(text))
    return found


def metrics_of(service):
    """Returns each metric's type and labels, and the values of labels that are fixed words."""
    found = {}
    for family in text_string_to_metric_families(service.get("/metrics")[1]):
        for sample in family.samples:
            if sample.name.startswith("streamnet_"):
                shape = {"type": family.type, "labels": sorted(sample.labels)}
                metric = found.setdefault(sample.name, shape)
                for label in sample.labels.keys() & {"outcome", "check"}:
                    metric.setdefault(label, []).append(sample.labels[label])
    return found


def wait_for_ages(service, *kinds):
    """Waits for the metrics that are absent until a checkpoint or a refit has succeeded."""
    for kind in kinds:
        for name in (f"{kind}_age_seconds", f"{kind}_duration_seconds"):
            wait_until(lambda name=name: service.metric(name) is not None, name, 120)


def test_the_service_keeps_its_routes_metrics_logs_and_dead_letters(broker, tmp_path):
    topic = broker.topic()
    broker.send(topic, [*FEED, b'{"time": "never", "node": "sales"}'], linger_ms=20)
    flags = *SCALE, *REFITS, *CLOSE_SOON, "--refit", "em", "--log-format", "json"
    flags += "--horizon", "1h", "--checkpoint-every", "200ms", "--state", "state"
    with Served(tmp_path, broker.url(topic), *flags) as service:
        service.wait_for("events_total", len(FEED))
        wait_for_ages(service, "refit", "checkpoint")
        found = {"routes": routes_of(service), "metrics": metrics_of(service)}
        found["settings"] = service.api("summary")["settings"]
        del found["settings"]["port"]  # whichever was free
        assert service.stop() == 0
    found["log"] = key_paths(json.loads(service.log.splitlines()[-1]))
    found["dead letter"] = key_paths(json.loads(Path("state/dead-letters.jsonl").read_text()))
    assert_kept("serve", found)


def test_an_intake_and_a_worker_keep_their_routes_and_metrics(broker, tmp_path):
    topic = broker.topic()
    bins = broker.url(broker.topic())
    broker.send(topic, FEED, linger_ms=20)
    both = "--checkpoint-every", "200ms", "--state", "state"
    flags = *SCALE, *REFITS, *CLOSE_SOON, "--horizon", "1h", "--bins-topic", bins, "--shards", 1
    with (
        Served(tmp_path, broker.url(topic), *flags, *both, command="intake") as intake,
        Served(tmp_path, bins, *both, command="worker") as worker,
    ):
        intake.wait_for("events_total", len(FEED))
        found = {}
        for name, service in {"intake": intake, "worker": worker}.items():
            wait_for_ages(service, "refit", "checkpoint")
            routes = [route for route in ROUTES if service.get(route)[0] == 200]
            found[name] = {"routes": routes, "metrics": metrics_of(service)}
    assert_kept("deployment", found)


def shape_of_call(function):
    """Returns the parameters that go by position, by keyword and without a default."""
    shape = {"positional": [], "keywords": [], "required": [], "defaults": {}}
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self" or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            shape["positional"].append(name)
        if parameter.kind != parameter.POSITIONAL_ONLY:
            shape["keywords"].append(name)
        if parameter.default is parameter.empty:
            shape["required"].append(name)
        else:
            shape["defaults"][name] = repr(parameter.default)
    return shape


def members_of(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = {field.name: "attribute" for field in fields}
    for name, member in inspect.getmembers(kind):
        members[name] = shape_of_call(member) if inspect.isfunction(member) else "attribute"
    return {name: shape for name, shape in members.items() if not name.startswith("_")}


def test_python_names_keep_their_signatures_and_members():
    found = {}
    for name in streamnet.__all__:
        value = getattr(streamnet, name)
        found[name] = members_of(value) if inspect.isclass(value) else shape_of_call(value)
    found["Filter()"] = shape_of_call(streamnet.Filter)  # the one public constructor
    assert_kept("python", found)


@pytest.mark.filterwarnings("ignore:EM had not settled")
def test_python_frames_keep_their_columns():
    counts = streamnet.simulate([0.2, 0.1], [[0, 0.6], [0, 0]], bins=500, half_life=2, seed=1)
    fit = streamnet.fit(counts, method="em", half_life=2, particles=20, max_iterations=2)
    frames = {
        "Network.to_frame": fit.network.to_frame(),
        "Network.nodes_frame": fit.network.nodes_frame(),
        "Fit.drift": fit.drift,
        "Fit.bands": fit.bands,
    }
    assert_kept("frames", {name: {"columns": frame.columns} for name, frame in frames.items()})
