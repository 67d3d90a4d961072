"""Run the detector inside a loop of your own, and keep its state across restarts."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

import jumpwatch

STATE = Path("detector.state")


def feed() -> Iterator[tuple[str, datetime, float]]:
    """Put your own feed here. This one is a random walk that falls by 3% at 06:40."""
    random, close = Random(0), 100.0
    for minute in range(500):
        close *= 1 + random.gauss(0, 0.0005) - 0.03 * (minute == 400)
        yield "BTC", datetime(2024, 5, 1, tzinfo=UTC) + timedelta(minutes=minute), close


if STATE.exists():
    detector = jumpwatch.Detector.load(STATE)
else:
    detector = jumpwatch.Detector(interval="1m", calendar="24/7")
try:
    for symbol, time, close in feed():
        for event in detector.push(symbol, time, close):
            print(event.time, event.symbol, event.kind, event.status, f"{event.log_return:.4f}")
finally:
    detector.save(STATE)
print("rejected:", dict(detector.rejected))
