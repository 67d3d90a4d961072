"""Made-up incidents, for whatever displays or counts them."""

import math

from msgspec.structs import replace

from jumpwatch.detector.events import EVENT_FORMAT, Event, event_id
from jumpwatch.detector.times import format_time
from tests.support.markets import noise, prices, series, times


def opened(symbol, reason, bar=100, price=100.0, change=0.0, **fields):
    """From a bar of `times` on, and noticed five bars later."""
    since, as_of = map(format_time, times(bar + 6)[[bar, -1]].tolist())
    return Event(
        **{"id": event_id(symbol, "2m", since, "incident"), "kind": "incident", "symbol": symbol},
        **{"status": "provisional", "time": since, "since": since, "as_of": as_of},
        **{"interval": "2m", "price": price, "log_return": math.log1p(change), "change": change},
        **{"probability": 1.0, "scores": {}, "model": "feed", "version": EVENT_FORMAT},
        reason=reason,
        **fields,
    )


def ended(incident, bar, change=0.0, **fields):
    until, as_of = map(format_time, times(bar + 2)[-2:].tolist())
    sizes = {"change": change, "log_return": math.log1p(change)}
    return replace(incident, status="confirmed", until=until, as_of=as_of, **sizes, **fields)


def market(symbols=12, length=400):
    """Sound symbols, by name. The last is `BTC/USDT@okx`."""
    names = [*(f"S{number}" for number in range(symbols - 1)), "BTC/USDT@okx"]
    return {n: series(prices(noise(length, seed)), symbol=n) for seed, n in enumerate(names)}
