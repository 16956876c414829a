"""TLS, logins and ACLs, on Apache Kafka."""

import base64
import logging
import os
import ssl
import sys
import time
import zipfile
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from kafka import admin as kafka_admin
from kafka.net.transport import KafkaSSLTransport

from brokers import ApacheBroker, free_port, wait_until
from identity import AUDIENCE, CLIENT, SECRET, IdentityProvider
from services import Served
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.broadcast import BroadcastProducer
from streamnet_connectors.kafka.group import GroupReader
from streamnet_connectors.kafka.login import login_config, region_of
from streamnet_connectors.kafka.topics import Durability
from streamnet_connectors.live import Access

USER = "ann"  # may do anything
GUEST = "guest"  # may do what a test's ACLs allow
PASSWORD = "correct-horse"
RECORD = b'{"time": 1, "node": "private-name"}'
SECURITY = "org.apache.kafka.common.security"
LISTENERS = {
    "LOGIN": "SASL_SSL",
    "PLAINONLY": "SASL_PLAINTEXT",
    "MUTUAL": "SSL",
    "MISPLACED": "PLAINTEXT",
}


def bare_authority():
    """One with no key-usage extension, as `openssl req -x509` makes them."""
    usual = trustme.CA()
    key = serialization.load_pem_private_key(usual.private_key_pem.bytes(), None)
    full = x509.load_pem_x509_certificate(usual.cert_pem.bytes())
    kept = [one for one in full.extensions if not isinstance(one.value, x509.KeyUsage)]
    bare = x509.CertificateBuilder(
        issuer_name=full.issuer,
        subject_name=full.subject,
        public_key=key.public_key(),
        serial_number=full.serial_number,
        not_valid_before=full.not_valid_before_utc,
        not_valid_after=full.not_valid_after_utc,
        extensions=kept,
    ).sign(key, hashes.SHA256())
    pem = bare.public_bytes(serialization.Encoding.PEM)
    return trustme.CA.from_pem(pem, usual.private_key_pem.bytes())


def write_certificates(folder):
    authority = bare_authority()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    client = authority.issue_cert("client.example.org")
    client.private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    server = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())


def guarded_properties(folder, ports, nowhere):
    plain = (
        f"{SECURITY}.plain.PlainLoginModule required "
        f'user_{USER}="{PASSWORD}" user_{GUEST}="{PASSWORD}";'
    )
    scram = f"{SECURITY}.scram.ScramLoginModule required;"
    bearer = f"{SECURITY}.oauthbearer.OAuthBearer"
    login = "listener.name.login"

    def listed(ports):
        return ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())

    return {
        "listeners": listed(ports),
        "advertised.listeners": listed(ports | {"MISPLACED": nowhere}),
        "listener.security.protocol.map": ",".join(map(":".join, LISTENERS.items())),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": f"RULE:^.*$/{USER}/",
        "listener.name.plainonly.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plainonly.plain.sasl.jaas.config": plain,
        f"{login}.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        f"{login}.plain.sasl.jaas.config": plain,
        f"{login}.scram-sha-256.sasl.jaas.config": scram,
        f"{login}.scram-sha-512.sasl.jaas.config": scram,
        f"{login}.oauthbearer.sasl.jaas.config": f"{bearer}LoginModule required;",
        f"{login}.oauthbearer.sasl.server.callback.handler.class": (
            f"{bearer}ValidatorCallbackHandler"
        ),
        f"{login}.oauthbearer.connections.max.reauth.ms": 3_600_000,
        "sasl.oauthbearer.jwks.endpoint.url": (folder / "keys.json").as_uri(),
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:{USER};User:{CLIENT}",
    }


