"""One calendar for a symbol whose bars are spread over several files, so that it stays warm."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.loading import load_calendar, register, shown_name
from jumpwatch.detector.times import DAY, MINUTE, parse_duration
from jumpwatch.replay.files.calendars.daily import DayFitter
from jumpwatch.replay.files.calendars.inferred import OWN, own_hours, widened
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.recording import Recording


def share_calendars(recordings: Sequence[Recording], options: ReadOptions) -> list[Recording]:
    """Where the guesses for a symbol differ, that of its largest file is widened for the others."""
    guesses = defaultdict(list)
    for each in recordings:
        counts = np.bincount(each.code, minlength=len(each.symbols)).tolist()
        for symbol, count in zip(each.symbols, counts, strict=True):
            guesses[each.interval, symbol].append((count, each.calendar_of(symbol)))
    groups = defaultdict(set)
    for (interval, symbol), found in guesses.items():
        if len({name for _, name in found}) > 1:
            name = max(found, key=lambda pair: (pair[1] != "24/7", pair[0]))[1]
            base = shown_name(name).removesuffix(f"+{OWN}")
            groups[interval, name if base == OWN else base].add(symbol)
    shared = list(recordings)
    for (interval, base), symbols in groups.items():
        alike = [at for at, each in enumerate(shared) if each.interval == interval]
        times = np.concatenate([_kept_times(shared[at], symbols, options) for at in alike])
        name = _holding(np.unique(times), parse_duration(interval), base, options)
        for at in alike:
            own = dict.fromkeys(symbols.intersection(shared[at].symbols), name)
            shared[at] = replace(shared[at], calendars=shared[at].calendars | own)
    return shared


def _kept_times(recording: Recording, symbols: set[str], options: ReadOptions) -> Array:
    """Without the extended hours that were to be set aside."""
    chosen = np.array([symbol in symbols for symbol in recording.symbols])
    found, daily = [recording.time[:0]], recording.interval.endswith("d")
    names = np.array(list(map(recording.calendar_of, recording.symbols)))
    for name in np.unique(names[chosen]).tolist():
        times = recording.time[(chosen & (names == name))[recording.code]]
        whole = daily or options.extended_hours
        found.append(times if whole else times[load_calendar(name).is_open(times)])
    return np.concatenate(found)


def _holding(times: Array, interval: int, base: str, options: ReadOptions) -> str:
    if interval >= DAY:
        return DayFitter()(times // DAY)
    calendar = load_calendar(base, options.extended_hours and base == "XNYS")
    if shown_name(base) == OWN:
        if not (own := own_hours(times, interval, calendar.zone)):
            return "24/7"
        calendar = own
    strays = times[~calendar.is_open(times)]
    if not len(strays) and calendar.name == base:
        return base
    return register(widened(calendar, strays, times, max(interval, MINUTE), options.step(interval)))
