"""Which calendar, clock and kind of stamp fit one symbol's intraday bars."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.calendars import Hours
from jumpwatch.detector.sessions.exchanges import LARGEST, Exchange, exchanges
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.sessions.loading import load_calendar
from jumpwatch.detector.sessions.schedules import wall_clock
from jumpwatch.detector.times import DAY, HOUR, MINUTE
from jumpwatch.replay.files.calendars.inferred import weekday
from jumpwatch.replay.files.parsing.stamps import NO_TIME, localise

NEW_YORK = "America/New_York"
_BROKERS = (
    *("UTC", NEW_YORK, "Europe/Athens", "Europe/London", "Europe/Berlin", "America/Chicago"),
    *("Europe/Moscow", "Asia/Shanghai", "Asia/Tokyo", "America/Los_Angeles"),
)
"""The clocks of round-the-clock files. In Athens the trading day starts at 00:00."""
_ALSO_FOR_XNYS = "America/Chicago", "America/Los_Angeles", "Europe/Berlin", "Europe/Athens"
_LONG_DAY = 4 * HOUR, 20 * HOUR
_SAMPLE = 30_000
_CELL = 15 * MINUTE


class Fit(NamedTuple):
    calendar: str | None
    """None if nothing in the library comes near."""
    zone: str = "UTC"
    """In which to read the stamps."""
    closing: bool = False
    """Each stamp marks its bar's end."""
    extended: bool = False
    """Bars outside the calendar's hours are its pre- and post-market."""


@dataclass(frozen=True)
class Stamps:
    """The last of a symbol's stamps, in order."""

    times: Array
    interval: int
    naive: bool
    closing: bool | None
    """None if it is to be found out."""
    offset: int | None = None
    """From UTC, if one other than zero was written."""

    @classmethod
    def of(
        cls,
        times: Array,
        interval: int,
        naive: bool,
        closing: bool | None,
        offset: int | None = None,
    ) -> "Stamps":
        times = times[times != NO_TIME]
        if interval < MINUTE or (times % MINUTE).any():
            times = (times - bool(closing)) // MINUTE * MINUTE
            interval, closing = max(interval, MINUTE), False
        return cls(np.unique(times)[-_SAMPLE:], interval, naive, closing, offset)

    @cached_property
    def nights(self) -> float:
        return float(np.ptp(self.times) / DAY)

    def opens(self, zone: str, closing: bool) -> Array:
        """In UTC."""
        times = localise(self.times, zone) if self.naive and zone != "UTC" else self.times
        found: Array = times[times != NO_TIME] - closing * self.interval
        return found


def fit_hours(stamps: Stamps, named: str | None = None) -> Fit:
    """A calendar that is `named` stands, and only the clock and the stamps are worked out."""
    if named == "24/7" or not len(stamps.times):
        return Fit(named, closing=bool(stamps.closing))
    code = named and load_calendar(named).name
    known = [each for each in exchanges() if each.code == code or not named]
    if not known or (not named and _is_round_the_clock(stamps)):
        fit = _weekdays(stamps)
        if named or (_rests(stamps) and share_inside(stamps, fit) > 0.98):
            return fit._replace(calendar=named or fit.calendar)
        known = known if _rests(stamps) else []
    best = 0.0, Fit(named, known[0].zone if named and stamps.naive else "UTC", bool(stamps.closing))
    for exchange in known:
        best = max([best, *_readings(stamps, exchange, bool(named))], key=lambda pair: pair[0])
        if best[0] > 1 and not stamps.offset:
            break
    if named or best[1].calendar:
        return best[1]._replace(calendar=named or best[1].calendar)
    return _by_first_bar(stamps) or Fit(None, closing=_ends_are_round(stamps, 10 * MINUTE))


def share_inside(stamps: Stamps, fit: Fit) -> float:
    if fit.calendar in (None, "24/7"):
        return 0.0
    calendar = load_calendar(fit.calendar, fit.extended)
    return float(calendar.is_open(stamps.opens(fit.zone, fit.closing)).mean())


