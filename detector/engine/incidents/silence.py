"""Symbols that have no bar while the watermark moves on, alone or with most of the feed.

A silence is noticed as the watermark enters a bar. One that it did not see while it lasted, as when
the whole feed stopped, is noticed once the watermark has passed its end.
"""

import numpy as np

from jumpwatch.detector.engine.incidents.notices import (
    BESIDE,
    ENDS,
    OPENS,
    SILENT,
    WHOLE_FEED,
    Out,
    Rules,
    report,
)
from jumpwatch.detector.engine.incidents.pauses import MISSING, SHORTEST, learn_pause, limit_of
from jumpwatch.detector.engine.resample import NEVER
from jumpwatch.detector.jit import Array, Record, inner, step

FEWEST_OF_FEED = 3
"""Fewer symbols say more by their own names."""
_ALONE, _BACK, _AWAY, _THIN = range(4)
"""In a silence of the feed: a symbol that has returned, one that is waited for, and one that is
silent too but trades too seldom to tell."""

HEARING = np.dtype(
    [
        ("number", "i8"),  # Of its last bar.
        ("waited", "i8"),  # Bars that the watermark has gone on since.
        ("missed", "i8"),  # The length of a silence that is over and has yet to be reported.
        ("expected", "?"),  # It has had a bar, and is neither halted nor unfollowed.
        ("excused", "?"),  # Only `waited` counts of the bars that its next one shows missing.
        ("silent", "?"),
        ("backfilled", "?"),  # Since the watermark last moved.
        ("with_feed", "i1"),
        ("time", "i8"),  # Of its last bar.
        ("close", "f8"),
        ("left_time", "i8"),  # The bars on either side of its latest silence.
        ("left_close", "f8"),
        ("back_number", "i8"),
        ("back_time", "i8"),
        ("back_close", "f8"),
    ],
    align=True,
)


@step
def hear(
    hearing: Record, pauses: Record, rules: Rules, bar: Record, backfill: bool, out: Out
) -> None:
    noted = hearing["silent"] or hearing["with_feed"] >= _AWAY
    if noted or (hearing["expected"] and (hearing["waited"] or bar["span"] > 1)):
        _end_pause(hearing, pauses, rules, bar, backfill, out)
    hearing["number"], hearing["time"], hearing["close"] = bar["number"], bar["time"], bar["close"]
    hearing["waited"], hearing["expected"], hearing["excused"] = 0, True, False
    hearing["backfilled"] = backfill


@inner
def _end_pause(
    hearing: Record, pauses: Record, rules: Rules, bar: Record, backfill: bool, out: Out
) -> None:
    row, missed = bar["row"], 0 if hearing["excused"] else bar["span"] - 1
    until = bar["time"] if bar["span"] > 1 else hearing["time"]  # They only came late.
    with_feed = hearing["with_feed"] >= _AWAY
    if with_feed:
        hearing["with_feed"] = _BACK if hearing["with_feed"] == _AWAY else _ALONE
        hearing["back_time"] = until
    if hearing["silent"]:
        hearing["silent"] = False
        report(out, row, SILENT, ENDS, until, bar["close"], hearing["close"])
    elif with_feed:
        return
    elif missed >= SHORTEST and not backfill and missed >= limit_of(pauses, MISSING, rules.day):
        if hearing["missed"]:
            _report_missed(hearing, pauses, rules, row, out)
        hearing["missed"], hearing["back_number"] = missed, bar["number"]
        hearing["left_time"], hearing["left_close"] = hearing["time"], hearing["close"]
        hearing["back_time"], hearing["back_close"] = bar["time"], bar["close"]
        if bar["number"] <= out.at[0]["watermark"]:
            _report_missed(hearing, pauses, rules, row, out)
        return
    learn_pause(pauses, MISSING, max(missed, hearing["waited"]), rules.day)


@inner
def _report_missed(hearing: Record, pauses: Record, rules: Rules, row: int, out: Out) -> None:
    before = hearing["left_close"]
    report(out, row, SILENT, OPENS, hearing["left_time"], before, before)
    report(out, row, SILENT, ENDS, hearing["back_time"], hearing["back_close"], before)
    learn_pause(pauses, MISSING, hearing["missed"], rules.day)
    hearing["missed"] = 0


@step
def count_silences(
    all_hearing: Array, all_pauses: Array, siblings: Array, rules: Rules, bars: int, out: Out
) -> None:
    """The watermark has moved on by so many live bars.

    One venue may catch up while another is live, so no series at a venue is missed meanwhile.
    """
    at, shortest, catching_up = out.at[0], 0, False
    for row in range(len(siblings)):
        if siblings[row] >= 0:
            catching_up |= all_hearing[row]["backfilled"]
            all_hearing[row]["backfilled"] = False
    for row in range(len(all_hearing)):
        hearing = all_hearing[row]
        behind = at["watermark"] - hearing["number"]
        if behind > 0 and hearing["expected"] and not (catching_up and siblings[row] >= 0):
            hearing["waited"] = min(hearing["waited"] + bars, behind)
        if _is_overdue(hearing, all_pauses[row], rules, at["watermark"]):
            length = _length(hearing, at["watermark"])
            shortest = min(shortest, length) if shortest else length
    if shortest and not at["feed_silent"]:
        _survey(all_hearing, all_pauses, siblings, rules, shortest, out)
    if at["feed_silent"]:
        _follow_feed(all_hearing, out)
    if shortest:
        _report_each(all_hearing, all_pauses, rules, out)


