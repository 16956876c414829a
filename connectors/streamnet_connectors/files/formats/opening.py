"""Opens each source in the format that its content shows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.bundles import open_bundle
from streamnet_connectors.files.formats.chat_exports import export_table, message_files
from streamnet_connectors.files.formats.decompress import open_bytes, source_label
from streamnet_connectors.files.formats.delimited import delimited_table
from streamnet_connectors.files.formats.duplicate_files import DuplicateFiles
from streamnet_connectors.files.formats.header import HeaderRule
from streamnet_connectors.files.formats.json_arrays import array_records
from streamnet_connectors.files.formats.json_frames import frame_records
from streamnet_connectors.files.formats.json_lines import OPENS_OBJECT, json_table
from streamnet_connectors.files.formats.json_wrappers import find_records
from streamnet_connectors.files.formats.raw_logs import refuse_raw_log
from streamnet_connectors.files.formats.text import TextBlock, read_text, whole_lines
from streamnet_connectors.files.formats.typed import frame_table, parquet_table
from streamnet_connectors.files.formats.whatsapp import chat_style, chat_table
from streamnet_connectors.files.table import SAMPLE_ROWS, BadRows, NoRowsError, TextTable
from streamnet_connectors.records import Layout, ReadLog, Source
from streamnet_connectors.wording import frame_label, quoted

PARQUET = rb"PAR1(?:[\x00-\x1f]|\Z)"
WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"


def open_tables(
    sources: Sequence[Source], is_header: HeaderRule, layout: Layout, log: ReadLog
) -> Iterator[TextTable]:
    """Yield each source that has rows as a table, which is open until the next is asked for.

    Raises `NoRowsError` if none has rows. A file that is named twice is read once.
    """
    if not sources:
        raise InputError("There is nothing to read. Name a file, or - for standard input.")
    empty = []
    opened = 0
    duplicates = DuplicateFiles()
    several = len(sources) > 1
    copies_count_twice = several and not layout.dedupe and layout.id is None
    frames = sum(isinstance(source, pl.DataFrame) for source in sources)
    for position, source in enumerate(sources, 1):
        if isinstance(source, pl.DataFrame):
            label = frame_label(position if frames > 1 else None)
        else:
            label = source_label(source)
            if several and (earlier := duplicates.same_file(source)):
                log.warnings.append(f"{earlier} is given more than once, and is read only once.")
                continue
        try:
            if isinstance(source, pl.DataFrame):
                yield frame_table(source, label)
            else:
                with open_table(source, is_header, layout, BadRows.of(layout, log)) as table:
                    if copies_count_twice and (earlier := duplicates.original(source)):
                        log.warnings.append(
                            f"{source} is a copy of {earlier}, so its rows are counted twice. "
                            "Leave one of them out."
                        )
                    yield table
            opened += 1
        except NoRowsError:
            empty.append(label)
    if not opened:
        raise NoRowsError(empty[0])
    log.notes.extend(f"{label} has no rows." for label in empty)


@contextmanager
def open_table(
    source: str, is_header: HeaderRule, layout: Layout, bad: BadRows
) -> Iterator[TextTable]:
    """Open a path, or "-" for standard input, in the format that its first bytes show."""
    with ExitStack() as stack:
        bundle = open_bundle(source, stack)
        if bundle and message_files(bundle):
            yield export_table(bundle, layout.encoding, bad)
            return
        content = open_bytes(source, stack)
        label = content.label
        if re.match(PARQUET, content.start):
            yield parquet_table(content.as_file(stack), label)
        elif re.match(WORKBOOK, content.start):
            from streamnet_connectors.files.formats.workbook import sheet_as_csv

            sheet = sheet_as_csv(content, layout.sheet, stack, bad.log)
            blocks = whole_lines(read_text(sheet, None, bad.log), sheet.label)
            yield delimited_table(blocks, sheet.label, is_header, bad, ",")
        else:
            yield _text_table(
                read_text(content, layout.encoding, bad.log), label, is_header, layout, bad
            )


def _text_table(
    text: Iterator[TextBlock], label: str, is_header: HeaderRule, layout: Layout, bad: BadRows
) -> TextTable:
    """Open text as JSON, a chat or delimited text, by how it starts."""
    first = next(text)
    text = chain([first], text)
    start = first.data.decode()
    rows, text = frame_records(start, text, label)
    if rows is not None:
        return json_table(iter([rows]), label, bad)
    if found := find_records(start):
        if found.rivals:
            bad.log.warnings.append(
                f"{label} has several lists of records, and only the longest, "
                f"{quoted('.'.join(found.keys))}, is read. To read {quoted(found.rivals[0])}, "
                "save it as a file of its own."
            )
        return json_table(array_records(text, found, label), label, bad)
    blocks = whole_lines(text, label)
    lines = start.lstrip().split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    filled = [line for line in lines if line.strip()]
    unmarked = "".join(line for line in filled if not line.startswith(("#", "%")))
    objects = sum(bool(re.match(OPENS_OBJECT, line)) for line in filled)
    if re.match(OPENS_OBJECT, unmarked) or 2 * objects > len(filled):
        return json_table(map(TextBlock.lines, blocks), label, bad)
    if re.match(r"(?i)\s*<(?:!doctype|html|\?xml)", start):
        raise InputError(f"{label} is a web page or XML, not a table. Download it as CSV.")
    if style := chat_style(filled):
        return chat_table(blocks, style, label, bad.log)
    refuse_raw_log(filled, label, layout)
    return delimited_table(blocks, label, is_header, bad)
