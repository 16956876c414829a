"""Takes the chosen fields from JSON objects, with the same parser that reads files."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from streamnet_connectors.decode.fields import (
    DropReason,
    FieldValues,
    choose_and_log,
    has_time,
    list_fields,
    missing_fields,
    unclear_fields_error,
)
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import (
    extra_roles,
    flag_of,
    normalise_name,
    recipient_roles,
)
from streamnet_connectors.files.formats.json_lines import (
    FieldPath,
    holds_object,
    leaves,
    list_paths,
    selector,
    with_nulls,
)
from streamnet_connectors.files.formats.json_values import NESTED, NOT_ONE_VALUE, with_exact_values
from streamnet_connectors.files.recipient_checks import unused_recipients
from streamnet_connectors.files.roles import choose_time_and_node, find_extra, may_hold_place
from streamnet_connectors.files.table import SAMPLE_ROWS, TextTable
from streamnet_connectors.live import log
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import Selection, SkipReason
from streamnet_connectors.wording import quoted

NOT_AN_OBJECT = DropReason(
    "not a JSON object", "is not one whole JSON object, nested less than 128 deep. Fix its sender."
)
_FILTERED = DropReason(SkipReason.FILTERED.value)
_TEXT = pl.col("text")
_OPENS = _TEXT.str.contains(r"^\s*\{")


def is_object() -> pl.Expr:
    """Whether the `text` column holds one JSON object."""
    return _OPENS & holds_object(_TEXT)


class JsonFields:
    """The `FieldExtractor` for JSON objects.

    The first object that has a time and a node settles where they are, for good. Any other field
    may be left out of a record, so it is settled by the first that has it.
    """

    def __init__(self, label: str, layout: Layout, saved: dict[str, Any]) -> None:
        self._label = label
        self._layout = layout
        self._paths: dict[str, FieldPath] = {role: tuple(path) for role, path in saved.items()}
        self._extras = extra_roles(layout)
        self._to = recipient_roles(layout)
        self._selection = Selection(layout)
        self._misses = 0

    def state(self) -> dict[str, Any]:
        """Return the path of each role's field."""
        return {role: list(path) for role, path in self._paths.items()}

    def restore_compatible(self, former: dict[str, Any], roles: Collection[str]) -> None:
        """Keep the paths of `roles` from a state that was saved under other flags."""
        self._paths = {role: tuple(path) for role, path in former.items() if role in roles}

    def extract(self, records: pl.DataFrame) -> FieldValues:
        """Return the text of each role's field, and why any record is dropped.

        `records` has a `row`, a `text`, and any part of the envelope that the layout names. A real
        field of the same name wins over that.
        """
        records = records.with_columns(with_nulls(_TEXT))
        dropped: dict[int, DropReason] = {}
        if not self._paths or self._unresolved_roles():
            self._infer(self._telling(records), dropped)
            records = records.filter(~pl.col("row").is_in(list(dropped)))
        if not self._paths:
            return FieldValues(None, "", dropped)
        inner = {
            role: pl.when(_OPENS).then(_TEXT.str.json_path_match(selector(path, self._label)))
            for role, path in self._paths.items()
        }
        rows = with_exact_values(records.with_columns(**inner), self._paths, self._to)
        dropped |= dict.fromkeys(
            rows["row"].filter(rows["nested"]), DropReason(NESTED, NOT_ONE_VALUE)
        )
        needed = [role for role in self._paths if role not in self._extras]
        # A broken record yields no field, so only such records need a second look.
        fieldless = rows.filter(pl.all_horizontal(pl.col(needed).is_null()))
        if fieldless.height:
            dropped |= dict.fromkeys(fieldless.filter(~is_object())["row"], NOT_AN_OBJECT)
        for role, (key, *deeper) in self._paths.items():
            if _is_envelope(key) and key in rows.columns and not deeper:
                rows = rows.with_columns(pl.coalesce(role, key))
        gaps = rows.filter(pl.any_horizontal(pl.col(needed).is_null()))
        if gaps.height and self._selection.conditions:
            # A record that --where leaves out need not have the fields of an event.
            unseen = dict.fromkeys(self._unresolved_roles(), pl.lit(None, pl.String))
            gaps = gaps.with_columns(**unseen).filter(self._selection.wanted())
        for record in gaps.iter_rows(named=True):
            if record["row"] not in dropped:
                fields = _fields(record)
                empty = [self._paths[role] for role in needed if record[role] is None]
                if missing := [".".join(path) for path in empty if path not in fields]:
                    dropped[record["row"]] = _missing_field(quoted(missing[0]))
        if dropped:
            rows = rows.filter(~pl.col("row").is_in(list(dropped)))
        return FieldValues(rows.select("row", *self._paths), ".".join(self._paths["time"]), dropped)

    def _unresolved_roles(self) -> dict[str, str | None]:
        return {role: name for role, name in self._extras.items() if role not in self._paths}

    def _telling(self, records: pl.DataFrame) -> pl.DataFrame:
        """Return the records that may show a path that is still unknown.

        A field like Bcc may never come, and must not have every record parsed once more.
        """
        roles = self._unresolved_roles().keys()
        if not self._paths or roles - self._to.keys():
            return records
        keys = [self._to[role].rpartition(".")[2] for role in roles]
        in_envelope = any(_is_envelope(self._to[role]) for role in roles)
        if in_envelope or not all(re.fullmatch("[A-Za-z][A-Za-z0-9_-]*", key) for key in keys):
            return records
        return records.filter(_TEXT.str.contains(rf'(?i)(?:{"|".join(keys)})\s*"\s*:'))

    def _infer(self, records: pl.DataFrame, dropped: dict[int, DropReason]) -> None:
        """Find the paths that are still unknown, and drop the records that cannot show them."""
        dropped |= dict.fromkeys(records.filter(~is_object())["row"], NOT_AN_OBJECT)
        for record in records.iter_rows(named=True):
            if record["row"] in dropped:
                continue
            fields = _fields(record)
            first = not self._paths
            if first and self._is_other_kind(fields):
                dropped[record["row"]] = _FILTERED
                continue
            if first and not self._infer_time_and_node(fields):
                dropped[record["row"]] = _missing_field(self._describe_missing(fields))
                continue
            if first:
                self._note_recipients(fields, record["text"])
            for role, wanted in self._unresolved_roles().items():
                among = fields | _lists(record["text"], fields) if role in self._to else fields
                self._infer_extra(among, role, wanted)
                if first and role not in self._paths:
                    _warn_missing(f"{quoted(wanted or role)} for {flag_of(role)}", among)
            if not self._unresolved_roles():
                return
            if first:
                self._infer(self._telling(records.filter(pl.col("row") > record["row"])), dropped)
                return

    def _note_recipients(self, fields: dict[FieldPath, str], text: str) -> None:
        table = replace(self._table(fields), lists=_names(_lists(text, fields)))
        roles = {role: list(fields).index(path) for role, path in self._paths.items()}
        for note in unused_recipients(table, roles, self._layout):
            log.info("%s", note)

    def _is_other_kind(self, fields: dict[FieldPath, str]) -> bool:
        """Whether a record lacks a named field, and has one by which --where leaves it out."""
        named = [*self._layout.time, *filter(None, [self._layout.node])]
        if not self._selection.conditions or all(_may_hold(fields, name) for name in named):
            return False
        by_name = dict(zip(map(normalise_name, _names(fields)), fields.values(), strict=True))
        return any(
            not pl.select(condition.holds(pl.lit(by_name[name]))).item()
            for condition in self._selection.conditions.values()
            if (name := normalise_name(condition.column)) in by_name
        )

    def _infer_extra(self, fields: dict[FieldPath, str], role: str, wanted: str | None) -> None:
        if may_hold_place(fields.items()) if wanted is None else _may_hold(fields, wanted):
            with suppress(InputError):
                column = find_extra(self._table(fields), role, self._layout, ReadLog())
                self._paths[role] = list(fields)[column]

    def _infer_time_and_node(self, fields: dict[FieldPath, str]) -> bool:
        """Take the time and node paths from one record, and return whether it had them.

        Raises `InputError` if they have to be guessed and cannot be.
        """
        layout = self._layout
        named = [*layout.time, *filter(None, [layout.node])]
        guessing = not (layout.time and (layout.node or layout.grid))
        names = _names(fields)
        if all(_may_hold(fields, name) for name in named):
            table = self._table(fields)
            try:
                chosen = choose_and_log(choose_time_and_node, table, layout)
            except InputError:
                if guessing and (layout.time or has_time(table)):
                    raise unclear_fields_error(
                        self._label, names, missing_fields(layout, names)
                    ) from None
            else:
                self._paths = {role: list(fields)[column] for role, column in chosen.items()}
                return True
        self._misses += 1
        if guessing and self._misses >= SAMPLE_ROWS:
            raise unclear_fields_error(self._label, names, missing_fields(layout, names))
        if self._misses == 1:
            _warn_missing(self._describe_missing(fields), fields)
        return False

    def _describe_missing(self, fields: dict[FieldPath, str]) -> str:
        return missing_fields(self._layout, _names(fields)) or "for --time or --node"

    def _table(self, fields: dict[FieldPath, str]) -> TextTable:
        sample = tuple(pl.Series([value]) for value in fields.values())
        return TextTable(self._label, _names(fields), sample, lambda columns: iter(()))


