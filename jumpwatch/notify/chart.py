"""A small picture of the bars that led to a message."""

import asyncio
import io
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.releases import Release, Releases
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import parse_duration
from jumpwatch.paging.templates import Message
from jumpwatch.paging.wording import quoted

_WIDTH, _HEIGHT, _MARGIN, _LABELS, _VOLUME = 640, 320, 18, 110, 50
_FEWEST_BARS = 5
_BACKGROUND, _TEXT, _MUTED, _UP, _DOWN = "#ffffff", "#1c2333", "#c9cedb", "#17875a", "#d33a3a"
_MARK, _MARK_ROW, _MARK_ROWS, _LONGEST_MARK = "#2f6fed", 20, 2, 28


async def chart_of(store: Store, releases: Releases, message: Message) -> bytes | None:
    """Workers store charts once a second, so it may wait that long. It fails in silence."""
    with suppress(*store.errors, TimeoutError):
        async with asyncio.timeout(1.0):
            while message.chart and await store.charts.has_charts():
                stored, bars = await store.charts.chart(message.chart)
                if stored:
                    bars = bars[bars["time"] < message.time]
                    return draw_chart(bars, _releases_of(releases, stored, bars))
                await asyncio.sleep(0.1)
    return None


def _releases_of(releases: Releases, stored: bytes, bars: Array) -> list[Release]:
    if not len(bars):
        return []
    event, (first, last) = msgspec.json.decode(stored), bars["time"][[0, -1]].tolist()
    return releases.on_chart(event["symbol"], first, last + parse_duration(event["interval"]))


def draw_chart(bars: Array, marks: Sequence[Release] = ()) -> bytes | None:
    """A PNG of chart records: candles from each close to the next, over volume, under releases."""
    from PIL import Image, ImageDraw, ImageFont

    bars = bars[np.isfinite(bars["close"])]
    if len(bars) < _FEWEST_BARS:
        return None
    close = bars["close"].astype(float)
    before = np.r_[close[0], close[:-1]]
    high, low = np.fmax(bars["high"], close), np.fmin(bars["low"], close)
    top, bottom, volume = high.max(), low.min(), np.nan_to_num(bars["volume"])
    floor = _HEIGHT - _MARGIN - _VOLUME * bool(volume.any())
    step, small = (_WIDTH - _LABELS - _MARGIN) / len(bars), ImageFont.load_default(16)
    labels = list(_labels(bars["time"], marks, step, small.getlength))
    ceiling = _MARGIN + _MARK_ROW * len({row for *_, row in labels})

    def y(value: float) -> float:
        return float(np.interp(value, [bottom, top], [floor, ceiling]))

    image = Image.new("RGB", (_WIDTH, _HEIGHT), _BACKGROUND)
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(18)
    for value in (top, bottom):
        pen.line([_MARGIN, y(value), _WIDTH - _LABELS, y(value)], _MUTED)
        pen.text((_WIDTH - _LABELS + 8, y(value)), quoted(value), _TEXT, font, "lm")
    for _, x, _, row in labels:
        pen.line([x, 6 + row * _MARK_ROW, x, _HEIGHT - 8], _MARK)
    for text, _, left, row in labels:
        corner = left, 6 + row * _MARK_ROW
        pen.rectangle(pen.textbbox(corner, text, small), _BACKGROUND)
        pen.text(corner, text, _MARK, small)
    half = min(0.35 * step, 6)
    for at in range(len(bars)):
        x, tint = _MARGIN + (at + 0.5) * step, _UP if close[at] >= before[at] else _DOWN
        upper, lower = sorted([y(before[at]), y(close[at])])
        pen.line([x, y(high[at]), x, y(low[at])], tint, 2)
        pen.rectangle([x - half, upper, x + half, lower], tint)
        if volume[at] > 0:
            height = (_VOLUME - 10) * volume[at] / volume.max()
            pen.rectangle([x - half, _HEIGHT - 8 - height, x + half, _HEIGHT - 8], _MUTED)
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def _labels(
    times: Array, marks: Sequence[Release], step: float, width_of: Callable[[str], float]
) -> Iterator[tuple[str, float, float, int]]:
    """Those that find room, the weightiest and latest first: text, line's x, text's x, and row.

    A line stands before the first bar that closes after its release.
    """
    closes = times + np.diff(times).min()
    by_bar: dict[int, list[Release]] = {}
    for mark in sorted(marks, key=_weight, reverse=True):
        by_bar.setdefault(int(np.searchsorted(closes, mark.time, "right")), []).append(mark)
    by_bar.pop(len(times), None)
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_MARK_ROWS)]
    for at in sorted(by_bar, key=lambda at: (_weight(by_bar[at][0]), at), reverse=True):
        (name, *others), x = (_drawable(mark.name) for mark in by_bar[at]), _MARGIN + at * step
        text = name if len(name) <= _LONGEST_MARK else f"{name[: _LONGEST_MARK - 1]}…"
        text += f" +{len(others)}" * bool(others)
        width = width_of(text)
        left = x + 5 if x + 5 + width < _WIDTH else x - 5 - width
        for row, spans in enumerate(taken):
            if all(left > end + 12 or left + width < start - 12 for start, end in spans):
                spans.append((left, left + width))
                yield text, x, left, row
                break


def _drawable(name: str) -> str:
    """Pillow's own font has no accents and no long dashes."""
    kinds = ((each, unicodedata.category(each)) for each in unicodedata.normalize("NFKD", name))
    return "".join("-" if kind == "Pd" else each for each, kind in kinds if kind != "Mn")


def _weight(release: Release) -> tuple[bool, int]:
    return bool(release.symbol), release.impact
