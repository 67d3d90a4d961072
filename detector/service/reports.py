"""Each worker's account of itself, shared through Redis so that any one can show them all."""

from contextlib import suppress
from typing import Any

import msgspec
from redis.asyncio import Redis

_FRESH_SECONDS = 5


class Report(msgspec.Struct, kw_only=True):
    worker: str
    waiting_for: list[str] = []
    partitions: list[int] = []
    bars_per_second: float = 0.0
    lag: int = 0
    symbols: int = 0
    warming: int = 0
    stale: int = 0
    rejected: int = 0
    outside_hours: int = 0
    market_open: bool = False
    silence_seconds: int = 0
    stale_symbols: list[str] = []
    warming_symbols: list[str] = []


async def send_report(redis: Redis, prefix: str, report: Report) -> None:
    await redis.xadd(f"{prefix}:reports", {"report": msgspec.json.encode(report)}, maxlen=1000)


async def read_reports(redis: Redis, prefix: str) -> list[Report]:
    """The latest of each live worker. Redis's clock judges, so the workers' need not agree."""
    now, _ = await redis.time()
    entries: Any = await redis.xrange(f"{prefix}:reports", (now - _FRESH_SECONDS) * 1000)
    latest = {}
    for _, fields in entries:
        with suppress(KeyError, msgspec.MsgspecError):
            report = msgspec.json.decode(fields[b"report"], type=Report)
            latest[report.worker] = report
    return sorted(latest.values(), key=lambda report: report.worker)
