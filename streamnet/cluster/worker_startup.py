"""Puts a worker together: its place in the consumer group, and its routes."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from streamnet.cluster.worker import Worker
from streamnet.model.durations import SECOND, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.service.routes import vital_routes
from streamnet.service.server import listen, serving, url_of
from streamnet.session.access import revealed, source_options
from streamnet.settings import Settings
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.group import GroupReader

_log = logging.getLogger("streamnet.worker")


@contextmanager
def running_worker(address: str, settings: Settings) -> Iterator[Worker]:
    """Yield a worker on the bins topic at this address that is ready to `run`."""
    topic = parse_topic(address)
    if settings.state is None:
        raise SettingsError("worker needs --state DIR, the folder that it shares with the intake.")
    timeout = parse_duration(settings.session_timeout) / SECOND
    checkpoint_seconds = parse_duration(settings.checkpoint_every or "10s") / SECOND
    # The intake commits under the plain name, and a group with members would refuse it.
    group = f"{settings.group}.{topic.name}"
    with ExitStack() as stack:
        reader = GroupReader(topic, source_options(settings).access, group, timeout)
        worker = Worker(stack.enter_context(closing(reader)), settings.state, checkpoint_seconds)
        if "port" in settings.model_fields_set:  # workers on one machine cannot share the default
            token = revealed(settings.token)
            listener, guard = listen(settings.host, settings.port, token, settings.allow_anonymous)
            stack.enter_context(listener)
            stack.enter_context(serving(vital_routes(lambda: worker.status, guard), listener))
            _log.info("Serving metrics and health on %s.", url_of(listener))
        _log.info("Joining the group %s.", group)
        yield worker
