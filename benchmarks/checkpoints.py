"""Storing and restoring state, against a plain copy with a checksum."""

import zlib
from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.harness import Row, default_engine, market, ratio_row, seconds
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state


def against_a_copy() -> Iterator[Row]:
    engine = default_engine()
    for bars in market(10_000, 60):
        engine.push(bars)
    data = dump_state(engine)
    runs = (
        lambda: zlib.crc32(bytearray(data)),
        partial(dump_state, engine),
        partial(restore_state, engine, data),
    )
    turns = [[seconds(run) for run in runs] for _ in range(15)]
    copy, store, restore = (len(data) / 1e6 / median(each) for each in zip(*turns, strict=True))
    for what, rate in (("Storing", store), ("Restoring", restore)):
        yield ratio_row(f"{what} 10,000 symbols", rate, copy, "MB/s", "copy and CRC-32")
