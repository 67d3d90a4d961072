"""Made-up events of one episode, for whatever displays them."""

import math

from msgspec.structs import replace

from jumpwatch.detector.events import EVENT_FORMAT, Event, Swing, event_id
from jumpwatch.detector.times import MINUTE, format_time, parse_time


def _time(bar):
    return format_time(parse_time("2025-04-07T14:00:00Z") + 2 * MINUTE * bar)


def part(symbol, kind, bar, change, rarity=10.0):
    """A provisional event of −1%, in an episode that a jump began at bar 0."""
    price, whole = 100 * (1 + change), math.log1p(change)
    return Event(
        **{"id": event_id(symbol, "2m", _time(bar), kind), "kind": kind, "status": "provisional"},
        **{"symbol": symbol, "time": _time(bar), "interval": "2m", "price": price},
        **{"log_return": math.log(0.99), "probability": 0.9, "scores": {}, "model": "m"},
        version=EVENT_FORMAT,
        swing=Swing(_time(0), _time(bar + 1), price, whole, price, 20, rank=3, days=148, within=5),
        rarity=rarity,
        as_of=_time(bar + 1),
        episode=event_id(symbol, "2m", _time(0), "jump"),
    )


def fall(symbol="X"):
    """A jump and a move of −6% in all, and a bad print that makes it −30% for a while."""
    jump, move = part(symbol, "jump", 0, -0.02), part(symbol, "move", 2, -0.05)
    spike, truth = part(symbol, "spike", 4, -0.3, 365.0), part(symbol, "spike", 4, -0.06, 49.0)
    deep = {"status": "confirmed", "swing": spike.swing, "rarity": spike.rarity}
    verdicts = replace(jump, **deep), replace(move, **deep)
    return [jump, move, spike, *verdicts, replace(truth, status="retracted", reason="bad_print")]
