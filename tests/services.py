"""`streamnet serve` as a real process, and ways to ask it things."""

import json
import os
import subprocess
import sys
import urllib.error
import urllib.request

import polars as pl
from prometheus_client.parser import text_string_to_metric_families

from brokers import free_port, wait_until
from helpers import read_table

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, **headers):
    """The status and text of an answer, or (None, "") if nothing listens."""
    try:
        with _DIRECT.open(urllib.request.Request(url, headers=headers), timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Client:
    def __init__(self, url):
        self.url = url

    def get(self, route, **headers):
        return fetch(self.url + route, **headers)

    def api(self, route):
        status, text = self.get(f"/api/{route}")
        assert status == 200, text
        return json.loads(text)

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The value of streamnet_<name>, or None while there is no such series."""
        wanted = f"streamnet_{name}", labels
        return next((s.value for s in self.samples() if (s.name, s.labels) == wanted), None)

    def wait_for(self, name, value, seconds=300, **labels):
        wait_until(lambda: self.metric(name, **labels) == value, f"{name} = {value}", seconds)

    def network(self):
        return [[tuple(row.values()) for row in self.api(part)] for part in ("edges", "nodes")]


class Served(Client):
    """It can be stopped and started again, on the same port and with the same log."""

    def __init__(self, folder, *arguments, command="serve", env=None, stdin=subprocess.DEVNULL):
        port = free_port()
        super().__init__(f"http://127.0.0.1:{port}")
        self.arguments = [command, *map(str, arguments), "--port", str(port)]
        self.env, self.stdin, self.process = os.environ | (env or {}), stdin, None
        self._log = folder / f"service-{port}.log"

    @property
    def log(self):
        return self._log.read_text()

    def start(self, *more):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "streamnet", *self.arguments, *more],
                stdin=self.stdin,
                stdout=log,
                stderr=log,
                env=self.env,
            )
        return self

    def get(self, route, **headers):
        assert self.process.poll() is None, self.log
        return super().get(route, **headers)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait(60)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.kill()
        if error[0]:
            print(self.log)


def network_in(folder):
    """What a run wrote, in the form of `Client.network`."""
    return [read_table(folder / f"{part}.csv").rows() for part in ("edges", "nodes")]


def json_lines(events):
    """A JSON value for each event."""
    names = pl.Series(events.names).gather(events.nodes)
    frame = pl.DataFrame({"time": events.times // 10**6, "node": names})
    return frame.write_ndjson().encode().splitlines()
