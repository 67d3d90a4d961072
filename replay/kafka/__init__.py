"""Sending bars to Kafka."""
