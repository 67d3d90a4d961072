"""Which bar length, calendar and zone fit a file's times."""

import numpy as np

from detector.compiled import Array
from detector.sessions.calendars import Calendar, load_calendar
from detector.sessions.grid import Grid
from detector.times import DAY, HOUR, MINUTE, SECOND
from replay.files.stamps import localise

EXCHANGES = ("XNYS", "XETR", "XLON", "XSHG", "XTKS", "XHKG", "XBOM", "XASX")
_WEEKDAY_ZONES = ("UTC", "America/New_York", "Europe/Athens", "Europe/London", "Europe/Berlin")
"""Currency brokers mostly keep one of these clocks. In Athens the trading day starts at 00:00."""


def usual_interval(steps: Array) -> int:
    """The commonest step between a symbol's bars. Ticks are taken as one-minute bars."""
    if not len(steps):
        return MINUTE
    whole_days = np.rint(steps / DAY).astype(np.int64) * DAY
    values, counts = np.unique(np.where(steps >= 23 * HOUR, whole_days, steps), return_counts=True)
    usual = int(values[counts.argmax()])
    return MINUTE if usual % SECOND or (usual < MINUTE and counts.max() < len(steps) / 2) else usual


def fit_hours(times: Array, naive: bool, interval: int, given: str | None) -> tuple[str, str]:
    """A calendar, and the zone of the times if they are `naive`. 24/7 is the fallback."""
    if interval >= DAY:
        return given or _daily_calendar(times, interval), "UTC"
    if given:
        calendar = load_calendar(given)
        if not naive or given == "24/7":
            return given, "UTC"
        return given, _weekday_zone(times)[1] if given == "24/5" else _fit(
            times, naive, interval, calendar
        )[1]
    if len(np.unique(times % DAY // HOUR)) >= min(20, DAY // interval):
        inside, zone = _weekday_zone(times) if naive else (_inside(times, "24/5"), "UTC")
        spans_weekend = np.ptp(times) > 6 * DAY
        return ("24/5", zone) if inside > 0.98 and spans_weekend else ("24/7", "UTC")
    best = 0.7, "24/7", "UTC"
    for name in EXCHANGES:
        score, zone = _fit(times, naive, interval, load_calendar(name))
        if score > best[0]:
            best = score, name, zone
        if score > 0.95:
            break
    return best[1:]


def _inside(times: Array, name: str, extended_hours: bool = False) -> float:
    return float(load_calendar(name, extended_hours).is_open(times).mean())


def _weekday_zone(times: Array) -> tuple[float, str]:
    fits = ((_inside(localise(times, zone), "24/5"), zone) for zone in _WEEKDAY_ZONES)
    return max(fits, key=lambda fit: fit[0])


def _fit(times: Array, naive: bool, interval: int, calendar: Calendar) -> tuple[float, str]:
    """The share of bars within the hours, times the share of the hours that have bars."""
    width = max(interval, 30 * MINUTE)
    slots = sum(-((start - end) // width) for start, end in calendar.regular)
    fits = []
    for zone in (calendar.zone, "UTC") if naive else ("UTC",):
        moments = localise(times, zone)
        inside = calendar.is_open(moments)
        index = np.searchsorted(calendar.stretches["close"], moments[inside], "right")
        stretch = calendar.stretches[index]
        afternoon = calendar.stretches["day"][index - 1] == stretch["day"]
        used = len(np.unique((moments[inside] - stretch["open"]) // width * 2 + afternoon))
        score = float(inside.mean()) * min(used / slots, 1)
        if calendar.name == "XNYS" and used and _fills_the_long_day(moments):
            score = max(score, 0.96)
        fits.append((score, zone))
    return max(fits, key=lambda fit: fit[0])


def _fills_the_long_day(times: Array) -> bool:
    """Whether the bars lie from 04:00 to 20:00 in New York, and come near one of those ends."""
    if _inside(times, "XNYS", extended_hours=True) < 0.99:
        return False
    long_day = load_calendar("XNYS", extended_hours=True)
    return not all(long_day.is_open(times + shift).all() for shift in (-HOUR, HOUR)) and bool(
        load_calendar("XNYS").is_open(times).mean() > 0.3
    )


def _daily_calendar(times: Array, interval: int) -> str:
    """The exchange whose sessions are these very days, or else every weekday or every day."""
    days = np.unique(times // DAY)
    # East of Greenwich, a day's midnight falls on the day before in UTC.
    days += _weekend_share(days + 1) < _weekend_share(days)
    if interval > DAY or _weekend_share(days) > 0.01:
        return "24/7"
    for name in EXCHANGES:
        sessions = np.unique(load_calendar(name).stretches["day"])
        weekdays = load_calendar("24/5").stretches["day"]
        sessions, weekdays = (x[(x >= days[0]) & (x <= days[-1])] for x in (sessions, weekdays))
        if len(weekdays) == len(days):
            break
        if np.isin(days, sessions).all() and len(sessions) < len(weekdays):
            return name
    return "24/5"


def _weekend_share(days: Array) -> float:
    return float(np.mean(~np.is_busday(days.astype("datetime64[D]"))))


def suggest_hours(times: Array, grid: Grid) -> str:
    """Advice for bars that mostly miss the calendar, given a sample of their times."""
    calendar = grid.calendar
    if calendar.is_open(localise(times, calendar.zone)).mean() > 0.95:
        return f"they would fit if their times were local: try --tz {calendar.zone}"
    name, _ = fit_hours(times, False, grid.interval, None)
    return f"try --calendar {name}" + (" --extended-hours" if name == calendar.name else "")
