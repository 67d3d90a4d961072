"""`scan` on many files and on many rows, each against a tenth as many."""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.files import Cost, cost
from benchmarks.harness import Row
from jumpwatch.demo.processes import jumpwatch_command
from jumpwatch.detector.engine.config import EngineConfig

_START, _SESSION = 1_420_156_800 * 10**9, 390
ROWS = int(os.environ.get("BENCH_ROWS", 100_000_000))


def _candles(symbols: range, times: np.ndarray, opens: np.ndarray, seed: int) -> pa.Table:
    """A random walk with heavy tails, in order of time. `opens` moves on to its end."""
    rng, shape = np.random.default_rng(seed), (len(times), len(symbols))
    walk = np.cumsum(5e-4 * rng.standard_t(8, shape), axis=0)
    close = (opens * np.exp(walk)).round(4)
    before, wicks = np.vstack([opens, close[:-1]]), 1 + 3e-4 * rng.random((2, *shape))
    opens[:] = close[-1]
    names = pa.array([f"S{number:04}" for number in symbols])
    columns = {
        "time": pa.array(times.repeat(len(symbols)), pa.timestamp("ns", "UTC")).cast(
            pa.timestamp("s", "UTC")
        ),
        "symbol": names.take(np.tile(np.arange(len(symbols)), len(times))),
        "open": before.ravel(),
        "high": (np.maximum(before, close) * wicks[0]).round(4).ravel(),
        "low": (np.minimum(before, close) / wicks[1]).round(4).ravel(),
        "close": close.ravel(),
        "volume": rng.integers(500, 2000, close.size),
    }
    return pa.table(columns)


def _sessions(count: int) -> np.ndarray:
    grid = EngineConfig(interval="1m").grid
    return grid.bar_times(_START, count * _SESSION)[0].reshape(count, _SESSION)


def small_files(folder: Path, files: int) -> None:
    """CSV, one for each of 100 symbols and day."""
    for symbol in range(100):
        opens = np.full(1, 100.0)
        for day, times in enumerate(_sessions(files // 100)):
            table = _candles(range(symbol, symbol + 1), times, opens, 10_000 * symbol + day)
            date = np.datetime64("2015-01-02") + day
            csv.write_csv(table.drop_columns("symbol"), folder / f"S{symbol:04}-{date}.csv")


def by_symbol(folder: Path, rows: int) -> None:
    """Parquet, 256 sessions in each."""
    times = _sessions(256).ravel()
    for symbol in range(-(-rows // len(times))):
        table = _candles(range(symbol, symbol + 1), times, np.full(1, 100.0), symbol)
        parquet.write_table(table.drop_columns("symbol"), folder / f"S{symbol:04}.parquet")


def _days(rows: int) -> Iterator[pa.Table]:
    opens = np.full(1000, 100.0)
    for day, times in enumerate(_sessions(-(-rows // (1000 * _SESSION)))):
        yield _candles(range(1000), times, opens, day)


def by_day(folder: Path, rows: int) -> None:
    """Parquet, 1,000 symbols in each."""
    for day, table in enumerate(_days(rows)):
        parquet.write_table(table, folder / f"part-{day}.parquet")


def two_files(folder: Path, rows: int) -> None:
    """The same days as CSV."""
    half = rows // (2000 * _SESSION)
    for day, table in enumerate(_days(rows)):
        with (folder / f"part-{int(day >= half)}.csv").open("ab") as file:
            csv.write_csv(table, file, csv.WriteOptions(include_header=not file.tell()))


def _against_a_tenth(what: str, write: Callable[[Path, int], None], size: int) -> Iterator[Row]:
    costs = list[Cost]()
    for each in (size // 10, size):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), each)
            if not costs:
                cost(jumpwatch_command("scan", min(Path(folder).iterdir())))  # Fills the caches.
            # By name, so that a file which cannot be read is an error.
            costs.append(cost(jumpwatch_command("scan", *Path(folder).iterdir())))
    tenth, whole = costs
    yield Row(
        f"`scan` of {what}",
        f"{whole.cpu:.0f} CPU s",
        f"a tenth: {tenth.cpu:.0f}",
        whole.cpu / tenth.cpu,
    )
    yield Row(
        "Its peak memory",
        f"{whole.peak:,.0f} MB",
        f"a tenth: {tenth.peak:,.0f}",
        whole.peak / tenth.peak,
    )


def many_files() -> Iterator[Row]:
    return _against_a_tenth("10,000 files", small_files, 10_000)


def many_rows() -> Iterator[Row]:
    for what, write in (
        ("a file a symbol", by_symbol),
        ("a file a day", by_day),
        ("two files", two_files),
    ):
        yield from _against_a_tenth(f"{ROWS:,} rows, in {what}", write, ROWS)
