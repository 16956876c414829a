"""The `streamnet-replay` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from streamnet.cli.app import NO_VALUE, new_app, run_app
from streamnet.model.errors import SettingsError

app = new_app("Simulated feeds and benchmarks for streamnet.")

Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same feed.")]


def _switch(name: str, help: str) -> Any:
    return typer.Option(name, metavar=NO_VALUE, help=help)


def _input(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Input")


def _access(name: str, help: str, metavar: str = NO_VALUE) -> Any:
    variable = f"STREAMNET_{name.upper().replace('-', '_')}"
    return typer.Option(
        f"--{name}", envvar=variable, metavar=metavar, help=help, rich_help_panel="Security"
    )


def _polled(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="Mail and portals")


Address = Annotated[str, typer.Argument(metavar="TOPIC", help="Like kafka://host:9092/events.")]
Time = Annotated[
    list[str] | None, _input("COL", "The time column. Give it twice for a date and a clock.")
]
Node = Annotated[str | None, _input("COL", "The column that says who or where.")]
Id = Annotated[str | None, _input("COL", "The column that identifies an event.", "--id")]
TimeUnit = Annotated[str | None, _input("UNIT", "Of numeric times: s, ms, us, ns, m, h or d.")]
Timezone = Annotated[str, _input("ZONE", "The zone of times without an offset.")]
DateOrder = Annotated[str | None, _input("dmy|mdy", "How to read 01/02/2024.")]
Where = Annotated[list[str] | None, _input("COL=VALUE", "Keep only such rows. May be repeated.")]
Grid = Annotated[str | None, _input("SIZE", "Make nodes from map cells, such as 500m.")]
Lat = Annotated[str | None, _input("COL", "The latitude column, for --grid.")]
Lon = Annotated[str | None, _input("COL", "The longitude column, for --grid.")]
Tls = Annotated[bool, _access("tls", "Connect with TLS.")]
TlsCa = Annotated[Path | None, _access("tls-ca", "The authority to trust, as PEM.", "FILE")]
TlsCert = Annotated[Path | None, _access("tls-cert", "A client certificate and its key.", "FILE")]
SaslMechanism = Annotated[
    Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"],
    _access("sasl-mechanism", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.", "NAME"),
]
SaslUser = Annotated[str | None, _access("sasl-user", "Log in as this user.", "USER")]
SaslPassword = Annotated[
    str | None, _access("sasl-password", "Prefer the variable: others can see a flag.", "SECRET")
]


@app.command()
def demo(
    seed: Seed = 1,
    live: Annotated[
        bool, _switch("--live", "Play it into the live service, until Ctrl-C.")
    ] = False,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="For --live, on loopback. 0 takes a free one."
        ),
    ] = 9464,
    topic: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Play it into kafka://host:port/topic, until Ctrl-C."),
    ] = None,
) -> None:
    """Replay a simulated office's e-mail, and show what was found beside what was planted."""
    if live and topic:
        raise SettingsError("Give --live or --topic, not both: --live runs a service of its own.")
    if topic:
        from streamnet_replay.live_demo import feed_topic

        feed_topic(seed, topic)
    elif live:
        from streamnet_replay.live_demo import live_demo

        live_demo(seed, port)
    else:
        from streamnet_replay.demo import demo

        demo(seed)


@app.command()
def simulate(
    scenario: Annotated[
        Literal["office", "sparse", "independent", "nine"],
        typer.Argument(
            help="office: 12 mailboxes. sparse: three random sources a node. independent: shared "
            "office hours and no edges. nine: the paper's localised network."
        ),
    ] = "office",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("out"),
    nodes: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=1_000_000, help="For sparse and independent."),
    ] = None,
    days: Annotated[float | None, typer.Option(metavar="N", help="The length of the feed.")] = None,
    seed: Seed = 1,
) -> None:
    """Write a simulated feed, events.csv, and its true network, truth.csv."""
    from streamnet_replay.simulate import simulate

    simulate(scenario, out, nodes, days, seed)


