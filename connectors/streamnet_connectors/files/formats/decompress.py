"""From a path or standard input to uncompressed bytes, a chunk at a time."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.spool import explain_scratch_errors

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK_BYTES = 8 << 20
# An archive may unpack to this many bytes, or to so many times its own size if that is more.
FREE_BYTES = 256 << 20
MAX_GROWTH = 200
MAX_MEMBERS = 500_000  # files in a zip or a folder
_MAX_LAYERS = 3  # of compression, one inside another

Stream = IO[bytes] | io.BufferedIOBase

_OPENERS: dict[bytes, Callable[[IO[bytes]], Stream]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.ZstdFile,
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_ZIP_TAIL_BYTES = 1 << 17  # which hold its closing records and any comment
# What Google Takeout and WhatsApp pack among an index page or attachments.
_MAIN_FILE = re.compile(r"(?i)\.mbox$|(?:^|/)(?:_chat|[^/]*whatsapp[^/]*)\.txt$")
DAMAGE = (
    *(EOFError, OSError, RuntimeError, ValueError),
    *(lzma.LZMAError, zipfile.BadZipFile, zlib.error, zstd.ZstdError),
)


@dataclass
class ByteStream:
    """Bytes that can be read once, from start to end."""

    label: str
    start: bytes  # the first chunk
    rest: Iterator[bytes]
    path: Path | None = None  # of a file that holds just these bytes

    @classmethod
    def of(cls, label: str, chunks: Iterator[bytes], path: Path | None = None) -> "ByteStream":
        """Start a stream, reading its first chunk at once."""
        return cls(label, next(chunks, b""), chunks, path)

    def chunks(self) -> Iterator[bytes]:
        """Yield every chunk, the first included."""
        return chain([self.start], self.rest)

    def as_file(self, stack: ExitStack) -> Path:
        """Return a file of these bytes, for formats that are read out of order.

        If a copy has to be made, it lasts as long as `stack`.
        """
        if self.path is None:
            with explain_scratch_errors():
                self.path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "content"
                with self.path.open("wb") as copy:
                    copy.writelines(self.chunks())
        return self.path


def source_label(source: str) -> str:
    """Name a path, or "-", for a message."""
    return "standard input" if source == "-" else source


def open_bytes(source: str, stack: ExitStack) -> ByteStream:
    """What a source holds inside any compression. A workbook is left as the zip that it is."""
    label = source_label(source)
    path = Path(source)
    try:
        file = sys.stdin.buffer if source == "-" else stack.enter_context(path.open("rb"))
    except FileNotFoundError:
        raise InputError(f"{label}: there is no such file. Check the path.") from None
    except OSError as error:
        if isinstance(error, IsADirectoryError | PermissionError) and Path(source).is_dir():
            raise InputError(
                f"{label} is a folder, and not a chat export or mail. Name the files inside it."
            ) from None
        raise _read_error(label, error) from None

    on_disk = source != "-" and path.is_file()

    def stored() -> Iterator[bytes]:
        try:
            while chunk := file.read(_chunk_size(file) if on_disk else CHUNK_BYTES):
                yield chunk
        except OSError as error:
            raise _read_error(label, error) from None

    content = ByteStream.of(label, stored(), path if on_disk else None)
    for _ in range(_MAX_LAYERS):
        try:
            chunks = _open_layer(content, stack)
        except InputError:
            raise
        except DAMAGE as error:
            raise damage_error(label, error) from None
        if chunks is None:
            break
        content = ByteStream.of(label, chunks)
    return content


def _chunk_size(file: IO[bytes]) -> int:
    """The size of a chunk that ends with a line, if one can. Its text then needs no copying."""
    start = file.tell()
    reach = CHUNK_BYTES // 128
    file.seek(start + CHUNK_BYTES - reach)
    size = CHUNK_BYTES - reach + len(file.readline(reach))
    file.seek(start)
    return size


def _open_layer(content: ByteStream, stack: ExitStack) -> Iterator[bytes] | None:
    """Return the chunks inside one layer of compression, or None if there is no such layer."""
    for magic, opener in _OPENERS.items():
        if re.match(magic, content.start):
            packed = _ChunkFile(content.chunks())
            stream = opener(io.BufferedReader(packed))
            stack.callback(stream.close)
            return _inflate(stream, content.label, packed.tell)
    if not re.match(_ZIP, content.start):
        return None
    path = content.as_file(stack)
    archive = stack.enter_context(open_zip(path, content.label))
    names = [name for name in archive.namelist() if not name.endswith("/") and not is_hidden(name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    if len(exported := list(filter(_MAIN_FILE.search, names))) == 1:
        names = exported
    if len(names) != 1:
        raise InputError(
            f"{content.label} holds {len(names)} files, not one. "
            "Unpack it and name the files to read."
        )
    # A member never yields more than the size that has just been checked.
    return _inflate(stack.enter_context(archive.open(names[0])), content.label, lambda: sys.maxsize)


def open_zip(path: Path, label: str) -> zipfile.ZipFile:
    """Open a zip, or refuse one with too many members or too much in them."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _ZIP_TAIL_BYTES, 0))
            tail = file.read()
        # Listing millions of members is slow, and the record at the end of so large a zip has
        # their number.
        at = tail.rfind(b"PK\x06\x06")
        if (
            tail[at + 56 : at + 60] == b"PK\x06\x07"
            and int.from_bytes(tail[at + 32 : at + 40], "little") > MAX_MEMBERS
        ):
            raise too_many_members(label)
        archive = zipfile.ZipFile(path)
    except InputError:
        raise
    except DAMAGE as error:
        raise damage_error(label, error) from None
    with ExitStack() as stack:
        stack.enter_context(archive)
        if len(archive.infolist()) > MAX_MEMBERS:
            raise too_many_members(label)
        check_growth(sum(member.file_size for member in archive.infolist()), path, label)
        stack.pop_all()
    return archive


