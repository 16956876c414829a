"""The intake: a service that publishes its closed bins for workers to learn."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing

from streamnet.cluster.publisher import BinPublisher
from streamnet.cluster.shard_store import Deployment, ShardStore
from streamnet.learn.config import Config
from streamnet.model.durations import SECOND, parse_duration
from streamnet.model.errors import SettingsError
from streamnet.service.loop import Service
from streamnet.service.startup import running
from streamnet.session.access import broker_settings, source_options
from streamnet.session.learner import LearnerFactory
from streamnet.settings import Settings
from streamnet.state.schema.deployment import ShardReport
from streamnet.state.schema.session import Checkpoint
from streamnet_connectors.addresses import source_name
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.broadcast import BroadcastProducer
from streamnet_connectors.kafka.topics import Durability


def running_intake(address: str, settings: Settings) -> AbstractContextManager[tuple[Service, str]]:
    """Return a context with an intake that is ready to `run`, and the URL of its routes."""
    name = source_name(address)
    if settings.bins_topic and name == source_name(str(parse_topic(settings.bins_topic))):
        raise SettingsError(
            f"--bins-topic names the {name}, which holds the events, and would fill it with "
            "binary records. Give it a topic of its own, with another name."
        )
    return running(address, settings, _KafkaWorkers(broker_settings(address, settings)))


class _KafkaWorkers:
    """The `Workers` behind a bins topic, who share the intake's state folder."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def chosen_by_shards(self) -> Mapping[str, str]:
        assert self._settings.state
        report = ShardStore(self._settings.state, 0, ShardReport).latest()
        if report and report.summary.method:
            return {"season": report.summary.season, "filter": report.summary.method}
        return {}

    def connect(self, saved: Checkpoint | None, stack: ExitStack) -> LearnerFactory:
        settings = self._settings
        folder = settings.state
        assert folder
        shards = (
            saved.model.publisher.shards if saved and saved.model.publisher else settings.shards
        )
        if not (settings.bins_topic and shards):
            raise SettingsError(
                "intake needs --bins-topic kafka://host:port/topic, and --shards N."
            )
        address = parse_topic(settings.bins_topic)
        access = source_options(settings).access
        retention = settings.bins_retention
        retention_ms = -1 if retention == "never" else parse_duration(retention) * 1000 // SECOND
        durability = Durability(settings.bins_replicas, retention_ms)

        def make(config: Config, names: Sequence[str]) -> BinPublisher:
            topic = BroadcastProducer(address, access, shards, durability)
            stack.enter_context(closing(topic))
            return BinPublisher(config, names, folder, shards, topic)

        return make

    def announce(self, service: Service) -> None:
        folder = service.folder.path
        if not service.checkpoint():  # workers must not hear of a deployment that could vanish
            raise SettingsError(f"Cannot write to {folder}. Give another --state.")
        session = service.session
        publisher = session.learner
        assert isinstance(publisher, BinPublisher)
        deployment = Deployment(
            id=publisher.deployment,
            shards=len(publisher.shard_events),
            config=publisher.config,
            candidates=session.candidates,
            all_edges=session.settings.all_edges,
            geography=session.geography,
        )
        deployment.publish(folder)
