"""Opens an mbox, and tells mail from other files and folders by their content."""

import bz2
import codecs
import io
import lzma
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from streamnet_connectors.files.formats.bundles import open_bundle
from streamnet_connectors.files.formats.chat_exports import message_files
from streamnet_connectors.files.formats.decompress import CHUNK_BYTES, ByteStream, open_bytes
from streamnet_connectors.mail.messages import messages

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_HEAD = 1 << 16  # bytes looked at to recognise an mbox
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def is_maildir(source: str) -> bool:
    """Whether a source is a folder with `new` or `cur` in it."""
    with suppress(OSError):
        return source != "-" and any(Path(source, name).is_dir() for name in ("new", "cur"))
    return False


def is_mbox(source: str) -> bool:
    """Whether a source starts with a mail message, inside any compression.

    It takes nothing from standard input. A named pipe cannot be looked into, and is no mbox.
    """
    if source == "-":
        head = _head_of_standard_input()
    elif os.path.isfile(source):  # noqa: PTH113 (Path.is_file can raise)
        with ExitStack() as stack:
            if (bundle := open_bundle(source, stack)) and message_files(bundle):
                return False
            head = open_bytes(source, stack).start[:_HEAD]
    else:
        return False
    head = b"".join(_as_utf8(ByteStream(source, head, iter(()))))
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if not head.startswith(b"From "):
        return False
    first = next(messages([head], 0, 1, growing=False), None)
    return first is not None and first.offset == 0


def chunks_from(source: str, offset: int, stack: ExitStack) -> Iterator[bytes]:
    """The unpacked content from an offset on."""
    content = open_bytes(source, stack)
    if content.path and not content.start.startswith(_WIDE):
        file = stack.enter_context(content.path.open("rb"))
        file.seek(offset)
        yield from iter(partial(file.read, CHUNK_BYTES), b"")
        return
    for chunk in _as_utf8(content):
        yield chunk[offset:]
        offset = max(offset - len(chunk), 0)


def _as_utf8(content: ByteStream) -> Iterator[bytes]:
    """UTF-16, which PowerShell writes when it joins files, becomes UTF-8."""
    if content.start.startswith(_WIDE):
        return map(str.encode, codecs.iterdecode(content.chunks(), "utf-16", "replace"))
    return content.chunks()


def _head_of_standard_input() -> bytes:
    """As much as has arrived, and of that as much as can be unpacked."""
    stream = getattr(sys.stdin, "buffer", None)
    head = b""
    with suppress(OSError, ValueError):
        head = stream.peek(_HEAD) if isinstance(stream, io.BufferedReader) else b""
    gzip = partial(zlib.decompressobj, wbits=31)
    kinds: tuple[Any, ...] = gzip, lzma.LZMADecompressor, bz2.BZ2Decompressor, zstd.ZstdDecompressor
    for kind in kinds:
        with suppress(OSError, zlib.error, lzma.LZMAError, zstd.ZstdError):
            head = kind().decompress(head, _HEAD) or head
    return head
