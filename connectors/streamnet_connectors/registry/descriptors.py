"""Turns a registered Protobuf schema into descriptors, with Google's compiler where it is text."""

import base64
import re
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from streamnet_connectors.errors import InputError
from streamnet_connectors.registry.schema import Schema, SchemaError
from streamnet_connectors.wording import quoted

_ROOT = "streamnet_root.proto"
_COMPILE_SECONDS = 60
_IMPORT = re.compile(r"""(?:^|;)\s*import\s*(?:public|weak)?\s*["']([^"'\n]+)["']""", re.MULTILINE)
_FILE_NAME = re.compile(r"(?:\w[\w.-]{0,199}/){0,20}\w[\w.-]{0,199}", re.ASCII)  # stays in a folder
_FAULT = re.compile(r"\S+\.proto(?::[0-9]+)*: (?!warning)")
# A registry expects its clients to have these files, and so gives no references to them.
_GOOGLE = re.compile(r"google/(?:protobuf|type)/\w+\.proto", re.ASCII)
_CONFLUENT = {
    "confluent/meta.proto": """
        syntax = "proto3";
        package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }
    """,
    "confluent/type/decimal.proto": """
        syntax = "proto3";
        package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
    """,
    "confluent/types/decimal.proto": """
        syntax = "proto3";
        import public "confluent/type/decimal.proto";
    """,
}


def file_descriptor(schema: Schema) -> tuple[Any, Any]:
    """Return a schema's `FileDescriptorProto`, and a pool that holds it and all that it imports."""
    texts: dict[str, str] = {}
    files: dict[str, Any] = {}
    sources = _CONFLUENT | schema.references | {_ROOT: schema.text}
    needed = [_ROOT]
    while needed:
        name = needed.pop()
        if name in texts or name in files:
            continue
        file = _serialized(sources[name]) if name in sources else _bundled(name)
        if file is None:
            texts[name] = sources[name]
            needed += _IMPORT.findall(sources[name])
        else:
            file.name = name
            files[name] = file
            needed += file.dependency
    if texts:
        files |= {file.name: file for file in _compile(texts, files)}
    root = files[_ROOT]
    pool = DescriptorPool()
    try:
        _add(pool, _ROOT, files)
    except TypeError as error:
        raise SchemaError(f"is not valid Protobuf ({quoted(str(error))}). Mend it.") from None
    return root, pool


def _serialized(text: str) -> Any:
    """Return the descriptor that a schema is in base64, or None if it is the text of a file."""
    with suppress(ValueError, DecodeError):
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    return None


def _bundled(name: str) -> Any:
    """Return the descriptor of one of Google's own files."""
    with suppress(ImportError):
        if _GOOGLE.fullmatch(name):
            module = import_module(f"{name.removesuffix('.proto').replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    raise SchemaError(f"imports {quoted(name)} with no reference to it. Register it with one.")


def _add(pool: Any, name: str, waiting: dict[str, Any]) -> None:
    """Move a file from `waiting` to the pool, after those that it imports."""
    if (file := waiting.pop(name, None)) is not None:
        for imported in file.dependency:
            _add(pool, imported, waiting)
        pool.AddSerializedFile(file.SerializeToString())


def _compile(texts: dict[str, str], compiled: dict[str, Any]) -> list[Any]:
    """Compile files by their names. They may import each other, and those that are `compiled`."""
    for name in texts:
        if not _FILE_NAME.fullmatch(name):
            raise SchemaError(f"imports {quoted(name)}. Give that file a plain relative path.")
    try:
        with TemporaryDirectory(prefix="streamnet-") as temporary:
            folder = Path(temporary)
            for name, text in texts.items():
                path = folder / "source" / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(text.encode(errors="replace"))
            known = FileDescriptorSet(file=list(compiled.values()))
            (folder / "in").write_bytes(known.SerializeToString())
            flags = ["--proto_path=source", "--descriptor_set_in=in", "--descriptor_set_out=out"]
            done = subprocess.run(
                [sys.executable, "-m", "grpc_tools.protoc", *flags, *texts],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_COMPILE_SECONDS,
                check=False,
            )
            if done.returncode == 0:
                return list(FileDescriptorSet.FromString((folder / "out").read_bytes()).file)
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = getattr(error, "strerror", None) or "it takes too long"
        raise InputError(
            f"Cannot compile a Protobuf schema ({cause}). Check that TMPDIR can be written to."
        ) from None
    said = done.stderr.decode(errors="replace").splitlines()
    faults = [line for line in said if _FAULT.match(line)]
    if done.returncode < 0 or not faults:
        raise InputError(
            f"The Protobuf compiler failed with status {done.returncode}. Check that "
            "`python -m grpc_tools.protoc --version` works."
        )
    fault = faults[0].removeprefix("source/").removeprefix(f"{_ROOT}:").strip()
    raise SchemaError(f"is not valid Protobuf ({quoted(fault)}). Mend it.")