def overdue_after(all_hearing: Array, all_pauses: Array, rules: Rules, bars: int) -> list[int]:
    """The rows that would be overdue after so many more bars without their own."""
    later = all_hearing.copy()
    later["waited"], later["missed"] = later["waited"] + bars, 0
    rows = np.flatnonzero(later["expected"]).tolist()
    return [row for row in rows if _is_overdue(later[row], all_pauses[row], rules, 0)]


@step
def _length(hearing: Record, watermark: int) -> int:
    over = hearing["missed"] and hearing["back_number"] <= watermark
    return int(hearing["missed"] if over else hearing["waited"])


@step
def _is_overdue(hearing: Record, pauses: Record, rules: Rules, watermark: int) -> bool:
    length = _length(hearing, watermark)
    if length < SHORTEST or hearing["silent"] or hearing["with_feed"] >= _AWAY:
        return False
    return length >= limit_of(pauses, MISSING, rules.day)


@inner
def _report_each(all_hearing: Array, all_pauses: Array, rules: Rules, out: Out) -> None:
    watermark = out.at[0]["watermark"]
    for row in range(len(all_hearing)):
        hearing, pauses = all_hearing[row], all_pauses[row]
        if hearing["missed"] and hearing["back_number"] <= watermark:
            _report_missed(hearing, pauses, rules, row, out)
        if _is_overdue(hearing, pauses, rules, watermark):
            hearing["silent"] = True
            report(out, row, SILENT, OPENS, hearing["time"], hearing["close"], hearing["close"])


@inner
def _survey(
    all_hearing: Array, all_pauses: Array, siblings: Array, rules: Rules, length: int, out: Out
) -> None:
    """Of the symbols that would be overdue after so long, have most been silent about as long?"""
    watermark, count, of, left, first = out.at[0]["watermark"], 0, 0, -NEVER, 0
    for row in range(len(all_hearing)):
        hearing = all_hearing[row]
        if not hearing["expected"] or _length(hearing, watermark) > 2 * length:
            continue
        due = limit_of(all_pauses[row], MISSING, rules.day) <= length
        of += due
        if _is_silent_everywhere(all_hearing, siblings, row, length // 2, watermark):
            over = hearing["missed"] != 0
            hearing["with_feed"] = _BACK if over else _AWAY if due else _THIN
            if due:
                left = min(left, hearing["left_time"] if over else hearing["time"])
                first, count = first if count else row, count + 1
    is_feed = count >= FEWEST_OF_FEED and 2 * count > of
    for row in range(len(all_hearing)):
        hearing = all_hearing[row]
        if not is_feed:
            hearing["with_feed"] = _ALONE
        elif hearing["with_feed"]:
            hearing["missed"] = 0
    if is_feed:
        out.at[0]["feed_silent"] = True
        report(out, first, SILENT, BESIDE, 0, 0.0, 0.0)
        report(out, WHOLE_FEED, SILENT, OPENS, left, 0.0, 0.0)
        found = out.found[out.at[0]["found"] - 1]
        found["count"], found["of"] = count, of


@step
def _is_silent_everywhere(
    all_hearing: Array, siblings: Array, row: int, bars: int, watermark: int
) -> bool:
    """At all of its symbol's venues, for more than so many bars."""
    other = siblings[row]
    while other >= 0 and other != row:
        if _length(all_hearing[other], watermark) <= bars:
            return False
        other = siblings[other]
    return _length(all_hearing[row], watermark) > bars


@inner
def _follow_feed(all_hearing: Array, out: Out) -> None:
    """It is over once half of its symbols are back. The others' silence counts from then."""
    away, back, until = 0, 0, NEVER
    for row in range(len(all_hearing)):
        hearing = all_hearing[row]
        away += hearing["with_feed"] == _AWAY
        if hearing["with_feed"] == _BACK:
            until, back = max(until, hearing["back_time"]), back + 1
    if away <= back:
        out.at[0]["feed_silent"] = False
        report(out, WHOLE_FEED, SILENT, ENDS, until if back else out.at[0]["led_by"], 0.0, 0.0)
        for row in range(len(all_hearing)):
            hearing = all_hearing[row]
            if hearing["with_feed"] >= _AWAY:
                hearing["waited"], hearing["excused"] = 0, True
            hearing["with_feed"] = _ALONE
