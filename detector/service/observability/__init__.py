"""Metrics, logs, readiness and the feed's health."""