def _is_round_the_clock(stamps: Stamps) -> bool:
    if len(np.unique(stamps.times % DAY // HOUR)) >= min(20, DAY // stamps.interval):
        return True
    return bool((np.abs(np.diff(stamps.times) - stamps.interval - 48.5 * HOUR) < HOUR).any())


def _daily_break(stamps: Stamps) -> bool:
    """Whether one hour of the day is empty, as it is for futures."""
    opens = stamps.times - _ends_are_round(stamps, _CELL) * stamps.interval
    counts = np.bincount(opens % DAY // HOUR, minlength=24)
    return stamps.nights > 1.9 and bool((counts <= 0.05 * np.median(counts)).sum() == 1)


def _rests(stamps: Stamps) -> bool:
    first, last = stamps.times[[0, -1]] // DAY
    return 5 in weekday(np.arange(first + 1, last)) or _daily_break(stamps)


def _weekdays(stamps: Stamps) -> Fit:
    """The clock in which the week, and any daily break, lie where New York has them."""
    week = load_calendar("24/5")
    closing = _ends_are_round(stamps, _CELL)
    pauses = _daily_break(stamps)

    def misfit(zone: str) -> float:
        opens = stamps.opens(zone, closing)
        in_break = pauses and (wall_clock(opens, NEW_YORK) % DAY // HOUR == 17).mean()
        return round(float(1 - week.is_open(opens).mean() + in_break / 2), 3)

    zone = min(_BROKERS, key=misfit) if stamps.naive else "UTC"
    if stamps.closing is None and not stamps.naive and not closing:
        at = stamps.times
        before, after = week.is_open(at - 1), week.is_open(at)
        closing = bool((before & ~after).any() and before.all())
    return Fit("24/5", zone, closing)


def _ends_are_round(stamps: Stamps, longest: int) -> bool:
    """Close stamps, told without a calendar: trading stops on a half hour, and resumes past one."""
    if stamps.closing is not None or stamps.interval > longest:
        return bool(stamps.closing)
    steps = np.diff(stamps.times)
    breaks = np.flatnonzero(steps > stamps.interval + 20 * MINUTE)
    last, first = stamps.times[breaks], stamps.times[breaks + 1]
    _, which, counts = np.unique(last % DAY, return_inverse=True, return_counts=True)
    regular = (counts[which] > 1) | ((steps[breaks] > DAY) & (weekday(last // DAY) >= 4))
    shows = (last % (30 * MINUTE) == 0) & ((first - stamps.interval) % (30 * MINUTE) == 0)
    return bool(regular.any() and shows[regular].mean() > 0.6)


def _readings(stamps: Stamps, exchange: Exchange, named: bool) -> Iterator[tuple[float, Fit]]:
    """Each clock in which the exchange comes near, with a score that is about 1 if all is right."""
    hours = exchange.hours(int(stamps.times[len(stamps.times) // 2] // DAY))
    zones = [exchange.zone, "UTC", *_ALSO_FOR_XNYS * (exchange.code == "XNYS")]
    for place, zone in enumerate(zones if stamps.naive else ["UTC"]):
        moments = stamps.opens(zone, False)
        if not len(moments):
            continue
        wall = wall_clock(moments, exchange.zone)
        closing = _stamps_close(stamps, wall, hours)
        local = (stamps.naive and not place) or stamps.offset in (wall - moments)[[0, -1]]
        if not (named or exchange.code in LARGEST) and (
            (stamps.offset and not local) or (stamps.nights < 2 and not stamps.offset)
        ):
            continue  # Among so many small exchanges, some would fit by chance.
        extended = (
            exchange.code == "XNYS" and place < 2 and _has_extended_hours(stamps, wall, local)
        )
        if extended:
            closing = _stamps_close(stamps, wall, (_LONG_DAY,))
        score = _score(stamps, wall - closing * stamps.interval, exchange, hours, named, extended)
        if score:
            score += 0.02 * (exchange.code in LARGEST) + 0.05 * bool(local and stamps.offset)
            yield (
                score - 0.005 * (closing + min(place, 3)),
                Fit(exchange.code, zone, closing, extended),
            )


def _stamps_close(stamps: Stamps, wall: Array, hours: Hours) -> bool:
    """No bar at the open, and one at the close. An opening auction may stand at one of two."""
    if stamps.closing is not None:
        return stamps.closing
    at_open = first = at_close = 0
    for start, end in hours:
        at_open += int(((start - wall) % DAY < stamps.interval).sum())
        first += int(((wall - start - 1) % DAY < stamps.interval).sum())
        at_close += int(((wall - end) % DAY == 0).sum())
    return at_close > 0 and at_open <= 0.55 * at_close and first >= 0.4 * at_close


def _score(
    stamps: Stamps, opens: Array, exchange: Exchange, hours: Hours, named: bool, extended: bool
) -> float:
    """Of bars by the exchange's wall clock. Zero if it is too far off to be a guess."""
    start, end, interval = hours[0][0], hours[-1][1], stamps.interval
    days = (opens - start + (DAY - (end - start)) // 2) // DAY
    clock = opens - days * DAY

    def share(early: int, late: int) -> float:
        within = [(clock >= a - early) & (clock < b + late) for a, b in hours]
        return float(np.logical_or.reduce(within).mean())

    touching, seen = share(interval - 1, 0), np.unique(clock)
    cells = np.concatenate([np.arange(a, b, _CELL) for a, b in hours])
    reached = np.searchsorted(seen, cells + _CELL) > np.searchsorted(
        seen, cells - interval, "right"
    )
    covered, days = float(reached.mean()), np.unique(days)
    if not named:
        expected = -np.expm1(-len(opens) * -(-interval // _CELL) / len(cells))
        needed = 0.7 if len(days) < 3 else 0.9 * expected
        near = touching > 0.97 or (
            touching > 0.85 and share(interval + 30 * MINUTE, 30 * MINUTE) > 0.99
        )
        if covered < needed or not (near or extended):
            return 0.0
    trading = exchange.trades_on(days)
    if not named and trading.mean() < 0.85:
        return 0.0
    sessions = exchange.trades_on(np.arange(days[0], days[-1] + 1)).sum()
    agreement = trading.sum() / (sessions + (~trading).sum())
    inside = 0.96 if extended else touching
    return float(inside * covered * (1 + agreement) / 2)


def _has_extended_hours(stamps: Stamps, wall: Array, local: bool) -> bool:
    """New York's pre- and post-market: they reach far, and are thin or end where they should."""
    clock, (dawn, dusk) = wall % DAY, _LONG_DAY
    opens, closes = 9 * HOUR + 30 * MINUTE, 16 * HOUR
    regular = (clock >= opens) & (clock < closes)
    far = (clock < 8 * HOUR) | (clock > 17 * HOUR + 30 * MINUTE)
    if ((clock < dawn) | (clock > dusk)).mean() > 0.01 or regular.mean() < 0.3 or far.sum() < 3:
        return False
    low, high = np.quantile(clock, [0.001, 0.999])
    outside = max(opens - low, 0) + max(high - closes, 0)
    inside = min(high, closes) - max(low, opens)
    density = (~regular).sum() / max(outside, 1) / (regular.sum() / max(inside, 1))
    if stamps.nights < 1:  # A piece of a round-the-clock market looks the same, but has no holes.
        return bool(density < 0.8 or (local and (density < 0.98 or not stamps.naive)))
    whole = low <= opens and high >= closes - stamps.interval
    return bool(whole and (density < 0.8 or low < dawn + HOUR or high >= dusk - HOUR))


def _by_first_bar(stamps: Stamps) -> Fit | None:
    """A piece of one session, which starts at a time when only one large exchange opens."""
    if not stamps.naive or stamps.nights > 0.5:
        return None
    day, clock = divmod(int(stamps.times[0]), DAY)
    large = exchanges()[: len(LARGEST)]
    opening = [each for each in large if each.hours(day)[0][0] == clock and clock % HOUR]
    fit = Fit(opening[0].code, opening[0].zone, bool(stamps.closing)) if len(opening) == 1 else None
    return fit if fit and share_inside(stamps, fit) == 1 else None


def clock_that_fits(stamps: Stamps) -> str | None:
    """For epoch stamps that miss the trading week: a broker's clock that they may count."""
    as_wall = replace(stamps, naive=True)
    if _is_round_the_clock(stamps) and _rests(stamps):
        fit = _weekdays(as_wall)
        if share_inside(as_wall, fit) > max(share_inside(stamps, Fit("24/5")) + 0.01, 0.999):
            return fit.zone
    return None


def suggest_hours(times: Array, grid: Grid) -> str:
    """Advice for bars that mostly miss the calendar, given a sample of their times."""
    calendar = grid.calendar
    if calendar.is_open(localise(times, calendar.zone)).mean() > 0.95:
        return f"they would fit if their times were local: try --tz {calendar.zone}"
    name = fit_hours(Stamps.of(times, min(grid.interval, HOUR), False, False)).calendar or "24/7"
    return f"try --calendar {name}" + (" --extended-hours" if name == calendar.name else "")
