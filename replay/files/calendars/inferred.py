"""Infers a calendar from a file's own bars, where none of the library's holds them all."""

from dataclasses import replace

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.calendars import STRETCH, Calendar, Hours
from jumpwatch.detector.sessions.schedules import stretches_on, wall_clock, with_wall_opens
from jumpwatch.detector.times import DAY, HOUR, MINUTE

OWN = "file"
"""The name of such a calendar, and the end of that of one that has been widened."""
_SHORTEST_PAUSE = 30
"""Minutes."""
_NEAR = HOUR
_MISSED = 10
"""A pause is believed if so many bars would otherwise have fallen in it."""
_ZONES = "UTC", "America/New_York", "Europe/Berlin", "Australia/Sydney"
"""One for each usual way of changing the clocks."""


def weekday(days: Array) -> Array:
    """Monday is 0."""
    found: Array = (days + 3) % 7
    return found


def own_days(days: Array) -> Calendar:
    """For daily bars."""
    stretches = stretches_on(np.r_[days[0] - 1, days, days[-1] + 1], "UTC", ((0, DAY),))
    return with_wall_opens(Calendar(OWN, "UTC", stretches, ((0, DAY),), 0, DAY))


def own_hours(opens: Array, interval: int, zone: str | None) -> Calendar | None:
    """The hours and days on which these bars usually come. None if they show no regular pause."""
    width = max(interval, MINUTE)
    walls = {each: wall_clock(opens, each) for each in dict.fromkeys([zone or "UTC", *_ZONES])}
    spans = {each: np.count_nonzero(_minutes(wall, width)) for each, wall in walls.items()}
    zone = next(each for each, span in spans.items() if span < min(spans.values()) + 30)
    wall, nights = walls[zone], np.ptp(opens) / DAY
    hours = _usual_hours(_minutes(wall, width), len(wall), nights)
    start, end = hours[0][0], hours[-1][1]
    days = np.unique((wall - start + (DAY - (end - start)) // 2) // DAY)
    if len(days) < 2 or (hours == ((0, DAY),) and not _rests_weekly(days, len(wall))):
        return None
    stretches = stretches_on(np.r_[days[0] - 7, days, days[-1] + 7], zone, hours)
    return with_wall_opens(Calendar(OWN, zone, stretches, hours, start, end))


def _minutes(wall: Array, width: int) -> Array:
    """For each minute of the day, the bars that span it."""
    starts = np.bincount(wall % DAY // MINUTE, minlength=1440)
    spanning = np.convolve(np.tile(starts, 2), np.ones(width // MINUTE, int))
    return spanning[1440:2880]


def _usual_hours(minutes: Array, bars: int, nights: float) -> Hours:
    busy = np.flatnonzero(minutes >= 0.2 * np.median(minutes[minutes > 0]))
    pauses = np.diff(busy, append=busy[0] + 1440) - 1
    longest = int(pauses.argmax())
    believed = (pauses >= _SHORTEST_PAUSE) & (pauses * bars / 1440 >= _MISSED)
    # In a short file, one outage looks like a night.
    if not believed[longest] or (nights < 3 and pauses[longest] < 360):
        return ((0, DAY),)
    first = int(busy[(longest + 1) % len(busy)])
    ends = (busy[believed] - first) % 1440 + 1
    starts = (busy[believed] + pauses[believed] + 1 - first) % 1440
    first -= 1440 * (first + ends.max() > 1440)  # A session has the date of its end.
    edges = ((first + np.sort(each)) * MINUTE for each in (starts, ends))
    return tuple(zip(*(each.tolist() for each in edges), strict=True))


def _rests_weekly(days: Array, bars: int) -> bool:
    spanned = np.bincount(weekday(np.arange(days[0], days[-1] + 1)), minlength=7)
    absent = np.bincount(weekday(days), minlength=7) <= spanned // 10
    telling = spanned >= np.array([2, 2, 2, 2, 2, 1, 1])
    return bool((absent & telling).any()) and bars >= 4 * len(days)


def widened(calendar: Calendar, strays: Array, times: Array, width: int, step: int) -> Calendar:
    """Also open for bars of `width` at `strays`, and kept only around the file's `times`.

    A session opens earlier by whole `step`s where the strays allow, so its bars stay as they were.
    """
    known, span = calendar.stretches, (int(times.min()), int(times.max()))
    sample = times[:: len(times) // 1000 + 1]
    since_open = sample - known["open"].take(
        np.searchsorted(known["close"], sample, "right"), mode="clip"
    )
    off_the_grid = step == width and (since_open % width != 0).mean() > 0.5
    first, last = np.searchsorted(known["close"], span)
    kept = known[max(first - 10, 0) : last + 10].copy()
    strays = np.unique(strays // MINUTE) * MINUTE
    strays = strays[(strays > kept["open"][0]) & (strays < kept["open"][-1])]
    following = np.searchsorted(kept["close"], strays, "right")
    steps = np.diff(strays)
    apart = (
        (steps > width + _NEAR) | ((steps > width) & (steps % width > 0)) | (np.diff(following) > 0)
    )
    starts = np.flatnonzero(np.r_[True, apart])[: len(strays)]
    ends = strays[np.r_[starts[1:], len(strays)][: len(starts)] - 1] + width
    midnight = calendar.earliest if calendar.round_the_clock else 0
    dates = (wall_clock(strays[starts], calendar.zone) - midnight) // DAY
    added = []
    for start, end, day, at in zip(strays[starts], ends, dates, following[starts], strict=True):
        before, after = kept[at - 1], kept[at]
        if start - before["close"] <= min(_NEAR, after["open"] - end):
            before["close"] = min(end, after["open"])
        elif after["open"] - end <= _NEAR:
            on_the_grid = after["open"] + (start - after["open"]) // step * step
            straddles = end > after["open"] and off_the_grid
            after["open"] = max(start if straddles else on_the_grid, before["close"])
        else:
            added.append((min(max(day, before["day"]), after["day"]), start, end, 0))
    # The last session tells the length of a regular one.
    tail = (
        known[known["day"] == known["day"][-1]] if kept["day"][-1] < known["day"][-1] else known[:0]
    )
    stretches = np.sort(np.concatenate([kept, np.array(added, STRETCH), tail]), order="open")
    name = OWN if calendar.name == OWN else f"{calendar.name}+{OWN}"
    result = with_wall_opens(replace(calendar, name=name, stretches=stretches))
    return _with_usual_span(result, span)


def _with_usual_span(calendar: Calendar, span: tuple[int, int]) -> Calendar:
    """What most sessions have gets slots of its own. A rare bar shares the nearest."""
    used = calendar.stretches
    used = used[(used["close"] > span[0]) & (used["open"] <= span[1])]
    if not len(used):
        return calendar
    new_day = np.diff(used["day"]) > 0
    opens = used["wall_open"][np.r_[True, new_day]]
    closes = (used["wall_open"] + used["close"] - used["open"])[np.r_[new_day, True]]
    earliest, latest = (int(np.sort(each)[len(each) // 2]) for each in (opens, closes))
    return replace(
        calendar, earliest=min(calendar.earliest, earliest), latest=max(calendar.latest, latest)
    )
