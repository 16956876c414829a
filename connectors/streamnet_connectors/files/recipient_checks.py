"""Tells that --to names the wrong column, or that a table has recipients and --to is missing."""

import re
from collections.abc import Mapping, Sequence
from shlex import quote

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.aliases import read_aliases
from streamnet_connectors.files.columns import date_columns, words_of
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.wording import quoted

_DETAILS = r"(?: (?:address(?:es)?|e ?mails?|ids?|list|names?|numbers?|users?))*"
_RECIPIENTS = re.compile(
    rf"(?:(?:to|b?cc)(?: recipients)?|recipients?|receivers?|addressees?){_DETAILS}"
)
_MAYBE_RECIPIENTS = re.compile(rf"(?:targets?|dst|dest|destination|callee){_DETAILS}")
_WIDEST_EDGE_LIST = 4  # columns: a sender, a recipient, a weight and a time
_FEWEST_NAMES = 8  # in a column without a header, so that it is no weight or kind
_SHARED = 0.25  # of the sampled senders, which such a column must hold too


def check_match(
    senders: Sequence[str],
    recipients: Sequence[str],
    layout: Layout,
    log: ReadLog,
    *,
    continues: bool,
) -> None:
    """Refuse a recorded feed in which no recipient is a sender.

    One that `continues` a state only gets a warning, as its recipients may have sent before.
    """
    if senders and (fault := mismatch(senders, recipients, layout)):
        if not continues:
            raise InputError(fault)
        log.warnings.append(fault)


def mismatch(senders: Sequence[str], recipients: Sequence[str], layout: Layout) -> str | None:
    """Say what is wrong if no recipient is a sender. Both are distinct names."""
    columns = " or ".join(map(quoted, layout.to))
    if not recipients:
        return f"No event has a recipient in {columns}. Check --to, or leave it out."
    if not set(senders).isdisjoint(recipients):
        return None
    if layout.aliases is not None:
        aliases = read_aliases(layout.aliases, hides_names=layout.hides_names)
        if not set(aliases(tuple(senders))).isdisjoint(aliases(tuple(recipients))):
            return None
    examples = f": they are like {quoted(recipients[0])}, and senders like {quoted(senders[0])}"
    return (
        f"No recipient in {columns} is ever a sender{'' if layout.hides_names else examples}. "
        "Check that --to and --node name people in the same way, or join their names with "
        "--aliases."
    )


def unused_recipients(table: TextTable, roles: Mapping[str, int], layout: Layout) -> list[str]:
    """Return a note if some columns plainly hold recipients, and --to is not given."""
    if layout.to or "node" not in roles:
        return []
    everything = table.with_lists()
    found = [
        column
        for column in range(len(everything.names))
        if column not in roles.values() and _holds_recipients(table, column, roles["node"])
    ]
    # Of "To: (Name)" and "To: (Address)", the one that is written like the sender will do.
    alike = set(words_of(table.names[roles["node"]])[1:])
    found.sort(key=lambda column: -len(alike.intersection(words_of(everything.names[column]))))
    by_kind: dict[str, int] = {}
    for column in found:
        by_kind.setdefault("".join(words_of(everything.names[column])[:1]), column)
    names = [everything.names[column] or str(column + 1) for column in sorted(by_kind.values())]
    return [recipients_note(table.label, names)] if names else []


def recipients_note(label: str, columns: Sequence[str]) -> str:
    """Return the note that names the flags for a source's columns or headers of recipients."""
    flags = " ".join(f"--to {quote(column)}" for column in columns)
    return (
        f"There seem to be recipients in {label}. Pass {flags} to learn who answers whom: an "
        "event then acts only on those who received it."
    )


def _holds_recipients(table: TextTable, column: int, node: int) -> bool:
    name = " ".join(words_of((table.names + table.lists)[column]))
    if column >= len(table.names):
        return bool(_RECIPIENTS.fullmatch(name))
    cells = table.sample[column]
    if _RECIPIENTS.fullmatch(name):
        return bool((cells != "").any()) and not date_columns(table, [column])
    is_edge_list = not any(table.names) and len(table.names) <= _WIDEST_EDGE_LIST
    if _MAYBE_RECIPIENTS.fullmatch(name) or (is_edge_list and cells.n_unique() >= _FEWEST_NAMES):
        return _are_among(table.sample[node], cells)
    return False


def _are_among(senders: pl.Series, cells: pl.Series) -> bool:
    """Whether many senders are in a column, and seldom in their own rows."""
    shared = senders.unique().is_in(cells.implode())
    return shared.sum() >= _SHARED * len(shared) and 2 * (senders == cells).sum() < len(cells)
