"""`jumpwatch watch` with bars from standard input: a month of them is too many for an imitation."""

import asyncio
import sys
from unittest.mock import patch

import numpy as np

from jumpwatch.cli import main
from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.vendors.feed import Feed
from jumpwatch.replay.vendors.sink import Sink

SYMBOLS = [f"S{number}USDT" for number in range(500)]
_CODES = {name: code for code, name in enumerate(SYMBOLS)}


def packed(bars: Bars) -> bytes:
    """Its size, and then seven rows of float64."""
    codes = [_CODES[name] for name in bars.symbol]
    candle = (getattr(bars, name) for name in CANDLE_COLUMNS)
    data = np.array([codes, bars.time // MINUTE, bars.close, *candle]).tobytes()
    return len(data).to_bytes(8) + data


def _read() -> bytes:
    return sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(8)))


async def _from_the_pipe(feed: Feed, sink: Sink) -> None:
    await sink.follow(SYMBOLS)
    async with sink.backfill(SYMBOLS, whole_feed=True):
        pass
    while block := await asyncio.to_thread(_read):
        codes, minutes, *numbers = np.frombuffer(block).reshape(7, -1)
        names = [SYMBOLS[code] for code in codes.astype(int).tolist()]
        bars = Bars(names, minutes.astype(np.int64) * MINUTE, *numbers)  # type: ignore[arg-type]
        await sink.send(bars, live=True)


if __name__ == "__main__":
    with patch.object(Feed, "run", _from_the_pipe):
        main()
