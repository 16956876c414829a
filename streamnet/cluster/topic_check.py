"""Tells a worker on the wrong topic from one that meets stray records in the right one."""

import logging
import time
from pathlib import Path

from streamnet.cluster.messages import deployment_of
from streamnet.cluster.shard_store import find_topic
from streamnet.model.errors import SettingsError
from streamnet_connectors.kafka.address import Topic

_MOST_STRAYS = 20  # in a row, in a topic that the intake has not named
_REMIND = 300.0  # seconds between log lines about strays
_log = logging.getLogger("streamnet.worker")


class TopicCheck:
    """The intake's word decides. Until it has named its topic, the records do."""

    def __init__(self, topic: Topic, folder: Path) -> None:
        self._topic, self._folder = topic, folder
        self.confirmed = False
        self._strays, self._next_warning = 0, 0.0

    def ask_the_intake(self) -> None:
        if self.confirmed or not (named := find_topic(self._folder)):
            return
        if named.name != self._topic.name:  # one broker may have many addresses
            raise SettingsError(
                f"{self._topic} is not the bins topic: the intake in {self._folder} writes to "
                f"{named}. Give the worker the intake's --bins-topic, and the same --state."
            )
        self.confirmed = True

    def see(self, partition: int, records: list[tuple[int, bytes]]) -> None:
        for offset, record in records:
            self._strays = 0 if deployment_of(record) else self._strays + 1
            if self._strays > _MOST_STRAYS and not self.confirmed:
                raise SettingsError(
                    f"{self._topic} is not the bins topic: it holds records that are not an "
                    "intake's bins, such as events. Give the worker the intake's --bins-topic."
                )
            if self._strays and time.monotonic() >= self._next_warning:
                self._next_warning = time.monotonic() + _REMIND
                _log.warning(
                    "%s, partition %d, offset %d is not an intake's bins. Passing over it and any "
                    "like it. Only the intake should write to this topic.",
                    self._topic,
                    partition,
                    offset,
                )