def _fields(record: dict[str, Any]) -> dict[FieldPath, str]:
    """Return each value of a record by its path, with its envelope where no field hides it."""
    fields = dict(leaves(json.loads(record["text"])))
    for name, value in record.items():
        if _is_envelope(name) and value is not None:
            fields.setdefault((name,), value)
    return fields


def _lists(text: str, fields: dict[FieldPath, str]) -> dict[FieldPath, str]:
    """Return a blank for each path of a record that only --to can name."""
    return dict.fromkeys(list_paths([json.loads(text)], fields), "")


def _is_envelope(column: str) -> bool:
    return column.startswith("@")


def _names(fields: dict[FieldPath, str]) -> tuple[str, ...]:
    return tuple(".".join(path) for path in fields)


def _warn_missing(field: str, fields: dict[FieldPath, str]) -> None:
    log.warning("The first record has no field %s.%s", field, list_fields(_names(fields)))


def _may_hold(fields: dict[FieldPath, str], wanted: str) -> bool:
    """A cheap test that spares building a table for every record of a misnamed feed."""
    return wanted.strip().isdigit() or normalise_name(wanted) in (
        normalise_name(".".join(path)) for path in fields
    )


def _missing_field(field: str) -> DropReason:
    return DropReason("missing field", f"has no field {field}. Add it, or check --time and --node.")
