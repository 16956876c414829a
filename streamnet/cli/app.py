"""What the commands share: flags made from the settings, progress, and clean exits."""

import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer

from streamnet.cli.compiling import announcing, find_cache
from streamnet.cli.loading import load_settings, variable_warnings
from streamnet.cli.logs import start_logs
from streamnet.cli.options import Command, one_value
from streamnet.model.errors import SettingsError
from streamnet.settings import Settings, flag_name, flags
from streamnet.views.text import printable
from streamnet_connectors.errors import InputError

Action = Callable[[list[str], Settings], None]
NO_VALUE = " "  # as a metavar; without one, the help shows a switch as if it took a <bool>


def new_app(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def add_command(app: typer.Typer, name: str, source_help: str, action: Action) -> None:
    """Add a command that takes sources and every setting that names it."""

    def command(sources: list[str], **options: Any) -> None:
        given = {key: value for key, value in options.items() if value not in (None, [], ())}
        warnings = variable_warnings()
        for key in sorted(given.keys() & single):
            given[key] = one_value(key, given[key], warnings)
        config = given.pop("config", None) or os.environ.get("STREAMNET_CONFIG")
        settings = None
        try:
            settings = load_settings(given, Path(config) if config else None)
        finally:  # a misspelt variable may be the cause of a refusal
            _warn(warnings, bool(settings and settings.log_format == "json"))
        with announcing():
            action(sources, settings)

    single = {"config"}  # they are parsed as lists, so that a second value is seen
    config = typer.Option(
        metavar="FILE",
        help="A TOML file whose keys are these flags. Or set STREAMNET_CONFIG.",
        show_default=False,
    )
    sources = Annotated[list[str], typer.Argument(metavar="SOURCE", help=source_help)]
    parameters = [
        inspect.Parameter("sources", inspect.Parameter.KEYWORD_ONLY, annotation=sources),
        _optional("config", Annotated[list[str] | None, config]),
    ]
    for setting, flag in flags().items():
        if name not in flag.commands:
            continue
        field = Settings.model_fields[setting]
        # Values stay text here, so that pydantic judges them the same from every origin.
        kind: Any = bool if field.annotation is bool else list[str]
        if kind is not bool and get_origin(field.annotation) is not tuple:
            single.add(setting)
        option = typer.Option(
            flag_name(setting),
            help=flag.help + (f" Default: {field.default}." if field.default else ""),
            metavar=flag.metavar or NO_VALUE,
            rich_help_panel=flag.panel,
            show_default=False,
        )
        parameters.append(_optional(setting, Annotated[kind | None, option]))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=Command, help=action.__doc__)(command)


def _warn(warnings: list[str], as_json: bool) -> None:
    for warning in warnings:
        if as_json:
            start_logs(as_json)
            logging.getLogger(__name__).warning(warning)
        else:
            print(f"Warning: {printable(warning)}", file=sys.stderr)


def _optional(name: str, kind: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def run_app(app: typer.Typer) -> None:
    """A mistake in input or settings ends with status 2 and one message."""
    # The work is already split over threads, and BLAS threads would only fight them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show is no error
            stream.reconfigure(errors="backslashreplace")
    find_cache()
    try:
        app()
    except (InputError, SettingsError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. In a log, a line at the start and at each quarter."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    quarters = 0

    def report(done: int) -> None:
        nonlocal quarters
        done = min(done, total or 0)  # events that a state held back come on top
        if total and 4 * done // total > quarters:
            quarters = 4 * done // total
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    print(f"{label}...", file=sys.stderr)
    yield report
