"""Turns Avro, Protobuf and JSON in a Schema Registry's wire format into plain JSON."""
