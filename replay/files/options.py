"""What a user can say about a file. Whatever is None is worked out from the file."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import DAY, MINUTE, parse_duration

EPOCH_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
DATE_ORDERS = ("dmy", "mdy", "ymd")
NO_VENUE = "none"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`jumpwatch inspect --help` describes each under its flag."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    close_column: str | None = None
    symbol_column: str | None = None
    venue_column: str | None = None
    """`NO_VENUE` reads all venues of a symbol as one series."""
    symbol: str | None = None
    date_order: str | None = None
    epoch_unit: str | None = None
    tz: str | None = None
    stamps: str | None = None
    calendar: str | None = None
    price_scale: float | None = None
    differences: str = ""
    interval: str | None = None
    extended_hours: bool = False
    """These two say how the bars will be judged, which a calendar from the file must allow for."""
    one_calendar: bool = True
    """Otherwise each symbol may get its own."""
    curves: bool = False
    """Every column of numbers is a tenor, every row must have them all, and any sign is valid."""

    def __post_init__(self) -> None:
        if (self.separator or "").lower() in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator and (len(self.separator.encode()) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator must be one character, or tab, not {self.separator!r}")
        try:
            b"1234".decode(self.encoding or "ascii", "replace")
        except LookupError:
            raise InputError(f"unknown --encoding {self.encoding!r}: try cp1252 or gbk") from None
        if (self.venue_column or "").lower() == NO_VENUE:
            object.__setattr__(self, "venue_column", NO_VENUE)
        if self.tz:
            object.__setattr__(self, "tz", _zone(self.tz))
        if self.price_scale is not None and not 0 < self.price_scale < math.inf:
            raise InputError(f"--price-scale must be above 0, not {self.price_scale}")
        choices = {
            "decimal": (".", ","),
            "date_order": DATE_ORDERS,
            "epoch_unit": tuple(EPOCH_UNITS),
            "stamps": ("open", "close"),
        }
        for name, allowed in choices.items():
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, value.lower())
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} must be one of {' '.join(allowed)}")

    def step(self, interval: int) -> int:
        """The length of the intraday bars that will be judged, and at least a minute."""
        wanted = parse_duration(self.interval) if self.interval else 0
        return max(interval, MINUTE, wanted if wanted < DAY else 0)


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if found := [each for each in available_timezones() if each.lower() == name.lower()]:
            return found[0]
    raise InputError(f"unknown --tz {name!r}: use a name like America/New_York")
