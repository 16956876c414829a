"""The export of a chat service, a folder or a zip with many JSON files, as one table."""

import json
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.bundles import Bundle
from streamnet_connectors.files.formats.decompress import FREE_BYTES, ByteStream
from streamnet_connectors.files.formats.json_lines import json_table
from streamnet_connectors.files.formats.text import read_text
from streamnet_connectors.files.table import BadRows, TextTable
from streamnet_connectors.wording import counted, export_label

# Slack has a file for each channel and day. Google Chat and Messenger have one for each chat.
_MESSAGES = re.compile(r"(?i)(?:^|/)(?:\d{4}-\d\d-\d\d|messages|message_\d+)\.json$")
_BATCH_MESSAGES = 20_000


def message_files(bundle: Bundle) -> list[str]:
    """Return the files that hold a chat export's messages. The others list its users or media."""
    return list(filter(_MESSAGES.search, bundle.names))


def export_table(bundle: Bundle, encoding: str | None, bad: BadRows) -> TextTable:
    """Open an export's messages. Each gains a `channel`, the name of its file's folder."""
    files = message_files(bundle)
    bad.log.notes.append(
        f"{bundle.label} is read as a chat export, with messages in {counted(len(files), 'file')}."
    )

    def frames() -> Iterator[pl.DataFrame]:
        texts: list[str] = []
        first = 1
        for name in files:
            texts += _messages(bundle, name, encoding, bad)
            if len(texts) >= _BATCH_MESSAGES or name == files[-1]:
                numbers = pl.int_range(first, first + len(texts), dtype=pl.Int64, eager=True)
                yield pl.DataFrame({"line": numbers, "text": pl.Series(texts, dtype=pl.String)})
                first += len(texts)
                texts = []

    return json_table(frames(), export_label(bundle.label), bad)


def _messages(bundle: Bundle, name: str, encoding: str | None, bad: BadRows) -> list[str]:
    """Return each message of one file as the text of a JSON object."""
    label = f"{bundle.label}/{name}"
    content = bundle.read(name, FREE_BYTES + 1)
    if len(content) > FREE_BYTES:
        raise InputError(f"{label} is over {FREE_BYTES:,} bytes. Name it as a source of its own.")
    blocks = read_text(ByteStream(label, content, iter(())), encoding, bad.log)
    text = b"".join(block.data for block in blocks)
    channel = {"channel": PurePosixPath(label).parent.name.encode(errors="replace").decode()}
    try:
        found: Any = json.loads(text.strip(b" \n\x1a") or b"[]")
        if isinstance(found, dict):
            found = next((found[key] for key in found if key.lower() == "messages"), None)
        if isinstance(found, list) and all(isinstance(message, dict) for message in found):
            # Slack cuts long texts in the middle of an emoji, which leaves half a character.
            whole = (json.dumps(channel | one, ensure_ascii=False) for one in found)
            return [message.encode(errors="replace").decode() for message in whole]
    except (ValueError, RecursionError):
        pass
    raise InputError(
        f"{label} is not a whole JSON list of messages, nested less than 128 deep. "
        "Export it again, or remove the file."
    )
