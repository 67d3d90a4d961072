"""Bars in, events out: the engine, and the service that runs it on Kafka and Redis."""
