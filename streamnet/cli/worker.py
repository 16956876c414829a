"""`streamnet worker`."""

import logging
from contextlib import ExitStack, closing

from streamnet.cli.logs import start_logs
from streamnet.cli.process import run_until_stopped
from streamnet.cluster.worker import Worker
from streamnet.model.durations import SECOND, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.service.routes import vital_routes
from streamnet.service.server import listen, serving, url_of
from streamnet.service.startup import only
from streamnet.session.access import revealed, source_options
from streamnet.settings import Settings
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.group import GroupReader

_log = logging.getLogger("streamnet.worker")


def work(sources: list[str], settings: Settings) -> None:
    topic = parse_topic(only(sources))
    if settings.state is None:
        raise SettingsError("worker needs --state DIR, the folder that it shares with the intake.")
    start_logs(settings.log_format == "json")
    session, every = (
        parse_duration(length) / SECOND
        for length in (settings.session_timeout, settings.checkpoint_every or "10s")
    )
    # The intake commits under the plain name, and a group with members would refuse it.
    group = f"{settings.group}.{topic.name}"
    with ExitStack() as stack:
        reader = GroupReader(topic, source_options(settings).access, group, session)
        worker = Worker(stack.enter_context(closing(reader)), settings.state, every)
        if "port" in settings.model_fields_set:  # workers on one machine cannot share the default
            listener, guard = listen(
                settings.host, settings.port, revealed(settings.token), settings.allow_anonymous
            )
            stack.enter_context(listener)
            stack.enter_context(serving(vital_routes(lambda: worker.status, guard), listener))
            _log.info("Serving metrics and health on %s.", url_of(listener))
        _log.info("Joining the group %s.", group)
        run_until_stopped(worker)
