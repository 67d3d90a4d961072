"""The incidents that are open, and the events that open and end them."""

import math

from msgspec.structs import replace

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.events import (
    EVENT_FORMAT,
    MARKET,
    Event,
    Kind,
    event_id,
    simple_return,
    sizes_from_difference,
)
from jumpwatch.detector.times import format_time

STEP, UNFOLLOWED = "step", "unfollowed"


class Register:
    """A series has at most one open incident for each reason, and one step of unit in doubt."""

    def __init__(self, config: EngineConfig, events: list[Event]) -> None:
        self._config = config
        self.events = {(e.symbol, e.reason if e.kind == "incident" else STEP): e for e in events}

    def open(
        self,
        symbol: str,
        reason: str,
        since: int,
        as_of: int,
        prices: tuple[float, float],
        others: dict[str, float] | None = None,
        **fields: int | str | None,
    ) -> Event:
        """`prices` are the one to show and the one to compare it with. `others` are by series."""
        kind: Kind = "gap" if reason == STEP else "incident"
        time, shown = format_time(since), "unit_change" if reason == STEP else reason
        # Each partition may have silences of the feed from that time, so a symbol names them.
        named = f"{min(others)} {as_of}" if others and symbol == MARKET else symbol
        venues = {split_series(name)[1]: price for name, price in sorted((others or {}).items())}
        event = Event(
            id=event_id(named, self._config.interval, f"{time} {shown}", kind),
            kind=kind,
            status="provisional",
            symbol=symbol,
            time=time,
            interval=self._config.interval,
            price=0.0,
            log_return=0.0,
            probability=1.0,
            scores={},
            model="feed",
            version=EVENT_FORMAT,
            reason=shown,
            since=None if reason == STEP else time,
            as_of=format_time(as_of),
            venues=venues if reason == "diverged" else None,
        )
        self.events[symbol, reason] = event = replace(event, **self._sizes(*prices), **fields)
        return event

    def end(
        self,
        symbol: str,
        reason: str,
        until: int,
        as_of: int,
        prices: tuple[float, float] | None = None,
        cause: str | None = None,
    ) -> Event | None:
        """None if it was never published, as one of the history was not."""
        if not (event := self.events.pop((symbol, reason), None)):
            return None
        event = replace(event, status="confirmed", as_of=max(format_time(as_of), event.as_of or ""))
        if reason != STEP:
            sizes = self._sizes(*prices) if prices else {}
            until_text = max(format_time(until), event.time)
            event = replace(event, until=until_text, cause=cause or event.cause, **sizes)
        return event

    def end_all(self, symbol: str, now: int) -> list[Event]:
        """Those of a series that is no longer followed."""
        own = [reason or "" for name, reason in self.events if name == symbol]
        ended = (self.end(symbol, each, now, now, cause=UNFOLLOWED) for each in own)
        return list(filter(None, ended))

    def _sizes(self, price: float, before: float) -> dict[str, float]:
        if self._config.in_differences:
            return {"price": price, **sizes_from_difference(price, price - before)}
        move = round(math.log(price / before), 10) if price != before else 0.0
        return {"price": price, "log_return": move, "change": simple_return(move)}
