"""The live worker: Kafka in, Redis and Prometheus out."""
