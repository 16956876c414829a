"""JSON objects as a table, in which nested fields have dotted names."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.json_values import (
    AXES,
    NESTED,
    NOT_ONE_VALUE,
    with_exact_values,
)
from streamnet_connectors.files.table import (
    SAMPLE_ROWS,
    BadRows,
    ListColumn,
    NoRowsError,
    TextTable,
    check_width,
)
from streamnet_connectors.recipients.fields import nested_paths
from streamnet_connectors.wording import quoted

_SCANNED_RECORDS = 1000  # for the names of fields
_SCANNED_BYTES = 8 << 20  # for the names of fields
NOT_AN_OBJECT = "is not one whole JSON object, nested less than 128 deep. Fix it."
# Python's json module writes these, though JSON has no such values.
_NOT_FINITE = r'([^\\:]":\s*)(?:NaN|-?Infinity)'

NOT_A_RECORD = r"^\s*(?:$|[#%]|//)"
OPENS_OBJECT = r'^\s*\{\s*["}]'

FieldPath = tuple[str, ...]


def with_nulls(text: pl.Expr) -> pl.Expr:
    """Replace NaN and Infinity in JSON text with null."""
    return text.str.replace_all(_NOT_FINITE, "${1}null")


def holds_object(text: pl.Expr) -> pl.Expr:
    """Whether a text parses as a JSON object."""
    return text.str.json_path_match("$").str.starts_with("{").fill_null(False)


def json_table(frames: Iterator[pl.DataFrame], label: str, bad: BadRows) -> TextTable:
    """Open JSON objects as a table, with a column for each field of the first thousand.

    `frames` have the `line` and `text` of each record.
    """
    text = pl.col("text")
    is_object = holds_object(text)
    frames = (
        lines.filter(~text.str.contains(NOT_A_RECORD)).with_columns(with_nulls(text))
        for lines in frames
    )
    held = next(frames)
    while held.height < _SCANNED_RECORDS and held.estimated_size() < _SCANNED_BYTES:
        if (more := next(frames, None)) is None:
            break
        held = pl.concat([held, more])
    head = held.head(_SCANNED_RECORDS)
    held = held.slice(_SCANNED_RECORDS)
    bad.reject(head.filter(~is_object), label, NOT_AN_OBJECT, "not a JSON object")
    head = head.filter(is_object)
    if head.is_empty():
        raise NoRowsError(label)
    parsed = [json.loads(record) for record in head["text"]]
    objects = [dict(leaves(record)) for record in parsed]
    paths = list(dict.fromkeys(path for fields in objects for path in fields))
    paths.sort(key=_is_axis)
    check_width(len(paths), label)
    if not paths:
        raise InputError(
            f"{label}: its objects have no fields, or only lists. Save it with an object for each "
            'row: in pandas, to_json(orient="records").'
        )

    lists = list_paths(parsed, paths)

    def batches(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen = {str(at): [*paths, *lists][column] for at, column in enumerate(columns)}
        listed = [str(at) for at, column in enumerate(columns) if isinstance(column, ListColumn)]
        fields = {
            at: text.str.json_path_match(selector(path, label)) for at, path in chosen.items()
        }
        for records in chain([head, held], frames):
            rows = records.lazy().with_columns(**fields).collect(engine="streaming")
            # A broken line yields no field, so only such lines need a second look.
            fieldless = rows.filter(pl.all_horizontal(pl.col(list(fields)).is_null()))
            broken = fieldless.filter(~is_object)
            bad.reject(broken, label, NOT_AN_OBJECT, "not a JSON object")
            rows = with_exact_values(rows, chosen, listed)
            bad.reject(rows.filter("nested"), label, NOT_ONE_VALUE, NESTED)
            yield rows.filter(~pl.col("nested")).select("line", *fields)

    sample = tuple(
        pl.Series([fields.get(path, "") for fields in objects[:SAMPLE_ROWS]]) for path in paths
    )
    names = tuple(map(".".join, paths))
    return TextTable(label, names, sample, batches, lists=tuple(map(".".join, lists)))


def list_paths(records: Iterable[object], single: Iterable[FieldPath]) -> list[FieldPath]:
    """Return the paths of the records' lists and objects, and of the fields inside the lists."""
    found = dict.fromkeys(path for record in records for path in nested_paths(record))
    for path in single:
        found.pop(path, None)
    return list(found)


def leaves(record: dict[str, object]) -> list[tuple[FieldPath, str]]:
    """Return the path and the text of each single value in an object.

    Lists are left out, except that a GeoJSON point's coordinates come last.
    """
    return sorted(_leaves(record, ()), key=lambda leaf: _is_axis(leaf[0]))


def _is_axis(path: FieldPath) -> bool:
    return path[-1] in AXES


def _leaves(record: dict[str, object], above: FieldPath) -> Iterator[tuple[FieldPath, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*above, key))
        elif not isinstance(value, list):
            yield (*above, key), "" if value is None else str(value).strip()
        elif (
            key.lower() == "coordinates"
            and len(value) > 1
            and not isinstance(value[0], list | dict)
        ):
            for axis, at in AXES.items():
                yield (*above, key, axis), str(value[at])


def selector(path: FieldPath, label: str) -> str:
    """Return the JSONPath of a field, or raise if its name cannot be written in one."""
    for key in path:
        if "'" in key or "\\" in key:
            raise InputError(
                f"{label}: the field {quoted(key)} has an apostrophe or backslash. Rename it."
            )
    return "$" + "".join(f"[{AXES[key]}]" if key in AXES else f"['{key}']" for key in path)
