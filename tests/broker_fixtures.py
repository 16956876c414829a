"""The Kafka brokers that tests ask for. Each process of a test run starts one, and reuses it."""

import os

import pytest

from brokers import ApacheBroker, Broker, OwnBroker, broker_in_container, docker_answers
from streamnet_replay import apache_kafka


@pytest.fixture(scope="session")
def java():
    """Skips a test that only Apache Kafka can run where that cannot start, or fails it in CI."""
    if not apache_kafka.is_available():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(apache_kafka.NEEDS)


@pytest.fixture(scope="session")
def _local_apache(java, tmp_path_factory):
    with ApacheBroker(tmp_path_factory.mktemp("kafka")) as started:
        yield started


@pytest.fixture
def apache_broker(_local_apache):
    """Apache Kafka. A test may `stop` and `start` it, and give its topics any names."""
    yield _local_apache
    _local_apache.start()
    _local_apache.forget_fixed_names()


@pytest.fixture
def own_broker(request, tmp_path_factory):
    """The same, or without Java the embedded broker."""
    if _wants_apache():
        yield request.getfixturevalue("apache_broker")
    else:
        with OwnBroker(tmp_path_factory.mktemp("broker")) as embedded:
            yield embedded


@pytest.fixture(scope="session")
def broker(request, tmp_path_factory):
    """A broker that tests share. Each makes its own topics with `broker.topic(partitions)`."""
    if address := os.environ.get("STREAMNET_TEST_KAFKA"):
        yield Broker(address.removeprefix("kafka://"))
    elif docker_answers():
        with broker_in_container() as contained:
            yield contained
    elif _wants_apache():
        yield request.getfixturevalue("_local_apache")
    else:
        with OwnBroker(tmp_path_factory.mktemp("broker")) as embedded:
            yield embedded


def _wants_apache():
    return bool(os.environ.get("CI")) or apache_kafka.is_available()
