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
_MAX_LAYERS = 3  # of compression, one inside another

Stream = IO[bytes] | io.BufferedIOBase

_OPENERS: dict[bytes, Callable[[IO[bytes]], Stream]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.ZstdFile,
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_DAMAGE = (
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
            raise InputError(f"{label} is a folder. Name the files inside it.") from None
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
        except _DAMAGE as error:
            raise _damage_error(label, error) from None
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
    archive = stack.enter_context(zipfile.ZipFile(path))
    check_growth(sum(member.file_size for member in archive.infolist()), path, content.label)
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    if len(names) != 1:
        raise InputError(
            f"{content.label} holds {len(names)} files, not one. "
            "Unpack it and name the files to read."
        )
    # A member never yields more than the size that has just been checked.
    return _inflate(stack.enter_context(archive.open(names[0])), content.label, lambda: sys.maxsize)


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
        except _DAMAGE as error:
            raise _damage_error(label, error) from None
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


def _damage_error(label: str, error: Exception) -> InputError:
    return InputError(
        f"{label} is a damaged, truncated or locked archive ({error}). "
        "Fetch it again, or unpack it first."
    )


def _growth_error(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than {FREE_BYTES:,} bytes and over {MAX_GROWTH} times its own "
        "size. If that is right, unpack it first."
    )
