"""Reads bars as their vendor wrote them. docs/files.md says what is worked out, and how.

Cells are read file by file. All else is settled on each symbol's joined history.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.assignment import Assignment
from jumpwatch.detector.times import DAY, format_duration, format_time
from jumpwatch.replay.files.artefacts import Adjustment, adjust, drop_false_negatives, drop_zeros
from jumpwatch.replay.files.calendars.choice import CalendarChoice, TimeFacts, named_calendars
from jumpwatch.replay.files.calendars.daily import daily_calendars
from jumpwatch.replay.files.calendars.intraday import IntradayCalendars
from jumpwatch.replay.files.data_set import DataSet, passed_over_notes
from jumpwatch.replay.files.differences import choose_differences, differences_notes
from jumpwatch.replay.files.formats.tables import Table
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, localise
from jumpwatch.replay.files.parsing.symbols import lookalike_notes
from jumpwatch.replay.files.recording import Recording
from jumpwatch.replay.files.rows import (
    Rows,
    Skipped,
    by_code,
    drop_repeats,
    put_in_order,
    sampled_steps,
    sampled_symbols,
    usual_interval,
)
from jumpwatch.replay.files.sets.history import History
from jumpwatch.replay.files.sets.joining import histories
from jumpwatch.replay.files.sets.paths import File, Found, find_files
from jumpwatch.replay.files.sets.pool import Pool
from jumpwatch.replay.files.sets.stored import Parts, StoredRecording
from jumpwatch.replay.files.ticks import ticks_as_candles

PART_ROWS = 4_000_000
"""The most rows of a data set that are in memory at once."""
_CELLS_SHARE = 0.7
"""Of the work, for a progress bar."""
Advance = Callable[[float], None]


class NoBars(InputError):
    def __init__(self, skipped: Skipped) -> None:
        super().__init__("; ".join(["no row gave a bar", *skipped.notes()]))


def read_set(
    paths: Iterable[Path] | Found, options: ReadOptions, advance: Advance = lambda share: None
) -> DataSet:
    """Files, folders and patterns; `-` is standard input. `advance` gets shares of the work.

    Those who ask for one calendar use all bars at once, and get them in memory.
    """
    found = paths if isinstance(paths, Found) else find_files(paths)
    pool = Pool(options, sys.maxsize if options.one_calendar else PART_ROWS)
    return _read_found(found, pool, options, advance)


def read_file(
    path: Path, options: ReadOptions | None = None, advance: Advance = lambda share: None
) -> Recording:
    """One file, whole in memory."""
    given, found = options or ReadOptions(), Found([File(path, named=True)], {})
    return _read_found(found, Pool(given, sys.maxsize), given, advance).recordings[0]


def read_table(table: Table, name: str, options: ReadOptions) -> Recording:
    pool = Pool(options, sys.maxsize)
    pool.add_table(table, Path("/", name), name)
    (history,) = histories(pool, options)
    rows = _Rows(history, options)
    pool.spool.clear()
    return _settle(rows, options, lambda count: None)


def _read_found(found: Found, pool: Pool, options: ReadOptions, advance: Advance) -> DataSet:
    pool.add_files(found.files, lambda share: advance(share * _CELLS_SHARE))
    passed_over, recordings = found.passed_over | pool.passed_over, []
    waiting = [_Rows(history, options) for history in histories(pool, options)]
    if not pool.spool.spilled:
        pool.spool.clear()
    each_row = (1 - _CELLS_SHARE) / max(sum(piece.rows for piece in pool.pieces), 1)
    named = {file.path for file in found.files if file.named}
    for rows in waiting:
        try:
            recordings.append(_settle(rows, options, lambda count: advance(count * each_row)))
        except NoBars as error:
            paths = {each.path for each in rows.history.readings}
            if paths & named:
                raise InputError(f"cannot read {min(paths & named)}: {error}") from None
            passed_over |= dict.fromkeys(paths, str(error))
    pool.spool.clear()
    if not recordings:
        causes = passed_over_notes(passed_over)
        raise InputError("\n".join(["none of these files holds bars that can be read", *causes]))
    read = [file.path for file in found.files if file.path not in passed_over]
    return DataSet(recordings, read, passed_over)


class _Rows:
    """A history without the zeros that stand for missing prices."""

    def __init__(self, history: History, options: ReadOptions) -> None:
        self.history, self._options = history, options
        self.counts, self.skipped, self.differences = history.counts, history.skipped(), set[str]()
        self._chosen_for = np.zeros(len(history.symbols), bool)
        self.whole = (
            self._cleaned(self.skipped, next(history.parts())) if history.in_memory else None
        )
        if self.whole:
            self.counts = np.bincount(self.whole.code, minlength=len(history.symbols))

    def parts(self, marked: Array | None = None, skipped: Skipped | None = None) -> Iterator[Rows]:
        """Parts on disk are read anew each time, so only one pass may count what is `skipped`."""
        parts = map(partial(self._cleaned, skipped or Skipped()), self.history.parts(marked))
        return filter(lambda rows: len(rows.time), [self.whole] if self.whole else parts)

    def _cleaned(self, skipped: Skipped, rows: Rows) -> Rows:
        if self._options.curves or not len(rows.code):
            return rows
        symbols = self.history.symbols
        if not self._chosen_for[rows.code].all():
            self.differences |= choose_differences(rows, symbols, self._options.differences)
            self._chosen_for[rows.code] = True
        drop_zeros(rows, symbols, self.differences, skipped)
        return rows


def _settle(source: _Rows, options: ReadOptions, advance: Callable[[int], None]) -> Recording:
    history, skipped, differences = source.history, source.skipped, source.differences
    symbols, clock = history.symbols, history.kind.clock
    interval, ticks = _interval(source)
    stamps = options.stamps or {True: "close", False: "open", None: None}[clock.closing]
    closing = stamps == "close" if stamps or ticks else None
    facts = TimeFacts(interval, *clock._replace(closing=closing), not history.kind.one_symbol)
    calendars = (_DailyCalendars if interval >= DAY else IntradayCalendars)(
        source, symbols, facts, options, skipped
    )
    stored, shuffled, ends = Parts(symbols, differences), False, []
    finished: tuple[Rows, Adjustment] | None = None
    for rows in source.parts(skipped=skipped):
        advance(len(rows.time))
        ends += [(int(rows.time[at]), int(rows.offset[at])) for at in _ends(rows.time)]
        calendars.place(rows, whole_symbols=not history.is_cut(rows.code[0]))
        shuffled |= put_in_order(rows, len(symbols))
        if ticks and not options.curves and len(rows.time):
            history.drop_resent_ticks(rows, skipped)
            ticks_as_candles(rows)
        drop_repeats(rows, len(symbols), skipped)
        if not options.curves:
            drop_false_negatives(rows, symbols, differences, skipped)
        if len(rows.time) and source.whole:
            found = Adjustment(rows.close) if options.curves else adjust(rows, symbols, differences)
            finished = rows, found
        elif len(rows.time):
            if (rows.code[1:] < rows.code[:-1]).any():
                rows.keep(by_code(rows.code))
            lead_in = stored.lead_in(rows)
            stored.add(rows, adjust(rows, symbols, differences), lead_in)
        del rows
    if not (finished or stored.bars):
        raise NoBars(skipped)

    choice, named = calendars.choice(), named_calendars(symbols, options)
    guessed = {
        s: c for s, c, given in zip(symbols, choice.calendars, named, strict=True) if not given
    }
    usual = Counter(guessed.values()).most_common(1)[0][0] if guessed else "24/7"
    zone, reading = ", ".join(choice.zones) or None, history.first_reading
    order = "newest first" if reading.backwards else "oldest first"
    shown: dict[str, Any] = {
        **reading.facts,
        "venue_column": reading.facts["venue_column"] if history.has_venues else None,
        "first_time": _as_written(*min(ends), options, interval),
        "last_time": _as_written(*max(ends), options, interval),
        "zone": zone or ("UTC" if clock.naive else "as written"),
        "stamps": "close" if choice.closing else stamps or "open",
        "row_order": "unordered" if shuffled else order,
    }
    rows, adjustment = finished or (stored.ends(), stored.adjustment)
    recording = Recording(
        history.name,
        symbols,
        *(rows.code, rows.time, rows.close, rows.candle),
        adjustment,
        format_duration(interval),
        Assignment.parse(options.calendar).with_default(usual) if options.calendar else usual,
        {symbol: calendar for symbol, calendar in guessed.items() if calendar != usual},
        not options.calendar,
        None if options.tz else zone,
        shown,
        skipped,
        [
            *history.notes(),
            *dict.fromkeys(choice.notes),
            *lookalike_notes(symbols),
            *differences_notes(differences, options.differences),
        ],
    )
    return recording if finished else StoredRecording(**vars(recording), stored=stored)


def _interval(source: _Rows) -> tuple[int, bool]:
    rows = next(source.parts(sampled_symbols(source.history.counts)), None)
    if not (rows := rows or next(source.parts(skipped=Skipped()), None)):
        raise NoBars(source.skipped)
    return usual_interval(sampled_steps(rows.code, rows.time))


class _DailyCalendars:
    """A symbol's dates alone choose its calendar, so each part has its own say."""

    def __init__(
        self, _: _Rows, symbols: list[str], facts: TimeFacts, options: ReadOptions, __: Skipped
    ) -> None:
        self._choose = partial(daily_calendars, symbols=symbols, facts=facts, options=options)
        self._choice: CalendarChoice | None = None

    def place(self, rows: Rows, whole_symbols: bool) -> None:
        found = self._choose(rows)
        self._choice = self._choice or found
        for code in np.flatnonzero(np.bincount(rows.code)).tolist():
            self._choice.calendars[code] = found.calendars[code]

    def choice(self) -> CalendarChoice:
        assert self._choice
        return self._choice


def _ends(times: Array) -> tuple[int, int]:
    return int(times.argmin()), int(times.argmax())


def _as_written(time: int, offset: int, options: ReadOptions, interval: int) -> str:
    """A time without an offset stays so, unless --tz gives it one."""
    if offset == NAIVE and options.tz and interval < DAY:
        time, offset = max(int(localise(np.array([time]), options.tz)[0]), time - DAY), 0
    text = format_time(time)
    if offset == NAIVE:
        return text.removesuffix("Z")
    if interval >= DAY and 0 < abs(offset) < 96:
        local = timezone(timedelta(minutes=15 * offset))
        return datetime.fromisoformat(text).astimezone(local).isoformat()
    return text
