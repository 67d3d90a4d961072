"""The notifier's Prometheus metrics, and the small server that shows them."""

from collections.abc import Iterable

from aiohttp import web
from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from jumpwatch.detector.service.observability.metrics import Metrics, Problems


class NotifyMetrics:
    def __init__(self, targets: Iterable[str], worker: Metrics | None = None) -> None:
        """They join the worker's, if the process has one."""
        self.registry = worker.registry if worker else CollectorRegistry()
        self.problems = worker.problems if worker else Problems(self.registry)
        if not worker:
            ProcessCollector(registry=self.registry)

        def counter(name: str, text: str) -> Counter:
            return Counter(f"jumpwatch_notify_{name}", text, ["target"], registry=self.registry)

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"jumpwatch_notify_{name}", text, ["target"], registry=self.registry)

        self.delivered = counter("delivered", "Events that a target took, alone or in a digest.")
        self.retries = counter("retries", "Attempts that failed, and will be repeated.")
        self.refused = counter("refused", "Events that a target refused for good.")
        self.lost = counter("lost", "Entries that the stream's cap took before they were read.")
        self.stuck = gauge(
            "stuck_seconds", "How long the target or the store has been failing, or 0."
        )
        for name in targets:
            for metric in (self.delivered, self.retries, self.refused, self.lost, self.stuck):
                metric.labels(name)

    def app(self) -> web.Application:
        async def metrics(request: web.Request) -> web.Response:
            return web.Response(body=generate_latest(self.registry), content_type="text/plain")

        async def healthz(request: web.Request) -> web.Response:
            return web.json_response({"alive": True})

        app = web.Application()
        app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz)])
        return app
