"""The checkpoint file: one of the schema's structs, as JSON values and arrays.

It is a zip archive of `state.json` and one `.npy` file per array. Its last 64 bytes, the archive's
comment, are the SHA-256 in hex of all the bytes before them. Nothing in it is a pickle.
"""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec
import numpy as np

from streamnet.model.errors import SettingsError
from streamnet.state.migrations import migrated

FORMAT = 2  # the one that is written, and the newest that can be read
_CHECKSUM_BYTES = 64  # a SHA-256 in hex

Saved = TypeVar("Saved", bound=msgspec.Struct)


class DamagedCheckpointError(Exception):
    """A checkpoint that is not as it was written."""


def write_checkpoint(path: Path, state: msgspec.Struct) -> None:
    """Write the file and wait until it is on the disk. Only its owner may read it."""
    arrays: list[np.ndarray[Any, Any]] = []

    def plain(value: np.ndarray[Any, Any] | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(value)
        return {"$array": len(arrays) - 1}

    text = json.dumps({"format": FORMAT, "state": msgspec.to_builtins(state, enc_hook=plain)})
    with open(path, "w+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("state.json", text)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
            archive.comment = bytes(_CHECKSUM_BYTES)
        file.write(_checksum(file))
        file.flush()
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Wait until the names in a folder are on the disk."""
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_checkpoint(path: Path, kind: type[Saved]) -> Saved:
    """Read a file of this format or an older one.

    Raises `DamagedCheckpointError` if it is not as it was written.
    """
    with path.open("rb") as file:
        if _checksum(file) != file.read():
            raise DamagedCheckpointError(f"{path} does not match its checksum")
        with zipfile.ZipFile(file) as archive:
            text = archive.read("state.json")
            if (version := json.loads(text)["format"]) > FORMAT:
                raise SettingsError(
                    f"{path} has format {version}, and this streamnet reads up to {FORMAT}. "
                    "Upgrade streamnet, or give another --state."
                )

            def revive(value: dict[str, Any]) -> Any:
                if value.keys() != {"$array"}:
                    return value
                with archive.open(f"{value['$array']}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            tree = migrated(json.loads(text, object_hook=revive)["state"], version)
    try:
        return msgspec.convert(tree, kind, dec_hook=lambda _, array: array)
    except msgspec.ValidationError as error:
        raise DamagedCheckpointError(f"{path} does not hold what its name says ({error})") from None


def _checksum(file: IO[bytes]) -> bytes:
    """Return the checksum of all before the stored one, and leave the position there."""
    left = file.seek(0, os.SEEK_END) - _CHECKSUM_BYTES
    digest = hashlib.sha256()
    file.seek(0)
    while left > 0 and (block := file.read(min(left, 1 << 20))):
        digest.update(block)
        left -= len(block)
    return digest.hexdigest().encode()