@pytest.fixture(scope="module")
def guarded(java, tmp_path_factory):
    """A broker with a listener for each way in. Its plain one is the tests' own."""
    folder = tmp_path_factory.mktemp("guarded")
    write_certificates(folder)
    ports = {name: free_port() for name in LISTENERS}
    nowhere = free_port()
    keys = folder / "keys.json"
    allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"
    with IdentityProvider() as provider:
        keys.write_text(provider.key_set())
        properties = guarded_properties(folder, ports, nowhere)
        with ApacheBroker(folder, 1, properties, [allowed]) as broker:
            with broker.admin() as admin:
                for mechanism in "SCRAM-SHA-256", "SCRAM-SHA-512":
                    login = kafka_admin.UserScramCredentialUpsertion(USER, mechanism, PASSWORD)
                    assert admin.alter_user_scram_credentials([login]) == {USER: None}
            topic = broker.topic()  # which the broker hears of after the logins
            broker.send(topic, [RECORD])

            def url(listener="LOGIN", topic=topic, host="127.0.0.1"):
                return f"kafka://{host}:{ports[listener]}/{topic}"

            yield SimpleNamespace(
                broker=broker, url=url, folder=folder, provider=provider, nowhere=nowhere
            )


@pytest.fixture
def trusting(guarded):
    return lambda **more: Access(tls_ca=guarded.folder / "ca.pem", **more)


@pytest.fixture
def provider(guarded):
    usual = vars(guarded.provider) | {"issued": []}
    guarded.provider.issued = []
    yield guarded.provider
    vars(guarded.provider).update(usual)


@pytest.fixture
def guest(trusting):
    return trusting(sasl_user=GUEST, sasl_password=PASSWORD)


@pytest.fixture
def allow(guarded):
    """Lets the guest do one thing to a topic or a group."""

    def grant(operation, kind, name):
        resource = kafka_admin.ResourcePattern(kafka_admin.ResourceType[kind], name)
        rule = kafka_admin.ACL(
            principal=f"User:{GUEST}",
            host="*",
            operation=kafka_admin.ACLOperation[operation],
            permission_type=kafka_admin.ACLPermissionType.ALLOW,
            resource_pattern=resource,
        )
        with guarded.broker.admin() as admin:
            assert not admin.create_acls([rule])["failed"]
        guarded.broker.topic()  # which the broker hears of after the rule

    return grant


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_login_over_tls_reads_the_topic_and_leaks_nothing(
    guarded, trusting, follow, caplog, mechanism
):
    caplog.set_level(logging.DEBUG)
    access = trusting(sasl_mechanism=mechanism, sasl_user=USER, sasl_password=PASSWORD)
    feed = follow(guarded.url(), access=access).to_end(1)
    assert feed.nodes == ["private-name"]
    shown = f"{caplog.text} {feed.position} {feed.source.name} {access}"
    assert PASSWORD not in shown
    assert "private-name" not in shown


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_refused_login_is_an_error_that_says_so(guarded, trusting, follow, mechanism):
    access = trusting(sasl_mechanism=mechanism, sasl_user=USER, sasl_password="hunter2")
    with pytest.raises(InputError, match="refused the user or password") as refusal:
        follow(guarded.url(), access=access).to_end()
    assert "hunter2" not in str(refusal.value)


def test_a_refusal_that_arrives_together_with_the_close_is_heard(
    guarded, trusting, follow, monkeypatch
):
    def late(transport):
        time.sleep(0.3)  # as on a busy machine
        return receive(transport)

    receive = KafkaSSLTransport._sock_recv
    monkeypatch.setattr(KafkaSSLTransport, "_sock_recv", late)
    with pytest.raises(InputError, match="refused the user or password"):
        follow(guarded.url(), access=trusting(sasl_user=USER, sasl_password="hunter2")).to_end()


def test_a_mechanism_that_the_port_lacks_is_named(guarded, follow):
    access = Access(sasl_mechanism="SCRAM-SHA-512", sasl_user=USER, sasl_password=PASSWORD)
    with pytest.raises(InputError, match="does not offer SASL SCRAM-SHA-512"):
        follow(guarded.url("PLAINONLY"), access=access).to_end()


def test_a_certificate_from_an_unknown_authority_is_refused(guarded, follow):
    with pytest.raises(InputError, match=r"not trusted.*--tls-ca"):
        follow(guarded.url(), access=Access(tls=True)).to_end()


def test_a_certificate_for_another_host_is_refused(guarded, trusting, follow):
    with pytest.raises(InputError, match=r"not trusted.*mismatch"):
        follow(guarded.url(host="localhost"), access=trusting()).to_end()


def test_a_client_certificate_opens_a_broker_that_wants_one(guarded, trusting, follow, monkeypatch):
    def strict_context(**given):  # as Python 3.13 makes them
        context = usual(**given)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    access = trusting(tls_cert=guarded.folder / "client.pem")
    assert follow(guarded.url("MUTUAL"), access=access).to_end(1).nodes == ["private-name"]