@app.command()
def publish(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A file of events, a mailbox or a Socrata dataset, as for run."
        ),
    ],
    address: Address,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="TIMES",
            help="A multiple of real time. By default as fast as possible, or 1 with --start-now.",
        ),
    ] = None,
    partitions: Annotated[
        int, typer.Option(metavar="N", min=1, help="If the topic has to be created.")
    ] = 1,
    start_now: Annotated[
        bool,
        _switch("--start-now", "Shift every time so that the first is now, and play in real time."),
    ] = False,
    follow: Annotated[
        bool, _polled("--follow", NO_VALUE, "Keep forwarding what is new, until stopped.")
    ] = False,
    position: Annotated[
        Path | None, _polled("--position", "FILE", "Keep the position here, and go on from it.")
    ] = None,
    poll_every: Annotated[
        str | None, _polled("--poll-every", "DURATION", "How often --follow looks.")
    ] = None,
    time: Time = None,
    node: Node = None,
    event_id: Id = None,
    time_unit: TimeUnit = None,
    timezone: Timezone = "UTC",
    date_order: DateOrder = None,
    where: Where = None,
    grid: Grid = None,
    lat: Lat = None,
    lon: Lon = None,
    sheet: Annotated[str | None, _input("NAME", "A workbook's sheet.")] = None,
    encoding: Annotated[str | None, _input("NAME", "The code page of a text file.")] = None,
    skip_bad_rows: Annotated[
        bool, _input(NO_VALUE, "Count and leave out rows that cannot be read.", "--skip-bad-rows")
    ] = False,
    tls: Tls = False,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    sasl_mechanism: SaslMechanism = "PLAIN",
    sasl_user: SaslUser = None,
    sasl_password: SaslPassword = None,
    source_ca: Annotated[
        Path | None, _access("source-ca", "The authority to trust for the source.", "FILE")
    ] = None,
    imap_password: Annotated[
        str | None, _access("imap-password", "Prefer the variable.", "SECRET")
    ] = None,
    source_oauth_token_url: Annotated[
        str | None, _access("source-oauth-token-url", "Sign in to IMAP with its tokens.", "URL")
    ] = None,
    source_oauth_client_id: Annotated[
        str | None, _access("source-oauth-client-id", "The client that asks for them.", "ID")
    ] = None,
    source_oauth_client_secret: Annotated[
        str | None, _access("source-oauth-client-secret", "Prefer the variable.", "SECRET")
    ] = None,
    source_oauth_refresh_token: Annotated[
        str | None, _access("source-oauth-refresh-token", "Prefer the variable.", "SECRET")
    ] = None,
    source_oauth_scope: Annotated[
        str | None, _access("source-oauth-scope", "The scopes to ask for.", "TEXT")
    ] = None,
    app_token: Annotated[str | None, _access("app-token", "For Socrata.", "SECRET")] = None,
) -> None:
    """Play a file, a mailbox or a portal's dataset into a Kafka topic, in time order.

    Repeated rows are all sent. To count them once, give --dedupe to streamnet serve or intake.
    """
    from streamnet_connectors.addresses import source_name
    from streamnet_connectors.detection import kind_of, live_kind, reader_for
    from streamnet_connectors.errors import InputError
    from streamnet_connectors.live import Access, SourceOptions
    from streamnet_connectors.records import Layout
    from streamnet_replay.forward import forward, seconds_between
    from streamnet_replay.publish import Publisher, publish

    layout = Layout(tuple(time or ()), node, time_unit, timezone, date_order, event_id)
    layout = replace(layout, where=tuple(where or ()), grid=grid, lat=lat, lon=lon)
    layout = replace(layout, sheet=sheet, encoding=encoding, skip_bad_rows=skip_bad_rows)
    access = Access(tls, tls_ca, tls_cert, sasl_mechanism, sasl_user, sasl_password)
    if kind := live_kind(source, {}) if follow or position else kind_of(source):
        source_access = Access(
            tls_ca=source_ca,
            oauth_token_url=source_oauth_token_url,
            oauth_client_id=source_oauth_client_id,
            oauth_client_secret=source_oauth_client_secret,
            oauth_refresh_token=source_oauth_refresh_token,
            oauth_scope=source_oauth_scope,
        )
        options = SourceOptions(source_access, imap_password=imap_password, app_token=app_token)
        reader = reader_for(kind, source, layout, options)
        rest = seconds_between(poll_every) or reader.poll_seconds
        publisher = Publisher(address, access, partitions, speed, start_now)
        forward(source_name(source), reader, publisher, position, rest if follow else None)
    elif follow or position:
        raise InputError("--follow and --position are for a mailbox or a portal. Leave them out.")
    else:
        publish(source, address, layout, access, speed, partitions, start_now)


@app.command()
def record(
    address: Address,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The JSON Lines file to write.")],
    time: Time = None,
    node: Node = None,
    event_id: Id = None,
    time_unit: TimeUnit = None,
    timezone: Timezone = "UTC",
    date_order: DateOrder = None,
    where: Where = None,
    grid: Grid = None,
    lat: Lat = None,
    lon: Lon = None,
    tls: Tls = False,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    sasl_mechanism: SaslMechanism = "PLAIN",
    sasl_user: SaslUser = None,
    sasl_password: SaslPassword = None,
    schema_registry: Annotated[
        str | None, _access("schema-registry", "For Avro and Protobuf records.", "URL")
    ] = None,
    schema_registry_user: Annotated[
        str | None, _access("schema-registry-user", "Its user, or its API key.", "NAME")
    ] = None,
    schema_registry_password: Annotated[
        str | None, _access("schema-registry-password", "Prefer the variable.", "SECRET")
    ] = None,
    schema_registry_ca: Annotated[
        Path | None, _access("schema-registry-ca", "The authority to trust for it.", "FILE")
    ] = None,
) -> None:
    """Save a Kafka topic, up to its present end, as a file that streamnet run reads."""
    from streamnet_connectors.live import Access, SourceOptions
    from streamnet_connectors.records import Layout
    from streamnet_replay.record import record

    layout = Layout(tuple(time or ()), node, time_unit, timezone, date_order, event_id)
    layout = replace(layout, where=tuple(where or ()), grid=grid, lat=lat, lon=lon)
    access = Access(tls, tls_ca, tls_cert, sasl_mechanism, sasl_user, sasl_password)
    options = SourceOptions(
        access,
        schema_registry=schema_registry,
        schema_registry_user=schema_registry_user,
        schema_registry_password=schema_registry_password,
        schema_registry_ca=schema_registry_ca,
    )
    record(address, file, layout, options)


@app.command()
def bench(
    experiments: Annotated[
        list[str] | None, typer.Argument(help="Which to run. All of them by default.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder that holds the public e-mail files."),
    ] = None,
    download: Annotated[
        bool, _switch("--download", "Fetch the public files that --data lacks into it.")
    ] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("out"),
    quick: Annotated[bool, _switch("--quick", "Small sizes, as a check.")] = False,
) -> None:
    """Run benchmarks into tables, bench.json and a page of figures each."""
    from streamnet_replay.bench.runner import run_benchmarks

    run_benchmarks(experiments or [], data, out, quick, download)


def main() -> None:
    run_app(app)
