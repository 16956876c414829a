"""Events as framed Avro records, and as much of a Schema Registry as it takes to read them."""

import io
import json
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
from kafka import KafkaProducer

from streamnet_connectors.records import Events

_FRAME = b"\0\0\0\0\1"  # a zero byte, and the schema's id
_SCHEMA = {
    "type": "record",
    "name": "Event",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "node", "type": "string"},
    ],
}
_PARSED = fastavro.parse_schema(_SCHEMA)


def publish(server: str, topic: str, events: Events) -> None:
    """Send events to an existing topic, keyed by their nodes."""
    config = {"batch_size": 1 << 17, "linger_ms": 50}
    with closing(KafkaProducer(bootstrap_servers=server, **config)) as producer:
        for time, node in zip(events.times.tolist(), events.nodes.tolist(), strict=True):
            name = events.names[node]
            value = io.BytesIO()
            fastavro.schemaless_writer(value, _PARSED, {"time": time // 1000, "node": name})
            producer.send(topic, _FRAME + value.getvalue(), name.encode())
        producer.flush()


def decode(value: bytes) -> object:
    return fastavro.schemaless_reader(io.BytesIO(value[len(_FRAME) :]), _PARSED)


class _OneSchema(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"schema": json.dumps(_SCHEMA)}).encode())

    def log_message(self, *arguments: object) -> None:
        pass


@contextmanager
def registry() -> Iterator[str]:
    """Serve the schema on loopback, and yield the address."""
    with HTTPServer(("127.0.0.1", 0), _OneSchema) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
