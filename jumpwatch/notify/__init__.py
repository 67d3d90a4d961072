"""`jumpwatch notify`: from the Redis stream to webhooks, people and Kafka, at least once."""
