"""A small picture of the bars that led to a message."""

import asyncio
import io
from contextlib import suppress

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.service.store.base import Store
from jumpwatch.paging.templates import Message
from jumpwatch.paging.wording import price

_WIDTH, _HEIGHT, _MARGIN, _LABELS, _VOLUME = 640, 320, 18, 110, 50
_FEWEST_BARS = 5
_BACKGROUND, _TEXT, _MUTED, _UP, _DOWN = "#ffffff", "#1c2333", "#c9cedb", "#17875a", "#d33a3a"


async def chart_of(store: Store, message: Message) -> bytes | None:
    """Workers store charts once a second, so it may wait that long. It fails in silence."""
    with suppress(*store.errors, TimeoutError):
        async with asyncio.timeout(1.0):
            while message.chart and await store.charts.has_charts():
                stored, bars = await store.charts.chart(message.chart)
                if stored:
                    return draw_chart(bars[bars["time"] < message.time])
                await asyncio.sleep(0.1)
    return None


def draw_chart(bars: Array) -> bytes | None:
    """A PNG of chart records: candles from each close to the next, over their volume."""
    from PIL import Image, ImageDraw, ImageFont

    bars = bars[np.isfinite(bars["close"])]
    if len(bars) < _FEWEST_BARS:
        return None
    close = bars["close"].astype(float)
    before = np.r_[close[0], close[:-1]]
    high, low = np.fmax(bars["high"], close), np.fmin(bars["low"], close)
    top, bottom, volume = high.max(), low.min(), np.nan_to_num(bars["volume"])
    floor = _HEIGHT - _MARGIN - _VOLUME * bool(volume.any())

    def y(value: float) -> float:
        return float(np.interp(value, [bottom, top], [floor, _MARGIN]))

    image = Image.new("RGB", (_WIDTH, _HEIGHT), _BACKGROUND)
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(18)
    for value in (top, bottom):
        pen.line([_MARGIN, y(value), _WIDTH - _LABELS, y(value)], _MUTED)
        label = price(value, (top - bottom) / (abs(value) or 1))
        pen.text((_WIDTH - _LABELS + 8, y(value)), label, _TEXT, font, "lm")
    step = (_WIDTH - _LABELS - _MARGIN) / len(bars)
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
