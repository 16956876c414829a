"""A stand-in for a Schema Registry on loopback, and Confluent's own serializers to fill it.

It answers the part of the REST API that those serializers and streamnet use.
"""

import base64
import json
import re
import subprocess
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from confluent_kafka import schema_registry as confluent
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server.registry
        registry.requests.append(self.path)
        registry.responsive.wait()
        login = registry.login and f"Basic {base64.b64encode(registry.login.encode()).decode()}"
        if registry.answer:
            self._send(*registry.answer)
        elif login and self.headers["Authorization"] != login:
            self._send(401, {"error_code": 401, "message": self.headers["Authorization"]})
        else:
            self._send(*registry.find(urlsplit(self.path).path))

    def do_POST(self):
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._send(200, self.server.registry.register(subject, schema))

    def _send(self, status, body, headers=()):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in (("Content-Length", len(data)), *headers):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *arguments):
        pass


class Registry:
    """A test may change its attributes at any time."""

    def __init__(self, context=None):
        self.login = None  # as user:password, for reading
        self.answer = None  # a status, a body and any headers, to give for every reading
        self.responsive = threading.Event()
        self.responsive.set()
        self.requests = []
        self.schemas = []
        self.proto_texts = {}  # by file name; these are served as text, as a real registry does
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if context:
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if context else ''}://127.0.0.1:{self._server.server_port}"

    def register(self, subject, schema):
        if schema.get("schemaType") == "AVRO":
            del schema["schemaType"]
        own = [one for one in self.schemas if one["subject"] == subject]
        for one in own:
            if one["schema"] == schema["schema"]:
                return one
        ids = {"id": len(self.schemas) + 1, "guid": str(uuid.UUID(int=len(self.schemas) + 999))}
        self.schemas.append(schema | ids | {"subject": subject, "version": len(own) + 1})
        return self.schemas[-1]

    def find(self, path):
        for one in self.schemas:
            version = f"/subjects/{one['subject']}/versions/{one['version']}"
            by_id = path in (f"/schemas/ids/{one['id']}", f"/schemas/guids/{one['guid']}")
            if by_id or (unquote(path) == version and path.count("/") == 4):
                return 200, one | {"schema": self._text(one)}
        known = re.match("/schemas/|/subjects/", path)
        return 404, {"error_code": 40403 if known else 404, "message": "Not found"}

    def _text(self, one):
        if one.get("schemaType") != "PROTOBUF" or " " in one["schema"]:
            return one["schema"]
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(one["schema"]))
        return self.proto_texts.get(file.name, one["schema"])

    def avro(self, schema, references=None, **how):
        """Return a function that serializes one value. `references` are schemas by full name."""
        named = []
        for name, referred in (references or {}).items():
            self.register(name, {"schema": json.dumps(referred)})
            named.append(confluent.SchemaReference(name, name, 1))
        schema = confluent.Schema(json.dumps(schema), "AVRO", named)
        return self._writer(lambda client, conf: AvroSerializer(client, schema, conf=conf), **how)

    def json(self, kind="object", **how):
        schema = json.dumps({"title": "Event", "type": kind})
        return self._writer(lambda client, conf: JSONSerializer(schema, client, conf=conf), **how)

    def protobuf(self, message, **how):
        return self._writer(lambda client, conf: ProtobufSerializer(message, client, conf), **how)

    def _writer(self, make, part="value", in_header=False):
        """With `in_header`, the function adds the frame to the list of headers that it is given."""
        conf = {"subject.name.strategy": confluent.topic_subject_name_strategy}
        if in_header:
            conf["schema.id.serializer"] = confluent.header_schema_id_serializer
        serializer = make(confluent.SchemaRegistryClient({"url": self.url}), conf)
        return lambda value, headers=None: serializer(
            value, SerializationContext("events", part, headers)
        )

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *error):
        self.responsive.set()
        self._server.shutdown()
        self._server.server_close()


def compile_protos(folder, files):
    """Compile texts by their file names, and return a function from a full name to its class."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    flags = ["-I.", "--include_imports", "--descriptor_set_out=out"]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *flags, *files], cwd=folder, check=True
    )
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString((folder / "out").read_bytes()).file:
        pool.Add(file)
    return lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
