"""What a user can say about a file. Whatever is None is worked out from the file."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from detector.errors import InputError

EPOCH_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
DATE_ORDERS = ("dmy", "mdy", "ymd")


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
    symbol: str | None = None
    date_order: str | None = None
    epoch_unit: str | None = None
    tz: str | None = None
    stamps: str | None = None
    calendar: str | None = None
    curves: bool = False
    """Every column of numbers is a tenor, every row must have them all, and any sign is valid."""

    def __post_init__(self) -> None:
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator and (len(self.separator.encode()) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator must be one character, or tab, not {self.separator!r}")
        try:
            b"1234".decode(self.encoding or "ascii", "replace")
        except LookupError:
            raise InputError(f"unknown --encoding {self.encoding!r}: try cp1252 or gbk") from None
        try:
            ZoneInfo(self.tz or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"unknown --tz {self.tz!r}: use a name like America/New_York"
            ) from None
        choices = {
            "decimal": (".", ","),
            "date_order": DATE_ORDERS,
            "epoch_unit": tuple(EPOCH_UNITS),
            "stamps": ("open", "close"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(f"{name} must be one of {' '.join(allowed)}")
