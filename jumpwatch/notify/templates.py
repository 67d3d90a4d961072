"""The text of messages: what moved, which way, how far, at what price, and how unusually."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from jumpwatch.detector.events import Event

_LISTED = 8
_MARKUP = re.compile(
    r"[<>@*`~|\\\[\]#;{}]|&(?=#)|:(?=//|\w+:)|(?<![^\W_])_|_(?![^\W_])|^/|(?<=www)\.", re.IGNORECASE
)
_FULL_WIDTH = 0xFEE0
_GAPS = {
    "overnight": "overnight",
    "weekend": "since the last session",
    "lunch": "over lunch",
    "missing_bars": "across missing bars",
}
_SIZES = {"day": "σ for the day", "local": "σ for its time of day", "gap": "σ for such a gap"}
_SIZES |= {"opening": "times its median opening", "move": "σ as a run", "spike": "σ for the day"}


class Message(NamedTuple):
    title: str
    body: str
    urgent: bool = True

    def __str__(self) -> str:
        return f"{self.title}\n{self.body}"


def as_text(name: str) -> str:
    """Each character that a chat service might take for markup, a mention or a link becomes its
    full-width twin, which reads the same and means nothing. `M&M` and `BTC_USD` need none."""
    printable = "".join(each if each.isprintable() else " " for each in name[:64])
    return _MARKUP.sub(lambda match: chr(ord(match[0]) + _FULL_WIDTH), printable)


@dataclass(frozen=True)
class Templates:
    dashboard: str
    """The address at which people open the dashboard."""

    def link(self, event: Event) -> str:
        return f"{self.dashboard.rstrip('/')}/?{urlencode({'event': event.id})}"

    def event(self, event: Event) -> Message:
        if event.status == "retracted":
            cause = "a bad print" if event.reason == "bad_print" else "not unusual after all"
            body = f"{_when(event)}: the later bars show that it was {cause}.\n{self.link(event)}"
            return Message(f"Retracted: {headline(event)}", body, urgent=False)
        lines = [f"{_when(event)}: {', '.join(_evidence(event))}."]
        if event.movers:
            movers = (f"{as_text(each.symbol)} {each.change:+.2%}" for each in event.movers)
            lines.append(f"Largest: {', '.join(movers)}.")
        return Message(headline(event), "\n".join([*lines, self.link(event)]))

    def digest(self, events: Sequence[Event], lost: int = 0) -> Message:
        """Many events as one message: the market's first, and then the largest."""
        counts = Counter("retraction" if e.status == "retracted" else e.kind for e in events)
        names = {"market": "market-wide shock", "regime": "regime change", "curve": "bad curve"}
        title = ", ".join(
            f"{n:,} {names.get(k, k)}{'s' * (n > 1)}" for k, n in counts.most_common()
        )
        ranked = sorted(events, key=lambda e: (e.kind != "market", -abs(e.log_return)))
        lines = [
            f"{'Retracted: ' * (e.status == 'retracted')}{headline(e)} ({_when(e)}) {self.link(e)}"
            for e in ranked[:_LISTED]
        ]
        if len(events) > _LISTED:
            lines.append(f"And {len(events) - _LISTED:,} more: {self.dashboard}")
        if lost:
            lines.insert(0, f"{lost:,} events were lost: the stream's cap passed them unsent.")
        return Message(f"jumpwatch: {title or 'events were lost'}", "\n".join(lines))


def headline(event: Event) -> str:
    symbol, way = as_text(event.symbol), "up" if event.change >= 0 else "down"
    how_far = f"{way} {abs(event.change):.2%} to {event.price:.7g}"
    match event.kind:
        case "market":
            share = f"{event.count or 0:,} of {event.of or 0:,} symbols"
            return f"Market-wide shock: {share} jumped, the median {way} {abs(event.change):.2%}"
        case "move":
            return f"{symbol} {'is moving' if event.status == 'provisional' else 'moved'} {how_far}"
        case "spike":
            return f"{symbol} spiked {how_far} and came back"
        case "gap":
            return f"{symbol} gapped {how_far} {_GAPS.get(event.reason or '', '')}".rstrip()
        case "regime":
            change = "entered" if event.reason == "start" else "left"
            return f"{symbol} {change} a disturbed period at {event.price:.7g}"
        case "curve":
            return f"{symbol} has an unrealistic curve, with the front month at {event.price:.7g}"
    return f"{symbol} jumped {how_far}"


def _when(event: Event) -> str:
    daily = event.interval.endswith("d")

    def short(time: str) -> str:
        text = time[:10] if daily else time.replace("T", " ")[:19].removesuffix(":00")
        return re.sub(r"[^\d :-]", "", text)

    zone = "" if daily else " UTC"
    if event.since and event.until:
        return f"{short(event.since)} to {short(event.until)}{zone}"
    return f"{as_text(event.interval)} bar of {short(event.time)}{zone}"


def _evidence(event: Event) -> list[str]:
    sizes = [
        (abs(event.scores[name]), unit) for name, unit in _SIZES.items() if name in event.scores
    ]
    parts = ["{:.1f} {}".format(*max(sizes))] if sizes else []
    if event.volume_ratio is not None:
        parts.append(f"{event.volume_ratio:.1f} times the usual volume")
    parts.append(f"probability {event.probability:.2f}")
    if event.split:
        parts.append(f"possibly a {as_text(event.split)} split")
    return [*parts, event.status]
