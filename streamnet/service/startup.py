"""Puts a service together: its state, its session, its source and its routes."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

from streamnet.ingest.dead_letters import DeadLetters
from streamnet.model.durations import SECOND, format_duration, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.model.features import half_life_for
from streamnet.service.admission import Admission, Rules
from streamnet.service.loop import Service
from streamnet.service.position import start_of
from streamnet.service.routes import routes_for
from streamnet.service.server import listen, serving, url_of
from streamnet.session.access import layout_of, revealed, source_options
from streamnet.session.inputs import renaming_of
from streamnet.session.learner import LearnerFactory, LocalLearner
from streamnet.session.live_scale import LiveScale
from streamnet.session.resume import check_shards, resumed
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint
from streamnet.timescale.choice import is_given, scale_before_events
from streamnet_connectors.addresses import open_source, source_name
from streamnet_connectors.live import LiveSource
from streamnet_connectors.wording import counted

_log = logging.getLogger("streamnet.service")


class Workers(Protocol):
    """What an intake adds to a service, whose learning other processes then do."""

    def chosen_by_shards(self) -> Mapping[str, str]:
        """Return what `auto` has chosen so far, by the name of the setting."""

    def connect(self, saved: Checkpoint | None, stack: ExitStack) -> LearnerFactory:
        """Return what makes the publisher. `stack` closes its connection."""

    def announce(self, service: Service) -> None:
        """Tell the workers of the deployment."""


@contextmanager
def running(
    address: str, settings: Settings, workers: Workers | None = None
) -> Iterator[tuple[Service, str]]:
    """Yield a service that is ready to `run`, with its routes up, and the URL of those."""
    if settings.state is None:
        raise SettingsError(
            "A service needs --state DIR, a folder in which to keep what it learns."
        )
    name = source_name(address)
    with ExitStack() as stack:
        folder = stack.enter_context(StateFolder(settings.state))
        token = revealed(settings.token)
        listener, guard = listen(settings.host, settings.port, token, settings.allow_anonymous)
        stack.enter_context(listener)

        given = settings
        if saved := folder.load():
            check_shards(settings, saved, is_intake=workers is not None)
            settings = resumed(settings, saved, workers.chosen_by_shards() if workers else None)
        start = start_of(name, settings, saved)
        settings = start.settings
        session = Session(settings, saved, live=True)
        make_learner = workers.connect(saved, stack) if workers else LocalLearner
        session.start(scale_before_events(settings), make_learner)
        live_scale = _live_scale(session, saved, given)
        _log_start(session, live_scale, resuming=saved is not None)
        del saved  # it may be as large as the model

        source = open_source(address, layout_of(settings), source_options(settings), start.position)
        stack.enter_context(closing(source))
        admission = _admission(session, source, folder.path)
        start.prepare(admission, source)
        every = settings.checkpoint_every or ("1s" if workers else "10s")
        service = Service(source, admission, folder, parse_duration(every) / SECOND, live_scale)
        service.may_reset = start.may_reset
        if workers:
            workers.announce(service)

        shown = settings.used_by("serve")
        routes = routes_for(lambda: service.status, shown, settings.top, guard, session.places)
        stack.enter_context(serving(routes, listener))
        yield service, url_of(listener)


def _live_scale(session: Session, saved: Checkpoint | None, given: Settings) -> LiveScale | None:
    """Return what goes on choosing the time scale, or None if that is settled."""
    if saved is None:
        settled = is_given(session.settings)
        return None if settled else LiveScale(session, LiveScale.choice_for(session.settings))
    if session.ingest.kept and saved.source and saved.source.scale_choice:
        return LiveScale.resumed(session, saved.source.scale_choice, given)
    return None


def _admission(session: Session, source: LiveSource, folder: Path) -> Admission:
    settings = session.settings
    lateness = settings.lateness
    if "lateness" not in settings.model_fields_set:
        lateness = getattr(source, "usual_lateness", None) or lateness
    assert session.node_limit
    rules = Rules(
        lateness=parse_duration(lateness),
        idle=parse_duration(settings.idle) / SECOND,
        max_nodes=session.node_limit,
        nodes_make_way=settings.forget_after != "never",
        renaming=renaming_of(settings),
    )
    return Admission(
        session, rules, DeadLetters(folder, discreet=settings.pseudonymise is not None)
    )


def _log_start(session: Session, live_scale: LiveScale | None, resuming: bool) -> None:
    binner = session.ingest.binner
    events = counted(session.ingest.closed_events + binner.open_events, "event")
    beginning = f"Carrying on from {events}" if resuming else "Starting afresh"
    _log.info("%s, with %s.", beginning, _described_scale(session, live_scale))
    if binner.open_from is not None and binner.open_from > time.time_ns():
        _log.warning(
            "The state is ahead of the clock, so every event before %s will be late. If a wrong "
            "time got into it, start afresh with another --state. Otherwise check the clock.",
            datetime.fromtimestamp(binner.open_from // SECOND, UTC).isoformat(),
        )


def _described_scale(session: Session, live_scale: LiveScale | None) -> str:
    bins = f"bins of {format_duration(session.bin_ns)}"
    half_life = format_duration(session.bin_ns * half_life_for(session.scale.decay))
    scale = f"{bins} and a half-life of {half_life}"
    if live_scale is None:
        return scale
    choice = live_scale.choice
    if choice.events_used or choice.half_life or choice.decay:
        return f"{scale} for now"
    return f"{bins if choice.bin_given else 'bins'} and a half-life to be chosen from the data"
