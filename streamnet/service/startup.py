"""`streamnet serve` and `streamnet intake`."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from streamnet.cli.logs import start_logs
from streamnet.cli.process import run_until_stopped
from streamnet.cluster.publisher import BinPublisher
from streamnet.cluster.shard_store import Deployment
from streamnet.ingest.dead_letters import DeadLetters
from streamnet.learn.config import Config
from streamnet.learn.shards import most_nodes
from streamnet.model.durations import MINUTE, SECOND, format_duration, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for, half_life_for
from streamnet.service.admission import Admission, Rules
from streamnet.service.loop import Service
from streamnet.service.position import start_of
from streamnet.service.routes import routes_for
from streamnet.service.server import listen, serving, url_of
from streamnet.service.warm_up import WarmUp
from streamnet.session.access import revealed, source_options
from streamnet.session.configure import given_scale, places_of, tuner
from streamnet.session.inputs import layout_of, nanoseconds, pseudonyms_of
from streamnet.session.reading import reading_of
from streamnet.session.resume import engine_for, lasting, resumed
from streamnet.session.session import LearnerFactory, Session
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint, SavedScaleChoice
from streamnet.timescale.choice import TimeScale, bin_for
from streamnet_connectors.addresses import open_source, source_name
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.broadcast import BroadcastProducer
from streamnet_connectors.live import LiveSource
from streamnet_connectors.wording import counted

_MOST_NODES, _MOST_RESTRICTED_NODES = 10_000, 1_000_000
_log = logging.getLogger("streamnet.service")


def serve(sources: list[str], settings: Settings, as_intake: bool = False) -> None:
    start_logs(settings.log_format == "json")
    with running(only(sources), settings, as_intake) as (service, url):
        _log.info("Reading %s, and serving on %s.", service.source.name, url)
        run_until_stopped(service)


def only(sources: list[str]) -> str:
    if len(sources) != 1:
        raise SettingsError("A service reads one source. Start one for each, or join them first.")
    return sources[0]


@contextmanager
def running(
    address: str, settings: Settings, as_intake: bool = False
) -> Iterator[tuple[Service, str]]:
    """A service that is ready to `run`, with its routes up, and their address."""
    if settings.state is None:
        raise SettingsError(
            "A service needs --state DIR, a folder in which to keep what it learns."
        )
    name = source_name(address)
    if (
        as_intake
        and settings.bins_topic
        and name == source_name(str(parse_topic(settings.bins_topic)))
    ):
        raise SettingsError(
            f"--bins-topic names the {name}, which holds the events, and would fill it with "
            "binary records. Give it a topic of its own, with another name."
        )
    with ExitStack() as stack:
        folder = stack.enter_context(StateFolder(settings.state))
        listener, guard = listen(
            settings.host, settings.port, revealed(settings.token), settings.allow_anonymous
        )
        stack.enter_context(listener)
        if saved := folder.load():
            settings = resumed(settings, saved)
        start = start_of(name, settings, saved)
        settings = start.settings
        sink = _outbox(settings, saved, folder.path, stack) if as_intake else None
        session = _session(settings, saved, sink)
        warm_up = _warm_up(session, settings, saved)
        _announce(session, bool(saved), warm_up)
        source = open_source(address, layout_of(settings), source_options(settings), start.position)
        stack.enter_context(closing(source))
        admission = _admission(settings, session, source, folder.path)
        start.prepare(admission, source)
        every = settings.checkpoint_every or ("1s" if as_intake else "10s")
        service = Service(
            source,
            admission,
            folder,
            lambda: lasting(settings, session.estimator.config),
            parse_duration(every) / SECOND,
            settings.all_edges,
            warm_up,
            reading_of(settings),
        )
        service.may_reset = start.may_reset
        if isinstance(publisher := session.estimator, BinPublisher):
            if not service.checkpoint():  # workers must not hear of a deployment that could vanish
                raise SettingsError(f"Cannot write to {folder.path}. Give another --state.")
            about = (
                len(publisher.shard_events),
                publisher.config,
                session.candidates,
                settings.all_edges,
            )
            Deployment(publisher.deployment, *about).publish(folder.path)
        del saved  # it may be as large as the state
        routes = routes_for(
            lambda: service.status,
            settings.used_by("serve"),
            settings.top,
            guard,
            places_of(settings),
        )
        stack.enter_context(serving(routes, listener))
        yield service, url_of(listener)


def _outbox(
    settings: Settings, saved: Checkpoint | None, folder: Path, stack: ExitStack
) -> LearnerFactory:
    shards = saved.model.publisher.shards if saved and saved.model.publisher else settings.shards
    if not (settings.bins_topic and shards):
        raise SettingsError("intake needs --bins-topic kafka://host:port/topic, and --shards N.")
    address, access = parse_topic(settings.bins_topic), source_options(settings).access

    def make(config: Config, names: Sequence[str]) -> BinPublisher:
        topic = stack.enter_context(closing(BroadcastProducer(address, access, shards)))
        return BinPublisher(config, names, folder, shards, topic)

    return make


def _admission(settings: Settings, session: Session, source: LiveSource, folder: Path) -> Admission:
    lateness = settings.lateness
    if "lateness" not in settings.model_fields_set:
        lateness = getattr(source, "usual_lateness", None) or lateness
    idle, pseudonyms = parse_duration(settings.idle) / SECOND, pseudonyms_of(settings)
    rules = Rules(parse_duration(lateness), idle, _most_nodes(settings, session), pseudonyms)
    return Admission(session, rules, DeadLetters(folder, discreet=bool(pseudonyms)))


def _most_nodes(settings: Settings, session: Session) -> int:
    if session.candidates:
        return settings.max_nodes or _MOST_RESTRICTED_NODES
    most = settings.max_nodes or _MOST_NODES
    if (
        isinstance(session.estimator, BinPublisher) and not settings.all_edges
    ):  # each worker knows its own memory
        return most
    return min(most, most_nodes(session.estimator.config, settings.all_edges))


def _session(settings: Settings, saved: Checkpoint | None, sink: LearnerFactory | None) -> Session:
    half_life = nanoseconds(settings.half_life)
    bin_ns = nanoseconds(settings.bin) or (bin_for(half_life, 1) if half_life else MINUTE)
    if not (scale := given_scale(settings, bin_ns)) and sink:
        raise SettingsError(
            "intake cannot choose a time scale. Give --half-life, such as the one that streamnet "
            "run chooses on a recording of the feed."
        )
    scale = scale or TimeScale(
        bin_ns, decay_for(5), ("The time scale is chosen once events have come.",)
    )
    return engine_for(settings, scale, saved, live=True, sink=sink)


def _announce(session: Session, resuming: bool, warm_up: WarmUp | None) -> None:
    binner, half_life = session.ingest.binner, half_life_for(session.estimator.config.decay)
    events = counted(session.ingest.closed_events + binner.open_events, "event")
    bins = f"bins of {format_duration(session.bin_ns)}"
    scale = f"{bins} and a half-life of {format_duration(session.bin_ns * half_life)}"
    if warm_up and warm_up.saved.events_used:
        scale += " for now"
    elif warm_up:
        known = f"{bins} and a half-life" if warm_up.saved.bin_given else "bins and a half-life"
        scale = f"{known} to be chosen from the data"
    _log.info(
        "%s, with %s.", f"Carrying on from {events}" if resuming else "Starting afresh", scale
    )
    if binner.open_from is not None and binner.open_from > time.time_ns():
        _log.warning(
            "The state is ahead of the clock, so every event before %s will be late. If a wrong "
            "time got into it, start afresh with another --state. Otherwise check the clock.",
            datetime.fromtimestamp(binner.open_from // SECOND, UTC).isoformat(),
        )


def _warm_up(session: Session, settings: Settings, saved: Checkpoint | None) -> WarmUp | None:
    """`settings` include the checkpoint's."""
    if saved:
        state = saved.source.scale_choice if session.ingest.kept and saved.source else None
    else:
        is_open = not (settings.half_life or settings.decay)
        state = SavedScaleChoice(bin_given=bool(settings.bin), events_used=0) if is_open else None
    if not state:
        return None
    free = settings if state.bin_given else settings.model_copy(update={"bin": None})
    return WarmUp(session, tuner(free), state)
