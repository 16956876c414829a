"""The address of a Kafka topic."""

import re
from dataclasses import dataclass

from streamnet_connectors.errors import InputError

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)
_USUAL_PORT = 9092


@dataclass(frozen=True)
class Topic:
    """A Kafka topic, and the brokers to reach it through."""

    servers: tuple[str, ...]  # each as host:port
    name: str

    def __str__(self) -> str:
        return f"kafka://{','.join(self.servers)}/{self.name}"


def parse_topic(address: str) -> Topic:
    """Parse an address like kafka://host:9092,other:9092/events.

    No message repeats the address, since a password could be anywhere in a wrong one.
    """
    if "@" in address:
        raise InputError(
            "The address holds a user or password. Take them out, pass --sasl-user, "
            "and set STREAMNET_SASL_PASSWORD."
        )
    scheme, _, rest = address.partition("://")
    hosts, _, name = rest.removesuffix("/").partition("/")
    found = [_SERVER.fullmatch(host.strip()) for host in hosts.split(",")]
    servers = [(match[1], int(match[2] or _USUAL_PORT)) for match in found if match]
    reachable = len(servers) == len(found) and all(0 < port < 65536 for _, port in servers)
    if scheme.lower() != "kafka" or not reachable or not _TOPIC.fullmatch(name):
        raise InputError(
            "The address is not a Kafka topic. Write it like kafka://host:9092/events, with "
            "commas between brokers. A topic's name has only letters, digits, '.', '_' and '-'."
        )
    return Topic(tuple(f"{host}:{port}" for host, port in servers), name)