def test_leaving_out_tls_or_the_login_gives_a_hint(guarded, trusting, follow, caplog):
    for access in Access(), trusting():
        caplog.clear()
        feed = follow(guarded.url(), access=access)
        assert not feed.until(lambda: "--tls or --sasl-user" in caplog.text).last.connected
        feed.source.close()


def test_an_advertised_listener_that_is_out_of_reach_is_named(guarded, follow, caplog):
    expected = f"broker 0 at 127.0.0.1:{guarded.nowhere}, which does not answer"
    feed = follow(guarded.url("MISPLACED")).until(lambda: expected in caplog.text)
    assert not feed.last.connected
    assert "advertised.listeners" in caplog.text


def test_tokens_are_renewed_while_reading_and_an_outage_of_their_source_is_waited_out(
    guarded, trusting, provider, follow, caplog
):
    caplog.set_level(logging.DEBUG)
    provider.lifetime = 2
    topic = guarded.broker.topic()
    access = trusting(**provider.login(), sasl_extension=("logicalCluster=lkc-1",))
    feed = follow(guarded.url(topic=topic), access=access).to_end()
    feed.until(lambda: len(provider.issued) >= 3)
    guarded.broker.send(topic, [RECORD])
    feed.to_end(1)

    provider.answer = 503, {}, ""
    feed.until(lambda: "has no token just now (HTTP 503)" in caplog.text)
    assert not feed.poll().last.connected
    provider.answer = None
    guarded.broker.send(topic, [RECORD])
    assert feed.to_end(2).nodes == ["private-name"] * 2
    shown = f"{caplog.text} {feed.position} {access}"
    assert not any(secret in shown for secret in (SECRET, *provider.issued))


def test_a_token_that_the_broker_refuses_is_an_error_that_says_so(
    guarded, trusting, provider, follow
):
    provider.audience = "someone-else"
    with pytest.raises(InputError, match=r"refused the token.*audience"):
        follow(guarded.url(), access=trusting(**provider.login())).to_end()
    assert len(provider.issued) == 2  # a fresh one was tried too


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up credentials, and no other place in which Amazon's library would look for any."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG":
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_REGION", "eu-west-1")


def test_amazons_signer_signs_for_the_region_of_the_brokers(aws):
    topic = parse_topic("kafka://b-1.demo.abc123.c2.kafka.us-east-2.amazonaws.com:9098/events")
    config = login_config(topic, Access(sasl_mechanism="AWS_MSK_IAM"))  # it connects to nothing
    token = config["sasl_oauth_token_provider"].token()
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    key, _, region, service, _ = query["X-Amz-Credential"][0].split("/")
    assert (key, region, service) == ("MADEUPKEY", "us-east-2", "kafka-cluster")
    assert (query["Action"], config["sasl_mechanism"]) == (["kafka-cluster:Connect"], "OAUTHBEARER")
    assert region_of(parse_topic("kafka://127.0.0.1:1/events")) == "eu-west-1"


def test_an_iam_login_says_what_it_lacks(aws, guarded, trusting, follow, monkeypatch, caplog):
    access = trusting(sasl_mechanism="AWS_MSK_IAM")
    with pytest.raises(InputError, match=r"refused the token.*kafka-cluster:Connect"):
        follow(guarded.url(), access=access).to_end()  # only MSK can check such a token
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    feed = follow(guarded.url(), access=access)
    feed.until(lambda: "no usable credentials" in caplog.text).source.close()
    monkeypatch.delenv("AWS_REGION")
    with pytest.raises(InputError, match="Set AWS_REGION"):
        follow(guarded.url(), access=access)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(InputError, match="its aws extra"):
        follow(guarded.url(), access=access)


def test_a_source_needs_only_read_on_its_topic(guarded, guest, allow, follow, caplog):
    topic = guarded.broker.topic()
    guarded.broker.send(topic, [RECORD])
    address = guarded.url(topic=topic)
    with pytest.raises(InputError, match=f"ACLs hide {address} from this user"):
        follow(address, access=guest).to_end()
    allow("DESCRIBE", "TOPIC", topic)
    with pytest.raises(InputError, match=r"denies this user the topic.*Read"):
        follow(address, access=guest).to_end(1)
    allow("READ", "TOPIC", topic)
    feed = follow(address, access=guest).to_end(1)
    feed.source.commit(feed.position)
    feed.until(lambda: "were not committed" in caplog.text)
    assert feed.nodes == ["private-name"]


