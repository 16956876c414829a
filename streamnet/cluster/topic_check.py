"""Tells a worker on the wrong topic from one that meets stray records in the right one."""

import logging
import time
from pathlib import Path

from streamnet.cluster.messages import deployment_of
from streamnet.cluster.shard_store import find_topic
from streamnet.model.errors import SettingsError
from streamnet_connectors.kafka.address import Topic

_MOST_STRAYS = 20  # in a row, in a topic that the intake has not named
_REMINDER_SECONDS = 300.0  # between log lines about strays
_log = logging.getLogger("streamnet.worker")


class TopicCheck:
    """Refuses a topic that is not the bins topic.

    The topic that the intake has named in its folder decides. Until it has, the records do.
    """

    def __init__(self, topic: Topic, folder: Path) -> None:
        self._topic = topic
        self._folder = folder
        self.confirmed = False
        self._strays = 0  # records in a row that are not bins
        self._next_warning = 0.0  # on the monotonic clock

    def ask_the_intake(self) -> None:
        """Confirm or refuse the topic, if the intake has named its own by now."""
        if self.confirmed or not (named := find_topic(self._folder)):
            return
        if named.name != self._topic.name:  # one broker may have many addresses
            raise SettingsError(
                f"{self._topic} is not the bins topic: the intake in {self._folder} writes to "
                f"{named}. Give the worker the intake's --bins-topic, and the same --state."
            )
        self.confirmed = True

    def see(self, partition: int, records: list[tuple[int, bytes]]) -> None:
        """Warn of records that are not bins, and refuse an unconfirmed topic with many in a row."""
        for offset, record in records:
            self._strays = 0 if deployment_of(record) else self._strays + 1
            if self._strays > _MOST_STRAYS and not self.confirmed:
                raise SettingsError(
                    f"{self._topic} is not the bins topic: it holds records that are not an "
                    "intake's bins, such as events. Give the worker the intake's --bins-topic."
                )
            if self._strays and time.monotonic() >= self._next_warning:
                self._next_warning = time.monotonic() + _REMINDER_SECONDS
                _log.warning(
                    "%s, partition %d, offset %d is not an intake's bins. Passing over it and any "
                    "like it. Only the intake should write to this topic.",
                    self._topic,
                    partition,
                    offset,
                )
