"""When most bars miss the calendar's hours: which calendar or zone would fit them."""

import numpy as np
import pandas as pd

from detector.compiled import Array
from detector.sessions.calendars import Calendar, index_nanoseconds, load_calendar

_EXCHANGES = ("XNYS", "XLON", "XETR", "XTKS", "XSHG", "XHKG", "XBOM", "XASX")
_FITS = 0.95


def share_inside(times: Array, calendar: Calendar) -> float:
    return float(np.mean(calendar.is_open(times)))


def as_wall_clock(times: Array, zone: str) -> Array:
    """The moments meant if these UTC times were really read off a clock in `zone`."""
    naive = pd.DatetimeIndex(times.astype("datetime64[ns]"))
    local = naive.tz_localize(
        zone, ambiguous=np.zeros(len(times), bool), nonexistent="shift_forward"
    )
    return index_nanoseconds(local)


def suggest_hours(times: Array, calendar: Calendar) -> str:
    """Advice, given a sample of the bars' times."""
    if (
        calendar.zone != "UTC"
        and share_inside(as_wall_clock(times, calendar.zone), calendar) > _FITS
    ):
        return f"they fit if their times are local: try --tz {calendar.zone}"
    for name in _EXCHANGES:
        if share_inside(times, load_calendar(name)) > _FITS:
            return f"they fit another exchange: try --calendar {name}"
    if share_inside(times, load_calendar("XNYS", extended_hours=True)) > _FITS:
        return "they fit New York's long day: try --calendar XNYS --extended-hours"
    weekdays = share_inside(times, load_calendar("24/5")) > _FITS
    return f"they come round the clock: try --calendar {'24/5' if weekdays else '24/7'}"