def test_an_intake_needs_write_and_create_and_a_worker_read_on_topic_and_group(
    guarded, guest, allow
):
    def write():
        with closing(BroadcastProducer(topic, guest, 1, Durability(None, -1))) as producer:
            producer.start(lambda held: None)
            producer.send(1, [b"bins"])
            wait_until(lambda: producer.check() or producer.acknowledged)

    def read():
        with closing(GroupReader(topic, guest, "workers", 6)) as reader:
            wait_until(lambda: reader.take(0.1, set()).assigned)
            reader.follow(0, None)
            return wait_until(lambda: reader.take(0.1, {0}).records[0])

    topic = parse_topic(guarded.url(topic="bins"))
    allow("WRITE", "TOPIC", "bins")
    with pytest.raises(InputError, match="allow Create or create it first"):
        write()
    allow("CREATE", "TOPIC", "bins")
    write()
    write()  # to a topic with records that it may not read
    allow("READ", "TOPIC", "bins")
    with pytest.raises(InputError, match="deny this user the group workers"):
        read()
    allow("READ", "GROUP", "workers")
    assert read()[0] == (0, b"bins")


def test_unusable_settings_are_refused_before_connecting(follow, tmp_path):
    (tmp_path / "empty.pem").touch()
    oauth = {"oauth_token_url": "https://127.0.0.1:1/", "oauth_client_id": "a"}
    for access, message in [
        (Access(tls_ca=tmp_path / "absent.pem"), "Cannot use --tls-ca"),
        (Access(tls_cert=tmp_path / "empty.pem"), "Cannot use --tls-cert"),
        (Access(sasl_user=USER), "SASL needs both"),
        (Access(sasl_mechanism="OAUTHBEARER"), "OAuth needs --oauth-token-url"),
        (Access(sasl_user=USER, **oauth), "either --sasl-user or --oauth-token-url"),
        (Access(sasl_extension=("a=\x01",), oauth_client_secret="b", **oauth), "NAME=VALUE"),
    ]:
        with pytest.raises(InputError, match=message):
            follow(f"kafka://127.0.0.1:{free_port()}/events", access=access)


def test_publish_and_record_log_in_by_flag_and_variable(guarded, command, monkeypatch, tmp_path):
    address = guarded.url(topic=guarded.broker.topic())
    feed = tmp_path / "feed"
    feed.write_text("2,a\n3,b\n")
    monkeypatch.setenv("STREAMNET_SASL_PASSWORD", PASSWORD)
    flags = ["--tls-ca", guarded.folder / "ca.pem", "--sasl-user", USER]
    assert command("streamnet-replay", "publish", feed, address, *flags).status == 0
    assert "Saved 2 records" in command("streamnet-replay", "record", address, feed, *flags).out


def test_a_service_signs_in_with_oauth_and_shows_or_saves_no_secret(
    guarded, provider, state, tmp_path
):
    flags = ["--tls-ca", guarded.folder / "ca.pem", "--state", state, "--idle", "300ms"]
    flags += ["--oauth-token-url", provider.url, "--oauth-client-id", CLIENT]
    flags += ["--sasl-extension", "logicalCluster=lkc-1", "--bin", "1m", "--half-life", "5m"]
    secret = {"STREAMNET_OAUTH_CLIENT_SECRET": SECRET}
    with Served(tmp_path, guarded.url(), *flags, env=secret) as service:
        service.wait_for("consumer_lag_records", 0, partition="0")
        shown = [service.get(route)[1] for route in ("/", "/api/summary", "/metrics")]
        assert service.stop() == 0
    with zipfile.ZipFile(state / "checkpoint.zip") as saved:
        shown += [saved.read(name).decode("latin-1") for name in saved.namelist()]
    everything = " ".join([*shown, service.log])
    assert "private-name" in everything
    assert not any(secret in everything for secret in (SECRET, *provider.issued))
