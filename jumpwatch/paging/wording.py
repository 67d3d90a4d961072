"""Numbers, times and names as a lock screen shows them."""

import math
import re
from datetime import timedelta, tzinfo
from decimal import Decimal
from typing import TypeGuard
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.times import DAY, EPOCH, HOUR, MINUTE, SECOND

_MARKUP = re.compile(
    r"[<>@*`~|\\\[\]#;{}]|&(?=#)|:(?=//|\w+:)|(?<![^\W_])_|_(?![^\W_])|^/|(?<=www)\.", re.IGNORECASE
)
_FULL_WIDTH = 0xFEE0


def as_text(name: str) -> str:
    """Each character that a chat service might take for markup, a mention or a link becomes its
    full-width twin, which reads the same and means nothing. `M&M` and `BTC_USD` need none."""
    printable = "".join(each if each.isprintable() else " " for each in name[:64])
    return _MARKUP.sub(lambda match: chr(ord(match[0]) + _FULL_WIDTH), printable)


def series_text(series: str) -> str:
    """As in "BTCUSD on kraken"."""
    return " on ".join(map(as_text, filter(None, split_series(series))))


def percent(change: float) -> str:
    """With two digits, as in +0.42%, −3.1% and +28%. Only a fall to nothing is −100%."""
    size = abs(100 * change)
    decimals = 2 if size < 0.995 else 1 if size < 9.95 or (change < 0 and size > 99) else 0
    return f"{'−' if change <= -5e-5 else '+'}{size:,.{decimals}f}%"


def in_units(difference: float) -> str:
    """With three digits, as in +0.278, −55.9 and +1,204."""
    text = np.format_float_positional(abs(difference), 3, fractional=False, trim="-")
    sign = "−" if difference < 0 else "+"
    return sign + (f"{abs(difference):,.0f}" if abs(difference) >= 999.5 else text)


def change_of(event: Event) -> str:
    """As tables give it."""
    if event.difference is None:
        return f"{event.change:+.2%}"
    return np.format_float_positional(event.difference, 5, fractional=False, trim="-", sign=True)


def quoted(value: float) -> str:
    """A price with all its digits. One that is adjusted or simulated has no last, and gets six."""
    short = f"{value:.8g}" if math.isclose(value, float(f"{value:.8g}")) else f"{value:.6g}"
    decimals = max(-int(Decimal(short).as_tuple().exponent), 0)
    cents = 2 if decimals or abs(value) < 1000 else 0
    return f"{value:z,.{max(decimals, cents)}f}".replace("-", "−")


def is_unusual_volume(ratio: float | None) -> TypeGuard[float]:
    """Others are not worth a word, and a feed's constant stand-in would read as 1.0 times."""
    return ratio is not None and not 0.5 <= ratio < 1.5


def times_usual(ratio: float) -> str:
    return f"{ratio:,.{int(ratio < 9.95)}f}×"


def span(length: int) -> str:
    if length < MINUTE:
        return f"{round(length / SECOND)} s"
    if length < 100 * MINUTE:
        return f"{round(length / MINUTE)} min"
    if length < DAY:
        return f"{length / HOUR:.1f}".removesuffix(".0") + " h"
    return counted(round(length / DAY), "day")


def after_pause(reason: str, length: int) -> str:
    forms = {"frozen": "after {} unchanged", "halted": "after a halt of {}"}
    return forms.get(reason, "after {} without bars").format(span(length))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def zone_of(name: str | None) -> tzinfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--zone {name!r} is no time zone like Europe/Paris") from None


def clock(time: int, zone: tzinfo | None, form: str = "%H:%M") -> str:
    """Without a zone, in the machine's."""
    return (EPOCH + timedelta(microseconds=time // 1000)).astimezone(zone).strftime(form)


def period(start: int, end: int, zone: tzinfo | None) -> str:
    """With as much of their dates as it takes."""
    hours = (end - start) / HOUR
    form = "%H:%M" if hours < 6 else "%a %H:%M" if hours < 6 * 24 else "%Y-%m-%d %H:%M"
    form += ":%S" * bool(start % MINUTE or end % MINUTE)
    return f"{clock(start, zone, form)}–{clock(end, zone, f'{form} %Z')}"


def sentence(problem: str) -> str:
    """A worker's words may hold a symbol's name."""
    return " ".join(map(as_text, problem.split()))
