"""The HTTP side of a worker: probes, metrics, the JSON routes and the dashboard."""
