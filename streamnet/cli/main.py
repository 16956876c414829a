"""The `streamnet` command."""

from pathlib import Path
from typing import Annotated

import typer

from streamnet.cli import commands
from streamnet.cli.app import NO_VALUE, add_command, new_app, run_app
from streamnet.settings.model import MOST_SHARDS

app = new_app("Learn who sets off whom from a feed of events.")

_REMOTE = "imaps://user@host/folder, the https:// address of a Socrata dataset"
_FILES = (
    "CSV or other delimited text, JSON, Parquet, Excel or mbox, compressed or not; a Maildir, "
    f"{_REMOTE}, or - for standard input."
)
_LIVE = (
    f"kafka://host:port/topic, {_REMOTE}, a Maildir, an mbox or other file that keeps growing, "
    "or - for standard input."
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("streamnet-hawkes"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar=NO_VALUE,
            callback=_show_version,
            is_eager=True,
            help="Show the version.",
        ),
    ] = False,
) -> None:
    pass


add_command(app, "run", _FILES, commands.run)
add_command(app, "fit", _FILES, commands.fit)
add_command(app, "serve", _LIVE, commands.serve)
add_command(app, "intake", _LIVE, commands.intake)
add_command(app, "worker", "The intake's --bins-topic.", commands.worker)


@app.command("split")
def _split(
    old: Annotated[
        Path, typer.Argument(metavar="OLD", help="The state of a stopped streamnet. It is kept.")
    ],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A new folder.")],
    shards: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_SHARDS,
            help="For intake and workers. Without it, for serve or run.",
        ),
    ] = None,
) -> None:
    """Copy a state into another number of shards, or into that of a single process."""
    from streamnet.cluster.resharding import split

    split(old, new, shards)
    print(f"The state in {new} is ready for streamnet {'intake' if shards else 'serve'}.")


@app.command("forget")
def _forget(
    state: Annotated[
        Path, typer.Argument(metavar="STATE", help="The state of a stopped streamnet.")
    ],
    nodes: Annotated[list[str], typer.Argument(metavar="NODE...", help="The names to erase.")],
) -> None:
    """Erase nodes from a state, with their events, edges and dead letters."""
    commands.forget(state, nodes)


def main() -> None:
    run_app(app)
