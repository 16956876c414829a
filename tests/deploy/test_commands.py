"""The command lines of the deployment files, with only hosts, ports and folders changed."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from string import Template

import numpy as np
import pytest
import yaml
from dotenv import dotenv_values

from brokers import free_port, wait_until
from services import Client, json_lines
from streamnet_replay.scenarios import office

LEADER = "director@office.example"


class Process(Client):
    def __init__(self, words, variables, broker, folder, state):
        self.address, self._broker, self._state = f"127.0.0.1:{free_port()}", broker, state
        super().__init__(f"http://{self.address}")
        name, *arguments = map(self.local, words)
        self.log = folder / f"{self.address.partition(':')[2]}.log"
        env = os.environ | {key: self.local(value) for key, value in variables.items()}
        with self.log.open("wb") as log:
            command = [Path(sys.executable).with_name(Path(name).name), *arguments]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)

    def local(self, text):
        text = re.sub(r"\b9464\b", self.address.partition(":")[2], text)
        text = re.sub(r"kafka://[^/]+/", self._broker.url(""), text)
        return text.replace("0.0.0.0", "127.0.0.1").replace("/var/lib/streamnet", str(self._state))

    def get(self, route, **headers):
        assert self.process.poll() is None, self.log.read_text()
        return super().get(route, **headers)

    def wait_for_leader(self, **headers):
        def found():
            status, text = self.get("/api/nodes?limit=1", **headers)
            return status == 200 and [row["node"] for row in json.loads(text)] == [LEADER]

        wait_until(found, "the planted top influencer", 240)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log.read_text()


@pytest.fixture
def start(own_broker, tmp_path):
    with ExitStack() as stack:

        def start(words, variables=None, volume="state"):
            started = Process(words, variables or {}, own_broker, tmp_path, tmp_path / volume)
            stack.callback(started.process.wait)
            stack.callback(started.process.kill)
            return started

        yield start


@pytest.fixture
def office_topic(own_broker):
    events = office().events(30, np.random.default_rng(1))
    own_broker.send(own_broker.topic(name="events"), json_lines(events), linger_ms=20)


@pytest.mark.long
def test_the_compose_services_and_the_live_demo_fill_the_dashboard(
    compose, deploy, prometheus, start, succeeds
):
    ours = {name: one for name, one in compose["services"].items() if one["image"] == "streamnet"}
    demo, running = start(["streamnet-replay", "demo", "--live", "--port", "9464"]), {}
    for name, one in ours.items():
        for earlier in one["depends_on"].keys() & ours.keys():
            running[earlier].wait_for("source_up", 1)
        volume = one.get("volumes", [""])[0].partition(":")[0]
        running[name] = start(shlex.split(one["command"]), volume=volume)

    config = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_text())
    config["rule_files"] = [str(deploy / "prometheus" / name) for name in config["rule_files"]]
    config["global"]["scrape_interval"] = "1s"
    for job in config["scrape_configs"]:
        hosts = [host for group in job.pop("static_configs", ()) for host in group["targets"]]
        for group in job.pop("dns_sd_configs", ()):
            hosts += [f"{name}:{group['port']}" for name in group["names"]]
        targets = [running[host.removesuffix(":9464")].address for host in hosts]
        job["static_configs"] = [{"targets": targets}]
    config["scrape_configs"] += [
        {"job_name": "demo", "static_configs": [{"targets": [demo.address]}]}
    ]
    jobs = [job["job_name"] for job in config["scrape_configs"]]

    dashboard = json.loads((deploy / "grafana/dashboards/streamnet.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries = [
        Template(query).substitute(job=job, __rate_interval="20s")
        for query in queries
        for job in jobs
    ]
    # A unit test cannot tell that an alert asks for a series that the service does not have.
    alerts = (deploy / "prometheus/alerts.yml").read_text()
    queries += set(re.findall(r"streamnet_\w+(?:{.*?})?", alerts))
    menu, label = re.findall(r"\w+", dashboard["templating"]["list"][-1]["query"])[1:]
    with prometheus(config) as ask:
        for service in running["streamnet"], running["intake"], demo:
            service.wait_for_leader()
        for query in queries:
            wait_until(lambda query=query: ask(query), f"data for {query}", 120)
        assert sorted(labels[label] for labels, _ in ask(menu)) == sorted(jobs)
    for name, service in running.items():
        if check := ours[name].get("healthcheck"):
            assert check["test"][:2] == ["CMD", "python"]
            succeeds(sys.executable, *map(service.local, check["test"][2:]))
    for service in running.values():
        service.stop()


@pytest.mark.usefixtures("office_topic")
@pytest.mark.parametrize("form", ["single", "sharded"])
def test_the_kubernetes_pods_learn_pass_their_probes_and_ask_for_the_token(
    kustomize, own_broker, start, form
):
    objects = kustomize(form)
    maps = {one["metadata"]["name"]: one["data"] for one in objects if one["kind"] == "ConfigMap"}
    (settings,) = maps.values()
    own_broker.topic(int(settings["SHARDS"]), settings["BINS_TOPIC"].rpartition("/")[2])
    pods = []
    for pod in (one["spec"]["template"]["spec"] for one in objects if one["kind"] == "Deployment"):
        (container,) = pod["containers"]
        variables = maps[container["envFrom"][0]["configMapRef"]["name"]]
        words = [re.sub(r"\$\((\w+)\)", r"{\1}", w).format(**variables) for w in container["args"]]
        pods.append((container, start(words, variables | {"STREAMNET_TOKEN": "open-sesame"})))
    pods[0][1].wait_for_leader(Authorization="Bearer open-sesame")
    for container, pod in pods:
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert pod.get(container[probe]["httpGet"]["path"])[0] == 200
        assert pod.get("/metrics")[0] == 401
        pod.stop()


@pytest.mark.usefixtures("office_topic")
def test_the_systemd_unit_learns_and_stops_cleanly(deploy, start):
    variables = dotenv_values(deploy / "systemd/streamnet.env")
    (line,) = re.findall(
        "^ExecStart=(.*)", (deploy / "systemd/streamnet.service").read_text(), re.M
    )
    service = start([Template(word).substitute(variables) for word in line.split()], variables)
    service.wait_for_leader()
    service.stop()
