"""A Kafka topic as a live source, and the clients of the bins topic, on kafka-python."""
