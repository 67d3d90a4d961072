"""Kafka messages to bars: JSON, Avro, Connect's envelope and the vendors' formats."""