def is_hidden(name: str) -> bool:
    """Whether a path in a zip or a folder is one that a system adds, like .DS_Store."""
    return any(
        (part.startswith(".") and part != "..") or part == "__MACOSX"
        for part in PurePosixPath(name).parts
    )


def too_many_members(label: str) -> InputError:
    """Build the error for a zip or a folder of more than `MAX_MEMBERS` files."""
    return InputError(f"{label} holds more than {MAX_MEMBERS:,} files. Give it in smaller parts.")


def check_growth(unpacked: int, path: Path, label: str) -> None:
    """Refuse a file that grows too much, if it unpacks to `unpacked` bytes."""
    if unpacked > max(FREE_BYTES, MAX_GROWTH * path.stat().st_size):
        raise _growth_error(label)


def _inflate(stream: Stream, label: str, packed: Callable[[], int]) -> Iterator[bytes]:
    """Yield a decompressor's output. `packed` gives the compressed bytes read so far.

    Chunks in excess of the growth limit are held back, so a refusal wastes no time on them.
    """
    held = []
    size = 0
    while True:
        try:
            chunk = stream.read(CHUNK_BYTES)
        except InputError:
            raise
        except DAMAGE as error:
            raise damage_error(label, error) from None
        if not chunk:
            break
        held.append(chunk)
        size += len(chunk)
        if size <= MAX_GROWTH * packed():
            yield from held
            held.clear()
        elif size > FREE_BYTES:
            raise _growth_error(label)
    yield from held


class _ChunkFile(io.RawIOBase):
    """Chunks as a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._left = memoryview(b"")
        self._given = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._given

    def readinto(self, buffer: Any) -> int:
        left = self._left or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(left))
        buffer[:size] = left[:size]
        self._left = left[size:]
        self._given += size
        return size


def _read_error(label: str, error: OSError) -> InputError:
    return InputError(f"{label} cannot be read: {error.strerror}. Check the path.")


def damage_error(label: str, error: Exception) -> InputError:
    return InputError(
        f"{label} is a damaged, truncated or locked archive ({error}). "
        "Fetch it again, or unpack it first."
    )


def _growth_error(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than {FREE_BYTES:,} bytes and over {MAX_GROWTH} times its own "
        "size. If that is right, unpack it first."
    )
